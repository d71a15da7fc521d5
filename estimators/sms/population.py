"""The population on the tape: entering cohorts, separable F, and numbers through every season.

The kernels' arrays are by (step, class), a step being one season of one year. A feeder is a
predator class in one step, and a link is a run of one prey's ages that suit a feeder equally. Both
are listed in order, and only where they exist.
"""

from typing import Any, NamedTuple

import numpy as np

from estimators.sms.effects import LinearEffects, Part, piece, shaped
from mse.arrays import Array, Ints, Mask
from mse.compiled import kernel
from mse.fitting.elementary import exp_and_expm1
from mse.fitting.parameters import Block, Node
from mse.fitting.tape import Stage, Tape
from operating_models.sms.dynamics import History
from operating_models.sms.parameters import Fishery, Inputs, Parameters

_START_F = 0.3


def add_cohorts(effects: LinearEffects, run: Inputs) -> Node:
    """Numbers that enter by (year, season, class): the first year's, and the recruits."""
    parameters, layout = run.parameters, run.parameters.layout
    cells = parameters.cells[:-1]
    enters, parts = np.zeros(cells.size), list[Part]()
    for stock, place in zip(parameters.stocks, layout.slices, strict=False):
        common: dict[str, Any] = {"owner": stock.name, "scale": (stock.name, 1.0)}
        years = {"year": parameters.years}
        recruits = Block(name="log_recruits", axes=years, persistent=True, **common)
        older = Block(name="log_first_numbers", axes={"age": stock.ages[1:]}, **common)
        for block, rows in (
            (recruits, cells[:, layout.recruit_season, place.start]),
            (older, cells[0, 0, place][1:]),
        ):
            enters[rows] = 1.0
            parts.append((rows, effects.declare(block, 0.0), 1.0))
    scale_cohorts(effects, run)
    return effects.product(enters, parts)


def scale_cohorts(effects: LinearEffects, run: Inputs) -> None:
    """As in SMS, their starts and bounds are relative to the mean catch."""
    parameters, restate = run.parameters, effects.tape.parameters.restate
    for name, fishery, place in zip(
        run.species, run.fisheries, parameters.layout.slices, strict=False
    ):
        level = 1 + np.log(max(fishery.catch.sum() / parameters.n_years, 1e-6))
        z = parameters.total_m[0, :, place].sum(axis=0) + 0.3 * (fishery.age_group >= 0)
        restate(("log_recruits", name), level, level - 15, level + 10)
        if len(z) > 1:
            restate(("log_first_numbers", name), level - z.cumsum()[:-1], level - 20, level + 10)


def add_fishing(effects: LinearEffects, run: Inputs) -> Node:
    """Flat: F = year effect × season effect × age effect (Vinther and Lewy 2012, Eq. 3)."""
    parameters, layout = run.parameters, run.parameters.layout
    cells = parameters.cells[:-1]
    known, parts = np.zeros(cells.shape), list[Part]()
    for s, (fishery, place) in enumerate(zip(run.fisheries, layout.slices, strict=False)):
        by_season = fishery.season_effect[fishery.period][:, fishery.season_group].swapaxes(1, 2)
        own = np.nan_to_num(by_season, nan=1.0) * fishery.effort[..., None] * layout.alive[:, place]
        known[..., place] = own * ((fishery.age_group >= 0) & (fishery.season_group >= 0))
        y, q, a = np.nonzero(known[..., place])
        rows, period, estimated = cells[..., place][y, q, a], fishery.period[y], np.isnan(by_season)
        of_year, of_season, of_age = _declare_effects(effects, run, s)
        used = fishery.year_basis != 0
        cell, parameter = np.divmod(np.flatnonzero(used[y]), used.shape[1])
        varied = estimated[y, q, a]
        parts += [
            (rows[cell], of_year[parameter], fishery.year_basis[y[cell], parameter]),
            (rows[varied], of_season[period, fishery.season_group[a], q][varied], 1.0),
            (rows, of_age[period, fishery.age_group[a]], 1.0),
        ]
    return effects.product(known, parts)


def _declare_effects(effects: LinearEffects, run: Inputs, s: int) -> list[np.ndarray]:
    """An effect without a catch to inform it is held at its start."""
    fishery, stock, years = run.fisheries[s], run.parameters.stocks[s], run.parameters.years
    y, q, a = np.nonzero(fishery.fitted)
    effect = fishery.season_effect
    seen_seasons = np.zeros(effect.shape, dtype=bool)
    seen_seasons[fishery.period[y], fishery.season_group[a], q] = True
    seen_ages = np.zeros((len(effect), fishery.age_group.max() + 1), dtype=bool)
    seen_ages[fishery.period[y], fishery.age_group[a]] = True
    periods = np.arange(1, len(effect) + 1)
    seasons = np.arange(1, effect.shape[2] + 1)
    lower, upper = np.log(fishery.year_limits)
    year_effect = Block(
        name="log_year_effect",
        owner=stock.name,
        axes={"year": years if fishery.knots is None else fishery.knots},
        free=_free_years(fishery),
        lower=lower,
        upper=upper,
        spread=0.2,
        persistent=True,
    )
    season_effect = Block(
        name="log_season_effect",
        owner=stock.name,
        axes={
            "block": periods,
            "age": first_ages(stock.ages, fishery.season_group),
            "season": seasons,
        },
        free=np.isnan(effect) & seen_seasons,
        lower=np.log(1e-4),
        upper=np.log(3000),
    )
    age_effect = Block(
        name="log_age_effect",
        owner=stock.name,
        axes={"block": periods, "age": first_ages(stock.ages, fishery.age_group)},
        free=seen_ages,
        scale=(stock.name, -1.0),
    )
    even: Array = np.nanmax(effect, axis=2, keepdims=True).clip(1e-4)
    starts: tuple[Array | float, ...] = 0.0, np.log(even), np.log(_START_F)
    blocks = year_effect, season_effect, age_effect
    return [effects.declare(block, start) for block, start in zip(blocks, starts, strict=True)]


def _free_years(fishery: Fishery) -> Mask:
    """The first fitted year of each period, or a spline's first knot, has an effect of 1."""
    if fishery.knots is not None:
        return np.arange(len(fishery.knots)) > 0
    free = fishery.year_basis[fishery.effort.sum(axis=1) > 0].sum(axis=0) > 0
    fitted = np.flatnonzero(fishery.fitted.sum(axis=(1, 2)))
    free[fitted[np.unique(fishery.period[fitted], return_index=True)[1]]] = False
    return free & np.isin(fishery.period, fishery.period[fitted])


def first_ages(ages: np.ndarray, group: np.ndarray) -> list[int]:
    """Labels for groups of ages."""
    return [int(ages[np.argmax(group >= g)]) for g in range(group.max() + 1)]


class FoodWeb(NamedTuple):
    first_feeder: Ints  # by step, and lastly their number
    feeder_class: Ints
    ration: Array  # by feeder, times the share of it in the predation area
    first_link: Ints  # by feeder, and lastly their number
    youngest: Ints  # by link: its first class
    oldest: Ints
    prey_weight: Array  # step, class: likewise times that share

    @classmethod
    def empty(cls, steps: int, size: int) -> "FoodWeb":
        none, first_feeder = np.zeros(0, np.int64), np.zeros(steps + 1, np.int64)
        return cls(first_feeder, none, np.zeros(0), none, none, none, np.zeros((steps, size)))


class Cohorts(NamedTuple):
    m: Array
    other_numbers: Array  # numbers of other predators
    target: Ints  # season, class: where survivors go, or −1
    is_first_age: Mask  # class, of the stocks alone
    exposed: Array  # class: 1 where M2 is part of Z, and otherwise 0
    survival: Array  # this and the rest are filled by the forward pass
    food: Array  # by feeder
    m2: Array


class Population:
    """Numbers, Z and mean numbers on the tape. Without a food web, M is the given total M."""

    def __init__(
        self,
        tape: Tape,
        parameters: Parameters,
        entering: Node,
        f: Node,
        predation: tuple[FoodWeb, Node, Node] | None,
    ) -> None:
        layout, self._parameters, self._f = parameters.layout, parameters, f
        m = parameters.total_m if predation is None else parameters.residual_m
        steps, size = parameters.n_years * layout.n_seasons, layout.size
        web, suit, other = predation or (FoodWeb.empty(steps, size), tape.node(0), tape.node(0))
        staying = np.where(layout.is_assessed, np.arange(size), -1)
        cohorts = Cohorts(
            m=np.ascontiguousarray(m).reshape(steps, size),
            other_numbers=np.ascontiguousarray(parameters.other_numbers).reshape(steps, size),
            target=np.array([*[staying] * (layout.n_seasons - 1), layout.next_class]),
            is_first_age=layout.is_first_age[layout.is_assessed],
            exposed=layout.is_prey.astype(float),
            survival=np.empty((steps, size)),
            food=np.empty(len(web.ration)),
            m2=np.zeros((steps, size)),
        )
        self._m2 = cohorts.m2.reshape(parameters.weight.shape)
        nodes = [tape.node((steps + n) * size) for n in (1, 1, 0)]
        self.numbers, self.z, self.mean_numbers = nodes
        inputs = [shaped(entering, steps, size), shaped(f, steps, size), suit, other]
        tape.add(NUMBERS, inputs, [web, cohorts], *(shaped(node, -1, size) for node in nodes))

    def history(self) -> History:
        """At the point last evaluated. Its arrays are the tape's, and change with it."""
        parameters = self._parameters
        f, numbers, z, mean = (
            piece(node, slice(parameters.weight.size)).value.reshape(parameters.weight.shape)
            for node in (self._f, self.numbers, self.z, self.mean_numbers)
        )
        return History(
            parameters=parameters,
            f=f,
            numbers=numbers,
            mean_numbers=mean,
            z=z,
            m2=self._m2,
            caught=f * mean,
            eaten=self._m2 * parameters.layout.is_prey * mean * parameters.weight,
            next_numbers=self.numbers.value[parameters.weight.size :],
        )


@kernel
def _numbers(
    entering: Array,
    f: Array,
    suit: Array,
    other: Array,
    web: FoodWeb,
    cohorts: Cohorts,
    numbers: Array,
    z: Array,
    mean: Array,
) -> None:
    """Z = F + M1 + M2, survivors = N exp(−Z) and mean N = N (1 − exp(−Z)) / Z.

    M2 = Σ feeders: N × ration × suitability / available food (Vinther and Lewy 2012, Eq. 1-6).
    That is a copy of mse.dynamics.predation, which is slower once links are spread into its matrix.
    `numbers` and `z` have a further step, for 1 January after the last year.
    """
    first_feeder, feeder_class, ration, first_link, youngest, oldest, prey_weight = web
    m, other_numbers, target, is_first_age, exposed, survival, food, m2 = cohorts
    n_steps, size = f.shape
    n_classes = len(is_first_age)
    biomass, before, through, begun, ended = _work_space(n_classes)
    numbers.fill(0.0)
    for t in range(n_steps):
        for k in range(size):
            numbers[t, k] += entering[t, k] + other_numbers[t, k]
        if first_feeder[t] < first_feeder[t + 1]:
            for k in range(n_classes):
                biomass[k] = numbers[t, k] * prey_weight[t, k]
            _running_sums(biomass, is_first_age, before, through)
            for h in range(first_feeder[t], first_feeder[t + 1]):
                first, stop = np.uint64(first_link[h]), np.uint64(first_link[h + 1])
                total = other[h]
                for i in range(first, stop):
                    eaten = through[np.uint64(oldest[i])] - before[np.uint64(youngest[i])]
                    total += suit[i] * eaten
                food[h], pressure = total, numbers[t, feeder_class[h]] * ration[h] / total
                for i in range(first, stop):
                    begun[np.uint64(youngest[i])] += pressure * suit[i]
                    ended[np.uint64(oldest[i])] += pressure * suit[i]
            _spread_runs(begun, ended, is_first_age, m2[t])
        q = t % len(target)
        for k in range(n_classes):
            z[t, k] = f[t, k] + m[t, k] + m2[t, k] * exposed[k]
        for k in range(n_classes):  # on its own, this loop is vectorised
            rate = z[t, k]
            survival[t, k], change = exp_and_expm1(-rate)
            mean[t, k] = -change / rate if rate > 0 else 1.0
        for k in range(n_classes):
            mean[t, k] *= numbers[t, k]
            if target[q, k] >= 0:
                numbers[t + 1, target[q, k]] += numbers[t, k] * survival[t, k]


@kernel
def _work_space(size: int) -> tuple[Array, Array, Array, Array, Array]:
    return np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size)


@kernel
def _running_sums(values: Array, is_first_age: Mask, before: Array, through: Array) -> None:
    """Over each stock's ages, so that the sum of a run of them is one difference."""
    total = 0.0
    for k in range(len(is_first_age)):
        before[k] = total = 0.0 if is_first_age[k] else total
        through[k] = total = total + values[k]


@kernel
def _spread_runs(begun: Array, ended: Array, is_first_age: Mask, out: Array) -> None:
    """By class, the sum of the runs that have begun and not yet ended. Clears those two."""
    total = 0.0
    for k in range(len(is_first_age)):
        out[k] = total = begun[k] + (0.0 if is_first_age[k] else total)
        total -= ended[k]
        begun[k] = ended[k] = 0.0


@kernel
def _numbers_reverse(
    entering: Array,
    f: Array,
    suit: Array,
    other: Array,
    web: FoodWeb,
    cohorts: Cohorts,
    numbers: Array,
    z: Array,
    mean: Array,
    d_entering: Array,
    d_f: Array,
    d_suit: Array,
    d_other: Array,
    d_numbers: Array,
    d_z: Array,
    d_mean: Array,
) -> None:
    first_feeder, feeder_class, ration, first_link, youngest, oldest, prey_weight = web
    _, _, target, is_first_age, exposed, survival, food, _ = cohorts
    n_steps, n_classes = len(f), len(is_first_age)
    biomass, before, through, begun, ended = _work_space(n_classes)
    d_m2, d_before, d_through, d_biomass, _ = _work_space(n_classes)
    for t in range(n_steps - 1, -1, -1):
        q = t % len(target)
        for k in range(n_classes):
            n, left = numbers[t, k], numbers[t, k] * survival[t, k]
            d_left = d_numbers[t + 1, target[q, k]] if target[q, k] >= 0 else 0.0
            slope = (left - mean[t, k]) / z[t, k] if z[t, k] > 1e-7 else -n / 2
            d_rate = d_z[t, k] - d_left * left + d_mean[t, k] * slope
            d_numbers[t, k] += d_left * survival[t, k] + (d_mean[t, k] * mean[t, k] / n if n else 0)
            d_f[t, k] += d_rate
            biomass[k], d_m2[k] = n * prey_weight[t, k], d_rate * exposed[k]
        if first_feeder[t] < first_feeder[t + 1]:
            _running_sums(biomass, is_first_age, before, through)
            _running_sums(d_m2, is_first_age, d_before, d_through)
            for h in range(first_feeder[t], first_feeder[t + 1]):
                first, stop = np.uint64(first_link[h]), np.uint64(first_link[h + 1])
                pressure, d_pressure = numbers[t, feeder_class[h]] * ration[h] / food[h], 0.0
                for i in range(first, stop):
                    d_run = d_through[np.uint64(oldest[i])] - d_before[np.uint64(youngest[i])]
                    d_pressure += d_run * suit[i]
                    d_suit[i] += d_run * pressure
                d_food = -d_pressure * pressure / food[h]
                d_numbers[t, feeder_class[h]] += d_pressure * ration[h] / food[h]
                d_other[h] += d_food
                for i in range(first, stop):
                    young, old = np.uint64(youngest[i]), np.uint64(oldest[i])
                    d_suit[i] += d_food * (through[old] - before[young])
                    begun[young] += d_food * suit[i]
                    ended[old] += d_food * suit[i]
            _spread_runs(begun, ended, is_first_age, d_biomass)
            for k in range(n_classes):
                d_numbers[t, k] += d_biomass[k] * prey_weight[t, k]
        for k in range(n_classes):
            d_entering[t, k] += d_numbers[t, k]


NUMBERS = Stage(_numbers, _numbers_reverse)
