"""What a run prints when it finishes."""

from mse.cautions import listed
from mse.metrics.standard import METRICS
from mse.reports.grids.answers import ranges_for_terminal
from mse.reports.page import formatted
from mse.reports.run import answer, sentences
from mse.reports.run.decision import Verdict, decide, leader
from mse.reports.run.rebuilding import rebuilding_in_words
from mse.reports.run.shortlist import shortlist, shortlist_in_words
from mse.reports.run.study import Study

_SHOWN = ("mean_catch", "final_depletion", "risk_3", "failed_fit_rate")


def run_outcome(study: Study) -> str:
    summary = shortlist(study).scores.summary
    table = summary[["scenario", "policy", "species"]].copy()
    for metric in METRICS:
        if metric.name in _SHOWN:
            table[metric.heading] = [
                formatted(value, metric.style) for value in summary[metric.name]
            ]
    years = f"The table covers all years, {study.years[0]}–{study.years[-1]}."
    lines = table.to_string(index=False), years, *_verdicts(study), *ranges_for_terminal(study)
    return "\n".join(lines)


def _verdicts(study: Study) -> list[str]:
    decision = decide(study, study.basis)
    lines = ["", *(sentences.objective_in_words(study, own) for own in study.objectives)]
    lines += [sentences.limits_in_words(study), sentences.count_in_words(study, decision)]
    lead = [answer.headline(study, decision)] * (
        len(study.policies) > 1 and leader(study, decision) is not None
    )
    if study.is_large:
        return [*lines, *lead, shortlist_in_words(study)]
    for verdict in Verdict:
        pairs = zip(study.policies, decision.verdicts, strict=True)
        if names := [name for name, own in pairs if own is verdict]:
            lines.append(f"  {verdict.value}: {listed(names)}")
    return lines + lead + rebuilding_in_words(study)
