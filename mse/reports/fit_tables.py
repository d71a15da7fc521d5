"""The tables of a fit's checks and of its key parameters."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mse.cautions import listed
from mse.contracts.fit import Fit, Meaning
from mse.fitting.fit_checks import LARGEST, RHO, RUNS, SDNR, Check, checks_in_words, headline
from mse.fitting.significance import Result, worst
from mse.reports.page import Table, formatted
from mse.reports.palette import SEXES

_TESTS = {SDNR: "SDNR", LARGEST: "largest residual", RUNS: "runs"}
_FROM_SCALE: dict[str, Any] = {
    "log": np.exp,
    "vanishing": np.exp,
    "atanh": np.tanh,
    "plain": np.asarray,
}


def residual_table(checks: Sequence[Check]) -> Table:
    """A row for each fleet's catch, index and compositions."""
    groups: list[dict[str, Check]] = []
    for check in (own for own in checks if own.test != RHO):
        groups += [{}] * (check.test == SDNR)
        groups[-1][check.test] = check
    order = list(dict.fromkeys(group[SDNR].source for group in groups))
    rows = []
    for group in sorted(groups, key=lambda own: order.index(own[SDNR].source)):
        spread, largest = group[SDNR], group.get(LARGEST)
        rows.append(
            [
                spread.source,
                spread.data,
                _result(list(group.values())),
                spread.n,
                formatted(spread.value, ".2f"),
                formatted(spread.upper, ".2f"),
                f"{largest.value:+z.1f} ({largest.where})" if largest else "–",
                "<0.001" if group[RUNS].p < 0.001 else formatted(group[RUNS].p, ".3f"),
            ]
        )
    headings = ["Fleet", "Data", "Result", "n", "SDNR", "Its limit", "Largest residual", "Runs: p"]
    return Table(headings, rows, labels=3)


def untested(checks: Sequence[Check]) -> str:
    """Why the residual table has dashes."""
    reasons = dict.fromkeys(
        f"{_TESTS[own.test]}, where {own.note}" for own in checks if own.note and own.test != RHO
    )
    return f" Not tested: {'; '.join(reasons)}." * bool(reasons)


def _result(checks: Sequence[Check]) -> str:
    result = worst(check.result for check in checks)
    if result in (Result.PASSED, Result.NOT_TESTED):
        return result
    return f"{result}: " + ", ".join(_TESTS[own.test] for own in checks if own.result is result)


def rho_table(fit: Fit, checks: Sequence[Check]) -> Table:
    others = {"F": fit.mohns_rho("F")}
    if np.isfinite(fit.series.recruits).any():
        others["Recruits"] = fit.mohns_rho("recruits")
    rows = [
        [
            own.source,
            own.result + f": {own.note}" * bool(own.note),
            formatted(own.value, "+.3f"),
            f"{own.lower:+.2f} to {own.upper:+.2f}",
            *(formatted(rho[s], "+.3f") for rho in others.values()),
        ]
        for s, own in enumerate(check for check in checks if check.test == RHO)
    ]
    headings = ["Species", "Result", "Mohn's rho: SSB", "Its range", *others]
    return Table(headings, rows, labels=2)


def parameter_table(fit: Fit) -> Table:
    """Those with a meaning, on their natural scales. Deviations by year or age are drawn."""
    topics = list(dict.fromkeys(own.topic for own in fit.meanings.values()))
    rows = [
        [meaning.topic, own["owner"], _label(fit, meaning, own), *_estimate(meaning, own)]
        for own in fit.parameters
        if (meaning := fit.meanings.get(own["name"])) and not _is_deviation(own)
    ]
    rows.sort(key=lambda row: topics.index(row[0]))
    return Table(["", "Species or fleet", "Parameter", "Estimate", "95% interval"], rows, labels=3)


def _is_deviation(parameter: Mapping[str, Any]) -> bool:
    return "year" in parameter or parameter["name"].endswith("_dev")


def _label(fit: Fit, meaning: Meaning, parameter: Mapping[str, Any]) -> str:
    parts = [meaning.label + f" of {parameter.get('covariate')}" * ("covariate" in parameter)]
    stocks = (own for own in fit.biology.stocks if own.name == parameter["owner"])
    if "sex" in parameter and any(own.n_sexes == 2 for own in stocks):
        parts.append(SEXES[parameter["sex"] - 1].lower())
    parts += [f"{key} {parameter[key]}" for key in ("age", "block", "bin") if key in parameter]
    return ", ".join(parts)


def _estimate(meaning: Meaning, parameter: Mapping[str, Any]) -> list[str]:
    value, se, lower, upper = (parameter[key] for key in ("value", "se", "lower", "upper"))
    points = [value, value - 1.96 * se, value + 1.96 * se]
    estimate, low, high = _FROM_SCALE[meaning.scale](np.array(points))
    if meaning.scale == "vanishing" and value < lower + 1:  # on the tangent that ends at 0
        estimate, low = float(np.exp(lower + 1) * (value - lower)), 0.0
    if min(value - lower, upper - value) < 1e-6:
        return [_number(estimate), "at a bound"]
    return [_number(estimate), f"{_number(low)} to {_number(high)}" if np.isfinite(se) else "–"]


def _number(value: float) -> str:
    return formatted(value, ",.0f" if 999 < abs(value) < 1e12 else ".3g")


def fit_outcome(fit: Fit, checks: Sequence[Check]) -> str:
    """For the terminal."""
    verdict = "Converged" if fit.converged else "NOT CONVERGED"
    random = f", {fit.n_random_effects} of them random effects" * bool(fit.n_random_effects)
    sds = listed(f"{name} {sd:.3g}" for name, sd in fit.recruitment_sd.items())
    return "\n".join(
        [
            f"{fit.description}.",
            f"{verdict}: objective {fit.objective:.6f}, largest gradient {fit.max_gradient:.1e}, "
            f"{len(fit.parameters)} parameters{random}.",
            *([f"Recruitment sd: {sds}."] if random and sds else []),
            *(f"Problem: {problem}" for problem in fit.problems),
            *residual_table(checks).lines(),
            *(rho_table(fit, checks).lines() if fit.retrospective else []),
            f"{headline(fit, checks)} {checks_in_words(checks)}",
            *(f"Note: {text}" for text in fit.peel_notes),
            *([fit.comparison.text] if fit.comparison and fit.comparison.agrees else []),
            *(f"Note: {text}" for text in fit.warnings if text not in fit.cautions),
        ]
    )
