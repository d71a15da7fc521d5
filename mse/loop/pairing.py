"""One scenario under one policy: everything that a worker needs to run its replicates."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Any, Literal

from pydantic import Field

from mse.contracts import Biology, Estimator, Observer, OperatingModel, Options, Rule
from mse.contracts.optional import gives_of, needs_of
from mse.contracts.options import Share
from mse.loop.implementation import Implementation
from mse.loop.limits import Limits
from mse.loop.species_rules import SpeciesRules
from mse.loop.timing import Cutoffs, DataLag, Years
from mse.reference.options import AssessedDefinitions
from mse.reference.points import TruePoints

OBSERVED = frozenset({"catch", "index", "compositions", "diet", "ration"})


class ScheduleOptions(Options):
    """When assessments are made, of which data, and what is advised in a year without one.

    With an `advice_lag` of 0, data run through the year before the advice year.
    `fallback_factor` scales the last advice when that is the fallback.
    """

    assessment_interval: Annotated[int, Field(ge=1)] = 1
    between_assessments: Literal["last_advice", "last_assessment"] = "last_advice"
    data_lag: DataLag = Field(default_factory=DataLag)
    advice_lag: Years = 0
    intermediate_year: Literal["catch", "F"] = "catch"
    fallback: Literal["last_advice", "last_assessment", "no_fishing"] = "last_advice"
    fallback_factor: Share = 1.0


@dataclass(frozen=True, kw_only=True)
class Pairing:
    model: OperatingModel
    observer: Observer
    estimator: Estimator
    rule: Rule | SpeciesRules
    biology: Biology  # as this policy's assessor believes it
    years: range
    schedule: ScheduleOptions
    cutoffs: Cutoffs
    limits: Limits
    implementation: Implementation
    definitions: AssessedDefinitions
    true_points: TruePoints
    f_ages: Mapping[int, slice] = field(default_factory=dict)  # by species; see age_positions
    pilot_memory: Mapping[int, Any] = field(default_factory=dict)  # by data year

    @cached_property
    def sees_truth(self) -> bool:
        return "truth" in needs_of(self.estimator)

    @cached_property
    def gives_truth(self) -> bool:
        return "truth" in gives_of(self.estimator)

    @cached_property
    def sees_data(self) -> bool:
        own = needs_of(self.estimator) != {"truth"}
        return own or bool(needs_of(self.rule) & OBSERVED)

    @cached_property
    def has_forecast(self) -> bool:
        return "forecast" in gives_of(self.estimator)

    @cached_property
    def is_exact(self) -> bool:
        """Whether an assessment's forecast is the operating model's own, for the advice year."""
        return self.gives_truth and self.cutoffs.shortest == 1
