"""Putting the fleets on the tape: F by gear, catchability, selectivity and their observations."""

from dataclasses import dataclass, field

import numpy as np

from estimators.hydra import fleet_stages as stages
from estimators.hydra.dirichlet import add_dirichlet
from estimators.hydra.premises import Premises, lengths
from mse.arrays import Array, Ints, Mask
from mse.contracts import Compositions, Dataset, Fleet, Totals
from mse.fitting.likelihoods import lognormal, multinomial, normal
from mse.fitting.parameters import Block, Node
from mse.fitting.stages import ADD, CATCHABILITY, LOG_TOTAL, SHARES
from mse.fitting.tape import Tape
from operating_models.hydra.steps import AT_RISK, PRESENT

PRIORS = "Weak priors"
START_LOG_F = -2.0
# With a few wide bins, lengths cannot tell a steep curve from a steeper one.
_SELECTIVITY_PRIORS = {"logit_middle": (0.0, 10.0), "logit_slope": (2.0, 5.0)}
_TARGETING_SD = 2.0
_SHARE_FLOOR = 1e-12


@dataclass(kw_only=True)
class TapedFleet:
    """A fleet, the rows of its data that are fitted, and its nodes once they are on the tape."""

    fleet: Fleet
    gear: str | None
    shape: Array
    totals: Totals
    compositions: list[Compositions]
    closed: Ints  # years
    curve: Node = field(init=False)  # 1, bin
    taken: Node = field(init=False)  # its F by (year, bin), or a survey's curve
    log_q: Node = field(init=False)
    fish: Node = field(init=False)  # year, bin: before a survey's q
    log_precision: Node | None = None  # per fish sampled, if its lengths are Dirichlet

    @property
    def has_stated_q(self) -> bool:
        return self.gear is None and self.fleet.model.catchability.form in ("fixed", "prior")

    def size_factor(self) -> float:
        """What the likelihood multiplies its sample sizes by."""
        if self.log_precision is None:
            return self.fleet.model.composition_weight or 1.0
        return float(np.exp(self.log_precision.value[0]))


def relative_lengths(lengths: Array) -> Array:
    """From the middle of the range, in bins of the mean width."""
    return (lengths - lengths.mean()) * (len(lengths) - 1) / max(np.ptp(lengths), 1e-9)


class Fleets:
    """Adds the fishing at once. Call `observe` when the population has been added."""

    def __init__(self, tape: Tape, dataset: Dataset, premises: Premises) -> None:
        self._tape, self._premises, biology = tape, premises, dataset.biology
        self._years = biology.first_year + np.arange(biology.n_years)
        self.taped = [_taped(dataset, premises, i) for i in range(len(biology.fleets))]
        self.fisheries = [own for own in self.taped if own.gear and len(own.totals.year)]
        nothing = tape.node(biology.n_years, premises.life.weight.size)
        self.deaths = tape.add(ADD, [nothing, nothing], [], tape.node(*nothing.value.shape))
        for own in self.taped:
            own.curve = own.taken = self._curve(own)
            own.log_q = tape.node(1)
            if own.gear is None:
                self._add_survey_q(own)
            else:
                own.taken = tape.node(biology.n_years, len(own.shape))
        self._targeting = {s: self._add_targeting(s) for s in range(len(biology.stocks))}
        for gear in dict.fromkeys(own.gear for own in self.fisheries):
            self._add_gear([own for own in self.fisheries if own.gear == gear])

    def _curve(self, own: TapedFleet) -> Node:
        fleet, tape, premises = own.fleet, self._tape, self._premises
        is_flat = fleet.model.selectivity.form == "fixed" and own.gear is None
        if is_flat and premises.givens.survey_is_flat[fleet.species]:
            return tape.constant(own.shape[None])
        nodes = []
        for name, (mean, sd) in _SELECTIVITY_PRIORS.items():
            # A curve that may fall with length mimics mortality, and makes false optima.
            lower, free = 0.0 if name == "logit_slope" else -np.inf, bool(own.compositions)
            block = Block(name=name, owner=fleet.name, free=free, lower=lower, spread=0.3)
            nodes.append(tape.parameters.add(block, mean))
            tape.term((PRIORS, fleet.name), normal, nodes[-1:], mean, sd)
        constants = [relative_lengths(premises.life.lengths[fleet.species]), own.shape]
        return tape.add(stages.LOGISTIC, nodes, constants, tape.node(1, len(own.shape)))

    def _add_survey_q(self, own: TapedFleet) -> None:
        given, name = own.fleet.model.catchability, own.fleet.name
        sd = {"fixed": self._premises.options.survey_q_sd, "prior": given.prior_sd}.get(given.form)
        own.log_q = self._log_q(
            own, float(np.log(given.value)), sd != 0 and len(own.totals.year) > 0
        )
        if sd:
            median = float(np.log(given.value))
            self._tape.term(("Catchability prior", name), normal, [own.log_q], median, sd)

    def _log_q(self, own: TapedFleet, start: float, free: bool) -> Node:
        scale = self._premises.life.species[own.fleet.species], -1.0
        block = Block(name="log_q", owner=own.fleet.name, free=free, spread=0.03, scale=scale)
        return self._tape.parameters.add(block, start)

    def _add_targeting(self, species: int) -> tuple[Node, Ints]:
        """With the year whose value each year takes."""
        fished = self._fished([own for own in self.fisheries if own.fleet.species == species])
        free = fished & (self._years >= self._premises.first_targeted_year)
        if not free.any():
            return self._tape.node(len(free)), _nearest(fished)
        name = self._premises.life.species[species]
        node = self._yearly("targeting", name, free, 0.0)
        self._tape.term(("Targeting", name), normal, [node], 0.0, _TARGETING_SD)
        return node, _nearest(fished)

    def _add_gear(self, members: list[TapedFleet]) -> None:
        """Its F is that on the first of its species."""
        fished = self._fished(members)
        log_f = self._yearly("log_F", str(members[0].gear), fished, START_LOG_F)
        for own in members:
            own.log_q = self._log_q(own, 0.0, own is not members[0])
            targeting, source = self._targeting[own.fleet.species]
            sources = np.column_stack([_nearest(fished), source])
            sources[np.isin(self._years, own.closed)] = -1
            inputs, start = [log_f, targeting, own.log_q, own.curve], self._start(own)
            self._tape.add(stages.FISH, inputs, [sources, start], own.taken, self.deaths)

    def _yearly(self, name: str, owner: str, free: Mask, start: float) -> Node:
        axes = {"year": self._years}
        block = Block(
            name=name, owner=owner, axes=axes, free=free, upper=8.0, spread=0.05, persistent=True
        )
        return self._tape.parameters.add(block, start)

    def _fished(self, members: list[TapedFleet]) -> Mask:
        return np.isin(self._years, [year for own in members for year in own.totals.year])

    def _start(self, own: TapedFleet) -> int:
        return own.fleet.species * len(own.shape)

    def observe(self, tally: Node) -> None:
        for own in self.taped:
            constants = [PRESENT if own.gear is None else AT_RISK, self._start(own)]
            fish = self._tape.node(len(self._years), len(own.shape))
            own.fish = self._tape.add(stages.SEEN, [own.taken, tally], constants, fish)
            if len(own.totals.year):
                self._add_totals(own)
            for rows in own.compositions:
                self._add_compositions(own, rows)

    def weight(self, own: TapedFleet) -> Array:
        """By bin, what one fish adds to the fleet's total."""
        weight = self._premises.life.weight[own.fleet.species]
        return np.ones_like(weight) if own.fleet.in_numbers else weight

    def expected(self, own: TapedFleet) -> Array:
        """By year, its catch or index where the tape was last evaluated."""
        return own.fish.value @ self.weight(own) * (1.0 if own.gear else np.exp(own.log_q.value))

    def _add_totals(self, own: TapedFleet) -> None:
        tape, y = self._tape, own.totals.year - self._years[0]
        weight = np.tile(self.weight(own), (len(y), 1))
        log_mean = tape.add(LOG_TOTAL, [own.fish], [y, weight], tape.node(len(y)))
        if own.gear is None:
            inputs = [log_mean, own.log_q, tape.node(len(self._years))]
            log_mean = tape.add(CATCHABILITY, inputs, [y], tape.node(len(y)))
        name = "Catch data" if own.gear else "Index data", own.fleet.name
        inputs = [log_mean, tape.constant(own.totals.log_sd)]
        tape.term(name, lognormal, inputs, np.log(own.totals.value))

    def _add_compositions(self, own: TapedFleet, rows: Compositions) -> None:
        tape, name = self._tape, ("Composition data", own.fleet.name)
        constants = [rows.year - self._years[0], np.eye(len(own.shape))]
        shares = tape.add(SHARES, [own.fish], constants, tape.node(*rows.shares.shape))
        if self._premises.options.compositions == "dirichlet":
            own.log_precision = add_dirichlet(
                tape, name, shares, rows.shares, rows.sample_size, 0.0
            )
        else:
            counts = own.fleet.model.composition_weight * rows.sample_size[:, None] * rows.shares
            perfect = float((counts * np.log(rows.shares + _SHARE_FLOOR)).sum())
            tape.term(name, multinomial, [shares], counts, _SHARE_FLOOR, perfect)


def _taped(dataset: Dataset, premises: Premises, position: int) -> TapedFleet:
    data, gear = dataset.observations.fleets[position], premises.gears[position]
    totals = data.totals.where(data.totals.fitted & (data.totals.value > 0))
    closed = data.totals.year[(data.totals.value == 0) & (gear is not None)]
    fishes = gear is None or len(totals.year) > 0
    kinds = (rows.where(~np.isin(rows.year, closed) & fishes) for rows in lengths(data))
    return TapedFleet(
        fleet=dataset.biology.fleets[position],
        gear=gear,
        shape=premises.shapes[position],
        totals=totals,
        compositions=[rows for rows in kinds if len(rows.year)],
        closed=closed,
    )


def _nearest(known: Mask) -> Ints:
    """For each year, the position of the nearest one that is known."""
    distance = np.abs(np.subtract.outer(*[np.arange(len(known))] * 2))
    return np.where(known, distance, len(known)).argmin(axis=1)
