"""Selectivity on the tape: its parameters, its penalties, and its curves by (period, sex, age)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from estimators.ceattle.selectivity.shapes import (
    CUMULATIVE,
    LOGIT,
    NONPARAMETRIC,
    SCALE_TO_AGES,
    SCALE_TO_MAXIMUM,
    VARY,
    ar1_with_cohort,
    log_walk,
    nonparametric_penalty,
)
from estimators.ceattle.selectivity.smooth import smooth_decline_penalty
from mse.arrays import Array, Ints, Mask
from mse.contracts import Fleet, Selectivity, Stock
from mse.fitting.autoregression import MOST_ATANH_RHO, add_ar1
from mse.fitting.likelihoods import normal, random_walk
from mse.fitting.logistic import LOGISTIC, MIDPOINT_AND_LOG_FALL, MIDPOINT_AND_LOG_RISE
from mse.fitting.parameters import Block, Node
from mse.fitting.stages import MULTIPLY
from mse.fitting.tape import Stage, Tape
from mse.fitting.variances import process_sd

DEVIATES = "Selectivity deviates"
# At e^4 a year, a logistic curve is a step whatever the data.
LOG_SLOPES = {"lower": -6.0, "upper": 4.0}
# Where an age is fully selected its logit runs off, and beyond this it changes nothing.
LOGITS = {"lower": -25.0, "upper": 12.0}
# From much less, an estimated sd can sink to 0, where the data no longer tell the correlations.
_LEAST_AR1_START = 0.3
_LENGTHS_PER_AGE = 1 / 15  # as a share of their range, for the slope to start from


class Curve(NamedTuple):
    """Selectivity by (period, class), and the period of each year."""

    node: Node
    period: Ints

    def by_year(self) -> Array:
        return self.node.value.take(self.period, axis=0)


class Bins(NamedTuple):
    """The ages or length bins that a curve runs over."""

    axis: str
    labels: Ints  # as the settings name them
    x: Array  # as a logistic curve takes them
    width: float = 1.0
    rise: float = 1.0  # the scale in x of a usual logistic curve

    @classmethod
    def of_ages(cls, stock: Stock) -> "Bins":
        """Rceattle counts from 1, whatever the first age."""
        return cls("age", stock.ages, np.arange(1.0, stock.n_ages + 1))

    @classmethod
    def of_lengths(cls, stock: Stock, count: int) -> "Bins":
        """Bins of unknown lengths go by their numbers."""
        numbers = np.arange(1, count + 1)
        x = numbers.astype(np.float64) if stock.length_bins is None else stock.mid_lengths()
        width = float(np.ptp(x)) / max(count - 1, 1) or 1.0
        return cls("length_bin", numbers, x, width, width * max(count * _LENGTHS_PER_AGE, 1.0))


def fixed_curve(tape: Tape, fleet: Fleet) -> Curve:
    assert fleet.fixed_selectivity is not None
    n_years = len(fleet.fixed_selectivity)
    return Curve(tape.constant(fleet.fixed_selectivity.reshape(n_years, -1)), np.arange(n_years))


@dataclass(kw_only=True)
class CurveBuilder:
    """`fleet` owns the parameters. They are free only if `informed` by some observation."""

    tape: Tape
    fleet: Fleet
    stock: Stock
    form: Selectivity
    years: Ints
    informed: bool
    bins: Bins
    half_selected: float  # the x at which the curve starts

    def build(self, users: Sequence[Selectivity]) -> list[Curve]:
        """One shape for all users, each with its own range of ages and scaling."""
        period, shape = self._set_periods(), self._shape()
        nodes = (self._scaled(shape, form) for form in users)
        return [Curve(node.shaped(self._n_periods, -1), period) for node in nodes]

    def _set_periods(self) -> Ints:
        self._periods: dict[str, Any] = {"year": self.years}
        if self.form.variation == "blocks":
            assert self.fleet.selectivity_blocks is not None
            blocks = list(dict.fromkeys(self.fleet.selectivity_blocks.tolist()))
            self._periods = {"block": blocks}
            return np.array([blocks.index(block) for block in self.fleet.selectivity_blocks])
        if self.form.variation == "none":
            self._periods = {"block": [1]}
            return np.zeros(len(self.years), dtype=np.int64)
        return np.arange(len(self.years))

    @property
    def _n_periods(self) -> int:
        return len(next(iter(self._periods.values())))

    def _position(self, age: int | None, default: int) -> int:
        first, last = int(self.bins.labels[0]), len(self.bins.x) - 1
        return default if age is None else min(max(age - first, 0), last)

    def _new(self) -> Node:
        return self.tape.node(self._n_periods, self.stock.n_sexes, len(self.bins.x))

    def _shape(self) -> Node:
        if self.form.form == "nonparametric":
            return self._nonparametric()
        if self.form.form == "cumulative":
            return self._cumulative()
        if self.form.form == "logit":
            return self._logit()
        if self.form.form == "double_logistic":
            return self.tape.add(MULTIPLY, [self._limb("up"), self._limb("down")], [], self._new())
        return self._limb("up" if self.form.form == "logistic" else "down")

    def _scaled(self, curve: Node, form: Selectivity) -> Node:
        oldest = len(self.bins.x) - 1
        first, last = self._position(form.first_age, 0), self._position(form.last_age, oldest)
        if first > 0 or last < oldest:
            selected = self._new()
            selected.value[..., first : last + 1] = 1.0
            curve = self.tape.add(MULTIPLY, [curve, selected], [], self._new())
        if form.scaling_ages is not None:
            start, last = (self._position(age, 0) for age in form.scaling_ages)
            return self.tape.add(SCALE_TO_AGES, [curve], [start, last + 1], self._new())
        if form.scaling == "maximum" or self.form.form == "cumulative":
            return self.tape.add(SCALE_TO_MAXIMUM, [curve], [], self._new())
        return curve

    def _parameter(
        self, name: str, start: Array | float, axes: dict[str, Any], free: Any = True, **more: Any
    ) -> Node:
        block = Block(
            name=name, owner=self.fleet.name, axes=axes, free=free & self.informed, **more
        )
        return self.tape.parameters.add(block, start)

    @property
    def _sexes(self) -> dict[str, Any]:
        return {"sex": range(1, self.stock.n_sexes + 1)}

    def _limb(self, limb: str) -> Node:
        """1 / (1 + exp(∓exp(log_slope + dev) (age − midpoint − dev))) (Adams 2019, T1.16)."""
        rising, x, shift = limb == "up", self.bins.x, np.log(self.bins.width)
        start = self.half_selected if rising else x[-1]
        reach = {"lower": -2.0 * float(x[-1]), "upper": 3.0 * float(x[-1])}
        slopes = {side: float(bound - shift) for side, bound in LOG_SLOPES.items()}
        usual = np.log(1 / self.bins.rise)
        log_slope = self._parameter(f"log_slope_{limb}", usual, self._sexes, **slopes)
        midpoint = self._parameter(f"midpoint_{limb}", start, self._sexes, **reach)
        variation, pair = self.form.variation, np.arange(self._n_periods * self.stock.n_sexes)
        if variation == "none" or (variation == "rising_random_walk" and not rising):
            pair %= self.stock.n_sexes
        else:
            slope_is_steadier = rising and variation != "independent"
            of_slope, of_midpoint = (1, 4) if slope_is_steadier else (4, 1)
            log_slope = self._varied(log_slope, f"log_slope_dev_{limb}", of_slope)
            midpoint = self._varied(midpoint, f"midpoint_dev_{limb}", of_midpoint)
        form, out = MIDPOINT_AND_LOG_RISE if rising else MIDPOINT_AND_LOG_FALL, self._new()
        self.tape.add(LOGISTIC, [midpoint, log_slope], [form, pair, x, 0.0], out.shaped(-1, len(x)))
        return out

    def _varied(self, level: Node, name: str, multiple: int) -> Node:
        devs = self._deviations(name, multiple, self._sexes)
        return self.tape.add(VARY, [level, devs], [], self.tape.node(devs.value.size))

    @cached_property
    def _variation_sd(self) -> Node:
        sd = self.form.variation_sd
        if not self.informed:
            return self.tape.scalar(sd)
        if self.form.variation.startswith("ar1"):
            sd = max(sd, _LEAST_AR1_START)
        return process_sd(self.tape, "selectivity", "log_sel_dev_sd", self.fleet.name, sd)

    def _sd(self, multiple: int) -> Node:
        if "selectivity" not in self.tape.parameters.random:
            return self.tape.scalar(multiple * self.form.variation_sd)
        factors = [self._variation_sd, self.tape.scalar(multiple)]
        return self.tape.add(MULTIPLY, factors, [], self.tape.node(1))

    def _deviations(
        self, name: str, multiple: int, axes: dict[str, Any], free: Mask | bool = True
    ) -> Node:
        """dev, or its yearly step, is N(0, sd), and blocks are free (Rceattle's Time_varying_sel).

        sd is a `multiple` of variation_sd.
        Walks and blocks start at 0, since the curve's own parameter sets the first period.
        """
        variation = self.form.variation
        varies = np.ones((self._n_periods, *(len(axis) for axis in axes.values())), dtype=bool)
        walks, correlated = variation.endswith("random_walk"), variation.startswith("ar1")
        varies[0] = correlated or variation == "independent"
        node = self._parameter(
            name,
            0.0,
            self._periods | axes,
            varies & free,
            spread=multiple * self.form.variation_sd,
            persistent=walks or correlated,
            process=None if variation == "blocks" else "selectivity",
        )
        if walks:
            self.tape.term((DEVIATES, self.fleet.name), random_walk, [node, self._sd(multiple)])
        elif variation == "independent":
            self.tape.term((DEVIATES, self.fleet.name), normal, [node, self._sd(multiple)], 0.0)
        elif correlated:
            self._add_autoregression(node, self._sd(multiple))
        return node

    def _add_autoregression(self, devs: Node, sd: Node) -> None:
        starts = {"year": self.form.year_correlation, "age": self.form.age_correlation}
        new = partial(self._parameter, axes={}, spread=0.2, variance="correlation")
        name = DEVIATES, self.fleet.name
        if self.form.variation == "ar1":
            reach: dict[str, Any] = {"lower": -MOST_ATANH_RHO, "upper": MOST_ATANH_RHO}
            year, age = (
                new(f"sel_atanh_rho_{k}", np.arctanh(x), **reach) for k, x in starts.items()
            )
            add_ar1(self.tape, name, devs, sd, {0: year, 2: age})
        else:
            starts["cohort"] = -starts["year"] * starts["age"]  # as in the separable form
            rhos = [new(f"sel_rho_{k}", x) for k, x in starts.items()]
            self.tape.term(name, ar1_with_cohort, [devs, sd, *rhos])

    def _coefficient_axes(self) -> tuple[dict[str, Any], Array]:
        """The coefficients' axes, and a rising log selectivity to start them from."""
        bins = self.bins
        n = self._position(self.form.flat_from_age, len(bins.x) - 1) + 1
        rise = -np.logaddexp(0, (self.half_selected - bins.x[:n]) / bins.rise)
        return self._sexes | {bins.axis: bins.labels[:n]}, rise

    def _nonparametric(self) -> Node:
        """In a random walk, each year has coefficients and penalties of its own."""
        (axes, rise), form, out = self._coefficient_axes(), self.form, self._new()
        start, n_bins = rise - np.log(np.exp(rise).mean()), len(self.bins.x)
        if form.variation == "none":
            coefficients = self._parameter("sel_coef", start, axes)
        else:
            walk = {"spread": form.variation_sd, "persistent": True, "process": "selectivity"}
            yearly = self._parameter("sel_coef_dev", start, self._periods | axes, **walk)
            coefficients, constants = (
                yearly.shaped(-1, len(rise)),
                (len(rise) - 1, form.variation_sd),
            )
            self.tape.term((DEVIATES, self.fleet.name), log_walk, [out, self._sd(1)], *constants)
        name, decline = ("Non-parametric selectivity", self.fleet.name), form.decline_penalty
        if form.variation != "none" and "selectivity" in self.tape.parameters.random:
            self.tape.term(name, smooth_decline_penalty, [coefficients], decline)
            decline = 0.0
        constants_of_shape = n_bins, decline, form.curvature_penalty
        self.tape.term(name, nonparametric_penalty, [coefficients], *constants_of_shape)
        self.tape.add(NONPARAMETRIC, [coefficients], [], out.shaped(1, -1, n_bins))
        return out

    def _logit(self) -> Node:
        axes, rise = self._coefficient_axes()
        start = np.clip(rise - np.log1p(-np.exp(rise) * 0.9), -8.0, 2.0)
        # Ages that are never selected say nothing of their coefficients.
        free = np.arange(len(rise)) >= min(self._position(self.form.first_age, 0), len(rise) - 1)
        return self._deviating(
            LOGIT, self._parameter("sel_coef", start, axes, free, **LOGITS), axes
        )

    def _cumulative(self) -> Node:
        axes, rise = self._coefficient_axes()
        free = np.arange(len(rise)) > self._position(self.form.first_age, 0)
        steps = np.diff(rise, prepend=0.0) * free
        coefficients = self._parameter("sel_coef", steps, axes, free, lower=-15.0, upper=15.0)
        return self._deviating(CUMULATIVE, coefficients, axes, free)

    def _deviating(
        self, shape: Stage, coefficients: Node, axes: dict[str, Any], free: Mask | bool = True
    ) -> Node:
        if self.form.variation == "none":
            devs = self.tape.node(1, *coefficients.value.shape)
        else:
            devs = self._deviations("sel_coef_dev", 1, axes, free)
        return self.tape.add(shape, [coefficients, devs], [], self._new())
