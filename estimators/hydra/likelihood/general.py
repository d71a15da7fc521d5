"""The objective of a Hydra fit, and its fleets: selectivity, F, catches, indices and lengths."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import logit

from estimators.hydra.data import Assumptions, length_samples
from estimators.hydra.likelihood.fleets import (
    FISHING,
    SEEN,
    TRANSPOSE,
    lognormal_totals,
    multinomial_lengths,
)
from estimators.hydra.population import N_OBSERVED, PROJECT, add_recruits
from estimators.hydra.predation import (
    PRIORS,
    add_diets,
    add_dirichlet,
    add_stomachs,
    add_suitability,
    log_vulnerability,
)
from mse.arrays import Array, Ints, Mask, ratio
from mse.contracts import Compositions, Dataset, Fleet, Totals
from mse.dynamics.recruitment import StockRecruit
from mse.errors import InputError
from mse.fitting.data import nearest, usable
from mse.fitting.likelihoods import normal
from mse.fitting.logistic import INTERCEPT_AND_SLOPE, LOGISTIC
from mse.fitting.parameters import Block, Node
from mse.fitting.stages import ADD, MULTIPLY, SHARES
from mse.fitting.tape import Tape
from operating_models.hydra.dynamics import (
    AT_RISK,
    N_KEPT,
    N_MEANS,
    PRESENT,
    History,
    Year,
    recruited,
)
from operating_models.hydra.fishing import Fishing, Gears, last_fished
from operating_models.hydra.parameters import Community, Parameters, SampledFleet
from operating_models.hydra.recruitment import Recruitment

_START_LOG_F = -2.0
# With a few wide bins, lengths cannot tell a steep curve from a steeper one.
_SELECTIVITY_PRIORS = {"logit_middle": (0.0, 10.0), "logit_slope": (2.0, 5.0)}
_TARGETING_SD = 2.0
_SHARE_FLOOR = 1e-12


class Likelihood:
    """The sum of the terms that the stocks, the fleets and the stomachs add to one tape."""

    bias_correction = True  # catches and indices have their predictions as means, not medians

    def __init__(self, dataset: Dataset, assumptions: Assumptions) -> None:
        self.dataset, self.assumptions, self.tape = dataset, assumptions, Tape()
        tape, biology, life = self.tape, dataset.biology, assumptions.life
        self.years = biology.first_year + np.arange(biology.n_years)
        self.rates = life.rates(assumptions.covariates(biology))
        shape = biology.n_years, life.weight.size
        self._entering = tape.node(*shape)
        self._cohorts = add_recruits(tape, assumptions, self.years, self._entering)
        self.suitability = add_suitability(tape, life)
        self.fleets = Fleets(tape, dataset, assumptions)
        self.taped, other_food = self.fleets.taped, tape.constant(self.rates.other_food)
        self._project(self.fleets.deaths, other_food)
        self.fleets.observe(self._means)
        nodes = self._means, self.suitability, other_food
        self.stomachs = add_stomachs(tape, dataset, assumptions, *nodes)
        self.diets = add_diets(tape, dataset, life, *nodes)

    def _project(self, deaths: Node, other_food: Node) -> None:
        n_classes, n_years = deaths.value.shape
        self._end = np.zeros((n_years, n_classes))
        self._all_means = np.zeros((n_years, N_MEANS, n_classes))
        self._means = self.tape.node(N_OBSERVED, n_classes, n_years)
        inputs = [self._entering, deaths, self.suitability, other_food]
        kept = np.zeros((n_years, self.rates.steps, N_KEPT, n_classes))
        self.tape.add(PROJECT, inputs, [self.rates, kept, self._end, self._all_means], self._means)

    def history(self) -> History:
        """Where the tape was last evaluated. All catch counts as landed, by one gear."""
        life = self.assumptions.life

        def by_bin(by_class: Array) -> Array:
            return by_class.reshape(*by_class.shape[:-1], *life.shape).copy()

        recruits = np.exp([level.value + own.value for level, own, _ in self._cohorts]).T
        recruits[: life.first_recruit_year] = 0.0
        start = by_bin(self._entering.value)
        deaths = by_bin(self.fleets.deaths.value.T)[:, :, None]
        start[1:] += by_bin(self._end[:-1])
        return History(
            life=life,
            years=self.years,
            recruits=recruits,
            start=start,
            end=by_bin(self._end),
            maturity=by_bin(self.rates.maturity),
            step_means=by_bin(self._all_means),
            fishing=Fishing(np.ones(deaths.shape[:3]), deaths, np.zeros_like(deaths)),
            first_share=self.rates.first_steps / self.rates.steps,
        )

    def estimates(self) -> Parameters:
        """Where the tape was last evaluated. The operating model replays them to `history`."""
        biology, life = self.dataset.biology, self.assumptions.life
        vulnerability = np.zeros(life.feeding.food_web.shape)
        for s, prey in np.argwhere(life.feeding.food_web):
            vulnerability[s, prey] = np.exp(log_vulnerability(self.tape, life, s, prey)[0])
        gears, nominal_f = self.fleets.estimates()
        effort = ratio(nominal_f.sum(axis=1), gears.q.sum(axis=0))
        no_noise = StockRecruit(curve="mean", alpha=1.0)
        return Parameters(
            life=life,
            vulnerability=vulnerability,
            gears=gears,
            recruitment=tuple(
                Recruitment(
                    form="mean",
                    alpha=float(np.exp(level.value[0])),
                    factor=no_noise,
                    known=np.exp(own.value),
                )
                for level, own, _ in self._cohorts
            ),
            fleets=tuple(own.estimates(gears.names) for own in self.fleets.taped),
            recruitment_sd=self.assumptions.recruitment_sd,
            community=Community.of(life, life.species),
            first_year=biology.first_year,
            initial=np.exp([level.value + own.value for level, _, own in self._cohorts]),
            covariates={**biology.covariates, **self.assumptions.covariates(biology)},
            effort=effort,
            targeting=ratio(nominal_f, effort[:, None] * gears.q),
        )

    def forecast(self) -> Year:
        """With mean recruits, the last year's rates, and each species' latest selectivity."""
        past = self.history()
        mean_recruits = past.recruits[past.life.first_recruit_year :].mean(axis=0)
        deaths = past.fishing.deaths[last_fished(past.series.F)]
        return Year(
            rates=self.rates,
            y=len(self.years) - 1,
            suitability=self.suitability.value.copy(),
            numbers=recruited(past.end[-1], mean_recruits),
            recruits=mean_recruits,
            selectivity=ratio(deaths, deaths.max(axis=1, keepdims=True)),
            mean_recruits=mean_recruits,
            mean_m2=past.mean_m2,
        )


@dataclass(kw_only=True)
class TapedFleet:
    """A fleet, the rows of its data that are fitted, and its nodes once they are on the tape."""

    fleet: Fleet
    gear: str | None
    first_year: int
    lethality: Array  # bin
    weight: Array  # bin: what one fish adds to its total
    totals: Totals
    compositions: list[Compositions]
    closed: Ints  # years
    curve: Node = field(init=False)  # 1, bin
    taken: Node = field(init=False)  # its F by (bin, year), or a survey's curve
    log_q: Node = field(init=False)
    fish: Node = field(init=False)  # bin, year: before a survey's q
    log_precision: Node | None = None  # per fish sampled, if its lengths are Dirichlet

    @property
    def has_stated_q(self) -> bool:
        return self.gear is None and self.fleet.model.catchability.form in ("fixed", "prior")

    def expected(self, years: Ints) -> Array:
        """Its catch or index, where the tape was last evaluated."""
        q = 1.0 if self.gear else np.exp(self.log_q.value)
        return (self.weight @ self.fish.value * q)[years - self.first_year]

    def shares_at_length(self, years: Ints) -> Array:
        fish = self.fish.value.T[years - self.first_year]
        return ratio(fish, fish.sum(axis=1, keepdims=True))

    def add_fish(self, tape: Tape, means: Node) -> None:
        n_bins = len(self.weight)
        factor = self.taken if self.gear else self.taken.shaped(n_bins, 1)
        constants = [AT_RISK if self.gear else PRESENT, self.fleet.species * n_bins]
        fish = tape.node(n_bins, means.value.shape[2])
        self.fish = tape.add(SEEN, [factor, means], constants, fish)

    def add_shares(self, tape: Tape, fish: Node, rows: Compositions) -> Node:
        """(row, bin), from `fish` by (bin, year)."""
        by_year = tape.add(TRANSPOSE, [fish], [], tape.node(*fish.value.shape[::-1]))
        constants = [rows.year - self.first_year, np.eye(len(self.weight))]
        return tape.add(SHARES, [by_year], constants, tape.node(*rows.shares.shape))

    def estimates(self, gears: tuple[str, ...]) -> SampledFleet:
        sampled = SampledFleet(species=self.fleet.species, in_numbers=self.fleet.in_numbers)
        if self.gear:
            return replace(sampled, gear=gears.index(self.gear))
        q = float(np.exp(self.log_q.value[0]))
        return replace(sampled, q=q, selectivity=self.curve.value[0].copy())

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

    def __init__(self, tape: Tape, dataset: Dataset, assumptions: Assumptions) -> None:
        self._tape, self._assumptions, biology = tape, assumptions, dataset.biology
        self._years = biology.first_year + np.arange(biology.n_years)
        self.taped = [_taped(dataset, assumptions, i) for i in range(len(biology.fleets))]
        self.fisheries = [own for own in self.taped if own.gear and len(own.totals.year)]
        nothing = tape.node(assumptions.life.weight.size, biology.n_years)
        self.deaths = tape.add(ADD, [nothing, nothing], [], tape.node(*nothing.value.shape))
        for own in self.taped:
            own.curve = own.taken = self._curve(own)
            own.log_q = tape.node(1)
            if own.gear is None:
                self._add_survey_q(own)
            else:
                own.taken = tape.node(len(own.lethality), biology.n_years)
        self._targeting = {s: self._add_targeting(s) for s in range(len(biology.stocks))}
        for gear in dict.fromkeys(own.gear for own in self.fisheries):
            self._add_gear([own for own in self.fisheries if own.gear == gear])

    def _curve(self, own: TapedFleet) -> Node:
        """Selectivity × lethality. Weak priors: middle ~ N(0, 10²) and slope ~ N(2, 5²)."""
        fleet, tape, assumptions = own.fleet, self._tape, self._assumptions
        is_flat = fleet.model.selectivity.form == "fixed" and own.gear is None
        if is_flat and assumptions.structure.survey_is_flat[fleet.species]:
            return tape.constant(own.lethality[None])
        nodes = []
        for name, (mean, sd) in _SELECTIVITY_PRIORS.items():
            # A curve that may fall with length mimics mortality, and makes false optima.
            lower, free = 0.0 if name == "logit_slope" else -np.inf, bool(own.compositions)
            block = Block(name=name, owner=fleet.name, free=free, lower=lower, spread=0.3)
            nodes.append(tape.parameters.add(block, mean))
            tape.term((PRIORS, fleet.name), normal, [nodes[-1], tape.scalar(sd)], mean)
        lengths = relative_lengths(assumptions.life.lengths[fleet.species])
        constants = [INTERCEPT_AND_SLOPE, np.zeros(1, np.int64), lengths, 0.0]
        curve = tape.add(LOGISTIC, nodes, constants, tape.node(1, len(lengths)))
        if (own.lethality == 1).all():
            return curve
        inputs = [curve, tape.constant(own.lethality[None])]
        return tape.add(MULTIPLY, inputs, [], tape.node(1, len(lengths)))

    def _add_survey_q(self, own: TapedFleet) -> None:
        """Prior: ln q ~ N(ln of the stated q, sd²), if one is stated."""
        given, name = own.fleet.model.catchability, own.fleet.name
        sd = {"fixed": self._assumptions.options.survey_q_sd, "prior": given.prior_sd}.get(
            given.form
        )
        median = float(np.log(given.value))
        own.log_q = self._log_q(own, median, sd != 0 and len(own.totals.year) > 0)
        if sd:
            inputs = [own.log_q, self._tape.scalar(sd)]
            self._tape.term(("Catchability prior", name), normal, inputs, median)

    def _log_q(self, own: TapedFleet, start: float, free: bool) -> Node:
        scale = self._assumptions.life.species[own.fleet.species], -1.0
        block = Block(name="log_q", owner=own.fleet.name, free=free, spread=0.03, scale=scale)
        return self._tape.parameters.add(block, start)

    def _add_targeting(self, species: int) -> tuple[Node, Ints]:
        """Penalty: a species' log F less its gears' ~ N(0, 2²). Also returns the year whose
        value each year takes."""
        fished = self._fished([own for own in self.fisheries if own.fleet.species == species])
        free = fished & (self._years >= self._assumptions.first_targeted_year)
        source = nearest(np.flatnonzero(fished), len(fished))
        if not free.any():
            return self._tape.node(len(free)), source
        name = self._assumptions.life.species[species]
        node = self._yearly("targeting", name, free, 0.0)
        self._tape.term(("Targeting", name), normal, [node, self._tape.scalar(_TARGETING_SD)], 0.0)
        return node, source

    def _add_gear(self, members: list[TapedFleet]) -> None:
        """Its F is that on the first of its species."""
        fished = self._fished(members)
        log_f = self._yearly("log_F", str(members[0].gear), fished, _START_LOG_F)
        log_f_source = nearest(np.flatnonzero(fished), len(fished))
        for own in members:
            own.log_q = self._log_q(own, 0.0, own is not members[0])
            targeting, source = self._targeting[own.fleet.species]
            sources = np.column_stack([log_f_source, source])
            sources[own.closed - own.first_year] = -1
            inputs = [log_f, targeting, own.log_q, own.curve]
            start = own.fleet.species * len(own.lethality)
            self._tape.add(FISHING, inputs, [sources, start], own.taken, self.deaths)

    def _yearly(self, name: str, owner: str, free: Mask, start: float) -> Node:
        axes = {"year": self._years}
        block = Block(
            name=name, owner=owner, axes=axes, free=free, upper=8.0, spread=0.05, persistent=True
        )
        return self._tape.parameters.add(block, start)

    def _fished(self, members: list[TapedFleet]) -> Mask:
        fished = np.zeros(len(self._years), dtype=bool)
        for own in members:
            fished[own.totals.year - own.first_year] = True
        return fished

    def estimates(self) -> tuple[Gears, Array]:
        """With nominal F by (year, species, gear). Selectivity is of the fish that die."""
        used = [own.gear for own in self.taped if own.gear]
        names = tuple(
            g for g in dict.fromkeys([*self._assumptions.structure.gears, *used]) if g in used
        )
        n_species, n_bins = self._assumptions.life.shape
        q, selectivity = (
            np.zeros((n_species, len(names))),
            np.zeros((n_species, len(names), n_bins)),
        )
        nominal_f = np.zeros((len(self._years), *q.shape))
        for own in self.fisheries:
            s, g = own.fleet.species, names.index(str(own.gear))
            if q[s, g]:
                raise InputError(
                    f"fleet '{own.fleet.name}': another has the same species and gear. Rename one."
                )
            q[s, g], selectivity[s, g] = np.exp(own.log_q.value[0]), own.curve.value[0]
            nominal_f[:, s, g] = ratio(own.taken.value.sum(axis=0), selectivity[s, g].sum())
        gears = Gears(
            names=names,
            q=q / ratio(q.sum(axis=0), (q > 0).sum(axis=0), otherwise=1.0),
            caught=q > 0,
            targets=q > 0,
            logit=logit(selectivity),
            discarded=np.zeros_like(selectivity),
            discard_survival=np.zeros_like(selectivity),
        )
        return gears, nominal_f

    def observe(self, means: Node) -> None:
        for own in self.taped:
            own.add_fish(self._tape, means)
            if len(own.totals.year):
                self._add_totals(own)
            for rows in own.compositions:
                self._add_compositions(own, rows)

    def _add_totals(self, own: TapedFleet) -> None:
        """Catch or index is lognormal about Σ W × fish, times q for a survey (Hydra's draft
        methods)."""
        tape, totals = self._tape, own.totals
        name = "Catch data" if own.gear else "Index data", own.fleet.name
        inputs = [own.fish, tape.node(1) if own.gear else own.log_q]  # F holds a fishery's q
        rows, sd = totals.year - own.first_year, np.array(totals.log_sd, dtype=float)
        tape.term(name, lognormal_totals, inputs, rows, own.weight, sd, np.log(totals.value))

    def _add_compositions(self, own: TapedFleet, rows: Compositions) -> None:
        """Shares at length are multinomial, −n Σ observed × ln(predicted / observed), or
        Dirichlet (Hydra's draft methods)."""
        tape, name = self._tape, ("Composition data", own.fleet.name)
        if self._assumptions.options.compositions == "dirichlet":
            shares = own.add_shares(tape, own.fish, rows)
            own.log_precision = add_dirichlet(tape, name, shares, rows.shares, rows.sample_size)
            return
        counts = own.fleet.model.composition_weight * rows.sample_size[:, None] * rows.shares
        perfect = float(np.vdot(counts, np.log(rows.shares + _SHARE_FLOOR)))
        in_year = np.arange(len(self._years)) == (rows.year - own.first_year)[:, None]
        constants = counts.T @ in_year, in_year.any(axis=0), _SHARE_FLOOR, perfect
        tape.term(name, multinomial_lengths, [own.fish], *constants)


def _taped(dataset: Dataset, assumptions: Assumptions, position: int) -> TapedFleet:
    data, gear = dataset.observations.fleets[position], assumptions.gears[position]
    totals = usable(data.totals)
    closed = data.totals.year[(data.totals.value == 0) & (gear is not None)]
    fishes = gear is None or len(totals.year) > 0
    kinds = length_samples(data) if fishes else []
    if len(closed):
        kinds = [rows.where(~np.isin(rows.year, closed)) for rows in kinds]
    fleet = dataset.biology.fleets[position]
    weight = assumptions.life.weight[fleet.species]
    return TapedFleet(
        fleet=fleet,
        first_year=dataset.biology.first_year,
        weight=np.ones_like(weight) if fleet.in_numbers else weight,
        gear=gear,
        lethality=assumptions.lethality[position],
        totals=totals,
        compositions=[rows for rows in kinds if len(rows.year)],
        closed=closed,
    )
