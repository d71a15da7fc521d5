"""Putting the predators on the tape: their tastes, the prey that they reach, and their stomachs."""

import numpy as np

from estimators.sms.ledger import Ledger, Part
from estimators.sms.numbers_stage import Web
from estimators.sms.stages import SUITABILITY
from estimators.sms.terms import dirichlet
from mse.arrays import Array, Ints, Mask
from mse.fitting.parameters import Block, Node
from operating_models.sms.feeding import ALL_PREDATORS, Feeding
from operating_models.sms.preference import suitabilities
from operating_models.sms.run import Run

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


class Predation:
    """`links` holds the year, season, predator class and prey class of all that can be eaten."""

    def __init__(self, ledger: Ledger, run: Run, feeding: Feeding) -> None:
        self._ledger, self._system, self._feeding = ledger, run.system, feeding
        self._layout = run.system.layout
        self._links = _links(run, feeding)
        _, q, hunter, prey = self._links
        diets, species = feeding.diets, self._layout.species
        self._of_cell = diets.sample[diets.item]
        met = np.zeros(feeding.known.overlap.shape, dtype=bool)
        met[species[hunter], q, species[prey]] = met[species[hunter], q, -1] = True
        met[diets.predator[self._of_cell], diets.season[self._of_cell], diets.prey] = True
        met[diets.predator, diets.season, -1] = True
        self._liking = self._add_liking(met)
        eats = met[..., :-1].sum(axis=(1, 2)) > 0
        self._slope_at = self._by_predator("other_food_slope", feeding.sloped, eats)
        preferred = self._by_predator("log_size_ratio", feeding.lognormal, eats)
        variance = self._by_predator("log_size_variance", feeding.lognormal, eats)
        rows, n = np.flatnonzero(preferred >= 0), len(preferred)
        self._preferred = ledger.linear(ledger.all, np.zeros(n), [(rows, preferred[rows], 1.0)])
        self._sharpness = ledger.product(
            np.where(variance >= 0, 0.5, 0.0), [(rows, variance[rows], -1.0)]
        )

    def _declare(self, name: str, owner: str, free: Mask | bool, **axes: list) -> Ints:
        start, lower, upper = RANGES[name]
        free = free & (name not in self._feeding.held)
        block = Block(name=name, owner=owner, axes=axes, free=free, lower=lower, upper=upper)
        return self._ledger.declare(block, start)

    def _by_predator(self, name: str, has: Mask, free: Mask) -> Ints:
        """Each species' entry, or −1."""
        entries = np.full(len(has), -1)
        for p in self._feeding.predators[has[self._feeding.predators]]:
            entries[p] = self._declare(name, self._layout.names[p], bool(free[p]))[0]
        return entries

    def _add_liking(self, met: Mask) -> Node:
        """Vulnerability × overlap, flat and like the overlap: other food has no vulnerability."""
        feeding, names, number = self._feeding, self._layout.names, self._feeding.overlap_number
        cells, parts = np.arange(met.size).reshape(met.shape), list[Part]()
        for p in feeding.predators:
            prey = feeding.prey_of(p)
            free, labels = met[p][:, prey].sum(axis=0) > 0, [names[s] for s in prey]
            entries = self._declare("log_vulnerability", names[p], free, prey=labels)
            parts.append((cells[p][:, prey], entries, 1.0))
        if numbers := list(range(number.max() + 1)):
            free = np.isin(numbers, number[met])
            entries = self._declare(
                "log_overlap", ALL_PREDATORS, free, block=[n + 1 for n in numbers]
            )
            parts.append((cells[number >= 0], entries[number[number >= 0]], 1.0))
        return self._ledger.product(feeding.known.overlap * met, parts)

    def _suitability(self, predator: Ints, season: Ints, prey: Ints, weight_ratio: Array) -> Node:
        pair = np.ravel_multi_index((predator, season, prey), self._feeding.known.overlap.shape)
        inputs = [self._liking, self._preferred, self._sharpness]
        return self._ledger.apply(SUITABILITY, inputs, pair, predator, np.log(weight_ratio))

    def _other_food(self, predator: Ints, season: Ints, weight: Array) -> Node:
        known, rows = self._feeding.known, np.arange(len(predator))
        last = np.full(len(rows), known.overlap.shape[2] - 1)
        pair = np.ravel_multi_index((predator, season, last), known.overlap.shape)
        overlap = self._ledger.linear(self._liking, np.zeros(len(rows)), [(rows, pair, 1.0)])
        log_size = np.log(weight / known.reference_weight[predator])
        entry = self._slope_at[predator]
        part = rows[entry >= 0], entry[entry >= 0], log_size[entry >= 0]
        return self._ledger.times(overlap, self._ledger.product(known.other_food[predator], [part]))

    def web(self) -> tuple[Web, Node, Node]:
        """With the suitability of each link, and each feeder's other food."""
        system, species = self._system, self._layout.species
        y, q, hunter, prey = self._links
        ratio = system.weight[y, q, hunter] / system.weight[y, q, prey]
        suit = self._suitability(species[hunter], q, species[prey], ratio)
        step = y * self._layout.n_seasons + q
        first = np.flatnonzero(np.diff(step * len(species) + hunter, prepend=-1))
        feeders = y[first], q[first], hunter[first]
        n_steps = system.n_years * self._layout.n_seasons
        web = Web(
            first_feeder=np.searchsorted(step[first], np.arange(n_steps + 1)),
            feeder_class=hunter[first],
            ration=system.ration[feeders] * system.inside[feeders],
            first_link=np.append(first, len(y)),
            link_class=prey,
            prey_weight=(system.weight * system.inside).reshape(n_steps, -1),
        )
        return web, suit, self._other_food(species[feeders[2]], feeders[1], system.weight[feeders])

    def add_stomachs(self, numbers: Node) -> Node:
        """Returns the food available in each item."""
        ledger, system, diets = self._ledger, self._system, self._feeding.diets
        sample, key = self._of_cell, diets.key.tocoo()
        where = diets.year[sample][key.row], diets.season[sample][key.row], key.col
        factors = key.data * system.inside[where] * diets.prey_weight[key.row]
        part = key.row, system.cells[where], factors
        biomass = ledger.linear(numbers, np.zeros(len(sample)), [part])
        ratio = diets.predator_weight[sample] / diets.prey_weight
        suit = self._suitability(diets.predator[sample], diets.season[sample], diets.prey, ratio)
        other = self._other_food(diets.predator, diets.season, diets.predator_weight)
        none, first = np.zeros(len(diets.sample)), diets.first_items
        amount = ledger.plus(
            ledger.linear(
                ledger.times(biomass, suit), none, [(diets.item, np.arange(len(sample)), 1)]
            ),
            ledger.linear(other, none, [(first[:-1], np.arange(len(diets.year)), 1.0)]),
        )
        for p in np.unique(diets.predator):
            own, weight = diets.predator == p, float(self._feeding.weight[p])
            data = first[:-1][own], first[1:][own], diets.level[own], diets.concentration[own]
            inputs = [amount, self._precision(p, diets.level[own])]
            name = "Stomachs", self._layout.names[p]
            ledger.tape.term(name, dirichlet, inputs, *data, diets.log_share, weight)
        return amount

    def _precision(self, p: int, levels: Array) -> Node:
        feeding, name = self._feeding, "log_precision"
        lower, upper = np.log(feeding.precision_bounds[p])
        if np.isnan(lower):
            return self._ledger.tape.node(1)
        free = name not in feeding.held and bool(feeding.weight[p] > 0)
        block = Block(name=name, owner=self._layout.names[p], free=free, lower=lower, upper=upper)
        start = max(np.log(_START_CONCENTRATION / np.median(levels)), lower + 0.5)
        self._ledger.declare(block, start if free else np.logaddexp(lower, upper) - np.log(2))
        return self._ledger.node(block.key)


def _links(run: Run, feeding: Feeding) -> tuple[Ints, Ints, Ints, Ints]:
    system, groups = run.system, run.groups
    hungry = (system.ration * system.inside > 0) & (system.layout.is_assessed | (system.given > 0))
    within_reach = [suitabilities(w, feeding.known, groups)[0][:, 0] > 0 for w in system.weight]
    y, q, hunter, prey = np.nonzero(np.array(within_reach) & hungry[..., groups.hunters, None])
    return y, q, groups.hunters[hunter], groups.prey[prey]
