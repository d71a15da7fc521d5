"""A target for one metric, written as "risk_3 = 5%" or "mean_depletion >= 0.4"."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from mse.contracts import Metric
from mse.errors import InputError, unknown

_TARGET = re.compile(
    r"\s*(\w+)\s*(<=|>=|=)\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(%?)\s*"
)
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Target:
    """With "=", the metric's better side counts as met."""

    metric: str
    value: float
    at_most: bool
    exact: bool = False

    @classmethod
    def of(cls, text: str, metrics: Mapping[str, Metric]) -> Self:
        found = _TARGET.fullmatch(text)
        if found is None:
            raise InputError(f"'{text}' is not a target. Write it like risk_3=5% or risk_1<=0.1.")
        name, relation, number, percent = found.groups()
        if name not in metrics:
            raise InputError(unknown("metric", name, metrics))
        at_most = relation == "<=" or (relation == "=" and metrics[name].better != "higher")
        return cls(name, float(number) / (100 if percent else 1), at_most, relation == "=")

    def margin(self, value: float) -> float:
        """0 or more where the target is met."""
        return self.value - value if self.at_most else value - self.value

    def is_met_by(self, value: float) -> bool:
        return self.margin(value) >= -_ROUNDING

    def __str__(self) -> str:
        relation = "=" if self.exact else "<=" if self.at_most else ">="
        return f"{self.metric} {relation} {self.value:g}"
