"""The settings that a first experiment on a user's data needs, chosen by looking at its history."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from mse.arrays import Array
from mse.contracts import OperatingModel, Series
from mse.contracts.optional import HasRecruitmentCurves, HasSsbLimits, estimates_of
from mse.dynamics.equilibria import CALM
from mse.dynamics.model_curves import mean_recruits, recruit_histories
from mse.dynamics.recruitment import Recruitment
from mse.dynamics.recruitment_fit import RecruitHistory, stock_recruit
from mse.errors import InputError
from mse.experiment.scenario_cautions import ignores_ssb, recent_shift
from mse.metrics.settings import DEFAULT_LIMIT

STEEPNESS = 0.75
_TRIGGER_OVER_LIMIT = 1.4  # ICES's usual Bpa, for a log sd of 0.2 in the assessment
_RECENT_YEARS, _REGIME_YEARS = 5, 20
# SAM and VPAs let selectivity change every year. An assessor who holds it constant is biased.
_VARYING = {"selectivity": {"form": "cumulative", "variation": "independent", "variation_sd": 0.3}}


@dataclass
class Starter:
    """Tables are by species. A species in `limits` is judged by that SSB, and not by B0."""

    recruitment: dict[str, dict[str, Any]] = field(default_factory=dict)
    limits: dict[str, float] = field(default_factory=dict)
    chosen_limits: list[str] = field(default_factory=list)  # those that the data do not state
    ices_rule: dict[str, Any] | None = None
    like_years: list[int] | None = None
    varying_fleets: dict[str, Any] = field(default_factory=dict)  # as the assessor models them

    @classmethod
    def of(cls, model: OperatingModel) -> "Starter":
        starter, species, estimates = cls(), model.biology.species, estimates_of(model)
        series, zeros = Series.of(model.history), np.zeros(len(species))
        stated = model.ssb_limits() if isinstance(model, HasSsbLimits) else zeros + np.nan
        starter.limits = {k: float(x) for k, x in zip(species, stated, strict=True) if x > 0}
        curves = model.recruitment_curves() if isinstance(model, HasRecruitmentCurves) else ()
        per_recruit = model.forecast(model.start(CALM)).ssb_per_recruit(zeros)
        for s, past in enumerate(recruit_histories(series, [own.lag for own in curves], {})):
            if ignores_ssb(curves[s], past.ssb.mean()):
                is_ices = bool(estimates and estimates[s].f_ages)
                starter._add_curve(species[s], past, per_recruit[s], is_ices)
        if estimates and all(own.f_ages for own in estimates):
            # Their weights and F at age are noisy from year to year.
            starter.like_years = series.years[-_RECENT_YEARS:][[0, -1]].tolist()
        for fleet in model.biology.fleets if estimates else ():
            is_fitted = fleet.kind == "fishery" and fleet.model.selectivity.form != "fixed"
            if is_fitted and estimates[fleet.species].f_ages:
                starter.varying_fleets[fleet.name] = _VARYING
        if len(starter.limits) == len(species):
            points = [own.reference_points for own in estimates] or [{}] * len(species)
            starter._add_ices_rule(dict(zip(species, points, strict=True)))
        return starter

    def _add_curve(
        self, name: str, past: RecruitHistory, per_recruit: float, is_ices: bool
    ) -> None:
        """A hockey stick that bends at Blim is ICES's custom, and it fits any history."""
        curve: dict[str, Any] = {"curve": "beverton_holt", "steepness": STEEPNESS}
        if name in self.limits or is_ices or not _is_credible(curve, past, per_recruit):
            if name not in self.limits:
                self.limits[name] = _breakpoint(past)
                self.chosen_limits.append(name)
            curve = {"curve": "hockey_stick", "beta": self.limits[name]}
            whole = partial(mean_recruits, stock_recruit(Recruitment(**curve), past, per_recruit))
            if recent_shift(whole, past.first_age, past.ssb, past.recruits) < 1:
                curve["years"] = past.years[[-_REGIME_YEARS, -1]].tolist()
        self.recruitment[name] = curve | {"autocorrelation": "fitted"}

    def _add_ices_rule(self, points: dict[str, Any]) -> None:
        self.ices_rule = {
            "F": {name: own.get("Fmsy", "F40%") for name, own in points.items()},
            "btrigger": {
                name: own.get("Btrigger", _rounded(_TRIGGER_OVER_LIMIT * self.limits[name]))
                for name, own in points.items()
            },
            "blim": self.limits,
        }


def _is_credible(curve: dict[str, Any], past: RecruitHistory, per_recruit: float) -> bool:
    """Not if it needs so large an unfished stock that the whole history is below the limit."""
    try:
        fitted = stock_recruit(Recruitment(**curve), past, per_recruit)
    except InputError:
        return False
    unfished = (fitted.alpha * per_recruit - 1) / fitted.beta
    return bool(DEFAULT_LIMIT * unfished < past.ssb.max())


def _breakpoint(past: RecruitHistory) -> float:
    """The fitted one. If that is above most of the history, the least SSB to recruit well."""
    fitted = stock_recruit(Recruitment(curve="hockey_stick"), past, np.nan).beta
    recruits: Array = past.recruits[past.first_age :]
    parents = past.ssb[: len(recruits)]
    if fitted > np.median(parents):
        fitted = parents[(recruits >= np.median(recruits)) & (parents > 0)].min()
    return _rounded(fitted)


def _rounded(ssb: float) -> float:
    return float(f"{ssb:.3g}")
