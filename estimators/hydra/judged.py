"""A careful fit outside the loop: polished, judged in full, and with standard errors."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from estimators.hydra.model import Model
from estimators.hydra.options import StandaloneOptions
from estimators.hydra.premises import Premises
from estimators.hydra.solve import Fitted, solve
from mse.arrays import Array, Ints
from mse.contracts import Dataset, Series
from mse.contracts.trial import Quantities
from mse.contracts.truth import QUANTITIES
from mse.errors import InputError
from mse.fitting.curvature import STEP
from mse.fitting.fitted import FEWEST_YEARS, GRADIENT_LIMIT
from mse.fitting.verdict import Verdict, full_verdict

_POLISH = 1e-5


@dataclass(frozen=True)
class Judged:
    fitted: Fitted
    verdict: Verdict

    @classmethod
    def of(cls, dataset: Dataset, premises: Premises) -> Self:
        fitted = solve(Model(dataset, premises), _POLISH)
        return cls(fitted, full_verdict(fitted.model.tape, fitted.solution, GRADIENT_LIMIT))

    @property
    def parameters(self) -> list[dict[str, Any]]:
        table = self.fitted.model.tape.parameters.table
        return table(self.fitted.solution.x, self.verdict.covariance)

    def standard_errors(self) -> Quantities | None:
        """By the delta method."""
        covariance, model, x = (
            self.verdict.covariance,
            self.fitted.restored(),
            self.fitted.solution.x,
        )
        if covariance is None:
            return None
        centre = _stacked(model)
        slopes = np.empty((len(x), centre.size))
        for i, nudge in enumerate(np.eye(len(x)) * STEP):
            model.tape.move_to(x + nudge)
            slopes[i] = (_stacked(model) - centre).ravel() / STEP
        errors = np.sqrt((slopes * (covariance @ slopes)).sum(axis=0)).reshape(centre.shape)
        return _quantities(errors, model.years, {p["label"]: p["se"] for p in self.parameters})


def quantities(model: Model) -> Quantities:
    """Where its tape was last evaluated."""
    parameters = model.tape.parameters
    values = dict(zip(parameters.labels(), parameters.x.tolist(), strict=True))
    return _quantities(_stacked(model), model.years, values)


def _stacked(model: Model) -> Array:
    """(quantity, year, species): the series, then M2 if there is predation."""
    course = model.course()
    m2 = [course.overall_m2] if len(model.rates.predators) else []
    return np.array([getattr(course.series, name) for name in QUANTITIES] + m2)


def _quantities(stacked: Array, years: Ints, parameters: dict[str, float]) -> Quantities:
    return Quantities(
        series=Series(years=years, **dict(zip(QUANTITIES, stacked, strict=False))),
        m2=stacked[-1] if len(stacked) > len(QUANTITIES) else None,
        parameters=parameters,
    )


def prepared(dataset: Dataset, options: StandaloneOptions) -> tuple[Dataset, Premises]:
    """Cut to the last year, and checked."""
    biology = dataset.biology
    if options.last_year is not None:
        earliest = biology.first_year + FEWEST_YEARS - 1
        if not earliest <= options.last_year <= biology.last_year:
            raise InputError(
                f"last_year: {options.last_year} is not allowed. Give a year from {earliest} to "
                f"{biology.last_year}."
            )
        dataset = dataset.through(options.last_year)
    premises = Premises.of(options, dataset.biology)
    premises.check(dataset.biology, dataset.observations)
    return dataset, premises


def first_fit(dataset: Dataset, options: StandaloneOptions) -> Judged:
    judged = Judged.of(*prepared(dataset, options))
    if judged.fitted.solution.value == np.inf:
        raise InputError(
            "The likelihood cannot be computed. Look for a catch in a year without time steps, or "
            "by a gear whose discards all survive."
        )
    return judged
