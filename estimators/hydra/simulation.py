"""Data simulated from Hydra's stored parameters, or from a fit."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from estimators.hydra.data import Inputs
from estimators.hydra.fleets import TapedFleet
from estimators.hydra.model import Model
from estimators.hydra.predictions import quantities, shares_at_length
from estimators.hydra.stored import LOG_NOTHING
from mse.arrays import Array, ratio
from mse.contracts import Compositions, Dataset, FleetData, Stomachs, Streams, Totals
from mse.contracts.trial import Quantities, Trial
from mse.dynamics.classes import Classes
from mse.fitting.uncertainty import with_parameters
from mse.observing import errors


class HydraSampler:
    """Only what Hydra is fitted to is simulated, in the rows of the original data."""

    def __init__(self, model: Model) -> None:
        """The truth is where its tape was last evaluated."""
        self._dataset, self._premises = model.dataset, model.premises
        self._x = model.tape.parameters.x
        self.species, self.truth = model.dataset.biology.species, _truth(model)

    def simulate(self, streams: Streams, error_scale: float, redraw_recruitment: bool) -> Trial:
        model = Model(self._dataset, self._premises)
        parameters = model.tape.parameters
        parameters.x = self._x
        for s, name in enumerate(self.species if redraw_recruitment else ()):
            deviations = parameters["recruit_dev", name].value
            rng = streams.generator(f"recruitment/{name}", 0)
            deviations[:] = rng.normal(0, self._premises.recruitment_sd[s], len(deviations))
        for own in model.stomachs:
            own.log_precision.value[:] -= 2 * np.log(error_scale)
        model.tape.forward()
        real = self._dataset.observations
        fleets = (
            _fleet(model, own, data.totals, streams.generator(own.fleet.name, 0), error_scale)
            for own, data in zip(model.fleets.taped, real.fleets, strict=True)
        )
        stomachs = _stomachs(model, streams.generator("stomachs", 0))
        observations = replace(real, fleets=tuple(fleets), stomachs=stomachs, mean_diet=None)
        dataset = Dataset(self._dataset.biology, observations)
        return Trial(truth=_truth(model), dataset=dataset, native=Inputs(dataset, self._premises))


def _truth(model: Model) -> Quantities:
    truth = with_parameters(quantities([model]), [model])
    recruits = truth.series.recruits
    recruits[recruits < np.exp(LOG_NOTHING + 1) * recruits.max(axis=0)] = 0.0
    known = {label: value for label, value in truth.parameters.items() if value > LOG_NOTHING + 1}
    return replace(truth, parameters=known)


def _fleet(model: Model, own: TapedFleet, real: Totals, rng: Generator, scale: float) -> FleetData:
    sd, expected = real.log_sd * scale, model.fleets.expected(own)[real.year - model.years[0]]
    value = expected * np.exp(sd * rng.standard_normal(len(sd)) - sd**2 / 2)
    return FleetData(
        totals=replace(real, value=np.where(real.value > 0, value, real.value), log_sd=sd),
        compositions=tuple(_lengths(model, own, rows, rng, scale) for rows in own.compositions),
    )


def _lengths(
    model: Model, own: TapedFleet, rows: Compositions, rng: Generator, scale: float
) -> Compositions:
    sizes, expected = rows.sample_size / scale**2, shares_at_length(model, own, rows.year)
    draw = errors.multinomial if own.log_precision is None else errors.dirichlet
    pairs = zip(expected, sizes * own.size_factor(), strict=True)
    return replace(rows, sample_size=sizes, shares=np.array([draw(rng, *pair) for pair in pairs]))


def _stomachs(model: Model, rng: Generator) -> Stomachs | None:
    """Each prey's share is spread over its ages as in all that predator class's real samples."""
    real, classes = model.dataset.observations.stomachs, Classes(model.dataset.biology.stocks)
    if real is None:
        return None
    seen = np.nansum(real.shares, axis=0)
    seen = np.where(classes.total(seen)[:, classes.species] > 0, seen, 1.0)
    by_age: Array = ratio(seen, classes.total(seen)[:, classes.species])
    shares = np.full_like(real.shares, np.nan)
    for own in model.stomachs:
        by_species = np.zeros((len(own.rows), len(classes.starts)))
        drawn = errors.dirichlet(rng, own.shares.value, float(np.exp(own.log_precision.value[0])))
        by_species[:, own.prey] = drawn[:, :-1]
        shares[own.rows, own.classes] = by_species[:, classes.species] * by_age[own.classes]
    return replace(real, shares=shares)
