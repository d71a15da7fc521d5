"""The inputs of a CEATTLE fit, from a file or from the common schema."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from estimators.ceattle.options import DietSettings, FileOptions, Settings
from estimators.ceattle.predation.preference import estimated_predators
from estimators.ceattle.predation.stomachs import samples_of
from mse.arrays import Mask
from mse.contracts import Biology, Dataset, Fleet, FleetData, FleetModel
from mse.contracts.common_biology import once_per_biology
from mse.dynamics.classes import Classes
from mse.errors import InputError
from mse.fitting.assessment_model import Form, Members
from mse.fitting.data import DatasetInputs, usable
from mse.fitting.fitted import FEWEST_YEARS
from mse.fitting.spares import contents, design
from operating_models.ceattle.conditioning import check_growth, read_with_growth, through_year
from operating_models.ceattle.parameters import MONTHS

_MONTHS_APART = 3


@dataclass(frozen=True)
class FitInputs(DatasetInputs):
    settings: Settings
    sets: list[tuple[int, ...]]


def read(data: Path | Dataset, options: FileOptions) -> FitInputs:
    dataset = _dataset(data, options)
    options.recruitment.each(dataset.biology.species)
    settings = Settings.of(options, dataset.biology)
    check_stomachs(dataset, settings.diets)
    check_growth(options.growth, options.estimate_growth)
    check_lengths(dataset, settings)
    dataset = replace(dataset, notes=(*dataset.notes, *_length_notes(dataset, settings)))
    return FitInputs(
        settings.applied(dataset), settings, independent_sets(dataset.biology, settings)
    )


def _dataset(data: Path | Dataset, options: FileOptions) -> Dataset:
    if isinstance(data, Dataset):
        check_dataset(data, options.predation)
        if options.growth:
            raise InputError("growth: it needs the bioenergetics of an Rceattle file. Remove it.")
        return data if options.last_year is None else through_year(data, options.last_year)
    growth = {name: own.model_copy(update={"years": "all"}) for name, own in options.growth.items()}
    file, curves = read_with_growth(data, options.predation, options.last_year, growth)
    file.check_stomachs(options)
    described = (curve.describe(file.dataset.biology) for curve in curves)
    return replace(file.dataset, notes=(*file.dataset.notes, *described))


def check_dataset(dataset: Dataset, predation: bool) -> None:
    """Refuse observations in the common schema that CEATTLE cannot be fitted to."""
    biology, observations, problems = dataset.biology, dataset.observations, []
    for s, name in enumerate(biology.species):
        fleets = zip(biology.fleets, observations.fleets, strict=True)
        own = [data.totals for fleet, data in fleets if fleet.species == s]
        if not any(len(usable(totals).year) for totals in own):
            problems.append(f"{name} has no catch or index to fit. Add some, or leave it out.")
    if biology.n_years < FEWEST_YEARS:
        problems.append(f"CEATTLE needs {FEWEST_YEARS} years or more, not {biology.n_years}.")
    if predation and observations.mean_diet is None and observations.stomachs is None:
        problems.append("predation: the observations hold no diet. Add one, or turn it off.")
    if problems:
        raise InputError(*problems)


def check_stomachs(dataset: Dataset, diets: DietSettings) -> None:
    """Refuse a suitability that the data cannot estimate."""
    web, problems = dataset.biology.food_web, []
    predators = estimated_predators(dataset, diets)
    sampled = Classes(web).species[samples_of(dataset).predator] if predators else np.empty(0)
    for s in predators:
        needs = {
            "diets with a sample size above 0": s not in sampled,
            "a ration": web[s].ration is None,
            "other_food above 0": not web[s].other_food > 0,
            "some prey that is not in never_eats": all(
                (s, k) in diets.never_eats for k in range(len(web))
            ),
        }
        problems += [
            f"suitability: to estimate that of {web[s].name}, it needs {what}. "
            "Give that, or leave its suitability empirical."
            for what, lacking in needs.items()
            if lacking
        ]
    if diets.any_estimated and not predators:
        problems.append("suitability: the diets of those species show no prey. Name the predators.")
    if problems:
        raise InputError(*problems)


def check_lengths(dataset: Dataset, settings: Settings) -> None:
    """Refuse lengths that nothing predicts, and growth that no lengths tell of."""
    biology, problems, measured = dataset.biology, [], set()
    fleets = zip(biology.fleets, settings.fleets, dataset.observations.fleets, strict=True)
    for fleet, model, data in fleets:
        aged = data.ages_at_length if model.has_true_lengths else ()
        if has_lengths := _has_lengths(data) or bool(aged):
            measured.add(fleet.species)
        if settings.growth[fleet.species] != "none":
            continue
        if fleet.age_length is None:
            fault = "it has no age-length matrix" * (has_lengths or model.selectivity.by_length)
        else:
            empty: Mask = fleet.age_length.sum(axis=(0, 1)) == 0
            fault = "it aged fish in length bins that its age-length matrix leaves empty"
            fault *= any(empty[own.length_bin[own.sample_size > 0]].any() for own in aged)
        if fault:
            problems.append(
                f"fleet '{fleet.name}': {fault}. Estimate growth (--estimate-growth "
                "von_bertalanffy, or the option estimate_growth), or give a matrix that has them."
            )
    problems += (
        f"estimate_growth: {name} has no length compositions or ages at length to fit it to."
        for s, name in enumerate(biology.species)
        if settings.growth[s] != "none" and s not in measured
    )
    if problems:
        raise InputError(*problems)


def _has_lengths(data: FleetData) -> bool:
    return any(rows.axis == "length" and rows.sample_size.any() for rows in data.compositions)


def _length_notes(dataset: Dataset, settings: Settings) -> Iterator[str]:
    fleets = zip(dataset.biology.fleets, settings.fleets, dataset.observations.fleets, strict=True)
    for fleet, model, data in fleets:
        if data.ages_at_length and not model.has_true_lengths:
            yield (
                f"The ages at length of {fleet.name} are not fitted. They are with estimated "
                "growth or selectivity by length."
            )
        if settings.growth[fleet.species] == "none" or not len(data.totals.year):
            continue
        month = MONTHS / 2 if fleet.kind == "fishery" else float(np.median(data.totals.month))
        if abs(month - model.growth_month) > _MONTHS_APART:
            yield (
                f"{fleet.name} takes its fish around month {month:g}, but their lengths and "
                f"weights are those of month {model.growth_month:g}. If that is not meant, set "
                "its Month in fleet_control, or its growth_month."
            )


def form(inputs: FitInputs, members: Members) -> Form:
    """Of catches and indices only the signs count, of compositions the rows, and no diet."""
    biology, settings = inputs.dataset.biology, inputs.settings
    positions, known = _biology_form(biology, members, settings.covariates)
    observed, place = inputs.dataset.observations.fleets, (biology.first_year, biology.last_year)
    return Form((place, settings.pickled), [known, *(design(observed[i]) for i in positions)])


@once_per_biology
def _biology_form(
    biology: Biology, members: Members, covariates: tuple[str, ...]
) -> tuple[list[int], list[Any]]:
    """With the positions of the members' fleets."""
    positions = [i for i, fleet in enumerate(biology.fleets) if fleet.species in members]
    parts = *(biology.food_web[s] for s in members), *(biology.fleets[i] for i in positions)
    climate = [biology.covariates[name].tobytes() for name in covariates]
    return positions, [len(biology.stocks), positions, climate, contents(parts, without=["model"])]


def independent_sets(biology: Biology, settings: Settings) -> list[tuple[int, ...]]:
    """Without predation, only shared selectivity or catchability ties species together."""
    if settings.predation:
        return [tuple(range(len(biology.food_web)))]
    label = np.arange(len(biology.stocks))
    owners: dict[tuple[str, str], int] = {}
    for fleet, model in zip(biology.fleets, settings.fleets, strict=True):
        for what in "selectivity", "catchability":
            owner = owners.setdefault(sharing_key(fleet, model, what), fleet.species)
            label[label == label[fleet.species]] = label[owner]
    return [tuple(np.flatnonzero(label == value).tolist()) for value in dict.fromkeys(label)]


def sharing_key(
    fleet: Fleet, model: FleetModel, what: Literal["selectivity", "catchability"]
) -> tuple[str, str]:
    """Equal for fleets that share parameters."""
    part = getattr(model, what)
    shared = part.group is not None and part.form not in ("fixed", "analytic")
    if shared and (what == "selectivity" or fleet.kind == "survey"):
        return what, part.group
    return f"own {what}", fleet.name
