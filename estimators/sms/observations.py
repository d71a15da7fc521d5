"""Putting the catches, the surveys and the stock-recruit relations on the tape."""

from dataclasses import dataclass

import numpy as np

from estimators.sms import stages
from estimators.sms.fishing import first_ages
from estimators.sms.ledger import Ledger
from estimators.sms.terms import grouped_normal
from mse.arrays import Array, Ints
from mse.fitting.parameters import Block, Node
from operating_models.sms.run import Run, Survey

VARIANCES = ("log_catch_variance", "log_index_variance", "log_recruit_variance")
_START_VARIANCE = 0.3
_CURVES = {
    "ricker": stages.RICKER,
    "beverton_holt": stages.BEVERTON_HOLT,
    "hockey_stick": stages.HOCKEY_STICK,
}


@dataclass(frozen=True, kw_only=True)
class Lognormal:
    """Observations on the log scale, each at a year, season and age, as positions."""

    where: tuple[Ints, Ints, Ints]
    observed: Array
    predicted: Node
    log_variance: Node
    group: Ints

    @property
    def residuals(self) -> Array:
        return self.observed - self.predicted.value

    @property
    def sd(self) -> Array:
        return np.exp(self.log_variance.value[self.group] / 2)

    def add_to(self, ledger: Ledger, name: tuple[str, str], weight: float) -> "Lognormal":
        inputs = [self.predicted, self.log_variance]
        ledger.tape.term(name, grouped_normal, inputs, self.observed, self.group, weight)
        return self


def _variance(
    ledger: Ledger,
    key: tuple[str, str],
    limits: tuple[float, float],
    informed: Ints,
    **axes: list[int],
) -> Node:
    """`informed` holds the flat entries that have observations."""
    shape = tuple(map(len, axes.values())) or (1,)
    block = Block(
        name=key[0],
        owner=key[1],
        axes=axes,
        free=np.isin(np.arange(np.prod(shape)), informed).reshape(shape),
        lower=np.log(limits[0]),
        upper=np.log(limits[1]),
    )
    ledger.declare(block, np.log(_START_VARIANCE))
    return ledger.node(key)


def add_catches(ledger: Ledger, run: Run, s: int, caught: Node) -> Lognormal:
    fishery, stock, system = run.fisheries[s], run.system.stocks[s], run.system
    y, q, a = np.nonzero(fishery.fitted)
    rows, n_seasons = np.arange(len(y)), system.layout.n_seasons
    seasons = np.arange(n_seasons)[:, None] if fishery.annual else q
    cells = system.cells[y, seasons, system.layout.starts[s] + a]
    total = ledger.linear(caught, np.zeros(len(y)), [(rows, cells, 1.0)])
    ages = first_ages(stock.ages, fishery.variance_group)
    group = q * len(ages) * fishery.seasonal_variance + fishery.variance_group[a]
    labels = list(range(1, n_seasons + 1)) if fishery.seasonal_variance else [1]
    key, informed = ("log_catch_variance", stock.name), group[: len(y) * (fishery.weight > 0)]
    return Lognormal(
        where=(y, q, a),
        observed=np.log(fishery.catch[y, q, a]),
        predicted=ledger.apply(stages.LOG, [total]),
        log_variance=_variance(
            ledger, key, fishery.variance_limits, informed, season=labels, age=ages
        ),
        group=group,
    ).add_to(ledger, ("Catch", stock.name), fishery.weight)


def add_unaged_catches(ledger: Ledger, run: Run, s: int, caught: Node) -> Lognormal | None:
    unaged, system, place = run.fisheries[s].unaged, run.system, run.system.layout.slices[s]
    if unaged is None or not len(y := np.flatnonzero(unaged[:, 0] > 0)):
        return None
    cells = system.cells[y, :, place]
    rows = np.arange(len(y))
    part = rows[:, None, None], cells, system.catch_weight[y, :, place]
    return Lognormal(
        where=(y, 0 * y, 0 * y),
        observed=np.log(unaged[y, 0]),
        predicted=ledger.apply(stages.LOG, [ledger.linear(caught, np.zeros(len(y)), [part])]),
        log_variance=ledger.tape.constant(2 * np.log(unaged[y, 1])),
        group=rows,
    ).add_to(ledger, ("Catch", run.species[s]), run.fisheries[s].weight)


def add_survey(ledger: Ledger, run: Run, survey: Survey, numbers: Node, z: Node) -> Lognormal:
    layout, stock = run.system.layout, run.system.stocks[survey.species]
    y, a = np.nonzero(np.isfinite(survey.index))
    rows, weighed = np.arange(len(y)), a[: len(a) * (survey.weight > 0)]
    q_ages = first_ages(stock.ages, survey.q_group)
    free = np.isin(np.arange(len(q_ages)), survey.q_group[weighed])
    free[-1] &= survey.known_q is None
    block = Block(
        name="log_q",
        owner=survey.name,
        axes={"age": q_ages},
        free=free,
        scale=(stock.name, -1.0),
    )
    part = rows, ledger.declare(block, np.log(survey.known_q or 1.0))[survey.q_group[a]], 1.0
    log_q = ledger.linear(ledger.all, np.zeros(len(y)), [part])
    cells = run.system.cells[y, survey.season, layout.starts[survey.species] + a]
    timing = np.full(len(y), survey.start), np.full(len(y), survey.end - survey.start)
    key, ages = ("log_index_variance", survey.name), first_ages(stock.ages, survey.variance_group)
    informed = survey.variance_group[weighed]
    return Lognormal(
        where=(y, np.full(len(y), survey.season), a),
        observed=np.log(survey.index[y, a]),
        predicted=ledger.apply(stages.LOG_INDEX, [numbers, z, log_q], cells, *timing),
        log_variance=_variance(ledger, key, survey.variance_limits, informed, age=ages),
        group=survey.variance_group[a],
    ).add_to(ledger, ("Survey", survey.name), survey.weight)


def add_recruitment(ledger: Ledger, run: Run, s: int, numbers: Node) -> Lognormal:
    """Recruits are parameters, so what is predicted is ln (curve / recruits), and 0 observed."""
    term, system, name = run.spawning[s], run.system, run.species[s]
    y = np.flatnonzero(term.fitted)
    rows, informed = np.arange(len(y)), bool(len(y) and term.weight > 0)
    power = float(term.curve == "mean")
    block = Block(name="log_alpha", owner=name, free=informed, scale=(name, power))
    parts = [
        (rows, ledger.declare(block, 0.0), 1.0),
        (rows, ledger.at["log_recruits", name][y], -1.0),
    ]
    predicted = ledger.linear(ledger.all, np.zeros(len(y)), parts)
    if term.curve != "mean":
        place, parents = system.layout.slices[s], y - system.stocks[s].first_age
        cells = system.cells[parents, 0, place]
        per_fish = (system.weight * system.maturity)[parents, 0, place]
        ssb = ledger.linear(numbers, np.zeros(len(y)), [(rows[:, None], cells, per_fish)])
        inputs = [ssb, _log_beta(ledger, run, s, informed)]
        predicted = ledger.plus(
            predicted, ledger.apply(stages.LOG_CURVE, inputs, _CURVES[term.curve])
        )
    key = "log_recruit_variance", name
    return Lognormal(
        where=(y, np.full(len(y), system.layout.recruit_season), 0 * y),
        observed=np.zeros(len(y)),
        predicted=predicted,
        log_variance=_variance(ledger, key, term.variance_limits, np.arange(int(informed))),
        group=0 * y,
    ).add_to(ledger, ("Stock-recruit", name), term.weight)


def add_unseen_cohorts(ledger: Ledger, run: Run, s: int) -> None:
    """Each is about what M leaves of the age before it, with a log sd of 1."""
    ages, name = np.array(run.spawning[s].unseen), run.species[s]
    if not len(ages):
        return
    entries = np.append(ledger.at["log_recruits", name][0], ledger.at["log_first_numbers", name])
    m, rows = (
        run.system.total_m[0, :, run.system.layout.slices[s]].sum(axis=0),
        np.arange(len(ages)),
    )
    parts = (rows, entries[ages], 1.0), (rows, entries[ages - 1], -1.0)
    inputs = [ledger.linear(ledger.all, m[ages - 1], parts), ledger.tape.constant(np.zeros(1))]
    key = "Cohorts without data", name
    ledger.tape.term(key, grouped_normal, inputs, np.zeros(len(ages)), 0 * rows, 1.0)


def _log_beta(ledger: Ledger, run: Run, s: int, free: bool) -> Node:
    """Its start and bounds are set by the mean catch, which gives SSB's order of size."""
    term, place = run.spawning[s], run.system.layout.slices[s]
    if term.breakpoint is not None:
        return ledger.tape.constant(np.log([term.breakpoint]))
    catch = (run.fisheries[s].catch * run.system.catch_weight[..., place]).sum(axis=(1, 2))
    log_ssb = np.log(3 * max(catch.mean(), 1e-3))
    start = log_ssb if term.curve == "hockey_stick" else -log_ssb
    block = Block(
        name="log_beta", owner=run.species[s], free=free, lower=start - 8, upper=start + 8
    )
    ledger.declare(block, start)
    return ledger.node(block.key)
