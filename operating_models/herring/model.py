"""The herring operating model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from mse.arrays import Array
from mse.contracts import (
    Advice,
    AdviceKind,
    DataFile,
    Dataset,
    Options,
    Projection,
    Series,
    Streams,
    Truth,
)
from mse.contracts.optional import RecruitmentCurve
from mse.dynamics.drivers import DriverOptions, Drivers, Forcing
from mse.dynamics.equilibria import CALM, with_curves
from mse.dynamics.model_curves import (
    names_a_curve,
    recruit_histories,
    recruitment_curves,
    relations,
)
from mse.dynamics.never_fished import NeverFished, replay_unfished
from mse.dynamics.recruitment import Recruitment, StockRecruit, SystemRecruitment
from operating_models.herring import bridge
from operating_models.herring.history import History
from operating_models.herring.reader import has_parameters, read, replayed
from operating_models.herring.run import Design
from operating_models.herring.year import DEFAULT_MAX_F, Year


class HerringOptions(DriverOptions):
    """`data` is the folder of an LS or HER run. Its Ricker curve holds unless another is set."""

    data: DataFile
    recruitment: SystemRecruitment = Field(default_factory=SystemRecruitment)
    max_f: Annotated[float, Field(gt=0, le=10)] = DEFAULT_MAX_F


class HerringFileOptions(Options):
    """The files do not name their stock."""

    species_names: Annotated[
        list[Annotated[str, Field(min_length=1)]], Field(min_length=1, max_length=1)
    ] = Field(default_factory=lambda: [bridge.SPECIES])


@dataclass(frozen=True, kw_only=True)
class State:
    """The start of a year."""

    projected: int  # years so far
    numbers: Array
    parents: tuple[float, ...]  # the SSB of the years whose young have yet to recruit
    past_recruits: float  # summed over all earlier years
    deviation: float
    forcing: Forcing


class Herring:
    """A pulse fishery before spawning, an egg survey and Ricker recruits, from LS or HER files."""

    Options = HerringOptions
    FileOptions = HerringFileOptions
    Structure = Design
    accepts: frozenset[AdviceKind] = frozenset({"catch", "F"})
    f_scale = "−ln(1 − catch ÷ mature biomass before the fishery)"

    def __init__(self, options: HerringOptions, n_years: int) -> None:
        self._past = past = replayed(options.data.path)
        data, sizes = past.run.data, bridge.sample_sizes(past)
        first = int(data.years[-1]) + 1
        self._first_year = first
        self._drivers = Drivers(options, [bridge.SPECIES], {}, range(first, first + n_years))
        self._rates = replace(past.forecast(), max_f=options.max_f)
        (given,) = options.recruitment.each([bridge.SPECIES])
        (self._recruitment,) = _recruitment(options.recruitment, past)
        self._curves = recruitment_curves([self._recruitment], [data.first_age], [given.years])
        self._never_fished = _never_fished(past, self._curves)
        self.biology = bridge.biology(past, n_projected=n_years)
        self.sampling = bridge.sampling(data, sizes)
        self.real_observations = bridge.observations(data, sizes)
        self.history = [
            bridge.truth(year, past.seasons.row(y), data.fecundity[y])
            for y, year in enumerate(data.years.tolist())
        ]
        self.extras = {"mature_biomass": "tonnes"}
        self.notes = [
            f"The history is the {past.run.design.form.upper()} run in {options.data.written}, at "
            "its stored parameters. SSB counts both sexes, after the fishery.",
            *past.run.notes,
            f"Recruitment of {bridge.SPECIES}: {self._recruitment}.",
            f"Age samples count as {sizes[0]:g} fish from the catch and {sizes[1]:g} spawners, "
            "which matches the history's residuals.",
        ]

    @staticmethod
    def read(path: Path) -> Dataset:
        past = replayed(path)
        observations = bridge.observations(past.run.data, bridge.sample_sizes(past))
        return Dataset(bridge.biology(past), observations, past.run.notes)

    @staticmethod
    def check(path: Path) -> list[str]:
        if has_parameters(path):
            return list(replayed(path).run.notes)
        return [*read(path).notes, "With no .par file, the run can be fitted but not replayed."]

    @staticmethod
    def hindcast(path: Path, options: HerringFileOptions) -> tuple[tuple[str, ...], Series]:
        return tuple(options.species_names), replayed(path).series

    def start(self, streams: Streams) -> State:
        past = self._past
        return self._start(self._rates.numbers, past.seasons.ssb, past.recruits, streams)

    def start_never_fished(self, streams: Streams) -> State:
        ssb, recruits, older = self._never_fished
        return self._start(older[-1], ssb[:, 0], recruits[:, 0], streams)

    def _start(self, numbers: Array, ssb: Array, recruits: Array, streams: Streams) -> State:
        state = State(
            projected=0,
            numbers=numbers,
            parents=tuple(ssb[-self._past.run.data.first_age :]),
            past_recruits=float(recruits.sum()),
            deviation=self._recruitment.last_deviation,
            forcing=self._drivers.draw(streams),
        )
        return self._recruited(state, streams)

    def recruitment_curves(self) -> tuple[RecruitmentCurve, ...]:
        return self._curves

    def equilibrium(self) -> Callable[[Array], Projection]:
        return partial(with_curves, self.forecast(self.start(CALM)), [self._recruitment])

    def forecast(self, state: State) -> Year:
        change = state.forcing.natural_mortality[state.forcing.row(state.projected), 0]
        return replace(
            self._rates,
            numbers=state.numbers,
            mortality=self._rates.mortality * change,
            mean_recruits=np.array([state.past_recruits / (len(self.history) + state.projected)]),
        )

    def advance(self, state: State, advice: Advice, streams: Streams) -> tuple[Truth, State]:
        year = self.forecast(state)
        season = (year.at_f if advice.kind == "F" else year.at_catch)(advice.values[0])
        later = replace(
            state,
            projected=state.projected + 1,
            numbers=year.aged(season, 0.0),
            parents=(*state.parents, float(season.ssb)),
            past_recruits=state.past_recruits + state.numbers[0],
        )
        fecundity = self._past.run.forecast_fecundity
        truth = bridge.truth(self._first_year + state.projected, season, fecundity)
        return truth, self._recruited(later, streams)

    def _recruited(self, state: State, streams: Streams) -> State:
        key = streams, bridge.SPECIES, self._first_year + state.projected
        recruits, deviation = self._recruitment.draw(state.parents[0], state.deviation, {}, *key)
        recruits *= state.forcing.recruitment[state.forcing.row(state.projected), 0]
        numbers = np.append(recruits, state.numbers[1:])
        return replace(state, numbers=numbers, parents=state.parents[1:], deviation=deviation)


def _never_fished(past: History, curves: Sequence[RecruitmentCurve]) -> NeverFished:
    def live(y: int, older: Array, recruits: Array) -> tuple[Array, Array]:
        year = past.year(y, np.append(recruits, older[1:]), past.run.data.weight[y])
        season = year.at_catch(0.0)
        return season.ssb, year.aged(season, 0.0)

    return replay_unfished(live, past.numbers[0], past.series, curves)


def _recruitment(given: SystemRecruitment, past: History) -> tuple[StockRecruit, ...]:
    """The curve is a Ricker unless another is named. With `years`, all of it is fitted anew."""

    def with_defaults(s: int, own: Recruitment) -> Recruitment:
        chosen = own.model_dump(exclude_unset=True)
        if not (names_a_curve(own) or own.years):
            chosen = {"curve": "ricker", "bias_correction": False, **past.ricker._asdict()} | chosen
        elif "curve" not in chosen and ("steepness" in chosen or "mean" not in chosen):
            chosen["curve"] = "ricker"
        return Recruitment(**chosen)

    histories = recruit_histories(past.series, [past.run.data.first_age], {})
    per_recruit = past.forecast().ssb_per_recruit(np.zeros(1))
    return relations(given, [bridge.SPECIES], histories, per_recruit, with_defaults)
