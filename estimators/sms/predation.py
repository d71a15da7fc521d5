"""Predation on the tape: suitability, other food, the food web, and the stomach likelihood."""

import numpy as np

from estimators.sms.effects import LinearEffects, Part
from estimators.sms.population import FoodWeb
from mse.arrays import Array, Ints, Mask
from mse.compiled import kernel
from mse.fitting.elementary import exp
from mse.fitting.likelihoods import dirichlet, normal
from mse.fitting.parameters import Block, Node
from mse.fitting.tape import Stage
from operating_models.sms.parameters import Inputs
from operating_models.sms.predation import ALL_PREDATORS, Feeding, suitabilities

# The starting value and the bounds of each kind of parameter.
RANGES = {
    "log_vulnerability": np.log([1, 1e-3, 1e3]),
    "log_overlap": np.log([1, 0.05, 20]),
    "other_food_slope": np.array([0.0, -10, 10]),
    "log_size_ratio": np.array([4.0, 2, 8]),
    "log_size_variance": np.log([3, 0.05, 12]),
}
PREDATION_PARAMETERS = (*RANGES, "log_precision")
_START_CONCENTRATION = 20.0
_POOLED_SD = 3.0
_LEAST_SHARE, _FLOOR = 1e-7, 1e-6  # for an expected share below the first, SMS takes the second


class Predation:
    """`_links` holds the year, season, predator class and prey class of all that can be eaten."""

    def __init__(self, effects: LinearEffects, run: Inputs, feeding: Feeding) -> None:
        self._effects, self._parameters, self._feeding = effects, run.parameters, feeding
        self._layout = run.parameters.layout
        self._links = _links(run, feeding)
        _, q, predator_class, prey = self._links
        diets, species = feeding.diets, self._layout.species
        self._of_cell = diets.sample[diets.item]
        occurs = np.zeros(feeding.known.overlap.shape, dtype=bool)
        occurs[species[predator_class], q, species[prey]] = occurs[
            species[predator_class], q, -1
        ] = True
        occurs[diets.predator[self._of_cell], diets.season[self._of_cell], diets.prey] = True
        occurs[diets.predator, diets.season, -1] = True
        self._vulnerability = self._add_vulnerability(occurs)
        eats = occurs[..., :-1].sum(axis=(1, 2)) > 0
        self._slope_at = self._by_predator("other_food_slope", feeding.sloped, eats)
        preferred = self._by_predator("log_size_ratio", feeding.lognormal, eats)
        variance = self._by_predator("log_size_variance", feeding.lognormal, eats)
        rows, n = np.flatnonzero(preferred >= 0), len(preferred)
        self._preferred = effects.linear(effects.all, np.zeros(n), [(rows, preferred[rows], 1.0)])
        self._sharpness = effects.product(
            np.where(variance >= 0, 0.5, 0.0), [(rows, variance[rows], -1.0)]
        )

    def _declare(self, name: str, owner: str, free: Mask | bool, **axes: list) -> Ints:
        start, lower, upper = RANGES[name]
        free = free & (name not in self._feeding.held)
        block = Block(name=name, owner=owner, axes=axes, free=free, lower=lower, upper=upper)
        return self._effects.declare(block, start)

    def _by_predator(self, name: str, has: Mask, free: Mask) -> Ints:
        """Each species' entry, or −1."""
        entries = np.full(len(has), -1)
        for p in self._feeding.predators[has[self._feeding.predators]]:
            entries[p] = self._declare(name, self._layout.names[p], bool(free[p]))[0]
        return entries

    def _add_vulnerability(self, occurs: Mask) -> Node:
        """Vulnerability × overlap, flat and like the overlap: other food has no vulnerability."""
        feeding, names, number = self._feeding, self._layout.names, self._feeding.overlap_number
        cells, parts = np.arange(occurs.size).reshape(occurs.shape), list[Part]()
        for p in feeding.predators:
            prey = feeding.prey_of(p)
            free, labels = occurs[p][:, prey].sum(axis=0) > 0, [names[s] for s in prey]
            entries = self._declare("log_vulnerability", names[p], free, prey=labels)
            parts.append((cells[p][:, prey], entries, 1.0))
            self._add_pooled(names[p], entries[[(p, s) in feeding.pooled for s in prey]])
        if numbers := list(range(number.max() + 1)):
            free = np.isin(numbers, number[occurs])
            entries = self._declare(
                "log_overlap", ALL_PREDATORS, free, block=[n + 1 for n in numbers]
            )
            parts.append((cells[number >= 0], entries[number[number >= 0]], 1.0))
        return self._effects.product(feeding.known.overlap * occurs, parts)

    def _add_pooled(self, predator: str, entries: Ints) -> None:
        """A wide normal on log vulnerabilities that no share of a diet tells of. Not in SMS."""
        if len(entries):
            effects, part = self._effects, (np.arange(len(entries)), entries, 1.0)
            values = effects.linear(effects.all, np.zeros(len(entries)), [part])
            inputs = [values, effects.tape.scalar(_POOLED_SD)]
            effects.tape.term(("Prey without data", predator), normal, inputs, 0.0)

    def _suitability(self, predator: Ints, season: Ints, prey: Ints, weight_ratio: Array) -> Node:
        pair = np.ravel_multi_index((predator, season, prey), self._feeding.known.overlap.shape)
        inputs = [self._vulnerability, self._preferred, self._sharpness]
        return self._effects.apply(SUITABILITY, inputs, pair, predator, np.log(weight_ratio))

    def _other_food(self, predator: Ints, season: Ints, weight: Array) -> Node:
        """Biomass × overlap × (W / reference weight)^slope (Vinther and Lewy 2012, Eq. 9)."""
        known, rows = self._feeding.known, np.arange(len(predator))
        last = np.full(len(rows), known.overlap.shape[2] - 1)
        pair = np.ravel_multi_index((predator, season, last), known.overlap.shape)
        overlap = self._effects.linear(
            self._vulnerability, np.zeros(len(rows)), [(rows, pair, 1.0)]
        )
        log_size = np.log(weight / known.reference_weight[predator])
        entry = self._slope_at[predator]
        part = rows[entry >= 0], entry[entry >= 0], log_size[entry >= 0]
        return self._effects.times(
            overlap, self._effects.product(known.other_food[predator], [part])
        )

    def web(self) -> tuple[FoodWeb, Node, Node]:
        """With the suitability of each link, and each feeder's other food."""
        parameters, species = self._parameters, self._layout.species
        y, q, predator_class, prey = self._links
        # Without a size preference, a prey's adjacent ages suit a feeder equally.
        cell = parameters.cells[y, q, predator_class] * len(species) + prey
        goes_on = (np.diff(cell, prepend=-2) == 1) & ~self._layout.is_first_age[prey]
        goes_on &= ~self._feeding.lognormal[species[predator_class]]
        oldest = prey[~np.roll(goes_on, -1)]
        y, q, predator_class, prey = (part[~goes_on] for part in self._links)
        ratio = parameters.weight[y, q, predator_class] / parameters.weight[y, q, prey]
        suit = self._suitability(species[predator_class], q, species[prey], ratio)
        step = y * self._layout.n_seasons + q
        first = np.flatnonzero(np.diff(step * len(species) + predator_class, prepend=-1))
        feeders = y[first], q[first], predator_class[first]
        n_steps = parameters.n_years * self._layout.n_seasons
        web = FoodWeb(
            first_feeder=np.searchsorted(step[first], np.arange(n_steps + 1)),
            feeder_class=predator_class[first],
            ration=parameters.ration[feeders] * parameters.inside[feeders],
            first_link=np.append(first, len(y)),
            youngest=prey,
            oldest=oldest,
            prey_weight=(parameters.weight * parameters.inside).reshape(n_steps, -1),
        )
        return (
            web,
            suit,
            self._other_food(species[feeders[2]], feeders[1], parameters.weight[feeders]),
        )

    def add_stomachs(self, numbers: Node) -> Node:
        """Returns each item's available food, Σ N × key × prey weight × suitability.

        An expected share is that over its sample's sum (Vinther and Lewy 2012, Eq. 23).
        """
        effects, parameters, diets = self._effects, self._parameters, self._feeding.diets
        sample, key = self._of_cell, diets.key.tocoo()
        where = diets.year[sample][key.row], diets.season[sample][key.row], key.col
        factors = key.data * parameters.inside[where] * diets.prey_weight[key.row]
        part = key.row, parameters.cells[where], factors
        biomass = effects.linear(numbers, np.zeros(len(sample)), [part])
        ratio = diets.predator_weight[sample] / diets.prey_weight
        suit = self._suitability(diets.predator[sample], diets.season[sample], diets.prey, ratio)
        other = self._other_food(diets.predator, diets.season, diets.predator_weight)
        none, first = np.zeros(len(diets.sample)), diets.first_items
        amount = effects.plus(
            effects.linear(
                effects.times(biomass, suit), none, [(diets.item, np.arange(len(sample)), 1)]
            ),
            effects.linear(other, none, [(first[:-1], np.arange(len(diets.year)), 1.0)]),
        )
        for p in np.unique(diets.predator):
            own, weight = diets.predator == p, float(self._feeding.weight[p])
            items, bounds = np.flatnonzero(own[diets.sample]), np.append(0, np.diff(first)[own])
            data = (
                bounds.cumsum(),
                diets.level[own],
                diets.concentration[own],
                diets.log_share[items],
            )
            inputs = [amount, self._precision(p, diets.level[own])]
            name = "Stomachs", self._layout.names[p]
            effects.tape.term(name, stomach_likelihood, inputs, items, *data, weight)
        return amount

    def _precision(self, p: int, levels: Array) -> Node:
        feeding, name = self._feeding, "log_precision"
        lower, upper = np.log(feeding.precision_bounds[p])
        if np.isnan(lower):
            return self._effects.tape.node(1)
        free = name not in feeding.held and bool(feeding.weight[p] > 0)
        block = Block(name=name, owner=self._layout.names[p], free=free, lower=lower, upper=upper)
        start = max(np.log(_START_CONCENTRATION / np.median(levels)), lower + 0.5)
        self._effects.declare(block, start if free else np.logaddexp(lower, upper) - np.log(2))
        return self._effects.node(block.key)


def _links(run: Inputs, feeding: Feeding) -> tuple[Ints, Ints, Ints, Ints]:
    parameters, groups = run.parameters, run.groups
    feeds = (parameters.ration * parameters.inside > 0) & (
        parameters.layout.is_assessed | (parameters.other_numbers > 0)
    )
    within_reach = [suitabilities(w, feeding.known, groups)[0][:, 0] > 0 for w in parameters.weight]
    y, q, predator_class, prey = np.nonzero(
        np.array(within_reach) & feeds[..., groups.predators, None]
    )
    return y, q, groups.predators[predator_class], groups.prey[prey]


@kernel
def _suitability(
    vulnerability: Array,
    preferred: Array,
    sharpness: Array,
    pair: Ints,
    predator: Ints,
    log_ratio: Array,
    out: Array,
) -> None:
    """Vulnerability × size preference, exp(−sharpness (ln weight ratio − preferred)²).

    Here vulnerability includes overlap (Vinther and Lewy 2012, Eq. 8 and 10).
    """
    for i in range(len(out)):
        p = np.uint64(predator[i])
        out[i] = -sharpness[p] * (log_ratio[i] - preferred[p]) ** 2
    for i in range(len(out)):  # on its own, this loop is vectorised
        out[i] = exp(out[i])
    for i in range(len(out)):
        out[i] *= vulnerability[np.uint64(pair[i])]


@kernel
def _suitability_reverse(
    vulnerability: Array,
    preferred: Array,
    sharpness: Array,
    pair: Ints,
    predator: Ints,
    log_ratio: Array,
    out: Array,
    d_vulnerability: Array,
    d_preferred: Array,
    d_sharpness: Array,
    d_out: Array,
) -> None:
    d_log_vulnerability = np.zeros(len(vulnerability))
    for i in range(len(out)):
        p, d_log = np.uint64(predator[i]), d_out[i] * out[i]
        d_log_vulnerability[np.uint64(pair[i])] += d_log
        if sharpness[p] > 0:
            misfit = log_ratio[i] - preferred[p]
            d_preferred[p] += 2 * d_log * sharpness[p] * misfit
            d_sharpness[p] -= d_log * misfit * misfit
    for j in range(len(vulnerability)):
        d_vulnerability[j] += (
            d_log_vulnerability[j] / vulnerability[j] if vulnerability[j] > 0 else 0.0
        )


SUITABILITY = Stage(_suitability, _suitability_reverse)


@kernel
def stomach_likelihood(
    amount: Array,
    log_precision: Array,
    items: Ints,
    first: Ints,
    level: Array,
    concentration: Array,
    log_share: Array,
    weight: float,
    d_amount: Array,
    d_log_precision: Array,
) -> float:
    """Weight × the Dirichlet of one predator's samples, whose `items` are entries of `amount`.

    An expected share is an item's amount over its sample's sum. Σα is the sample's `concentration`,
    or where that is NaN, precision × level − 1 (Vinther and Lewy 2012, Eq. 21, 25 and 26).
    """
    precision, shares = np.exp(log_precision[0]), np.empty(len(items))
    alpha, whole = np.empty(len(level)), np.zeros(len(level))
    for i in range(len(level)):
        alpha[i] = precision * level[i] - 1 if np.isnan(concentration[i]) else concentration[i]
        for j in range(first[i], first[i + 1]):
            whole[i] += amount[items[j]]
        for j in range(first[i], first[i + 1]):
            share = amount[items[j]] / whole[i]
            shares[j] = _FLOOR if share < _LEAST_SHARE else share
    d_shares, d_alpha = np.zeros(len(items)), np.zeros(len(level))
    value = dirichlet(shares, alpha, first, log_share, np.zeros(len(items)), d_shares, d_alpha)
    for i in range(len(level)):
        d_whole = 0.0
        for j in range(first[i], first[i + 1]):
            d_shares[j] *= amount[items[j]] / whole[i] >= _LEAST_SHARE
            d_whole += d_shares[j] * shares[j]
        for j in range(first[i], first[i + 1]):
            d_amount[items[j]] += weight * (d_shares[j] - d_whole) / whole[i]
        if np.isnan(concentration[i]):
            d_log_precision[0] += weight * d_alpha[i] * (alpha[i] + 1)
    return weight * value
