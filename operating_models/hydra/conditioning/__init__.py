"""Conditioning Hydra: on a fit to saved observations, on its own files, or on life histories."""

from mse.contracts import by_species
from mse.dynamics.recruitment import SystemRecruitment
from mse.errors import InputError
from mse.fitting.conditioning import ConditioningOptions, saved_observations
from operating_models.hydra.conditioning.fit import FIT_SETTINGS, conditioned_on_fit
from operating_models.hydra.conditioning.history import HydraConditioning, conditioning_at
from operating_models.hydra.conditioning.life_histories import from_life_histories
from operating_models.hydra.options import LAST_AGE, HydraOptions
from operating_models.hydra.parameters import Structure
from operating_models.hydra.reader.conversion import read_parameters


def conditioned(options: HydraOptions) -> HydraConditioning:
    if options.data and (dataset := saved_observations(options.data.path)):
        return conditioned_on_fit(options, dataset, options.data.written)
    if strays := options.changed([*ConditioningOptions.model_fields, *FIT_SETTINGS]):
        raise InputError(
            f"{strays} can only be used with a fit, and a truth from Hydra's files or from life "
            "histories has none. Give saved observations as data, and they are fitted."
        )
    if options.data:
        parameters, given = read_parameters(options.data.path, options), options.recruitment
    else:  # life histories take the recruitment settings up themselves
        parameters, given = from_life_histories(options), SystemRecruitment()
    species = parameters.life.species
    n_ages = by_species("last_age", options.last_age, species, LAST_AGE).astype(int).tolist()
    structure = Structure.of(parameters)
    return conditioning_at(parameters, structure, n_ages, given.each(species), options)
