"""What a projection starts from: a run's history, and the recruitment that follows it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mse.arrays import Array
from mse.contracts import Truth
from mse.contracts.optional import RecruitmentCurve
from mse.dynamics.model_curves import (
    names_a_curve,
    recruit_histories,
    recruitment_curves,
    relations,
)
from mse.dynamics.never_fished import NeverFished, replay_unfished
from mse.dynamics.projection import Conditioning
from mse.dynamics.recruitment import Recruitment, StockRecruit, SystemRecruitment
from operating_models.herring import observables
from operating_models.herring.dynamics import History


@dataclass(frozen=True, kw_only=True)
class HerringConditioning(Conditioning):
    history: History
    never_fished: NeverFished

    def truths(self) -> list[Truth]:
        data, seasons = self.history.inputs.data, self.history.seasons
        years = enumerate(data.years.tolist())
        return [observables.truth(year, seasons.row(y), data.fecundity[y]) for y, year in years]


def conditioned(past: History, given: SystemRecruitment, source: str) -> HerringConditioning:
    """`source` names the run's folder."""
    recruitment, years = _recruitment(given, past), given.each([observables.SPECIES])[0].years
    curves = recruitment_curves(recruitment, [past.inputs.data.first_age], [years])
    note = (
        f"The history is the {past.inputs.structure.form.upper()} run in {source}, at its stored "
        "parameters. SSB counts both sexes, after the fishery."
    )
    return HerringConditioning(
        history=past,
        never_fished=_never_fished(past, curves),
        recruitment=recruitment,
        curves=curves,
        notes=(note, *past.inputs.notes),
    )


def _never_fished(past: History, curves: Sequence[RecruitmentCurve]) -> NeverFished:
    def unfished_year(y: int, older: Array, recruits: Array) -> tuple[Array, Array]:
        year = past.year(y, np.append(recruits, older[1:]), past.inputs.data.weight[y])
        season = year.at_catch(0.0)
        return season.ssb, year.aged(season, 0.0)

    return replay_unfished(unfished_year, past.numbers[0], past.series, curves)


def _recruitment(given: SystemRecruitment, past: History) -> tuple[StockRecruit, ...]:
    """The curve is a Ricker unless another is named. With `years`, all of it is fitted anew."""

    def with_defaults(s: int, own: Recruitment) -> Recruitment:
        chosen = own.model_dump(exclude_unset=True)
        if not (names_a_curve(own) or own.years):
            chosen = {"curve": "ricker", "bias_correction": False, **past.ricker._asdict()} | chosen
        elif "curve" not in chosen and ("steepness" in chosen or "mean" not in chosen):
            chosen["curve"] = "ricker"
        return Recruitment(**chosen)

    histories = recruit_histories(past.series, [past.inputs.data.first_age], {})
    per_recruit = past.forecast().ssb_per_recruit(np.zeros(1))
    return relations(given, [observables.SPECIES], histories, per_recruit, with_defaults)
