"""The objective of a set of stocks: each fleet's F, catchability, predictions and terms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate
from typing import Literal

import numpy as np

from estimators.ceattle.data import sharing_key
from estimators.ceattle.growth import WEIGH, Sizes, TapedGrowth
from estimators.ceattle.lengths import Lengths, add_sampled, add_selection, sample_bins, unselected
from estimators.ceattle.options import Settings
from estimators.ceattle.population import CAUGHT, SURVEYED, Abundance, Population
from estimators.ceattle.selectivity import Bins, Curve, CurveBuilder, fixed_curve
from mse.arrays import Array, Ints, Mask
from mse.compiled import kernel
from mse.contracts import (
    AgesAtLength,
    Compositions,
    Dataset,
    Fleet,
    FleetData,
    FleetModel,
    Stock,
    Totals,
)
from mse.dynamics.binning import binning_matrix, count_bins, folding_matrix
from mse.fitting import stages
from mse.fitting.data import is_usable, nearest
from mse.fitting.likelihoods import (
    binned_multinomial,
    dirichlet_multinomial,
    lognormal,
    multinomial_constant,
    normal,
    random_walk,
)
from mse.fitting.linear import combination
from mse.fitting.parameters import Block, Node
from mse.fitting.tape import Tape
from operating_models.ceattle.parameters import MONTHS

LARGEST_LOG_F = 6.0
# Added to observed and predicted shares, so that empty bins have a finite likelihood.
SHARE_FLOOR = 1e-5


class Likelihood:
    """`members` are positions in the food web. `fleets` is keyed by position in Biology.fleets."""

    def __init__(self, dataset: Dataset, settings: Settings, members: Sequence[int]) -> None:
        self.dataset, self.settings, self.members = dataset, settings, tuple(members)
        self.tape = Tape(settings.random)
        self.growth = {
            s: TapedGrowth(self.tape, dataset, s, form)
            for s, form in enumerate(settings.growth)
            if form != "none" and s in members
        }
        self.population = Population(self.tape, dataset, settings, members)
        self.population.spawning_weights = {s: g.spawning.weight for s, g in self.growth.items()}
        self.fleets = {
            i: _taped_fleet(dataset, settings, i)
            for i, fleet in enumerate(dataset.biology.fleets)
            if fleet.species in members
        }
        fleets, covariates = list(self.fleets.values()), dataset.biology.covariates
        for taped in fleets:
            if growth := self.growth.get(taped.fleet.species):
                taped.sizes = growth.at(taped.model.growth_month)
        self.abundance = _add_fleets(self.tape, self.population, fleets, covariates)
        if (predation := self.population.predation) is not None:
            predation.add_stomachs(self.tape, self.abundance.mean_numbers, dataset)

    def refill(self, dataset: Dataset) -> bool:
        """With data of the same form. False if they change the food web."""
        self.dataset, predation = dataset, self.population.predation
        if predation is not None and not predation.refill(dataset, self.settings.diets):
            return False
        for i, taped in self.fleets.items():
            taped.observe(dataset.observations.fleets[i])
        return True


class Sample:
    """The rows `fitted` of a fleet's compositions number `kind`, after any folding of ages.

    Its ages at length are numbered after its other compositions.
    """

    def __init__(
        self, taped: "TapedFleet", kind: int, compositions: Compositions, fitted: Mask
    ) -> None:
        self.kind, self._fitted = kind, fitted.nonzero()[0]
        self.form, self.weight = taped.model.composition, taped.model.composition_weight
        if isinstance(compositions, AgesAtLength):
            self.form, self.weight = taped.model.age_at_length, taped.model.age_at_length_weight
        self.log_precision: Node | None = None  # if Dirichlet-multinomial
        self.rows = rows = compositions.where(fitted)  # of its shares, only `observed` is kept up
        by_sex = sample_bins(taped.stock, taped.fleet, taped.model, rows)
        self.binning, self._folding = binning_matrix(by_sex, rows.sexes), None  # class, bin
        if taped.model.fold_ages is not None and rows.axis == "age":
            n_bins = self.binning.shape[1]
            self._folding = folding_matrix(taped.stock, taped.model.fold_ages, n_bins)
            self.binning = self.binning @ self._folding
        self.counts = np.empty((len(rows.year), self.binning.shape[1]))
        self.constant = np.empty(1)

    def observe(self, compositions: Compositions) -> None:
        """Counts are n (o + ε), times the weight of a multinomial."""
        shares, counts = compositions.shares, self.counts
        self._shares = shares if self._folding is None else shares @ self._folding
        _count(np.ascontiguousarray(self._shares), self._fitted, self.rows.sample_size, counts)
        if self.form == "offset_multinomial":
            self.constant[0] = (counts * np.log(self.observed + SHARE_FLOOR)).sum()
        else:
            self.constant[0] = multinomial_constant(counts)
        if self.form != "dirichlet_multinomial" and self.weight != 1:
            counts *= self.weight
            self.constant *= self.weight

    @property
    def observed(self) -> Array:
        return self._shares[self._fitted]


@kernel
def _count(shares: Array, rows: Ints, sample_size: Array, counts: Array) -> None:
    for i in range(len(rows)):
        row, size = np.uint64(rows[i]), sample_size[i]
        for b in range(counts.shape[1]):
            counts[i, b] = size * (shares[row, b] + SHARE_FLOOR)


@dataclass(kw_only=True)
class TapedFleet:
    """A fleet, the rows of its data that are fitted, and its nodes once they are on the tape."""

    fleet: Fleet
    model: FleetModel
    stock: Stock
    totals: Totals
    fitted: Mask  # those rows, among all its totals
    log_observed: Array  # of the totals
    samples: list[Sample] = field(default_factory=list)
    f_source: Ints  # the year whose F each year takes, or −1 for none
    curve: Curve = field(init=False)
    f_at_age: Node = field(init=False)
    log_f: Node | None = None
    log_q: Node | None = None
    q_dev: Node | None = None
    log_mean: Node | None = None  # of the totals
    sd: Node | None = None
    q_effects: Node | None = None  # by covariate
    sizes: Sizes | None = None  # if growth is estimated
    lengths: Lengths | None = None  # if they follow from true ages

    @property
    def has_data(self) -> bool:
        return bool(len(self.totals.year) or self.samples)

    def observe(self, data: FleetData) -> None:
        """Every observed value reaches the tape through here, in place."""
        self.totals.value[:] = data.totals.value[self.fitted]
        np.log(self.totals.value, out=self.log_observed)
        kinds = data.compositions + data.ages_at_length
        for sample in self.samples:
            sample.observe(kinds[sample.kind])

    def f(self) -> Array:
        """Of a fishery, by year."""
        assert self.log_f is not None
        return np.exp(self.log_f.value[self.f_source]) * (self.f_source >= 0)

    def q(self) -> Array | float:
        if self.log_q is None or self.q_dev is None:
            return self.model.catchability.value
        return np.exp(self.log_q.value + self.q_dev.value)


def _taped_fleet(dataset: Dataset, settings: Settings, position: int) -> TapedFleet:
    biology, data = dataset.biology, dataset.observations.fleets[position]
    fleet, model = biology.fleets[position], settings.fleets[position]
    fitted = is_usable(data.totals)
    totals = replace(data.totals.where(fitted), value=data.totals.value[fitted])
    source = np.zeros(biology.n_years, dtype=np.int64)
    if fleet.kind == "fishery":
        source = nearest(totals.year - biology.first_year, biology.n_years)
        source[data.totals.year[data.totals.value == 0] - biology.first_year] = -1
    taped = TapedFleet(
        fleet=fleet,
        model=model,
        stock=biology.stocks[fleet.species],
        totals=totals,
        fitted=fitted,
        log_observed=np.empty(len(totals.year)),
        f_source=source,
    )
    aged = data.ages_at_length if model.has_true_lengths else ()
    for kind, rows in enumerate(data.compositions + aged):
        sampled = (rows.sample_size > 0) & (source[rows.year - biology.first_year] >= 0)
        if np.count_nonzero(sampled):
            taped.samples.append(Sample(taped, kind, rows, sampled))
    taped.observe(data)
    return taped


def _add_fleets(
    tape: Tape, population: Population, fleets: list[TapedFleet], covariates: Mapping[str, Array]
) -> Abundance:
    """Everything from selectivity to the likelihood. The population needs F before its numbers."""
    for group in _groups(fleets, "selectivity"):
        _add_curve(tape, population.years, group)
    for taped in fleets:
        if taped.fleet.kind == "fishery":
            _add_f(tape, population, taped)
    abundance = population.add_numbers()
    for group in _groups([f for f in fleets if f.fleet.kind == "survey"], "catchability"):
        _add_catchability(tape, population.years, group, covariates)
    for taped in fleets:
        if taped.has_data:
            _add_observations(tape, population, abundance, taped)
    return abundance


def _groups(
    fleets: list[TapedFleet], what: Literal["selectivity", "catchability"]
) -> list[list[TapedFleet]]:
    groups: dict[tuple[str, str], list[TapedFleet]] = {}
    for taped in fleets:
        groups.setdefault(sharing_key(taped.fleet, taped.model, what), []).append(taped)
    return list(groups.values())


def _add_curve(tape: Tape, years: Ints, group: list[TapedFleet]) -> None:
    owner = group[0]
    if owner.model.selectivity.form == "fixed":
        curves = [fixed_curve(tape, owner.fleet)]
    else:
        curves = _estimated_curves(tape, years, group)
    for taped, curve in zip(group, curves, strict=True):
        taped.curve = curve
        if not taped.model.has_true_lengths or (matrix := _age_length(tape, taped)) is None:
            continue
        if owner.model.selectivity.by_length:
            taped.curve, taped.lengths = add_selection(tape, matrix, curve)
        else:
            taped.lengths = unselected(matrix, len(years))


def _age_length(tape: Tape, taped: TapedFleet) -> Node | None:
    if taped.sizes is not None:
        return taped.sizes.age_length
    return None if taped.fleet.age_length is None else tape.constant(taped.fleet.age_length)


def _estimated_curves(tape: Tape, years: Ints, group: list[TapedFleet]) -> list[Curve]:
    owner = group[0]
    if owner.model.selectivity.by_length:
        bins = Bins.of_lengths(owner.stock, count_bins(owner.stock, owner.fleet))
        half_selected = _rising_length(group, bins.x)
    else:
        bins, half_selected = Bins.of_ages(owner.stock), max(_modal_age(group) - 0.5, 0.5)
    return CurveBuilder(
        tape=tape,
        fleet=owner.fleet,
        stock=owner.stock,
        form=owner.model.selectivity,
        years=years,
        informed=any(taped.has_data for taped in group),
        bins=bins,
        half_selected=half_selected,
    ).build([taped.model.selectivity for taped in group])


def _rising_length(group: list[TapedFleet], lengths: Array) -> float:
    """The least length that is seen half as often as the commonest."""
    seen = np.zeros(len(lengths))
    for sample in (own for taped in group for own in taped.samples if own.rows.axis == "length"):
        seen += sample.observed.reshape(-1, len(lengths)).sum(axis=0)
    return float(lengths[(seen >= seen.max() / 2).argmax() if seen.any() else len(lengths) // 4])


def _modal_age(group: list[TapedFleet]) -> float:
    """The position of the age seen most."""
    n_ages = group[0].stock.n_ages
    samples = [
        own
        for taped in group
        for own in taped.samples
        if own.rows.axis == "age" or not taped.model.has_true_lengths
    ]
    if not samples:
        return n_ages / 3
    by_class = sum(own.binning.dot(np.add.reduce(own.observed)) for own in samples)
    by_age = np.add.reduce(np.reshape(by_class, (-1, n_ages)))
    return min(1.0 + int(by_age.argmax()), n_ages / 2)


def _add_f(tape: Tape, population: Population, taped: TapedFleet) -> None:
    block = Block(
        name="log_F",
        owner=taped.fleet.name,
        axes={"year": population.years},
        free=taped.f_source == np.arange(len(population.years)),
        upper=LARGEST_LOG_F,
        spread=float(taped.totals.log_sd[-1]) if len(taped.totals.year) else 1.0,
        persistent=True,
        scale=(taped.stock.name, -1.0),
    )
    taped.log_f = tape.parameters.add(block, -3.0)
    species = taped.fleet.species
    taped.f_at_age = population.add_fishery(species, taped.log_f, taped.f_source, taped.curve)


def _add_catchability(
    tape: Tape, years: Ints, group: list[TapedFleet], covariates: Mapping[str, Array]
) -> None:
    """q = exp(log_q + q_dev), with any prior ln q ~ N(ln value, sd) (Rceattle's Estimate_q).

    q_dev, or its yearly step, is N(0, variation_sd) (Rceattle's Time_varying_q).
    Any Σ effect × covariate is added to it (Rceattle's Catchability 5).
    """
    owner = group[0]
    name, form = owner.fleet.name, owner.model.catchability
    log_q, q_dev = tape.constant(np.log([form.value])), tape.node(len(years))
    effects = None
    if form.form in ("free", "prior") and any(len(taped.totals.year) for taped in group):
        block = Block(name="log_q", owner=name, scale=(owner.stock.name, -1.0))
        log_q = tape.parameters.add(block, log_q.value)
        if form.form == "prior":
            median, prior_sd = float(np.log(form.value)), tape.scalar(form.prior_sd)
            tape.term(("Catchability prior", name), normal, [log_q, prior_sd], median)
        if form.variation != "none":
            walks, sd = form.variation == "random_walk", form.variation_sd
            free = (years > years[0]) | (not walks)
            block = Block(
                name="q_dev",
                owner=name,
                axes={"year": years},
                free=free,
                spread=sd,
                persistent=walks,
                process="catchability",
            )
            q_dev = tape.parameters.add(block, 0.0)
            inputs = [q_dev, tape.scalar(sd)]
            penalty = (random_walk, inputs) if walks else (normal, inputs, 0.0)
            tape.term(("Catchability deviates", name), *penalty)
        if form.covariates:
            block = Block(name="q_effect", owner=name, axes={"covariate": form.covariates})
            effects = tape.parameters.add(block, 0.0)
            values = np.column_stack([covariates[own] for own in form.covariates])
            change = combination(tape, len(years), (effects, values))
            q_dev = tape.add(stages.ADD, [q_dev, change], [], tape.node(len(years)))
    for taped in group:
        taped.log_q, taped.q_dev, taped.q_effects = log_q, q_dev, effects


def _add_observations(
    tape: Tape, population: Population, abundance: Abundance, taped: TapedFleet
) -> None:
    fish, (total_rows, *composition_rows) = _add_fish_seen(tape, population, abundance, taped)
    if len(total_rows):
        y = taped.totals.year - population.years[0]
        taped.log_mean = _predicted_totals(tape, taped, fish, total_rows, y)
        taped.sd = _add_totals(tape, taped, taped.log_mean)
    for sample, rows in zip(taped.samples, composition_rows, strict=True):
        seen, kind = fish, sample.rows
        if taped.lengths is not None and (kind.axis == "length" or isinstance(kind, AgesAtLength)):
            y = kind.year - population.years[0]
            seen = add_sampled(tape, taped.lengths, taped.stock.n_sexes, kind, y, fish, rows)
            rows = np.arange(len(y))
        _add_compositions(tape, taped, sample, seen, rows)


def _add_fish_seen(
    tape: Tape, population: Population, abundance: Abundance, taped: TapedFleet
) -> tuple[Node, list[Ints]]:
    """Fish by (occasion, class), and the occasions of the totals and each set of compositions."""
    tables: list[Totals | Compositions] = [taped.totals, *(own.rows for own in taped.samples)]
    years = [table.year - population.years[0] for table in tables]
    start, n_classes = population.start_of(taped.fleet.species), taped.curve.node.value.shape[1]
    if taped.fleet.kind == "fishery":
        fish = tape.node(len(population.years), n_classes)
        inputs = [taped.f_at_age, abundance.mean_numbers]
        if n_classes == population.classes.size:  # one long loop is quicker than a loop a year
            return tape.add(stages.MULTIPLY, inputs, [], fish), years
        return tape.add(CAUGHT, inputs, [start], fish), years
    months = np.concatenate([table.month for table in tables], dtype=float)
    year, time, occasion = _occasions(np.concatenate(years), months / MONTHS)
    ends = accumulate(map(len, years))
    rows = [occasion[end - len(y) : end] for y, end in zip(years, ends, strict=True)]
    fish = tape.node(len(year), n_classes)
    timing = [year, time, taped.curve.period]
    inputs = [taped.curve.node, abundance.numbers, abundance.z]
    tape.add(SURVEYED, inputs, [*timing, start, np.empty(fish.value.shape)], fish)
    return fish, rows


@kernel
def _occasions(year: Ints, time: Array) -> tuple[Ints, Array, Ints]:
    """The distinct pairs of year and time, and which of them each row is."""
    years, times, occasion, n = year.copy(), time.copy(), year.copy(), 0
    for i in range(len(year)):
        j = 0
        while j < n and (years[j] != year[i] or times[j] != time[i]):
            j += 1
        years[j], times[j], occasion[i], n = year[i], time[i], j, max(n, j + 1)
    return years[:n], times[:n], occasion


def _predicted_totals(tape: Tape, taped: TapedFleet, fish: Node, rows: Ints, y: Ints) -> Node:
    """ln Σ fish weight, plus ln q for a survey (Adams 2019, T1.5 and T1.11).

    `rows` of `fish` fall in years y. An analytic ln q is the weighted mean residual.
    """
    weight = taped.fleet.weight[y].reshape(len(y), -1)
    if taped.fleet.in_numbers:
        weight = np.ones_like(weight)
    elif taped.sizes is not None:
        fish = tape.add(WEIGH, [fish, taped.sizes.weight], [], tape.node(*fish.value.shape))
        weight = np.ones_like(weight)
    log_seen = tape.add(stages.LOG_TOTAL, [fish], [rows, weight], tape.node(len(y)))
    if taped.fleet.kind == "fishery":
        return log_seen
    assert taped.log_q is not None and taped.q_dev is not None
    if taped.model.catchability.form == "analytic":
        precision = taped.totals.log_sd**-2.0
        constants = [taped.log_observed, precision / precision.sum()]
        tape.add(stages.MEAN_RESIDUAL, [log_seen], constants, taped.log_q)
    return tape.add(
        stages.CATCHABILITY, [log_seen, taped.log_q, taped.q_dev], [y], tape.node(len(y))
    )


def _add_totals(tape: Tape, taped: TapedFleet, log_mean: Node) -> Node:
    """ln observed ~ N(log_mean − sd²/2, sd) (Adams 2019, T4.1 and T4.5, bias-corrected).

    Returns the sd of each observation.
    """
    fleet, model, totals = taped.fleet, taped.model, taped.totals
    log_observed = taped.log_observed
    if model.log_sd == "given":
        sd = tape.constant(totals.log_sd)
    elif model.log_sd == "analytic":
        sd = tape.add(stages.RESIDUAL_SD, [log_mean], [log_observed], tape.node(len(log_observed)))
    else:
        block = Block(name="log_sd", owner=fleet.name, lower=np.log(1e-3), upper=np.log(10.0))
        log_sd = tape.parameters.add(block, float(np.log(totals.log_sd).mean()))
        sd = tape.add(stages.FILL_EXP, [log_sd], [], tape.node(len(log_observed)))
    component = "Catch data" if fleet.kind == "fishery" else "Index data"
    tape.term((component, fleet.name), lognormal, [log_mean, sd], log_observed)
    return sd


def _add_compositions(
    tape: Tape, taped: TapedFleet, sample: Sample, fish: Node, rows: Ints
) -> None:
    """−weight Σ n (o + ε) ln(p + ε) + constant (Adams 2019, T4.2), o observed and p predicted.

    Or Dirichlet-multinomial, α = Σ n (o + ε) × (p + ε) exp(θ) (Rceattle's Comp_loglike 1).
    """
    aged, binning, counts = isinstance(sample.rows, AgesAtLength), sample.binning, sample.counts
    name = "Age-at-length data" if aged else "Composition data", taped.fleet.name
    if sample.form == "dirichlet_multinomial":
        shares = tape.add(stages.SHARES, [fish], [rows, binning], tape.node(*counts.shape))
        key = "log_precision" + "_age_at_length" * aged, taped.fleet.name
        if key not in tape.parameters.blocks:  # at its upper bound, they are all but multinomial
            tape.parameters.add(Block(name=key[0], owner=key[1], lower=-10.0, upper=7.0), 1.0)
        sample.log_precision = tape.parameters[key]
        tape.term(name, dirichlet_multinomial, [shares, sample.log_precision], counts, SHARE_FLOOR)
        tape.term(name, np.ndarray.item, [], sample.constant)
    else:
        counted = np.add.reduce(binning, axis=1)
        bins = None if np.array_equal(binning, np.eye(len(binning))) else binning
        constants = rows, bins, counted, counts, SHARE_FLOOR, sample.constant
        tape.term(name, binned_multinomial, [fish], *constants)
