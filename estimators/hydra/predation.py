"""Suitability and stomach samples on the tape, each forward beside its reverse."""

from typing import NamedTuple

import numpy as np

from estimators.hydra.data import Assumptions
from mse.arrays import Array, Ints
from mse.compiled import kernel
from mse.contracts import Dataset
from mse.dynamics.classes import Classes
from mse.fitting.likelihoods import dirichlet, multinomial, normal
from mse.fitting.parameters import Block, Node
from mse.fitting.tape import Stage, Tape
from operating_models.hydra.dynamics import EXPOSED
from operating_models.hydra.parameters import LengthBiology, Structure

PRIORS = "Weak priors"
# Of initial numbers about mean recruitment and of vulnerabilities about 1, on the log scale.
PRIOR_SD = 3.0
_START_LOG_VULNERABILITY = -1.0
_START_LOG_PRECISION = 2.0
_LEAST_SEEN = 1e-12  # below this, a share is the rounding of the others
_LEAST_ALPHA = 1e-30
# What the estimation version adds to predicted tonnes and millions of fish, and to observed shares.
TINY, _PADDING = 1e-7, 1e-4


def add_suitability(tape: Tape, life: LengthBiology) -> Node:
    """(predator class, prey class). Weak prior: ln vulnerability ~ N(0, 3²)."""
    feeding, n_bins = life.feeding, life.shape[1]
    predators = np.flatnonzero(feeding.is_predator).tolist()
    suitability = tape.node(len(predators) * n_bins, life.weight.size)
    for p, s in enumerate(predators):
        for m in np.flatnonzero(feeding.food_web[s]).tolist():
            block = Block(name="log_vulnerability", owner=pair_name(life, s, m), spread=0.05)
            node = tape.parameters.add(block, _START_LOG_VULNERABILITY)
            tape.term((PRIORS, life.species[s]), normal, [node, tape.scalar(PRIOR_SD)], 0.0)
            preference = np.ascontiguousarray(feeding.preference[s, :, m])
            tape.add(SUITABILITY, [node], [preference, p * n_bins, m * n_bins], suitability)
    return suitability


def log_vulnerability(tape: Tape, life: LengthBiology, predator: int, prey: int) -> Array:
    """The parameter's own storage, of one entry."""
    return tape.parameters["log_vulnerability", pair_name(life, predator, prey)].value


def pair_name(life: LengthBiology, predator: int, prey: int) -> str:
    return f"{life.species[prey]} to {life.species[predator]}"


@kernel
def _suitability(
    log_vulnerability: Array, preference: Array, row: int, column: int, out: Array
) -> None:
    """Vulnerability × size preference, for one predator and one prey (hydra_sim)."""
    vulnerability = np.exp(log_vulnerability[0])
    for p in range(len(preference)):
        for k in range(len(preference)):
            out[row + p, column + k] = vulnerability * preference[p, k]


@kernel
def _suitability_reverse(
    log_vulnerability: Array,
    preference: Array,
    row: int,
    column: int,
    out: Array,
    d_log_vulnerability: Array,
    d_out: Array,
) -> None:
    for p in range(row, row + len(preference)):
        for k in range(column, column + len(preference)):
            d_log_vulnerability[0] += d_out[p, k] * out[p, k]


SUITABILITY = Stage(_suitability, _suitability_reverse)


@kernel
def _log_expit(logit: Array, out: Array) -> None:
    out[0] = min(logit[0], 0.0) - np.log1p(np.exp(-abs(logit[0])))


@kernel
def _log_expit_reverse(logit: Array, out: Array, d_logit: Array, d_out: Array) -> None:
    d_logit[0] -= d_out[0] * np.expm1(out[0])


LOG_EXPIT = Stage(_log_expit, _log_expit_reverse)


@kernel
def _other_food(
    base: Array, deviation: Array, factor: Array, start: int, n_bins: int, out: Array
) -> None:
    """One predator's other food = exp(base + its deviation) × the year's factor (hydra_sim)."""
    for y in range(len(out)):
        out[y, start : start + n_bins] = np.exp(base[0] + deviation[0]) * factor[y]


@kernel
def _other_food_reverse(
    base: Array,
    deviation: Array,
    factor: Array,
    start: int,
    n_bins: int,
    out: Array,
    d_base: Array,
    d_deviation: Array,
    d_out: Array,
) -> None:
    for y in range(len(out)):
        for p in range(start, start + n_bins):
            d_base[0] += d_out[y, p] * out[y, p]
            d_deviation[0] += d_out[y, p] * out[y, p]


OTHER_FOOD = Stage(_other_food, _other_food_reverse)


class TapedStomachs(NamedTuple):
    """One predator's samples, each at a row and a predator class of the observations' table."""

    predator: int
    rows: Ints
    classes: Ints
    prey: Ints  # species
    observed: Array  # sample, prey and then other food
    shares: Node
    log_precision: Node


def add_stomachs(
    tape: Tape,
    dataset: Dataset,
    assumptions: Assumptions,
    means: Node,
    suitability: Node,
    other_food: Node,
) -> list[TapedStomachs]:
    """Stomach likelihood: shares of prey species and other food ~ Dirichlet(precision × diet)
    (Hydra's draft methods). Prey outside the food web count as other food."""
    stomachs, biology, life = dataset.observations.stomachs, dataset.biology, assumptions.life
    if stomachs is None:
        return []
    classes, n_bins, taped = Classes(biology.stocks), life.shape[1], []
    by_species = classes.total(stomachs.shares)
    for p, s in enumerate(np.flatnonzero(life.feeding.is_predator).tolist()):
        prey = np.flatnonzero(life.feeding.food_web[s])
        own = by_species[:, classes.slices[s]][..., prey]
        rows, ages = np.nonzero(np.isfinite(own).all(axis=2))
        if not len(rows):
            continue
        observed = np.column_stack([own[rows, ages], 1 - own[rows, ages].sum(axis=1)])
        constants = [life.weight.ravel(), prey * n_bins, p * n_bins, 0.0]
        diet = tape.node(biology.n_years, n_bins, len(prey) + 1)
        tape.add(DIET, [means, suitability, other_food], constants, diet)
        constants = [stomachs.year[rows] - biology.first_year, assumptions.stomach_bins[s][ages]]
        shares = tape.add(MIX, [diet], constants, tape.node(*observed.shape))
        name, sizes = ("Stomach data", life.species[s]), np.ones(len(rows))
        log_precision = add_dirichlet(tape, name, shares, observed, sizes, _START_LOG_PRECISION)
        eaters = classes.starts[s] + ages
        taped.append(TapedStomachs(s, rows, eaters, prey, observed, shares, log_precision))
    return taped


class TapedDiets(NamedTuple):
    """One predator's samples by length, each at a row of the structure's `diets`."""

    predator: int
    rows: Ints
    shares: Node  # sample, all species and then other food


def add_diets(
    tape: Tape,
    dataset: Dataset,
    life: LengthBiology,
    means: Node,
    suitability: Node,
    other_food: Node,
) -> list[TapedDiets]:
    """Diet likelihood, for stomachs by predator length: multinomial over all species and other
    food (hydra_sim). Prey outside the food web are predicted as next to nothing."""
    biology, n_bins, eats = dataset.biology, life.shape[1], life.feeding.is_predator
    structure, taped = biology.structure, []
    if not isinstance(structure, Structure) or structure.diets is None or not eats.any():
        return []
    diets, factor = structure.diets, structure.original.weight_factor if structure.original else 1.0
    used = (diets.year >= biology.first_year) & (diets.year <= dataset.observations.last_year)
    for s, name in enumerate(life.species):
        if not len(rows := np.flatnonzero(used & (diets.predator == s) & (diets.sample_size > 0))):
            continue
        # A species that eats none of the others has only the first predator's other food.
        row = int(eats[:s].sum()) * n_bins if eats[s] else 0
        inputs = [
            means,
            suitability if eats[s] else tape.node(*suitability.value.shape),
            other_food,
        ]
        prey = np.arange(len(life.species)) * n_bins
        constants = [life.weight.ravel() / factor, prey, row, TINY / life.steps]
        diet = tape.add(DIET, inputs, constants, tape.node(biology.n_years, n_bins, len(prey) + 1))
        constants = [diets.year[rows] - biology.first_year, np.eye(n_bins)[diets.bin[rows]]]
        shares = tape.add(MIX, [diet], constants, tape.node(len(rows), len(prey) + 1))
        observed = diets.shares[rows], diets.sample_size[rows]
        add_padded_multinomial(tape, ("Diet data", name), shares, *observed)
        taped.append(TapedDiets(s, rows, shares))
    return taped


def add_padded_multinomial(
    tape: Tape, name: tuple[str, str], shares: Node, observed: Array, sizes: Array
) -> None:
    """−n Σ p ln(predicted / p), where p is a row with 1e-4 added to each cell, and rescaled."""
    padded = (observed + _PADDING) / (observed + _PADDING).sum(axis=1, keepdims=True)
    counts = sizes[:, None] * padded
    tape.term(name, multinomial, [shares], counts, 0.0, float((counts * np.log(padded)).sum()))


@kernel
def _diet(
    means: Array,
    suitability: Array,
    other: Array,
    weight: Array,
    prey: Ints,
    row: int,
    floor: float,
    out: Array,
) -> None:
    """(year, bin, prey species and then other food): share = Σ suitability × W × mean N over a
    prey's bins / available food (Hydra's draft methods).

    The predator's suitabilities start at `row`, and `prey` holds each prey's first class.
    `floor` is added to each food.
    """
    n_bins = out.shape[1]
    for y in range(len(out)):
        for j in range(n_bins):
            total = out[y, j, -1] = other[y, row + j] + floor
            for m in range(len(prey)):
                food = floor
                for k in range(prey[m], prey[m] + n_bins):
                    food += suitability[row + j, k] * weight[k] * means[y, EXPOSED, k]
                out[y, j, m] = food
                total += food
            for m in range(len(prey) + 1):
                out[y, j, m] *= 1 / max(total, 1e-300)


@kernel
def _diet_reverse(
    means: Array,
    suitability: Array,
    other: Array,
    weight: Array,
    prey: Ints,
    row: int,
    floor: float,
    out: Array,
    d_means: Array,
    d_suitability: Array,
    d_other: Array,
    d_out: Array,
) -> None:
    n_bins = out.shape[1]
    for y in range(len(out)):
        for j in range(n_bins):
            total = other[y, row + j] + floor * (len(prey) + 1)
            d_common = d_out[y, j, -1] * out[y, j, -1]
            for m in range(len(prey)):
                d_common += d_out[y, j, m] * out[y, j, m]
                for k in range(prey[m], prey[m] + n_bins):
                    total += suitability[row + j, k] * weight[k] * means[y, EXPOSED, k]
            if not total > 0:
                continue
            d_other[y, row + j] += (d_out[y, j, -1] - d_common) / total
            for m in range(len(prey)):
                d_food = (d_out[y, j, m] - d_common) / total
                for k in range(prey[m], prey[m] + n_bins):
                    d_suitability[row + j, k] += d_food * weight[k] * means[y, EXPOSED, k]
                    d_means[y, EXPOSED, k] += d_food * weight[k] * suitability[row + j, k]


DIET = Stage(_diet, _diet_reverse)


@kernel
def _mix(diet: Array, years: Ints, bins: Array, out: Array) -> None:
    """Each sample's diet: that of its year, averaged over the predator's `bins`."""
    for i in range(len(out)):
        for m in range(out.shape[1]):
            share = 0.0
            for j in range(bins.shape[1]):
                share += bins[i, j] * diet[years[i], j, m]
            out[i, m] = share


@kernel
def _mix_reverse(
    diet: Array, years: Ints, bins: Array, out: Array, d_diet: Array, d_out: Array
) -> None:
    for i in range(len(out)):
        for j in range(bins.shape[1]):
            for m in range(out.shape[1]):
                d_diet[years[i], j, m] += bins[i, j] * d_out[i, m]


MIX = Stage(_mix, _mix_reverse)


def add_dirichlet(
    tape: Tape,
    name: tuple[str, str],
    shares: Node,
    observed: Array,
    sizes: Array,
    start: float = 0.0,
) -> Node:
    """A row's precision is its size × an estimated factor, whose log is returned.

    A share of 0 is taken to lie anywhere below the smallest one that was seen. Integrating the
    density up to that limit adds 1 to its α.
    """
    block = Block(name="log_precision", owner=name[1], lower=-10.0, upper=25.0)
    known = block.key in tape.parameters.blocks
    log_precision = tape.parameters[block.key] if known else tape.parameters.add(block, start)
    unseen = (observed < _LEAST_SEEN).ravel()
    seen = observed.ravel()[~unseen]
    limit = seen.min() if seen.min() > 1e3 * _LEAST_SEEN else _LEAST_SEEN
    log_observed = np.log(np.where(unseen, limit, observed.ravel()))
    first = np.arange(len(observed) + 1) * observed.shape[1]
    constants = sizes.astype(float), first, log_observed, unseen + _LEAST_ALPHA
    tape.term(name, _sized_dirichlet, [shares, log_precision], *constants)
    return log_precision


@kernel
def _sized_dirichlet(
    shares: Array,
    log_precision: Array,
    sizes: Array,
    first: Ints,
    log_observed: Array,
    added: Array,
    d_shares: Array,
    d_log_precision: Array,
) -> float:
    precision, d_precision = sizes * np.exp(log_precision[0]), np.zeros(len(sizes))
    value = dirichlet(
        shares.ravel(), precision, first, log_observed, added, d_shares.ravel(), d_precision
    )
    for i in range(len(sizes)):
        d_log_precision[0] += d_precision[i] * precision[i]
    return value
