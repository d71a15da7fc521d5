"""Where a scenario's limits and targets do not mean what a reader would take them to."""

from collections.abc import Iterator

import numpy as np

from mse.cautions import Caution
from mse.contracts.levels import family
from mse.metrics.settings import DEFAULT_TARGETS
from mse.metrics.status import Start, Yardsticks
from mse.reference.points import needs_per_recruit
from mse.reference.stored import f_behind

ASK_FOR_BLIM = "Give its limit in tonnes as blim, under [metrics]."
MOST_B40 = 0.8  # of B0; other percentages are in proportion
_FAR_BELOW = 0.5  # of the lowest historical SSB


def yardstick_cautions(yardsticks: Yardsticks, start: Start) -> Iterator[Caution]:
    yield from _low_start(yardsticks, start)
    yield from _hidden_depletion(yardsticks, start)
    yield from _unfished_state(yardsticks, start)
    yield from _not_found(yardsticks)
    for s in range(len(yardsticks.species)):
        if caution := target_caution(yardsticks, s):
            yield caution


def _against(yardsticks: Yardsticks, s: int, ssb: float, other: float) -> str:
    text = yardsticks.points.ssb_text
    return f"{yardsticks.species[s]} ({text(ssb, s)} against {text(other, s)})"


def _not_found(yardsticks: Yardsticks) -> Iterator[Caution]:
    """Targets have a caution of their own."""
    species = range(len(yardsticks.species))
    targets = {f_behind(yardsticks.target_point(k, s)) for k in DEFAULT_TARGETS for s in species}
    for name, values in yardsticks.points.found.items():
        is_searched = name == f_behind(name) and not needs_per_recruit(name)
        if is_searched and name not in targets and np.isnan(values).all():
            yield Caution("A reference point could not be found, and is left blank", name)


def _low_start(yardsticks: Yardsticks, start: Start) -> Iterator[Caution]:
    advice = "No policy can prevent that, so "
    if yardsticks.settings.objectives:
        advice += "an objective on risk fails unless its window leaves time to rebuild."
    else:
        advice += "the report judges its default objective on the last window for such a stock."
    for s in np.flatnonzero(start.is_low).tolist():
        subject = _against(yardsticks, s, start.ssb[s], start.limit[s])
        yield Caution("SSB starts below its limit", subject, advice)


def _hidden_depletion(yardsticks: Yardsticks, start: Start) -> Iterator[Caution]:
    advice = (
        "That baseline starts from the stock as it is, however depleted, so risk is understated. "
        'Set unfished = "static" or "never_fished" under [metrics], and run the same command again.'
    )
    b0, data_limit = yardsticks.b0, yardsticks.data_limit
    static = np.where(np.isnan(data_limit), yardsticks.share * b0, data_limit)
    for s in np.flatnonzero(yardsticks.limit_is_dynamic).tolist():
        name = yardsticks.species[s]
        if "B0" not in yardsticks.points:
            problem = "The dynamic baseline may hide a depleted stock, and the store has no B0"
            yield Caution(problem, name, advice)
        elif start.ssb[s] < static[s]:
            problem = "The dynamic baseline hides a stock that starts below its static limit"
            yield Caution(problem, _against(yardsticks, s, start.ssb[s], static[s]), advice)


def _unfished_state(yardsticks: Yardsticks, start: Start) -> Iterator[Caution]:
    points = yardsticks.points
    for s in np.flatnonzero(points.no_unfished_state & np.isnan(start.limit)).tolist():
        yield Caution(
            "There is no unfished state, since without fishing the stock dies out or never settles",
            yardsticks.species[s],
            f"Its depletion is blank, and its risk cannot be judged. {ASK_FOR_BLIM}",
        )
    lowest = np.nanmin(points.past_ssb, axis=0)
    for s in np.flatnonzero(
        yardsticks.limit_is_a_share & (yardsticks.b0 < _FAR_BELOW * lowest)
    ).tolist():
        yield Caution(
            "Unfished SSB is far below the lowest SSB of the history",
            _against(yardsticks, s, yardsticks.b0[s], lowest[s]),
            f"A share of it protects little, so risk is understated. {ASK_FOR_BLIM}",
        )


def target_caution(yardsticks: Yardsticks, s: int) -> Caution | None:
    """Why a species' targets of SSB and F make no sense, if they do not."""
    points = (yardsticks.target_point(setting, s) for setting in DEFAULT_TARGETS)
    reason = next(filter(None, (_fault(yardsticks, name, s) for name in points)), None)
    if reason is None:
        return None
    advice = "Set ssb_target and f_target under [metrics]."
    if yardsticks.has_targets(s):
        problem = "A chosen Kobe target is not meaningful"
        advice = f"Kobe status and recovery rest on it. {advice}"
    else:
        problem = "The Kobe status is blank, because its target is not meaningful"
    return Caution(problem, f"{yardsticks.species[s]} ({reason})", advice)


def _fault(yardsticks: Yardsticks, name: str, s: int) -> str | None:
    points, f = yardsticks.points, f_behind(name)
    if name not in points:
        return None
    if points.at_search_limit(name)[s]:
        return f"{f} is at the limit of the search"
    if np.isnan(points[name][s]):
        return f"{name} could not be found"
    if yardsticks.leaves_too_little(name)[s]:
        return f"{f} of {points[f][s]:.2f} leaves only {points.spr[f][s]:.0%} of SSB per recruit"
    kind, share = family(name)
    if kind == "B40%" and points[name][s] > MOST_B40 * share / 0.4 * yardsticks.b0[s]:
        return f"{name} is {points[name][s] / yardsticks.b0[s]:.0%} of B0"
    return None
