"""What a projection starts from: a run's history and recruitment, at stored or drawn parameters."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr

from mse.arrays import Array, ratio
from mse.contracts import Truth
from mse.dynamics.model_curves import (
    names_a_curve,
    recruit_histories,
    recruitment_curves,
    relations,
)
from mse.dynamics.never_fished import NeverFished, replay_unfished
from mse.dynamics.projection import Conditioning
from mse.dynamics.recruitment import Recruitment, SystemRecruitment
from mse.errors import InputError
from mse.fitting.checked_fit import CheckedFit
from mse.fitting.conditioning import ConditioningFit, conditioning_fit, saved_observations
from mse.fitting.uncertainty import ParameterDraws
from operating_models.herring.dynamics import History
from operating_models.herring.observables import SPECIES, truth
from operating_models.herring.options import HerringOptions
from operating_models.herring.reader import compared, replayed

# How far a refit may end from the stored run, as a share of each quantity's mean.
_SAME_FIT = 0.01
_MOST_DRAWS = 100


@dataclass(frozen=True, kw_only=True)
class HerringConditioning(Conditioning):
    history: History
    species: str
    never_fished: NeverFished | None = None  # in a draw, it is worked out only if it is asked for

    def truths(self) -> list[Truth]:
        inputs, seasons = self.history.inputs, self.history.seasons
        data, exponential = inputs.data, inputs.structure.estimates_f
        years = enumerate(data.years.tolist())
        return [truth(year, seasons.row(y), data.fecundity[y], exponential) for y, year in years]

    def replayed_unfished(self) -> NeverFished:
        past = self.history

        def unfished_year(y: int, older: Array, recruits: Array) -> tuple[Array, Array]:
            year = past.year(y, np.concatenate((recruits, older[1:])), past.inputs.data.weight[y])
            ssb, survivors = year.unfished()
            return np.array([ssb]), survivors

        return replay_unfished(unfished_year, past.numbers[0], past.series, self.curves)


def conditioned(options: HerringOptions) -> HerringConditioning:
    source, fit, comparison = options.data, None, None
    if (dataset := saved_observations(source.path)) is None:
        past, species = replayed(source.path), SPECIES
        comparison = compared(source.path, past)
        note = f"run in {source.written}, at its stored parameters"
    else:
        fit = conditioning_fit("herring", dataset, source.written, options, {})
        past, species = fit.fit.history, dataset.biology.species[0]
        note = f"model's fit to {source.written}"
    form = past.inputs.structure.form.upper()
    notes = (
        f"The history is the {form} {note}. SSB counts both sexes, after the fishery.",
        *past.inputs.notes,
    )
    stored = _with_recruitment(past, species, options.recruitment)
    fit_notes, doubts = (fit.notes, fit.doubts) if fit else ((), ())
    stored = replace(stored, notes=(*notes, *fit_notes), comparison=comparison, doubts=doubts)
    stored = replace(stored, never_fished=stored.replayed_unfished())
    return _with_draws(stored, options, fit) if options.parameter_uncertainty else stored


def _with_recruitment(
    past: History, species: str, given: SystemRecruitment, sd: float | None = None
) -> HerringConditioning:
    """The curve is a Ricker unless another is named. With `years`, all of it is fitted anew.

    `sd` goes with the run's own curve, in place of the spread of this history's residuals.
    """
    (own,), lag = given.each([species]), [past.inputs.data.first_age]
    chosen = own.model_dump(exclude_unset=True)
    if _keeps_own_curve(own):
        ricker = {"curve": "ricker", "bias_correction": False, "sd": sd, **past.ricker._asdict()}
        chosen = ricker | chosen
    elif "curve" not in chosen and ("steepness" in chosen or "mean" not in chosen):
        chosen["curve"] = "ricker"
    histories = recruit_histories(past.series, lag, {})
    per_recruit = past.forecast().ssb_per_recruit(np.zeros(1))
    recruitment = relations(SystemRecruitment(**chosen), [species], histories, per_recruit)
    curves = recruitment_curves(recruitment, lag, [own.years])
    return HerringConditioning(
        history=past, species=species, recruitment=recruitment, curves=curves, notes=()
    )


def _keeps_own_curve(given: Recruitment) -> bool:
    return not (names_a_curve(given) or given.years)


def _with_draws(
    stored: HerringConditioning, options: HerringOptions, own: ConditioningFit | None
) -> HerringConditioning:
    """The covariance comes from the history's `own` fit, or else from fitting the run again."""
    source, given = options.data, options.recruitment
    as_run = {"missing_compositions": "flat"}
    fit, notes, draws, doubts = own or conditioning_fit(
        "herring", source.path, source.written, options, as_run
    )
    assert draws is not None
    notes = () if own else (*notes, _agreement(stored.history, fit.history, source.written))
    if _keeps_own_curve(given.each([stored.species])[0]):
        notes += _density_independence(fit.parameters)
    draw = _LsDraws(fit, draws) if stored.history.inputs.structure.form == "ls" else draws
    # Drawn residuals hold the fit's errors twice, and a larger sd would raise mean recruitment.
    drawn = partial(_drawn, draw, stored.species, given, stored.recruitment[0].sd)
    return replace(stored, draw=drawn, notes=(*stored.notes, *notes), doubts=doubts)


def _agreement(stored: History, fitted: History, source: str) -> str:
    """A note of how close the refit is. Draws about another optimum are refused."""

    def quantities(history: History) -> dict[str, Array]:
        return {
            "SSB": history.seasons.ssb,
            "numbers at age": history.numbers,
            "M": history.mortality,
            "maturity": history.maturity,
            "selectivity": history.selectivity,
            "the Ricker curve": history.ricker.at(stored.seasons.ssb),
        }

    refit = quantities(fitted)
    gaps = {k: np.abs(refit[k] - x).max() / x.mean() for k, x in quantities(stored).items()}
    if apart := [f"{gap:.1%} in {name}" for name, gap in gaps.items() if not gap <= _SAME_FIT]:
        raise InputError(
            f"parameter_uncertainty: a fit to {source} ends away from its .par file, by up to "
            f"{', '.join(apart)}, so draws would not be centred on this history. Compare `mse fit` "
            "with `mse hindcast`, and use the .par file of the best fit, or leave the option off."
        )
    return f"The draws come from a refit, which is within {max(gaps.values()):.3%} of the run."


def _density_independence(parameters: Sequence[Mapping[str, Any]]) -> tuple[str, ...]:
    """LS fits β itself, and a draw below 0 is set to 0."""
    rows = (row for row in parameters if row["name"].startswith("beta"))
    shares = (ndtr(-row["value"] / row["se"]) for row in rows)
    return tuple(
        f"The data hardly determine the Ricker curve. About {share:.0%} of draws have β = 0, and "
        "their stocks can grow without limit: read medians and risks, not means."
        for share in shares
        if share > 0.01
    )


class _LsDraws:
    """Normal draws, except that each year class's own error keeps its mean and standard error.

    LS hardly tells a weak year class from none, so the se of its logarithm can pass 1. Drawn
    plainly, such year classes would often be strong, and SSB too high. An own error is what M,
    maturity and the other parameters leave unexplained of ln recruits.
    """

    def __init__(self, fit: CheckedFit[Any, Any, Any], draws: ParameterDraws[Any, Any, Any]):
        covariance = cast(Array, fit.covariance)
        own = np.array([row["name"] == "log_recruits" for row in fit.parameters])
        others = np.linalg.pinv(covariance[~own][:, ~own], hermitian=True)
        self._to_own_error = np.eye(len(own))[own]
        self._to_own_error[:, ~own] = -covariance[own][:, ~own] @ others
        self._variance = np.diag(self._to_own_error @ covariance @ self._to_own_error.T).clip(0)
        self._draws, self._estimates = draws, fit.optima[0].solution.x

    def __call__(self, rng: Generator) -> History:
        """An error of se × z becomes σ z − σ²/2, with σ² = ln(1 + se²)."""
        (likelihood,) = self._draws.likelihoods(rng)
        error = self._to_own_error @ (likelihood.tape.parameters.x - self._estimates)
        history, variance = likelihood.history(), np.log1p(self._variance)
        unbiased = error * np.sqrt(ratio(variance, self._variance)) - variance / 2
        return replace(history, recruits=history.recruits * np.exp(unbiased - error))


def _drawn(
    draw: Callable[[Generator], History],
    species: str,
    given: SystemRecruitment,
    sd: float,
    rng: Generator,
) -> HerringConditioning:
    for _ in range(_MOST_DRAWS):
        history = draw(rng)
        if (history.seasons.ssb > 0).all():
            return _with_recruitment(history, species, given, sd)
    raise ArithmeticError("No draw of the parameters gives a stock that can supply the catches.")
