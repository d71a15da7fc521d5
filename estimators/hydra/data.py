"""The inputs of a Hydra fit: observations in the common schema, and what is taken as known."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from estimators.hydra.options import Estimation, FileOptions
from mse.arrays import Array
from mse.contracts import Biology, Compositions, Dataset, Fleet, FleetData, Observations, by_species
from mse.contracts.options import changed
from mse.contracts.original import OriginalResults
from mse.errors import InputError, located
from mse.fitting.data import DatasetInputs, usable
from mse.fitting.fitted import FEWEST_YEARS
from operating_models.hydra.observables import stomach_bins
from operating_models.hydra.options import Covariates, FitOptions, HydraFileOptions
from operating_models.hydra.parameters import (
    LengthBiology,
    OriginalModel,
    Structure,
    first_year_at_age,
)
from operating_models.hydra.reader.blocks import Blocks
from operating_models.hydra.reader.files import is_estimation_version
from operating_models.hydra.reader.runs import NO_SAMPLES, read_run, stored_parameters

_ROUNDING = 1e-5  # of a saved data set


@dataclass(frozen=True, kw_only=True)
class Assumptions:
    """What a fit takes as known. `gears` and `lethality` follow Biology.fleets."""

    options: Estimation
    structure: Structure
    life: LengthBiology  # from the data's first year
    gears: tuple[str | None, ...]  # None for a survey
    lethality: tuple[Array, ...]  # by bin: the share of the fish met that dies; 1 for a survey
    stomach_bins: tuple[Array, ...]  # by species: (age, bin)
    recruitment_sd: Array

    @classmethod
    def of(cls, options: Estimation, biology: Biology) -> Self:
        structure, stocks = _structure(options, biology), biology.stocks
        if biology.other_predators or any(stock.n_sexes > 1 for stock in stocks):
            raise InputError("Hydra has one sex, and no predators of given numbers.")
        sd = by_species("recruitment_sd", options.recruitment_sd, biology.species, np.nan)
        gears = tuple(_gear(fleet, biology) for fleet in biology.fleets)
        return cls(
            options=options,
            structure=structure,
            life=_life(structure, biology),
            gears=gears,
            lethality=tuple(
                _lethality(structure, *pair) for pair in zip(biology.fleets, gears, strict=True)
            ),
            stomach_bins=stomach_bins(structure, [s.n_ages for s in stocks]),
            recruitment_sd=np.where(np.isnan(sd), [stock.recruitment_sd for stock in stocks], sd),
        )

    def covariates(self, biology: Biology) -> Covariates:
        """The data's own where they have them, and else those of the structure's nearest year."""
        rows = biology.first_year - self.structure.first_year + np.arange(biology.n_years)
        return {
            name: biology.covariates.get(name, values.take(rows, mode="clip"))
            for name, values in self.structure.covariates.items()
        }

    @property
    def first_targeted_year(self) -> float:
        if self.options.targeting is None and self.structure.separate_from is not None:
            return self.structure.separate_from
        return -np.inf if self.options.targeting else np.inf

    def check(self, biology: Biology, observations: Observations) -> None:
        n_bins, problems = self.life.shape[1], []
        if (n_years := observations.last_year - biology.first_year + 1) < FEWEST_YEARS:
            problems.append(f"Hydra needs {FEWEST_YEARS} years of data or more, not {n_years}.")
        fleets = list(zip(biology.fleets, observations.fleets, strict=True))
        for fleet, data in fleets:
            if any(rows.shares.shape[1] != n_bins for rows in length_samples(data)):
                problems.append(f"fleet '{fleet.name}': its lengths must be in {n_bins} bins.")
        for s, name in enumerate(biology.species):
            own = [data for fleet, data in fleets if fleet.species == s]
            if not any(length_samples(data) for data in own):
                problems.append(f"{name} has no length compositions, which Hydra is fitted to.")
            if not any(len(usable(data.totals).year) for data in own):
                problems.append(f"{name} has no catch or index, so nothing tells its size.")
        has_stomachs = observations.stomachs is not None or self.structure.diets is not None
        if self.life.feeding.is_predator.any() and not has_stomachs:
            problems.append("There are no yearly stomach samples to tell the vulnerabilities.")
        if problems:
            raise InputError(*problems)


@dataclass(frozen=True)
class FitInputs(DatasetInputs):
    """With `is_original`, the model is the estimation version's, which may have left results."""

    assumptions: Assumptions
    is_original: bool = False
    stored: Blocks | None = None
    results: OriginalResults | None = None

    def through(self, last_year: int) -> Self:
        return replace(self, dataset=self.dataset.through(last_year), stored=None, results=None)

    @property
    def notes(self) -> tuple[str, ...]:
        """The data's own notes, and what of them Hydra is not fitted to."""
        fleets, mean_diet = self.dataset.observations.fleets, self.dataset.observations.mean_diet
        aged = any(rows.axis == "age" for data in fleets for rows in data.compositions)
        unused = {
            "Age compositions are not fitted.": aged,
            "The mean diet is not fitted, only yearly stomachs.": mean_diet is not None
            and self.assumptions.structure.diets is None,
        }
        return (*self.dataset.notes, *(text for text, applies in unused.items() if applies))


def read(data: Path | Dataset, options: FileOptions) -> FitInputs:
    run = None
    if not isinstance(data, Dataset):
        if not is_estimation_version(data):
            raise InputError(
                f"{data}: {NO_SAMPLES} Give such a run or a saved data set, or try these files "
                "with `mse self-test` or `mse hindcast`."
            )
        run = read_run(data, options)
        data = run.dataset()
    last_year = data.biology.last_year
    if options.last_year is not None:
        data = data.through(options.last_year_within(DatasetInputs(data).last_years))
    assumptions, structure = Assumptions.of(options, data.biology), data.biology.structure
    if not (options.original_model and isinstance(structure, Structure) and structure.original):
        assumptions.check(data.biology, data.observations)
        return FitInputs(data, assumptions)
    _check_original(data, structure.original, assumptions)
    if run is None or data.biology.last_year < last_year:
        return FitInputs(data, assumptions, is_original=True)
    return FitInputs(data, assumptions, True, run.stored, run.results)


def _check_original(dataset: Dataset, model: OriginalModel, assumptions: Assumptions) -> None:
    biology, life = dataset.biology, assumptions.life
    n_years, names = model.starts["F_devs"].shape[1], [fleet.name for fleet in biology.fleets]
    is_late = biology.first_year != assumptions.structure.first_year
    strays = changed(assumptions.options, [*FitOptions.model_fields, "givens"])
    faults = {
        f"has no such settings as {strays}. Leave them out": strays,
        "has other years or fleets than these observations. Restore them": is_late
        or biology.n_years > n_years
        or names != list(model.fleets),
        "estimates nothing. Give a block a phase above 0": not any(
            phase > 0 and model.starts[name].size for name, phase in model.phases.items()
        ),
        "estimates M1 only where fish outside the area are frozen. Leave frozen_outside on": (
            model.phases["ln_M1ann"] > 0 and not life.frozen_outside and (life.residency < 1).any()
        ),
    }
    if found := [text for text, applies in faults.items() if applies]:
        raise InputError(
            *(f"The estimation version's model {t}, or set original_model = false." for t in found)
        )


def length_samples(data: FleetData) -> list[Compositions]:
    """The rows that are fitted."""
    kinds = (c.where(c.sample_size > 0) for c in data.compositions if c.axis == "length")
    return [rows for rows in kinds if len(rows.year)]


def file_settings(options: Estimation) -> dict[str, object]:
    return {name: getattr(options, name) for name in HydraFileOptions.model_fields}


def _structure(options: Estimation, biology: Biology) -> Structure:
    if options.givens is None:
        structure = biology.structure
        if not isinstance(structure, Structure):
            raise InputError(
                "Hydra needs length bins, growth, intake and size preferences, which this system "
                "does not have. Use a Hydra system, or set givens to a folder of Hydra's files."
            )
        if structure.life.species != biology.species:
            raise InputError(
                f"the structure is for the species {', '.join(structure.life.species)}."
            )
        return structure
    first_year = biology.first_year if options.first_year is None else options.first_year
    settings = options.model_copy(update={"first_year": first_year})
    with located("givens"):
        structure = Structure.of(stored_parameters(options.givens.path, settings))
        names = structure.life.species
        if len(names) != len(biology.species) or (
            options.species_names and names != biology.species
        ):
            raise InputError(f"the files must hold {', '.join(biology.species)}, in that order.")
    return structure


def _life(structure: Structure, biology: Biology) -> LengthBiology:
    life, offset = structure.life, biology.first_year - structure.first_year
    rows = np.arange(offset, max(len(life.feeding.ration), offset + 1))
    return replace(
        life,
        species=biology.species,
        m1=life.m1 * _m1_factor(structure, biology)[:, None],
        feeding=replace(
            life.feeding,
            ration=life.feeding.ration.take(rows, axis=0, mode="clip"),
            other_food_factor=life.feeding.other_food_factor.take(rows, mode="clip"),
        ),
        short_first_year=life.short_first_year and offset == 0,
    )


def _m1_factor(structure: Structure, biology: Biology) -> Array:
    """A policy changes the biology by age. Only a factor on M has a meaning by length too."""
    factors = np.ones(len(biology.stocks))
    if not structure.at_age or biology.first_year != structure.first_year:
        return factors
    for s, stock in enumerate(biology.stocks):
        for name, now in first_year_at_age(stock).items():
            stated = structure.at_age[name][s]
            if name == "natural_mortality" and stated.any():
                factors[s] = now.sum() / stated.sum()
                stated = stated * factors[s]
            if now.shape != stated.shape or not np.allclose(now, stated, _ROUNDING, 1e-9):
                raise InputError(
                    f"the {name} at age of {stock.name} was changed, but Hydra's is by length. "
                    "Of such changes it can follow only a bias in natural_mortality."
                )
    return factors


def _gear(fleet: Fleet, biology: Biology) -> str | None:
    """Fisheries share a gear if their names are the same but for the species."""
    if fleet.kind == "survey":
        return None
    return fleet.name.replace(biology.species[fleet.species], "", 1).strip(" _-") or fleet.name


def _lethality(structure: Structure, fleet: Fleet, gear: str | None) -> Array:
    lethality = structure.lethality[fleet.species]
    if gear in structure.gears:
        return np.array(lethality[structure.gears.index(gear)])
    if gear is not None and (lethality < 1).any():
        raise InputError(
            f"fleet '{fleet.name}': some discards of its species survive, so it must be named for "
            f"its species and one of the gears {', '.join(structure.gears)}. Set gear_names."
        )
    return np.ones(lethality.shape[1])
