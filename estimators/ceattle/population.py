"""Recruitment, mortality and numbers on the tape, and what fleets see of them.

System-wide arrays are by (year, class). `start` is the first class of a stage's species.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from estimators.ceattle.mortality import Mortality
from estimators.ceattle.options import Settings
from estimators.ceattle.predation import Predation
from estimators.ceattle.recruitment.cohorts import Cohorts
from estimators.ceattle.recruitment.kernels import SPAWNED_NUMBERS
from estimators.ceattle.selectivity import Curve
from mse.arrays import Array, Ints
from mse.compiled import kernel
from mse.contracts import Dataset
from mse.dynamics.classes import Classes
from mse.fitting.elementary import exp
from mse.fitting.fixed_point import FixedPoint
from mse.fitting.linear import combination
from mse.fitting.parameters import Node
from mse.fitting.stages import ADD, MULTIPLY, SURVIVE
from mse.fitting.tape import Stage, Steps, Tape

_ONE = np.uint64(1)  # indices without a sign are not tested for counting from the end


class Abundance(NamedTuple):
    """By (year, class)."""

    z: Node
    numbers: Node
    mean_numbers: Node


class Population:
    """The stocks at positions `members` of the food web. Add the fisheries, then the numbers."""

    def __init__(
        self, tape: Tape, dataset: Dataset, settings: Settings, members: Sequence[int]
    ) -> None:
        biology = dataset.biology
        self._tape, self._settings, self._dataset = tape, settings, dataset
        self.stocks = tuple(biology.food_web[s] for s in members)
        self.classes = Classes(self.stocks)
        self.years = biology.first_year + np.arange(biology.n_years)
        self._places = dict(zip(members, self.classes.slices, strict=True))
        self._shape = biology.n_years, self.classes.size
        assumed = "residual_mortality" if settings.predation else "natural_mortality"
        self.m1 = tape.constant(Classes.join(getattr(stock, assumed) for stock in self.stocks))
        self.m2 = tape.node(*self._shape)
        self.predation: Predation | None = None
        self.spawning_weights: dict[int, Node] = {}  # by class, of species whose growth is fitted
        managed = [s for s in members if s < len(biology.stocks)]
        forms, sds = settings.recruitment, settings.recruitment_sd.tolist()
        self.cohorts = {s: Cohorts(tape, biology, s, forms[s], sds[s]) for s in managed}
        self.mortality = [self._add_estimated_m(s) for s in managed if settings.estimate_m[s]]
        nothing = tape.node(*self._shape)
        self._z_without_m2 = tape.add(ADD, [self.m1, nothing], [], tape.node(*self._shape))

    def start_of(self, species: int) -> int:
        return int(self._places[species].start)

    def _add_estimated_m(self, species: int) -> Mortality:
        settings, biology = self._settings, self._dataset.biology
        form, place = settings.mortality[species], self._places[species]
        mortality = Mortality(self._tape, biology, species, form, self.m1, place)
        if not np.isnan(sd := settings.m_prior_sd[species]):
            mortality.add_prior(settings.m_prior[species], sd)
        return mortality

    def add_fishery(self, species: int, log_f: Node, source: Ints, curve: Curve) -> Node:
        """Returns the fishery's F by (year, class of its species)."""
        f = self._tape.node(len(self.years), curve.node.value.shape[1])
        constants = [source, curve.period, self.start_of(species)]
        inputs = [log_f, curve.node]
        return self._tape.add(ADD_FISHING, inputs, constants, f, self._z_without_m2)

    def add_numbers(self) -> Abundance:
        self._entering = {
            s: own.connect(self.m1, self.start_of(s), self._ssb_per_fish(s) if own.curve else None)
            for s, own in self.cohorts.items()
        }
        if not self._settings.predation:
            return self._abundance(self._tape, self._z_without_m2)
        self._add_predation()
        return self._abundance(self._tape, self._total_mortality(self._tape))

    def _ssb_per_fish(self, species: int) -> Node:
        """By (year, age), of the females."""
        stock = self.cohorts[species].stock
        if (weight := self.spawning_weights.get(species)) is None:
            return self._tape.constant(stock.ssb_per_fish()[:, 0])
        per_kg = replace(stock, spawning_weight=np.ones_like(stock.weight)).ssb_per_fish()[:, 0]
        matrix = per_kg[..., None] * np.eye(stock.n_ages, weight.value.size)
        flat = combination(self._tape, per_kg.size, (weight, matrix.reshape(per_kg.size, -1)))
        return flat.shaped(*per_kg.shape)

    def _total_mortality(self, steps: Steps) -> Node:
        """Z = M1 + F + M2 (Adams 2019, T1.8)."""
        return steps.add(ADD, [self._z_without_m2, self.m2], [], steps.node(*self._shape))

    def _abundance(self, steps: Steps, z: Node) -> Abundance:
        survival, mean_alive, numbers, mean_numbers = (steps.node(*self._shape) for _ in range(4))
        steps.add(SURVIVE, [z], [], survival, mean_alive)
        for (species, place), stock in zip(self._places.items(), self.stocks, strict=True):
            if stock.numbers is not None:
                numbers.value[:, place] = stock.numbers.reshape(len(self.years), -1)
            else:
                self._add_stock(steps, species, z, survival, numbers)
        steps.add(MULTIPLY, [numbers, mean_alive], [], mean_numbers)
        return Abundance(z, numbers, mean_numbers)

    def _add_stock(self, steps: Steps, species: int, z: Node, survival: Node, out: Node) -> None:
        """Its numbers, and its curve's SSB and penalty, which predation's passes do without."""
        cohorts, inputs = self.cohorts[species], [*self._entering[species], survival]
        stock, curve = cohorts.stock, cohorts.curve if steps is self._tape else None
        layout = [stock.recruit_shares(), self.start_of(species), bool(stock.plus_group)]
        if curve is None:
            steps.add(NUMBERS, inputs, layout, out)
            return
        spawning = curve.add_spawning(z)
        if cohorts.form.drives:
            first = steps.add(NUMBERS, inputs, layout, steps.node(1, self.classes.size))
            inputs = [first, cohorts.log_recruits, curve.log_beta, spawning, survival]
            steps.add(
                SPAWNED_NUMBERS, inputs, [*layout, int(stock.first_age), curve.is_ricker], out
            )
        else:
            steps.add(NUMBERS, inputs, layout, out)
        curve.add_ssb(out, spawning)
        if cohorts.form.as_penalty:
            cohorts.add_penalty()

    def _add_predation(self) -> None:
        steps = Steps()
        mean_numbers = self._abundance(steps, self._total_mortality(steps)).mean_numbers
        self.predation = Predation(
            self._tape, steps, mean_numbers, self._dataset, self._settings.diets
        )
        FixedPoint(self._tape, steps, self.m2, self.predation.m2)


@kernel
def _add_fishing(
    log_f: Array, selectivity: Array, source: Ints, period: Ints, start: int, f: Array, z: Array
) -> None:
    """F = exp(log_F) selectivity, which is also added to z (Adams 2019, T1.8 and T1.9).

    `source` is the year whose log_F each year takes, or −1 for none.
    """
    for y in range(len(f)):
        multiplier = np.exp(log_f[source[y]]) if source[y] >= 0 else 0.0
        curve, own_z = selectivity[period[y]], z[y, start:]
        for k in range(f.shape[1]):
            f[y, k] = multiplier * curve[k]
            own_z[k] += f[y, k]


@kernel
def _add_fishing_reverse(
    log_f: Array,
    selectivity: Array,
    source: Ints,
    period: Ints,
    start: int,
    f: Array,
    z: Array,
    d_log_f: Array,
    d_selectivity: Array,
    d_f: Array,
    d_z: Array,
) -> None:
    for y in range(len(f)):
        if source[y] >= 0:
            multiplier, total = np.exp(log_f[source[y]]), 0.0
            d_curve, d_own_z = d_selectivity[period[y]], d_z[y, start:]
            for k in range(f.shape[1]):
                both = d_f[y, k] + d_own_z[k]
                total += both * f[y, k]
                d_curve[k] += both * multiplier
            d_log_f[source[y]] += total


ADD_FISHING = Stage(_add_fishing, _add_fishing_reverse)


@kernel
def _numbers(
    log_mean: Array,
    recruit_dev: Array,
    initial_dev: Array,
    m1: Array,
    survival: Array,
    shares: Array,
    start: int,
    plus_group: bool,
    numbers: Array,
) -> None:
    """R = exp(log_mean + recruit_dev), and N[y + 1, a + 1] = N[y, a] exp(−Z), with any plus group.

    At first, N = exp(log_mean + initial_dev − Σ younger ages' M1) (Adams 2019, T1.1-T1.3).
    """
    last = len(initial_dev)
    for x in range(len(shares)):
        first = start + x * (last + 1)
        log_alive = log_mean[0]
        for a in range(1, last + 1):
            log_alive -= m1[0, first + a - 1]
            numbers[0, first + a] = shares[x] * np.exp(log_alive + initial_dev[a - 1])
        if plus_group:
            numbers[0, first + last] /= -np.expm1(-m1[0, first + last])
        for y in range(len(numbers)):
            numbers[y, first] = shares[x] * np.exp(log_mean[0] + recruit_dev[y])
        # Age by age, so that no step waits for the one before it.
        for k in range(np.uint64(first), np.uint64(first + last)):
            for y in range(len(numbers) - 1):
                numbers[y + 1, k + _ONE] = numbers[y, k] * survival[y, k]
        oldest = np.uint64(first + last)
        for y in range(len(numbers) - 1 if plus_group else 0):
            numbers[y + 1, oldest] += numbers[y, oldest] * survival[y, oldest]


@kernel
def _numbers_reverse(
    log_mean: Array,
    recruit_dev: Array,
    initial_dev: Array,
    m1: Array,
    survival: Array,
    shares: Array,
    start: int,
    plus_group: bool,
    numbers: Array,
    d_log_mean: Array,
    d_recruit_dev: Array,
    d_initial_dev: Array,
    d_m1: Array,
    d_survival: Array,
    d_numbers: Array,
) -> None:
    last = len(initial_dev)
    for x in range(len(shares)):
        first = start + x * (last + 1)
        oldest = np.uint64(first + last)
        for y in range(len(numbers) - 2 if plus_group else -1, -1, -1):
            d_numbers[y, oldest] += d_numbers[y + 1, oldest] * survival[y, oldest]
            d_survival[y, oldest] += d_numbers[y + 1, oldest] * numbers[y, oldest]
        for a in range(last - 1, -1, -1):
            k = np.uint64(first + a)
            for y in range(len(numbers) - 1):
                d_older = d_numbers[y + 1, k + _ONE]
                d_numbers[y, k] += d_older * survival[y, k]
                d_survival[y, k] += d_older * numbers[y, k]
        d_log_level = 0.0
        for y in range(len(numbers)):
            d_log_recruits = d_numbers[y, first] * numbers[y, first]
            d_recruit_dev[y] += d_log_recruits
            d_log_level += d_log_recruits
        if plus_group:
            plus = first + last
            d_m1[0, plus] -= d_numbers[0, plus] * numbers[0, plus] / np.expm1(m1[0, plus])
        d_log_alive = 0.0
        for a in range(last, 0, -1):
            d_log = d_numbers[0, first + a] * numbers[0, first + a]
            d_initial_dev[a - 1] += d_log
            d_log_alive += d_log
            d_m1[0, first + a - 1] -= d_log_alive
        d_log_mean[0] += d_log_level + d_log_alive


NUMBERS = Stage(_numbers, _numbers_reverse)


@kernel
def _caught(f: Array, mean_numbers: Array, start: int, out: Array) -> None:
    """Catch at age = F N̄, with N̄ = N (1 − exp(−Z)) / Z (Adams 2019, T1.4)."""
    for y in range(len(out)):
        present = mean_numbers[y, start:]
        for k in range(out.shape[1]):
            out[y, k] = f[y, k] * present[k]


@kernel
def _caught_reverse(
    f: Array, mean_numbers: Array, start: int, out: Array, d_f: Array, d_mean: Array, d_out: Array
) -> None:
    for y in range(len(out)):
        present, d_present = mean_numbers[y, start:], d_mean[y, start:]
        for k in range(out.shape[1]):
            d_f[y, k] += d_out[y, k] * present[k]
            d_present[k] += d_out[y, k] * f[y, k]


CAUGHT = Stage(_caught, _caught_reverse)


@kernel
def _surveyed(
    selectivity: Array,
    numbers: Array,
    z: Array,
    year: Ints,
    time: Array,
    period: Ints,
    start: int,
    alive: Array,
    out: Array,
) -> None:
    """selectivity N exp(−Z time) (Adams 2019, T1.11). `alive` keeps survival for the reverse."""
    for i in range(len(out)):
        own_z, elapsed = z[year[i], start:], time[i]
        for k in range(out.shape[1]):
            alive[i, k] = -own_z[k] * elapsed
    flat = alive.ravel()
    for i in range(len(flat)):
        flat[i] = exp(flat[i])
    for i in range(len(out)):
        present, curve = numbers[year[i], start:], selectivity[period[year[i]]]
        for k in range(out.shape[1]):
            out[i, k] = present[k] * alive[i, k] * curve[k]


@kernel
def _surveyed_reverse(
    selectivity: Array,
    numbers: Array,
    z: Array,
    year: Ints,
    time: Array,
    period: Ints,
    start: int,
    alive: Array,
    out: Array,
    d_selectivity: Array,
    d_numbers: Array,
    d_z: Array,
    d_out: Array,
) -> None:
    for i in range(len(out)):
        y, elapsed = np.uint64(year[i]), time[i]
        when, first = np.uint64(period[y]), np.uint64(start)
        # A loop for each adjoint: one for all must test every pair of arrays for overlap.
        for k in range(np.uint64(out.shape[1])):
            d_selectivity[when, k] += d_out[i, k] * alive[i, k] * numbers[y, first + k]
        for k in range(np.uint64(out.shape[1])):
            d_numbers[y, first + k] += d_out[i, k] * alive[i, k] * selectivity[when, k]
        for k in range(np.uint64(out.shape[1])):
            d_z[y, first + k] -= d_out[i, k] * out[i, k] * elapsed


SURVEYED = Stage(_surveyed, _surveyed_reverse)
