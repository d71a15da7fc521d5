"""A careful fit outside the loop: from the data alone, polished, and checked in full."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Generic

import numpy as np
from scipy.linalg import block_diag

from mse.arrays import Array
from mse.cautions import listed
from mse.contracts import Dataset, Series
from mse.contracts.fit import Refit
from mse.contracts.original import Comparison
from mse.errors import InputError
from mse.fitting.assessment_model import AssessmentModel, FitInputs, History, Members
from mse.fitting.convergence import Convergence, full_check, verdict
from mse.fitting.fitted import GRADIENT_LIMIT, Likelihood, Optimum
from mse.fitting.quick_check import POLISH
from mse.fitting.rivals import rival_caution, with_stored_start
from mse.fitting.solving import solve
from mse.fitting.variances import COLLAPSED_SD, collapsed

_TO_VARY = {
    "recruitment": "Estimate a stock's recruitment",
    "selectivity": "Give a fleet's selectivity a yearly variation (Time_varying_sel)",
    "catchability": "Give a survey's estimated catchability a variation (Time_varying_q)",
    "natural_mortality": "Set m_variation",
}


@dataclass(frozen=True)
class CheckedFit(Generic[FitInputs, Likelihood, History]):
    """`optima` and `checks` follow `sets`. Whatever moves their tapes puts them back."""

    model: AssessmentModel[FitInputs, Likelihood, History]
    inputs: FitInputs
    sets: tuple[Members, ...]
    optima: tuple[Optimum[Likelihood], ...]
    checks: tuple[Convergence, ...]
    history: History
    rival: Refit | None = None  # the search from the data alone, if it ended at another optimum

    @property
    def likelihoods(self) -> list[Likelihood]:
        return [optimum.likelihood for optimum in self.optima]

    @property
    def problems(self) -> tuple[str, ...]:
        return tuple(text for check in self.checks for text in check.problems)

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(text for check in self.checks for text in check.warnings)

    @property
    def max_gradient(self) -> float:
        return max(optimum.solution.max_gradient for optimum in self.optima)

    @property
    def components(self) -> dict[tuple[str, str], float]:
        components: dict[tuple[str, str], float] = {}
        for members, optimum in zip(self.sets, self.optima, strict=True):
            components |= (own := optimum.likelihood.tape.components())
            if optimum.likelihood.tape.parameters.has_effects:
                names = [name for s, name in enumerate(self.inputs.species_names) if s in members]
                term = optimum.solution.value - sum(own.values())
                components["Laplace term", ", ".join(names)] = term
        return components

    @property
    def comparison(self) -> Comparison | None:
        """With the original program's results."""
        original, series = self.model.original_results(self.inputs), self.reported_series
        return None if original is None else original.compare_fit(series, self.objective)

    @property
    def cautions(self) -> tuple[str, ...]:
        """What puts the estimates in doubt, even if the fit has converged."""
        comparison = self.comparison
        differs = [comparison.text] if comparison and not comparison.agrees else []
        return *differs, *self.own_cautions

    @property
    def own_cautions(self) -> tuple[str, ...]:
        """Without the comparison with the original."""
        of_model = self.model.cautions(self.likelihoods, self.history)
        return *self.rival_cautions, *self.variance_cautions, *of_model

    @property
    def variance_cautions(self) -> tuple[str, ...]:
        labels = []
        for optimum in self.optima:
            own = optimum.likelihood.tape.parameters
            lost = collapsed(own, optimum.solution.x) & own.variances("sd")
            labels += [own.labels()[i] for i in np.flatnonzero(lost)]
        text = (
            f"A variance has collapsed to 0 (sd below {COLLAPSED_SD}): {listed(labels)}. The data "
            "show no such variation, so the fit and its standard errors are those of a constant "
            "process. Remove the variation, or fix its sd by taking the process out of random."
        )
        return (text,) if labels else ()

    @property
    def recruitment_sd(self) -> dict[str, float]:
        """By stock, whether given or estimated."""
        deviates = (own.tape.recruit_deviates for own in self.likelihoods)
        return {stock: float(own.sd()) for each in deviates for stock, own in each.items()}

    @property
    def rival_cautions(self) -> tuple[str, ...]:
        if self.rival is None:
            return ()
        species = self.inputs.species_names
        return (rival_caution(self.objective, self.reported_series, self.rival, species),)

    @property
    def reported_series(self) -> Series:
        return self.model.reported_series(self.history)

    @property
    def objective(self) -> float:
        return sum(optimum.solution.value for optimum in self.optima)

    @property
    def broken_components(self) -> str:
        """Those with no finite value, for a message."""
        items = self.components.items()
        broken = (f"{name} of {owner}" for (name, owner), x in items if not np.isfinite(x))
        return ", ".join(broken) or "these data"

    @property
    def parameters(self) -> tuple[dict[str, Any], ...]:
        return tuple(
            row
            for own, check in zip(self.optima, self.checks, strict=True)
            for row in own.likelihood.tape.parameters.table(own.solution.x, check.covariance)
        )

    @property
    def covariance(self) -> Array | None:
        blocks = [check.covariance for check in self.checks]
        return None if any(block is None for block in blocks) else block_diag(*blocks)

    @property
    def log_sd(self) -> list[float | None]:
        return list(self.model.log_sd(self.likelihoods))


@np.errstate(all="ignore")
def checked_fit(
    model: AssessmentModel[FitInputs, Likelihood, History],
    inputs: FitInputs,
    slack: float = 1.0,
    with_covariance: bool = True,
) -> CheckedFit[FitInputs, Likelihood, History]:
    """`slack` multiplies the largest gradient that passes."""
    check_random(model, inputs)
    limit = GRADIENT_LIMIT * slack
    sets = tuple(model.sets(inputs))
    optima = tuple(solve(model, inputs, members, POLISH, enough=limit) for members in sets)
    optima, rival = with_stored_start(model, inputs, optima, POLISH, limit)
    checks = tuple(_check(model, optimum, limit, with_covariance) for optimum in optima)
    history = model.history(inputs, [optimum.restored() for optimum in optima])
    return CheckedFit(model, inputs, sets, optima, checks, history, rival)


def check_random(model: AssessmentModel[FitInputs, Any, Any], inputs: FitInputs) -> None:
    """Refuse a random process that has no deviations."""
    if random := model.random(inputs):
        tapes = (model.likelihood(inputs, members).tape for members in model.sets(inputs))
        varying = {block.process for tape in tapes for block, _ in tape.parameters.entries()}
        if problems := [
            f"random: nothing in this fit has deviations of {process}. {_TO_VARY[process]}, or "
            f"take {process} out of random."
            for process in random
            if process not in varying
        ]:
            raise InputError(*problems)


def first_fit(
    model: AssessmentModel[FitInputs, Likelihood, History], data: Path | Dataset, options: Any
) -> CheckedFit[FitInputs, Likelihood, History]:
    """To a user's data, which are refused if the objective has no value for them."""
    fit = checked_fit(model, model.read(data, options))
    if any(optimum.solution.value == np.inf for optimum in fit.optima):
        place = "" if isinstance(data, Dataset) else f"{data}: "
        raise InputError(place + model.why_no_start(fit))
    return fit


def _check(
    model: AssessmentModel[Any, Likelihood, Any],
    optimum: Optimum[Likelihood],
    limit: float,
    with_covariance: bool,
) -> Convergence:
    test = full_check if with_covariance else verdict
    check = test(optimum.likelihood.tape, optimum.solution, limit)
    check = replace(check, warnings=(*check.warnings, *model.warnings(optimum.restored())))
    if check.covariance is None:
        return check
    return replace(check, covariance=model.covariance(optimum, check.covariance))
