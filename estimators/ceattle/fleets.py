"""Putting the fleets on the tape: F, catchability, and what each fleet shares with others."""

from dataclasses import dataclass, field
from itertools import accumulate
from typing import Literal

import numpy as np

from estimators.ceattle import likelihood
from estimators.ceattle.population import Abundance, Population
from estimators.ceattle.population_stages import CAUGHT, SURVEYED
from estimators.ceattle.selectivity import Curve, CurveBuilder, fixed_curve
from estimators.ceattle.settings import Settings
from mse.arrays import Array, Ints
from mse.compiled import kernel
from mse.contracts import Compositions, Dataset, Fleet, FleetModel, Stock, Totals
from mse.fitting.likelihoods import normal, random_walk
from mse.fitting.parameters import Block, Node
from mse.fitting.stages import CATCHABILITY, MEAN_RESIDUAL
from mse.fitting.tape import Tape
from operating_models.ceattle.system import MONTHS

LARGEST_LOG_F = 6.0


@dataclass(kw_only=True)
class TapedFleet:
    """A fleet, the rows of its data that are fitted, and its nodes once they are on the tape."""

    fleet: Fleet
    model: FleetModel
    stock: Stock
    totals: Totals
    compositions: list[Compositions]
    binned: list[likelihood.Sample]  # for each of those
    f_source: Ints  # the year whose F each year takes, or −1 for none
    curve: Curve = field(init=False)
    f_at_age: Node = field(init=False)
    log_f: Node | None = None
    log_q: Node | None = None
    q_dev: Node | None = None
    log_mean: Node | None = None  # of the totals
    sd: Node | None = None

    @property
    def has_data(self) -> bool:
        return bool(len(self.totals.year) or self.compositions)

    def f(self) -> Array:
        if self.log_f is None:
            return np.zeros(len(self.f_source))
        return np.exp(self.log_f.value[self.f_source]) * (self.f_source >= 0)

    def q(self) -> Array:
        if self.log_q is None or self.q_dev is None:
            return np.full(len(self.f_source), self.model.catchability.value)
        return np.exp(self.log_q.value + self.q_dev.value)


def taped_fleet(dataset: Dataset, settings: Settings, position: int) -> TapedFleet:
    biology, data = dataset.biology, dataset.observations.fleets[position]
    fleet, model = biology.fleets[position], settings.fleets[position]
    stock = biology.stocks[fleet.species]
    totals = data.totals.where(data.totals.fitted & (data.totals.value > 0))
    source = np.zeros(biology.n_years, dtype=np.int64)
    if fleet.kind == "fishery":
        source = _nearest(totals.year - biology.first_year, biology.n_years)
        source[data.totals.year[data.totals.value == 0] - biology.first_year] = -1
    fitted = (
        rows.where((rows.sample_size > 0) & (source[rows.year - biology.first_year] >= 0))
        for rows in data.compositions
    )
    compositions = [rows for rows in fitted if len(rows.year)]
    return TapedFleet(
        fleet=fleet,
        model=model,
        stock=stock,
        totals=totals,
        compositions=compositions,
        binned=[likelihood.binned(stock, fleet, model, rows) for rows in compositions],
        f_source=source,
    )


def _nearest(fished: Ints, n_years: int) -> Ints:
    if not len(fished):
        return np.full(n_years, -1)
    if len(set(fished.tolist())) == n_years:
        return np.arange(n_years)
    return fished[np.abs(np.arange(n_years)[:, None] - fished).argmin(axis=1)]


def sharing_key(
    fleet: Fleet, model: FleetModel, what: Literal["selectivity", "catchability"]
) -> tuple[str, str]:
    """Equal for fleets that share parameters."""
    part = getattr(model, what)
    shared = part.group is not None and part.form not in ("fixed", "analytic")
    if shared and (what == "selectivity" or fleet.kind == "survey"):
        return what, part.group
    return f"own {what}", fleet.name


def add_fleets(tape: Tape, population: Population, fleets: list[TapedFleet]) -> Abundance:
    """Everything from selectivity to the likelihood. Closes the population on the way."""
    for group in _groups(fleets, "selectivity"):
        _add_curve(tape, population.years, group)
    for taped in fleets:
        if taped.fleet.kind == "fishery":
            _add_f(tape, population, taped)
    abundance = population.close()
    for group in _groups([f for f in fleets if f.fleet.kind == "survey"], "catchability"):
        _add_catchability(tape, population.years, group)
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
        owner.curve = fixed_curve(tape, owner.fleet)
        return
    samples = [sample for taped in group for sample in taped.binned]
    curves = CurveBuilder(
        tape=tape,
        fleet=owner.fleet,
        stock=owner.stock,
        form=owner.model.selectivity,
        years=years,
        informed=any(taped.has_data for taped in group),
        modal_age=likelihood.modal_age(samples, owner.stock.n_ages),
    ).build([taped.model.selectivity for taped in group])
    for taped, curve in zip(group, curves, strict=True):
        taped.curve = curve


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


def _add_catchability(tape: Tape, years: Ints, group: list[TapedFleet]) -> None:
    owner = group[0]
    name, form = owner.fleet.name, owner.model.catchability
    log_q, q_dev = tape.constant(np.log([form.value])), tape.node(len(years))
    if form.form in ("free", "prior") and any(len(taped.totals.year) for taped in group):
        block = Block(name="log_q", owner=name, scale=(owner.stock.name, -1.0))
        log_q = tape.parameters.add(block, log_q.value)
        if form.form == "prior":
            median = float(np.log(form.value))
            tape.term(("Catchability prior", name), normal, [log_q], median, form.prior_sd)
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
            )
            q_dev = tape.parameters.add(block, 0.0)
            penalty = (random_walk, [q_dev], sd) if walks else (normal, [q_dev], 0.0, sd)
            tape.term(("Catchability deviates", name), *penalty)
    for taped in group:
        taped.log_q, taped.q_dev = log_q, q_dev


def _add_observations(
    tape: Tape, population: Population, abundance: Abundance, taped: TapedFleet
) -> None:
    fish, (total_rows, *composition_rows) = _add_fish_seen(tape, population, abundance, taped)
    if len(total_rows):
        y = taped.totals.year - population.years[0]
        taped.log_mean = likelihood.log_totals(tape, taped.fleet, fish, total_rows, y)
        if taped.fleet.kind == "survey":
            taped.log_mean = _times_q(tape, taped, taped.log_mean, y)
        taped.sd = likelihood.add_totals(
            tape, taped.fleet, taped.model, taped.totals, taped.log_mean
        )
    for sample, rows in zip(taped.binned, composition_rows, strict=True):
        likelihood.add_compositions(tape, taped.fleet, taped.model, sample, fish, rows)


def _add_fish_seen(
    tape: Tape, population: Population, abundance: Abundance, taped: TapedFleet
) -> tuple[Node, list[Ints]]:
    """Fish by (occasion, class), and the occasions of the totals and each set of compositions."""
    tables: list[Totals | Compositions] = [taped.totals, *taped.compositions]
    years = [table.year - population.years[0] for table in tables]
    start, n_classes = population.start_of(taped.fleet.species), taped.curve.node.value.shape[1]
    if taped.fleet.kind == "fishery":
        fish = tape.node(len(population.years), n_classes)
        return tape.add(CAUGHT, [taped.f_at_age, abundance.mean_numbers], [start], fish), years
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


def _times_q(tape: Tape, taped: TapedFleet, log_seen: Node, y: Ints) -> Node:
    assert taped.log_q is not None and taped.q_dev is not None
    if taped.model.catchability.form == "analytic":
        precision = taped.totals.log_sd**-2.0
        constants = [np.log(taped.totals.value), precision / precision.sum()]
        tape.add(MEAN_RESIDUAL, [log_seen], constants, taped.log_q)
    return tape.add(CATCHABILITY, [log_seen, taped.log_q, taped.q_dev], [y], tape.node(len(y)))
