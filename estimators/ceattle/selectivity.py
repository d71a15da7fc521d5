"""Putting one selectivity curve on the tape: its parameters, stages and penalties."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from estimators.ceattle import selectivity_stages as stages
from mse.arrays import Array, Ints, Mask
from mse.contracts import Fleet, Selectivity, Stock
from mse.fitting.likelihoods import normal, random_walk
from mse.fitting.parameters import Block, Node
from mse.fitting.stages import MULTIPLY
from mse.fitting.tape import Tape

DEVIATES = "Selectivity deviates"
# At e^4 a year, a logistic curve is a step whatever the data.
LOG_SLOPES = {"lower": -6.0, "upper": 4.0}


class Curve(NamedTuple):
    """Selectivity by (period, class), and the period of each year."""

    node: Node
    period: Ints

    def by_year(self) -> Array:
        return self.node.value[self.period]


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
    modal_age: float  # position of the age seen most, from which the curve starts

    def build(self, users: Sequence[Selectivity]) -> list[Curve]:
        """One shape for all users, each with its own first age and scaling."""
        period, shape = self._set_periods(), self._shape()
        flat = self._n_periods, -1
        nodes = (self._scaled(shape, form) for form in users)
        return [Curve(Node(n.value.reshape(flat), n.adjoint.reshape(flat)), period) for n in nodes]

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
        last = self.stock.n_ages - 1
        return default if age is None else min(max(age - self.stock.first_age, 0), last)

    def _new(self) -> Node:
        return self.tape.node(self._n_periods, self.stock.n_sexes, self.stock.n_ages)

    def _shape(self) -> Node:
        if self.form.form == "nonparametric":
            return self._nonparametric()
        if self.form.form == "cumulative":
            return self._cumulative()
        if self.form.form == "double_logistic":
            return self.tape.add(MULTIPLY, [self._limb("up"), self._limb("down")], [], self._new())
        return self._limb("up" if self.form.form == "logistic" else "down")

    def _scaled(self, curve: Node, form: Selectivity) -> Node:
        if first := self._position(form.first_age, 0):
            selected = self._new()
            selected.value[..., first:] = 1.0
            curve = self.tape.add(MULTIPLY, [curve, selected], [], self._new())
        if form.scaling_ages is not None:
            start, last = (self._position(age, 0) for age in form.scaling_ages)
            return self.tape.add(stages.SCALE_TO_AGES, [curve], [start, last + 1], self._new())
        if form.scaling == "maximum" or self.form.form == "cumulative":
            return self.tape.add(stages.SCALE_TO_MAXIMUM, [curve], [], self._new())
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
        rising, n_ages, sd = limb == "up", self.stock.n_ages, self.form.variation_sd
        start = max(self.modal_age - 0.5, 0.5) if rising else float(n_ages)
        reach = {"lower": -2.0 * n_ages, "upper": 3.0 * n_ages}
        level = [
            self._parameter(f"log_slope_{limb}", 0.0, self._sexes, **LOG_SLOPES),
            self._parameter(f"midpoint_{limb}", start, self._sexes, **reach),
        ]
        variation = self.form.variation
        if variation == "none" or (variation == "rising_random_walk" and not rising):
            devs = [self.tape.node(self._n_periods, self.stock.n_sexes)] * 2
        else:
            slope_is_steadier = rising and variation != "independent"
            slope_sd, midpoint_sd = (sd, 4 * sd) if slope_is_steadier else (4 * sd, sd)
            devs = [
                self._deviations(f"log_slope_dev_{limb}", slope_sd, self._sexes),
                self._deviations(f"midpoint_dev_{limb}", midpoint_sd, self._sexes),
            ]
        sign = 1.0 if rising else -1.0
        return self.tape.add(stages.LOGISTIC, level + devs, [sign], self._new())

    def _deviations(
        self, name: str, sd: float, axes: dict[str, Any], free: Mask | bool = True
    ) -> Node:
        """Walks and blocks start at 0, since the curve's own parameter sets the first period."""
        variation = self.form.variation
        varies = np.ones((self._n_periods, *(len(axis) for axis in axes.values())), dtype=bool)
        varies[0] = variation == "independent"
        walks = variation.endswith("random_walk")
        node = self._parameter(
            name, 0.0, self._periods | axes, varies & free, spread=sd, persistent=walks
        )
        if walks:
            self.tape.term((DEVIATES, self.fleet.name), random_walk, [node], sd)
        elif variation == "independent":
            self.tape.term((DEVIATES, self.fleet.name), normal, [node], 0.0, sd)
        return node

    def _coefficient_axes(self) -> tuple[dict[str, Any], Array]:
        """The coefficients' axes, and a rising log selectivity to start them from."""
        n = self._position(self.form.flat_from_age, self.stock.n_ages - 1) + 1
        rise = -np.logaddexp(0, self.modal_age - 0.5 - np.arange(1, n + 1))
        return self._sexes | {"age": self.stock.ages[:n]}, rise

    def _nonparametric(self) -> Node:
        axes, rise = self._coefficient_axes()
        coefficients = self._parameter("sel_coef", rise - np.log(np.exp(rise).mean()), axes)
        self.tape.term(
            ("Non-parametric selectivity", self.fleet.name),
            stages.nonparametric_penalty,
            [coefficients],
            self.stock.n_ages,
            self.form.decline_penalty,
            self.form.curvature_penalty,
        )
        return self.tape.add(stages.NONPARAMETRIC, [coefficients], [], self._new())

    def _cumulative(self) -> Node:
        axes, rise = self._coefficient_axes()
        free = np.arange(len(rise)) > self._position(self.form.first_age, 0)
        steps = np.diff(rise, prepend=0.0) * free
        coefficients = self._parameter("sel_coef", steps, axes, free, lower=-15.0, upper=15.0)
        if self.form.variation == "none":
            devs = self.tape.node(1, *coefficients.value.shape)
        else:
            devs = self._deviations("sel_coef_dev", self.form.variation_sd, axes, free)
        return self.tape.add(stages.CUMULATIVE, [coefficients, devs], [], self._new())
