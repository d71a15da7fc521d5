"""Suitability and stomach samples on the tape, each forward beside its reverse."""

from typing import NamedTuple

import numpy as np

from estimators.hydra.data import Assumptions
from mse.arrays import Array, Ints, Mask
from mse.compiled import kernel
from mse.contracts import Dataset
from mse.dynamics.classes import Classes
from mse.dynamics.products import matrix_times, times_matrix
from mse.fitting.elementary import log_gammas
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
    diet: Node  # bin, food, row
    bins: Array  # sample, bin: how the food in its stomachs is shared among the predator's bins
    log_precision: Node

    def shares(self) -> Array:
        """As `observed`, where the tape was last evaluated."""
        return np.einsum("ij,jmi->im", self.bins, self.diet.value[..., self.rows])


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
    years = stomachs.year - biology.first_year
    biomass = _add_biomass(tape, means, life.weight.ravel(), years)
    for p, s in enumerate(np.flatnonzero(life.feeding.is_predator).tolist()):
        prey = np.flatnonzero(life.feeding.food_web[s])
        own = stomachs.shares[:, classes.slices[s]]
        eaten = [np.einsum("...k->...", own[..., classes.slices[m]]) for m in prey.tolist()]
        observed = np.stack([*eaten, 1 - sum(eaten)]).transpose(2, 0, 1)  # age, food, row
        sampled = np.isfinite(observed[:, -1])
        rows, ages = np.nonzero(sampled.T)
        if not len(rows):
            continue
        constants = [years, prey * n_bins, p * n_bins, 0.0]
        diet = tape.node(n_bins, len(prey) + 1, len(years))
        tape.add(DIET, [biomass, suitability, other_food], constants, diet)
        name, bins = ("Stomach data", life.species[s]), assumptions.stomach_bins[s]
        log_precision = add_stomach_term(tape, name, diet, bins, observed, _START_LOG_PRECISION)
        samples = rows, classes.starts[s] + ages, prey, observed[ages, :, rows]
        taped.append(TapedStomachs(s, *samples, diet, bins[ages], log_precision))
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
    years = np.unique(diets.year[used]) - biology.first_year
    biomass = _add_biomass(tape, means, life.weight.ravel() / factor, years)
    for s, name in enumerate(life.species):
        if not len(rows := np.flatnonzero(used & (diets.predator == s) & (diets.sample_size > 0))):
            continue
        # A species that eats none of the others has only the first predator's other food.
        row = int(eats[:s].sum()) * n_bins if eats[s] else 0
        inputs = [
            biomass,
            suitability if eats[s] else tape.node(*suitability.value.shape),
            other_food,
        ]
        prey = np.arange(len(life.species)) * n_bins
        constants = [years, prey, row, TINY / life.steps]
        diet = tape.add(DIET, inputs, constants, tape.node(n_bins, len(prey) + 1, len(years)))
        constants = [diets.bin[rows], years.searchsorted(diets.year[rows] - biology.first_year)]
        shares = tape.add(PICK, [diet], constants, tape.node(len(rows), len(prey) + 1))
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


def _add_biomass(tape: Tape, means: Node, weight: Array, years: Ints) -> Node:
    return tape.add(BIOMASS, [means], [weight, years], tape.node(len(weight), len(years)))


@kernel
def _biomass(means: Array, weight: Array, years: Ints, out: Array) -> None:
    """(class, one of `years`): W × mean N."""
    for k in range(len(out)):
        for i in range(len(years)):
            out[k, i] = weight[k] * means[EXPOSED, k, np.uint64(years[i])]


@kernel
def _biomass_reverse(
    means: Array, weight: Array, years: Ints, out: Array, d_means: Array, d_out: Array
) -> None:
    for k in range(len(out)):
        for i in range(len(years)):
            d_means[EXPOSED, k, np.uint64(years[i])] += weight[k] * d_out[k, i]


BIOMASS = Stage(_biomass, _biomass_reverse)


@kernel
def _diet(
    biomass: Array,
    suitability: Array,
    other: Array,
    years: Ints,
    prey: Ints,
    row: int,
    floor: float,
    out: Array,
) -> None:
    """(bin, prey species and then other food, one of `years`): share = Σ suitability × biomass
    over a prey's bins / available food (Hydra's draft methods).

    The predator's suitabilities start at `row`, and `prey` holds each prey's first class.
    `floor` is added to each food.
    """
    n_bins, scale = len(out), np.empty(len(years))
    for j in range(n_bins):
        foods = out[j]
        for i in range(len(years)):
            scale[i] = foods[-1, i] = other[years[i], row + j] + floor
        for m in range(len(prey)):
            times_matrix(suitability[row + j, prey[m] :][:n_bins], biomass[prey[m] :], foods[m])
            for i in range(len(years)):
                foods[m, i] += floor
                scale[i] += foods[m, i]
        for i in range(len(years)):
            scale[i] = 1 / max(scale[i], 1e-300)
        for m in range(len(foods)):
            for i in range(len(years)):
                foods[m, i] *= scale[i]


@kernel
def _diet_reverse(
    biomass: Array,
    suitability: Array,
    other: Array,
    years: Ints,
    prey: Ints,
    row: int,
    floor: float,
    out: Array,
    d_biomass: Array,
    d_suitability: Array,
    d_other: Array,
    d_out: Array,
) -> None:
    n_bins, n_foods, n = out.shape
    own, d_food = suitability[row : row + n_bins], np.empty((n_foods, n_bins, n))
    scale, d_common, added = np.dot(own, biomass), np.empty(n), np.empty(n)
    for j in range(n_bins):
        for i in range(n):
            total = scale[j, i] + other[years[i], row + j] + floor * n_foods
            scale[j, i], d_common[i] = 1 / total if total > 0 else 0.0, 0.0
        for m in range(n_foods):
            for i in range(n):
                d_common[i] += d_out[j, m, i] * out[j, m, i]
        for m in range(n_foods):
            for i in range(n):
                d_food[m, j, i] = (d_out[j, m, i] - d_common[i]) * scale[j, i]
        for i in range(n):
            d_other[years[i], row + j] += d_food[-1, j, i]
    column = np.empty(n_bins)
    for m in range(len(prey)):
        for k in range(prey[m], prey[m] + n_bins):
            matrix_times(d_food[m], biomass[k], column)
            for j in range(n_bins):
                d_suitability[row + j, k] += column[j]
                column[j] = own[j, k]
            times_matrix(column, d_food[m], added)
            d_own = d_biomass[k]
            for i in range(n):
                d_own[i] += added[i]


DIET = Stage(_diet, _diet_reverse)


@kernel
def _pick(diet: Array, bins: Ints, rows: Ints, out: Array) -> None:
    """(sample, food): the diet of each sample's bin and year."""
    for i in range(len(out)):
        for m in range(out.shape[1]):
            out[i, m] = diet[bins[i], m, rows[i]]


@kernel
def _pick_reverse(
    diet: Array, bins: Ints, rows: Ints, out: Array, d_diet: Array, d_out: Array
) -> None:
    for i in range(len(out)):
        for m in range(out.shape[1]):
            d_diet[bins[i], m, rows[i]] += d_out[i, m]


PICK = Stage(_pick, _pick_reverse)


def _log_precision(tape: Tape, owner: str, start: float) -> Node:
    block = Block(name="log_precision", owner=owner, lower=-10.0, upper=25.0)
    known = block.key in tape.parameters.blocks
    return tape.parameters[block.key] if known else tape.parameters.add(block, start)


def _censored(observed: Array) -> tuple[Array, Mask]:
    """The logs of shares, and which are 0. Those that are NaN count as seen, with a log of 0.

    A share of 0 is taken to lie anywhere below the smallest one that was seen. Integrating the
    density up to that limit adds 1 to its α.
    """
    seen = np.where(observed >= _LEAST_SEEN, observed, 1.0)
    limit, unseen = seen.min(), observed < _LEAST_SEEN
    seen[unseen] = limit if limit > 1e3 * _LEAST_SEEN else _LEAST_SEEN
    return np.log(seen), unseen


def add_stomach_term(
    tape: Tape, name: tuple[str, str], diet: Node, bins: Array, observed: Array, start: float
) -> Node:
    """One precision is estimated, whose log is returned. `diet` is by (bin, food, year) and `bins`
    by (age, bin). `observed` is by (age, food, year), and has a NaN where there is no sample."""
    log_precision = _log_precision(tape, name[1], start)
    sampled = np.isfinite(observed).all(axis=1, keepdims=True)
    cells = np.ascontiguousarray(np.where(sampled, observed, np.nan)).reshape(len(bins), -1)
    inputs = [diet.shaped(bins.shape[1], -1), log_precision]
    constants = np.ascontiguousarray(bins), np.isfinite(cells), *_censored(cells)
    tape.term(name, _mixed_dirichlet, inputs, *constants)
    return log_precision


@kernel
def _mixed_dirichlet(
    diet: Array,
    log_precision: Array,
    bins: Array,
    sampled: Mask,
    log_observed: Array,
    unseen: Mask,
    d_diet: Array,
    d_log_precision: Array,
) -> float:
    """`dirichlet` of each age's diet, which is the average over its `bins`, in flat loops.

    Each cell bears its share of lnΓ(precision), so the large parts cancel before they are summed.
    """
    precision, value, d_precision = np.exp(log_precision[0]), 0.0, 0.0
    logs, slopes = log_gammas(np.full(1, precision))
    whole, d_whole, n = logs[0], slopes[0], diet.shape[1]
    shares, alpha, d_shares = np.empty(n), np.empty(n), np.empty(log_observed.shape)
    for a in range(len(bins)):
        times_matrix(bins[a], diet, shares)
        for i in range(n):
            alpha[i] = precision * shares[i] + (1.0 if unseen[a, i] else _LEAST_ALPHA)
        logs, slopes = log_gammas(alpha)
        for i in range(n):
            d_alpha = slopes[i] - log_observed[a, i]
            d_shares[a, i] = d_alpha * precision - whole if sampled[a, i] else 0.0
        for i in range(n):
            own = logs[i] - (alpha[i] - 1) * log_observed[a, i] - shares[i] * whole
            d_own = shares[i] * (slopes[i] - log_observed[a, i] - d_whole)
            value += own if sampled[a, i] else 0.0
            d_precision += d_own if sampled[a, i] else 0.0
    for j in range(len(diet)):
        times_matrix(bins[:, j].copy(), d_shares, shares)
        for i in range(n):
            d_diet[j, i] += shares[i]
    d_log_precision[0] += d_precision * precision
    return value


def add_dirichlet(
    tape: Tape,
    name: tuple[str, str],
    shares: Node,
    observed: Array,
    sizes: Array,
    start: float = 0.0,
) -> Node:
    """A row's precision is its size × an estimated factor, whose log is returned."""
    log_precision = _log_precision(tape, name[1], start)
    log_observed, unseen = _censored(observed.ravel())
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
