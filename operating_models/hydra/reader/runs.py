"""A folder of either version of Hydra, and the estimation version's run as a data set."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mse.arrays import Array, ratio
from mse.contracts import Dataset, Observations
from mse.contracts.options import changed
from mse.contracts.original import OriginalResults
from mse.errors import InputError
from mse.tables import admb
from operating_models.hydra.dynamics import AT_RISK, History, replay
from operating_models.hydra.observables import Observables, biology_at_age, survey_month
from operating_models.hydra.options import LAST_AGE, HydraFileOptions
from operating_models.hydra.parameters import (
    DietSamples,
    LengthBiology,
    OriginalModel,
    Parameters,
    SampledFleet,
    Structure,
)
from operating_models.hydra.reader import blocks, files
from operating_models.hydra.reader.blocks import Blocks, life_at, parameters_at
from operating_models.hydra.reader.conversion import (
    RULE_NOT_APPLIED,
    biology_in,
    community_in,
    read_parameters,
)
from operating_models.hydra.reader.files import Items, is_estimation_version
from operating_models.hydra.reader.results import reported_series, results_of, simulator_results
from operating_models.hydra.reader.samples import Samples, read_samples

NO_SAMPLES = (
    "these are the files of Hydra's simulator, which hold no lengths or diets. Those of its "
    f"estimation version, with a file that ends in {files.OBSERVATIONS_SUFFIX}, do."
)
STARTS_REPLAYED = (
    "There is no .par file, so the history is that of the starting values, and no fit."
)
_CHANGE_THE_MODEL = ("oddities", "recruitment_form")
_POOR_FIT = 3.0  # the root mean square of standardised residuals


@dataclass(frozen=True, kw_only=True)
class EstimationRun:
    """`parameters` are those `stored` in the .par, or without one the starts."""

    structure: Structure
    observations: Observations
    parameters: Parameters
    stored: Blocks | None
    results: OriginalResults | None
    notes: tuple[str, ...]

    def dataset(self) -> Dataset:
        return dataset_at(self.parameters, self.structure, self.observations, self.notes)


def stored_parameters(path: Path, settings: HydraFileOptions) -> Parameters:
    if is_estimation_version(path):
        return read_run(path, settings).parameters
    return read_parameters(path, settings)


def original_results(path: Path, settings: HydraFileOptions) -> OriginalResults | None:
    """None unless a replay should give them: noise and the file's own rule are not reproduced."""
    if is_estimation_version(path):
        run = read_run(path, settings)
        return None if run.stored is None else run.results
    system = read_parameters(path, settings)
    is_noisy = any(own.factor.sd > 0 for own in system.recruitment)
    differs = changed(settings, _CHANGE_THE_MODEL) or (settings.area or 1) > 1
    if is_noisy or differs or RULE_NOT_APPLIED in system.notes:
        return None
    return simulator_results(files.run_folder(path), system)


def read_run(path: Path, settings: HydraFileOptions) -> EstimationRun:
    dat, folder = files.locate_dat(path), files.run_folder(path)
    items = files.read_estimation_items(dat)
    _check(items, settings, dat)
    samples = read_samples(_observation_file(dat, folder, str(items["observation file"])), items)
    par_file = _output(dat, folder, ".par")
    par = None if par_file is None else admb.Parameters(par_file)
    stored = None if par is None else blocks.read_par(par, items)
    if (pin := files.locate_pin(dat, folder)) is not None:
        starts = blocks.read_pin(pin, items)
    elif stored is not None:
        starts = stored
    else:
        raise InputError(f"{folder}: there is no {dat.stem}.pin, and no .par. Add either.")
    structure, model = _structure(items, settings, dat, samples, starts)
    system = parameters_at(structure, model, stored or starts)
    if not (np.isfinite(system.life.m1).all() and np.isfinite(structure.life.m1).all()):
        raise InputError(f"{pin or par_file}: with several steps a year, ln_M1ann must be below 0.")
    results, unread = _results(par, _output(dat, folder, ".rep"), system)
    notes = (*_notes(model, samples, system), *unread)
    first_year, month = structure.first_year, survey_month(system.life)
    fleets = (
        samples.fleet_data(own, first_year, month * (own.gear is None)) for own in system.fleets
    )
    return EstimationRun(
        structure=structure,
        observations=Observations(last_year=first_year + system.n_years - 1, fleets=tuple(fleets)),
        parameters=replace(
            system,
            community=community_in(items, system.life, settings.oddities),
            notes=(*notes, *[STARTS_REPLAYED] * (stored is None)),
        ),
        stored=stored,
        results=None if changed(settings, _CHANGE_THE_MODEL) else results,
        notes=notes,
    )


def _check(items: Items, settings: HydraFileOptions, dat: Path) -> None:
    problems = []
    if _changes(items, "M1").any() and items["factor on M1"] != 1:
        problems.append(
            f"{dat}: a change in M1 is not supported, since the original ties it to certain bins "
            "of one system. Set the year from which M1 changes to -99."
        )
    for gear in np.flatnonzero(~items["caught flag"].any(axis=1)):
        problems.append(f"{dat}: fleet {gear + 1} catches no species. Give it a caught flag of 1.")
    if items["number of years"] < 2:
        problems.append(f"{dat}: the number of years must be 2 or more.")
    if settings.recruitment_form:
        problems.append(
            "recruitment_form: the estimation version has no curves. Leave it out, and set "
            "recruitment for the projection."
        )
    if (settings.area or 1) > 1:
        problems.append(f"area: {dat} has one area. Leave it out.")
    if problems:
        raise InputError(*problems)


def _changes(items: Items, what: str) -> np.ndarray:
    """By year, whether the change applies."""
    first = items[f"year from which {what} changes"]
    return np.asarray((1 + np.arange(int(items["number of years"])) >= first) & (first >= 0))


def _observation_file(dat: Path, folder: Path, written: str) -> Path:
    """The name in the .dat may have a folder, or be out of date."""
    name, suffix = written.replace("\\", "/").rpartition("/")[2], files.OBSERVATIONS_SUFFIX
    found = admb.find_file(folder, name) or admb.find_file(folder, dat.stem + suffix)
    if (found := found or files.only_file(folder, suffix)) is None:
        raise InputError(f"{folder}: there is no {name}, nor another file that ends in {suffix}.")
    return found


def _output(dat: Path, folder: Path, suffix: str) -> Path | None:
    return admb.find_file(folder, dat.stem + suffix) or files.only_file(folder, suffix)


def _structure(
    items: Items, settings: HydraFileOptions, dat: Path, samples: Samples, starts: Blocks
) -> tuple[Structure, OriginalModel]:
    unset = {"M1": np.zeros(items["bin widths"].shape), "other food": np.zeros(())}
    life, gears, covariates = biology_in(items | unset, settings, dat)
    factor = np.where(_changes(items, "other food"), items["factor on other food"], 1.0)
    life = replace(
        life,
        feeding=replace(life.feeding, other_food_factor=factor),
        short_first_year=False,
        first_year_has_recruits=False,
    )
    fleets = {own.name(life.species, gears): own for own in _fleets(items, samples)}
    sums = {name: samples.length_sums(own, len(factor)) for name, own in fleets.items()}
    model = OriginalModel(
        starts=starts,
        phases={name: int(items["estimation phases"][i]) for name, i in blocks.PHASES.items()},
        fleets=fleets,
        caught=items["caught flag"] > 0,
        discarded=items["discarded fraction"],
        discard_survival=items["survival of discards"],
        initial_scale=float(items["scale of initial numbers"]),
        weight_factor=float(items["weight factor"]),
        length_sums={name: own for name, own in sums.items() if own is not None},
    )
    first_year = 1 if settings.first_year is None else settings.first_year
    structure = Structure(
        life=life_at(life, starts),
        first_year=first_year,
        covariates=covariates,
        gears=gears,
        lethality=1 - model.discarded * model.discard_survival,
        survey_is_flat=(False,) * len(life.species),
        diets=samples.diet_samples(first_year),
        original=model,
    )
    return structure, model


def _fleets(items: Items, samples: Samples) -> Iterator[SampledFleet]:
    """Those that catch a species or have data on it."""
    caught = items["caught flag"]
    for s in range(caught.shape[1]):
        fisheries = (SampledFleet(species=s, gear=g) for g in range(len(caught)))
        surveys = (SampledFleet(species=s, survey=v) for v in range(items["number of surveys"]))
        for own in (*fisheries, *surveys):
            has_data = any(len(rows.year) for rows in samples.of(own))
            if has_data or (own.gear is not None and caught[own.gear, s]):
                yield own


def _results(
    par: admb.Parameters | None, rep: Path | None, system: Parameters
) -> tuple[OriginalResults | None, list[str]]:
    """With a note if the report cannot be read, which is no reason to refuse the run."""
    sources, series, notes = [par.path.name] if par else [], {}, []
    try:
        if rep is not None:
            series = reported_series(rep, system)
            sources.append(rep.name)
    except InputError as error:
        notes.append(f"{rep} does not match the run, and is not compared. {error.problems[0]}")
    objective = np.nan if par is None else par.objective
    return results_of(system, " and ".join(sources), series, objective) if sources else None, notes


def _notes(model: OriginalModel, samples: Samples, system: Parameters) -> Iterator[str]:
    life = system.life
    if samples.unread:
        yield (
            f"The observation file has {samples.unread} numbers after its last row of diets. They "
            "are ignored, as in the original. If they are rows, raise that table's count."
        )
    if held := [k for k, phase in model.phases.items() if phase <= 0 and model.starts[k].size]:
        yield f"The files hold these at their starting values: {', '.join(held)}."
    maturity = life.maturity(system.covariates)[-1]
    if np.isinf(life.maturity_logit[0, -1]):
        yield (
            f"As in the original, the SSB of species {life.species[0]} is only its fish above "
            f"{life.edges[0, -2]:g} cm. oddities.first_species_matures_last turns that off."
        )
    if mature := [name for name, own in zip(life.species, maturity, strict=True) if own[0] > 0.99]:
        yield (
            f"Even the recruits of species {', '.join(mature)} are mature, so their SSB is all "
            "their biomass. The fit does not use maturity: check it before you rely on SSB."
        )
    flagged = (
        (k, f.gear is None or model.caught[f.gear, f.species]) for k, f in model.fleets.items()
    )
    if uncaught := [name for name, is_caught in flagged if not is_caught]:
        yield f"No catch is predicted where the caught flag is 0: {', '.join(uncaught)}."
    if zeros := sum(int((t.values[:, 0] == 0).sum()) for t in (samples.indices, samples.catches)):
        yield (
            f"{zeros} catches or indices are 0. The original's objective takes them as 1e-7 t, "
            "which can outweigh the other data. Leave out the rows that are missing values."
        )
    if empty := sum(int((own == 0).sum()) for own in model.length_sums.values()):
        yield f"{empty} rows of lengths hold no fish. As in the original, all bins count alike."
    if (model.discarded * (1 - model.discard_survival)).any():
        yield "The files' catches are landings. Elsewhere, catch includes dead discards."


def dataset_at(
    system: Parameters, structure: Structure, observations: Observations, notes: tuple[str, ...]
) -> Dataset:
    """The run's observations, with the biology by age that follows from `system`."""
    past, n_ages = replay(system), [LAST_AGE] * len(system.life.species)
    observables = Observables(system, structure, past, n_ages)
    biology = biology_at_age(system, observables.cohorts, system.covariates, None)
    own = replace(biology.structure, diets=structure.diets, original=structure.original)
    diet = _mean_diet(structure.diets, system.life, past) if structure.diets else None
    mean_diet = None if diet is None else np.nan_to_num(observables.diet_at_age(diet))
    observations = replace(observations, mean_diet=mean_diet)
    return Dataset(replace(biology, structure=own), observations, notes)


def _mean_diet(diets: DietSamples, life: LengthBiology, past: History) -> Array | None:
    """(predator's class, prey's class), for models by age. Each prey's share is spread over its
    bins by size preference and biomass. A bin without stomachs takes those of the nearest."""
    biomass, rows = past.mean(AT_RISK).mean(axis=0) * life.weight, []
    used = (diets.year <= past.years[-1]) & (diets.sample_size > 0) & diets.shares.any(axis=1)
    for s in np.flatnonzero(life.feeding.is_predator):
        if not len(own := np.flatnonzero(used & (diets.predator == s))):
            return None
        for j, preference in enumerate(life.feeding.preference[s]):
            distance = np.abs(diets.bin[own] - j)
            nearest = own[distance == distance.min()]
            pooled, food = diets.sample_size[nearest] @ diets.shares[nearest], preference * biomass
            shares = pooled[:-1] / pooled.sum() * life.feeding.food_web[s]
            rows.append((shares[:, None] * ratio(food, food.sum(axis=1, keepdims=True))).ravel())
    return np.array(rows) if rows else None


def catch_misfit(dataset: Dataset, system: Parameters, past: History) -> list[str]:
    """A note, if the history's landings are far from the catches that assessors are given."""
    landed, poor = past.fishing.landed * past.mean(AT_RISK)[:, :, None], []
    each = zip(system.fleets, dataset.biology.fleets, dataset.observations.fleets, strict=True)
    for own, fleet, data in each:
        rows = data.totals.where(data.totals.fitted)
        if own.gear is not None and len(rows.year):
            fish = landed[rows.year - system.first_year, own.species, own.gear]
            gaps = np.log(rows.value) - np.log(fish @ system.life.weight[own.species] + 1e-7)
            if np.sqrt(np.mean((gaps / rows.log_sd) ** 2)) > _POOR_FIT:
                poor.append(f"{fleet.name} (typically {np.exp(np.median(np.abs(gaps))):.2g}-fold)")
    text = (
        f"The history does not follow the observed catches of {', '.join(poor)}. Assessments are "
        "given those catches, and will disagree with it. Free F in the .dat, or set "
        "original_model = false."
    )
    return [text] if poor else []
