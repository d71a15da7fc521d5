"""What can be seen of a scenario's truth, before a run, that changes what its results mean."""

from collections.abc import Callable, Iterator

import numpy as np

from mse.arrays import Array, Ints
from mse.cautions import Caution
from mse.contracts import OperatingModel, Series
from mse.contracts.optional import (
    ComparesHistory,
    HasDoubts,
    HasRecruitmentCurves,
    RecruitmentCurve,
    ReplaysUnfished,
    estimates_of,
)
from mse.dynamics.equilibria import CALM
from mse.metrics.cautions import yardstick_cautions
from mse.metrics.status import Yardsticks

_COLLAPSED = 0.05  # of the history's mean SSB
_UNMOVED = 0.9  # of the recruits of a healthy stock
_MOST_MISFIT = 0.15
_RECENT_YEARS, _MOST_RECENT_SHIFT = 15, 1.4


def scenario_cautions(model: OperatingModel, yardsticks: Yardsticks) -> Iterator[Caution]:
    if isinstance(model, ComparesHistory) and model.comparison and not model.comparison.agrees:
        yield Caution(model.comparison.text.removesuffix("."))
    for doubt in model.doubts if isinstance(model, HasDoubts) else ():
        yield Caution(f"The fit behind the truth is in doubt. {doubt.removesuffix('.')}")
    zeros = np.zeros(len(model.biology.stocks))
    ssb, never_fished = model.forecast(model.start(CALM)).project(zeros).ssb, zeros + np.nan
    if isinstance(model, ReplaysUnfished) and yardsticks.settings.unfished == "never_fished":
        never_fished = model.forecast(model.start_never_fished(CALM)).project(zeros).ssb
    yield from yardstick_cautions(yardsticks, yardsticks.start(ssb, never_fished))
    if isinstance(model, HasRecruitmentCurves):
        past = Series.of(model.history)
        for s, curve in enumerate(model.recruitment_curves()):
            name = model.biology.species[s]
            yield from _recruitment(name, curve, past.years, past.ssb[:, s], past.recruits[:, s])
            if estimates_of(model) and curve.years is None:
                yield from _recent_recruitment(name, curve, past.ssb[:, s], past.recruits[:, s])


def ignores_ssb(curve: RecruitmentCurve, usual_ssb: float) -> bool:
    """Whether a collapsed stock would have nearly as many recruits as a healthy one."""
    recruits = curve.recruits(usual_ssb * np.geomspace(_COLLAPSED, 1, 20))
    return bool(recruits[0] >= _UNMOVED * recruits.max() > 0)


def recent_shift(curve: Callable[[Array], Array], lag: int, ssb: Array, recruits: Array) -> float:
    """Recent recruits over the curve's, if a long history has clearly left it, and otherwise 1."""
    rows = np.arange(lag, len(ssb))[-_RECENT_YEARS:]
    share = float(recruits[rows].sum() / curve(ssb[rows - lag]).sum())
    is_clear = len(ssb) > 2 * _RECENT_YEARS and max(share, 1 / share) > _MOST_RECENT_SHIFT
    return share if is_clear else 1.0


def _recent_recruitment(
    name: str, curve: RecruitmentCurve, ssb: Array, recruits: Array
) -> Iterator[Caution]:
    """Assessments are often long, and reach back to another regime."""
    if (share := recent_shift(curve.recruits, curve.lag, ssb, recruits)) != 1:
        yield Caution(
            f"The last {_RECENT_YEARS} years' recruitment is far from the stock-recruit curve",
            f"{name} ({share:.0%} of it)",
            "The projection returns to the curve. If the recent level may last, add a scenario "
            "with recruitment.years set to those years.",
        )


def _recruitment(
    name: str, curve: RecruitmentCurve, years: Ints, ssb: Array, recruits: Array
) -> Iterator[Caution]:
    if ignores_ssb(curve, ssb.mean()):
        yield Caution(
            "Recruitment ignores SSB",
            name,
            "Fishing then cannot make it fail, so risk is understated and heavy fishing is "
            "favoured. Give the operating model's recruitment a curve.",
        )
    first, last = curve.years or (years[0], years[-1])
    rows = np.flatnonzero((years >= max(first, years[0] + curve.lag)) & (years <= last))
    if curve.made_history or not recruits[rows].any():
        return
    share = curve.recruits(ssb[rows - curve.lag]).mean() / recruits[rows].mean()
    if abs(share - 1) > _MOST_MISFIT:
        yield Caution(
            "The stock-recruit curve does not reproduce the history's recruitment",
            f"{name} ({share:.0%} of its mean)",
            "The projection is then that much more or less productive than the history, and so "
            "are B0 and MSY. If that is not meant, leave the level of the curve to be fitted.",
        )
