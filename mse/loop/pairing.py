"""One scenario under one policy: everything that a worker needs to run its replicates."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from mse.arrays import Array
from mse.contracts import Biology, Estimator, Observer, OperatingModel, Rule


@dataclass(frozen=True, kw_only=True)
class Pairing:
    model: OperatingModel
    observer: Observer
    estimator: Estimator
    rule: Rule
    biology: Biology  # as this policy's assessor believes it
    years: range
    assessment_interval: int
    fallback: Literal["last_advice", "no_fishing"]
    catch_cap: float | None
    implementation_sd: Array
    pilot_memory: Mapping[int, Any] = field(default_factory=dict)  # by data year

    @property
    def sees_truth(self) -> bool:
        return "truth" in getattr(self.estimator, "needs", ())

    @property
    def sees_data(self) -> bool:
        return set(getattr(self.estimator, "needs", ())) != {"truth"}

    @property
    def passes_f(self) -> bool:
        """F means the same to both sides only if the forecast is the operating model's own."""
        return self.sees_truth and "F" in self.model.accepts
