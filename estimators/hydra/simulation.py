"""Data simulated from a fit, or from the parameters stored in Hydra's files."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np
from numpy.random import Generator

from estimators.hydra.data import FitInputs, file_settings, read
from estimators.hydra.likelihood.general import Likelihood, TapedFleet, relative_lengths
from estimators.hydra.options import FileOptions
from estimators.hydra.predation import log_vulnerability
from mse.arrays import Array, ratio
from mse.contracts import (
    Biology,
    Compositions,
    DataFile,
    Dataset,
    FleetData,
    OperatingModel,
    Stomachs,
    Streams,
    Totals,
)
from mse.contracts.trial import Quantities
from mse.dynamics.classes import Classes
from mse.fitting.assessment_model import Draw
from mse.fitting.data import drawn_totals
from mse.fitting.simulator import redraw_recruits
from mse.observing import StandardObserver, errors
from mse.observing.options import StomachSampling
from operating_models.hydra import Hydra
from operating_models.hydra.parameters import Parameters, Structure

# The log of what is 0 in the files. Such a parameter has no true value to recover.
LOG_NOTHING = -70.0


def simulate(
    inputs: FitInputs, fitted: Sequence[Likelihood], draw: Draw
) -> tuple[Sequence[Likelihood], FitInputs, Dataset]:
    """Only what Hydra is fitted to is simulated, in the rows of the original data."""
    (likelihood,), real = fitted, inputs.dataset.observations
    if draw.redraw_recruitment:
        generators = {name: draw.rng(f"recruitment/{name}") for name in inputs.species_names}
        redraw_recruits(likelihood.tape, generators)
    for own in likelihood.stomachs:
        own.log_precision.value[:] -= 2 * np.log(draw.error_scale)
    fleets = (
        _fleet(own, data.totals, draw, likelihood.bias_correction)
        for own, data in zip(likelihood.taped, real.fleets, strict=True)
    )
    stomachs = _stomachs(likelihood, draw.rng("stomachs"))
    observations = replace(real, fleets=tuple(fleets), stomachs=stomachs, mean_diet=None)
    dataset = Dataset(_with_diets(likelihood, draw), observations)
    return fitted, replace(inputs, dataset=dataset), dataset


def recoverable(truth: Quantities) -> Quantities:
    """Without what only stands for a 0 in the files."""
    recruits = truth.series.recruits
    recruits[recruits < np.exp(LOG_NOTHING + 1) * recruits.max(axis=0)] = 0.0
    known = {label: value for label, value in truth.parameters.items() if value > LOG_NOTHING + 1}
    return replace(truth, parameters=known)


def _with_diets(likelihood: Likelihood, draw: Draw) -> Biology:
    """Stomachs by length are in the structure, and so are the sums of the real rows of lengths."""
    biology, structure = likelihood.dataset.biology, likelihood.dataset.biology.structure
    if not isinstance(structure, Structure):
        return biology
    if diets := structure.diets:
        sizes, shares = diets.sample_size / draw.error_scale**2, diets.shares.copy()
        rng = draw.rng("diets")
        for own in likelihood.diets:
            pairs = zip(own.shares.value, sizes[own.rows], strict=True)
            shares[own.rows] = [errors.multinomial(rng, *pair) for pair in pairs]
        diets = replace(diets, sample_size=sizes, shares=shares)
    original = structure.original and replace(structure.original, length_sums={})
    return replace(biology, structure=replace(structure, diets=diets, original=original))


def _fleet(own: TapedFleet, real: Totals, draw: Draw, bias_correction: bool) -> FleetData:
    rng, scale = draw.rng(own.fleet.name), draw.error_scale
    sd, mean = real.log_sd * scale, own.expected(real.year)
    if not bias_correction:  # the original's objective, which has no closures either
        mean = mean * np.exp(sd**2 / 2)
        real = replace(real, value=mean, fitted=np.isin(real.year, own.totals.year))
    return FleetData(
        totals=replace(real, value=drawn_totals(real, mean, sd, rng), log_sd=sd),
        compositions=tuple(_lengths(own, rows, rng, scale) for rows in own.compositions),
    )


def _lengths(own: TapedFleet, rows: Compositions, rng: Generator, scale: float) -> Compositions:
    sizes, expected = rows.sample_size / scale**2, own.shares_at_length(rows.year)
    draw = errors.multinomial if own.log_precision is None else errors.dirichlet
    pairs = zip(expected, sizes * own.size_factor(), strict=True)
    return replace(rows, sample_size=sizes, shares=np.array([draw(rng, *pair) for pair in pairs]))


def _stomachs(likelihood: Likelihood, rng: Generator) -> Stomachs | None:
    """Each prey's share is spread over its ages as in all that predator class's real samples."""
    dataset = likelihood.dataset
    real, classes = dataset.observations.stomachs, Classes(dataset.biology.stocks)
    if real is None:
        return None
    seen = np.nansum(real.shares, axis=0)
    seen = np.where(classes.total(seen)[:, classes.species] > 0, seen, 1.0)
    by_age: Array = ratio(seen, classes.total(seen)[:, classes.species])
    shares = np.full_like(real.shares, np.nan)
    for own in likelihood.stomachs:
        by_species = np.zeros((len(own.rows), len(classes.starts)))
        drawn = errors.dirichlet(rng, own.shares(), float(np.exp(own.log_precision.value[0])))
        by_species[:, own.prey] = drawn[:, :-1]
        shares[own.rows, own.classes] = by_species[:, classes.species] * by_age[own.classes]
    return replace(real, shares=shares)


def stored_likelihood(path: Path, options: FileOptions) -> tuple[Likelihood, tuple[str, ...]]:
    """At those parameters, with the rows of the system's customary sampling as its data."""
    hydra = Hydra(Hydra.Options(data=DataFile(str(path), path), **file_settings(options)), 1)
    observer = StandardObserver(StandardObserver.Options(), cast(OperatingModel, hydra))
    observations = observer.history(Streams(0, 0))
    dataset = Dataset(hydra.biology.through(observations.last_year), observations)
    inputs = read(dataset, options)
    likelihood = Likelihood(inputs.dataset, inputs.assumptions)
    stored, past = hydra.conditioning.parameters, hydra.conditioning.history
    _set_stocks(likelihood, stored, past.recruits[: len(likelihood.years)])
    _set_fleets(likelihood, stored)
    likelihood.tape.forward()
    failures = (
        f"Species {name} has no recruits in {n} years, which lognormal deviations cannot follow."
        for name, n in past.years_without_recruits().items()
    )
    return likelihood, (*stored.notes, *failures)


def _log(values: Array) -> Array:
    return np.log(np.maximum(values, np.exp(LOG_NOTHING)))


def _set_stocks(likelihood: Likelihood, stored: Parameters, recruits: Array) -> None:
    parameters, first = likelihood.tape.parameters, stored.life.first_recruit_year
    for s, name in enumerate(stored.life.species):
        some = recruits[recruits[:, s] > 0, s]
        level = np.log(some).mean() if len(some) else 0.0
        parameters["log_mean_recruits", name].value[:] = level
        parameters["recruit_dev", name].value[first:] = _log(recruits[first:, s] / np.exp(level))
        parameters["initial_dev", name].value[:] = _log(stored.initial[s] / np.exp(level))
    for s, prey in np.argwhere(stored.life.feeding.food_web):
        value = log_vulnerability(likelihood.tape, stored.life, s, prey)
        value[:] = np.log(stored.vulnerability[s, prey])
    for own in likelihood.stomachs:
        own.log_precision.value[:] = np.log(StomachSampling().sample_size)


def _set_fleets(likelihood: Likelihood, stored: Parameters) -> None:
    """Surveys start at their stated q, which is the stored one."""
    parameters, gears, first_q = likelihood.tape.parameters, stored.gears, dict[int, float]()
    for own in likelihood.fleets.fisheries:
        s, g = own.fleet.species, gears.names.index(str(own.gear))
        first_q.setdefault(g, gears.q[s, g])
        own.log_q.value[:] = np.log(gears.q[s, g] / first_q[g])
        slope, middle = np.polyfit(relative_lengths(stored.life.lengths[s]), gears.logit[s, g], 1)
        parameters["logit_middle", own.fleet.name].value[:] = middle
        parameters["logit_slope", own.fleet.name].value[:] = slope
    for g, q in first_q.items():
        f = stored.effort[: len(likelihood.years), g] * q
        parameters["log_F", gears.names[g]].value[:] = _log(f)
