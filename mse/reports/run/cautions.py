"""The warnings of a stored run, one line for each kind."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from mse.arrays import Array
from mse.cautions import Caution, lines
from mse.metrics.cautions import ASK_FOR_BLIM, yardstick_cautions
from mse.metrics.standard import MOST_ERRORS
from mse.reports.grids.ranges import range_cautions
from mse.reports.run.estimates import View
from mse.reports.run.study import Study
from mse.results.layout import table_attribute
from mse.results.provenance import code_cautions

MANY_FAILED_FITS = 0.05
_MANY_MISSED_QUOTAS = 0.25
_LARGE_BIAS, _BEYOND_CHANCE, _HUGE_BIAS = 0.2, 0.5, 3.0
_AFTER_COLLAPSE = (
    " These are mean errors, and one of several hundred percent usually comes from the years "
    "after a collapse."
)


def all_warnings(study: Study) -> list[str]:
    """What went wrong in the run comes first, since it can void a policy's results."""
    return outcome_warnings(study) + lines(_of_conditioning(study), study.scenarios)


def outcome_warnings(study: Study) -> list[str]:
    """Those that could not be known before the run."""
    kinds = _too_many_errors, _errors, _lost_baseline, _failed_fits, _bias, _missed_quotas
    found = (
        replace(caution, scenario=scenario)
        for kind, scenario in product(kinds, study.scenarios)
        for caution in kind(study, scenario)
    )
    return lines([*code_cautions(study.header), *found, *range_cautions(study)], study.scenarios)


def _of_conditioning(study: Study) -> list[Caution]:
    if "cautions" in study.header.attrs:
        return [Caution(**own) for own in table_attribute(study.header, "cautions")]
    return [  # what can still be told of a store that recorded none
        replace(caution, scenario=name)
        for name, yardsticks in study.scores.yardsticks.items()
        for caution in yardstick_cautions(yardsticks, study.starts[name])
    ]


def _too_many_errors(study: Study, scenario: str) -> Iterator[Caution]:
    rates = study.error_rates(scenario)
    for p in np.flatnonzero(rates > MOST_ERRORS):
        policy = study.policies[p]
        own = {f["stage"] for f in _failures(study, scenario) if f["policy"] == policy}
        stages = " or ".join(sorted(own & {"rule", "estimator", "simulation"})) or "run"
        yield Caution(
            f"A policy that raises errors in over {MOST_ERRORS:.0%} of years cannot be judged",
            f"{policy} (its {stages} raised in {rates[p]:.0%} of them)",
            "Its figures are largely those of its fallback. Mend the error, and run the same "
            "command again.",
        )


def _errors(study: Study, scenario: str) -> Iterator[Caution]:
    """The first of each policy and stage, and of its pilot."""
    first: dict[tuple[str, str, bool], str] = {}
    for failure in _failures(study, scenario):
        policy, stage, replicate = (failure[k] for k in ("policy", "stage", "replicate"))
        where = f"replicate {replicate}" if replicate else "the pilot replicate"
        when = f", {failure['year']}" * bool(failure["year"])
        subject = f"policy {policy} ({stage}, {where}{when}: {failure['message']})"
        first.setdefault((policy, stage, not replicate), subject)
    for subject in first.values():
        yield Caution("Errors were raised", subject, "The report has their tracebacks.")


def _failures(study: Study, scenario: str) -> list[dict[str, Any]]:
    failures = table_attribute(study.header, "failures")
    return [failure for failure in failures if failure["scenario"] == scenario]


def _lost_baseline(study: Study, scenario: str) -> Iterator[Caution]:
    for s, name in enumerate(study.species):
        lacking = study.lacks_yardstick("risk_3", View(scenario, name)) & study.rankable(scenario)
        if lacking.any() and np.isfinite(study.starts[scenario].limit[s]):
            yield Caution(
                "The unfished run that the limit follows dies out",
                name,
                f"Its depletion is then blank, and its risk cannot be judged. {ASK_FOR_BLIM}",
            )


def _failed_fits(study: Study, scenario: str) -> Iterator[Caution]:
    rates = _by_species(study, scenario, "failed_fit_rate")
    yield from _where(
        study,
        rates * (rates > MANY_FAILED_FITS),
        "{}",
        f"Over {MANY_FAILED_FITS:.0%} of the assessments failed",
        "The results are partly those of the fallback.",
    )


def _bias(study: Study, scenario: str) -> Iterator[Caution]:
    """A few replicates can pass the bound by chance, so it must be clear of that, or huge."""
    errors = _by_species(study, scenario, "ssb_relative_error")
    margins = [own.margin for own in study.by_species("ssb_relative_error", View(scenario))]
    errors = errors * (np.abs(errors) > np.minimum(np.nan_to_num(margins), _BEYOND_CHANCE))
    fishing = study.estimate("system_yield", View(scenario)).value > 0
    for sign, words in (1, "{} too high"), (-1, "{} too low"):
        yield from _where(
            study,
            sign * errors * (sign * errors > _LARGE_BIAS) * fishing,
            words,
            f"The assessment of SSB is biased by over {_LARGE_BIAS:.0%}",
            "A policy can pass or fail through that bias, and not through its rule."
            + _AFTER_COLLAPSE * bool((sign * errors * fishing > _HUGE_BIAS).any()),
        )


def _missed_quotas(study: Study, scenario: str) -> Iterator[Caution]:
    rates = _by_species(study, scenario, "shortfall_rate")
    yield from _where(
        study,
        rates * (rates > _MANY_MISSED_QUOTAS),
        "{}",
        f"A quota could not be taken in over {_MANY_MISSED_QUOTAS:.0%} of the years",
        "The catch is then not what the rule advised.",
    )


def _by_species(study: Study, scenario: str, metric: str) -> Array:
    """By (species, policy), and 0 for the policies that cannot be judged."""
    values = np.array([own.value for own in study.by_species(metric, View(scenario))])
    return np.nan_to_num(values) * study.rankable(scenario)


def _percent(share: float) -> str:
    """An estimate of a stock that has died out is too high by any number of digits."""
    return "over 1,000%" if share > 10 else f"{share:,.0%}"


def _where(study: Study, shares: Array, words: str, problem: str, advice: str) -> Iterator[Caution]:
    """For each share above 0, by (species, policy). A species shows its range over policies."""
    for s, p in np.argwhere(shares > 0):
        own = shares[s, shares[s] > 0]
        span = " to ".join(dict.fromkeys(map(_percent, (own.min(), own.max()))))
        subject = f"{study.species[s]} ({words.format(span)})"
        yield Caution(problem, subject, advice, policy=study.policies[p])
