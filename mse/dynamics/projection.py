"""The projection that the built-in operating models share.

A model is conditioned once, on data or on life histories. Each replicate then draws its
parameters and its drivers, and starts from the survivors of the history. In each year:

1. Recruitment deviations are drawn, and recruits join last year's survivors (`_begin_year`).
2. The manager gives advice, which may rest on the stocks' exact `forecast`.
3. The stocks are fished, eaten and aged, which leaves the year's truth and its survivors
   (`advance`).

A model supplies its own equations as a `Population`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, NamedTuple, Protocol, Self, TypeVar, cast
from uuid import uuid4

import numpy as np

from mse.arrays import Array
from mse.contracts import Advice, Forecast, Streams, Truth
from mse.contracts.optional import RecruitmentCurve
from mse.contracts.original import Comparison
from mse.dynamics.climate import Course
from mse.dynamics.drivers import DriverOptions, Drivers, Forcing
from mse.dynamics.equilibria import CALM, Equilibrium, with_curves
from mse.dynamics.like_years import LikeYearsOptions
from mse.dynamics.recruitment import StockRecruit

_DRAWN = "Each replicate draws its own parameters. History and reference points are the best fit's."

Survivors = TypeVar("Survivors")  # a model's fish at the start of a year, before recruitment
Stocks = TypeVar("Stocks")  # the same, with the year's recruits


@dataclass(frozen=True, kw_only=True)
class Conditioning(ABC):
    """What a projection starts from, at one set of parameters. Each model adds its own fields.

    With `draw`, each replicate starts from the conditioning at its own drawn parameters, and
    runs without random variation start from this one. `draw` is pickled, so it is no lambda.
    `numbered_draw` serves instead where the draws are given, and takes the replicate's number.
    """

    recruitment: tuple[StockRecruit, ...]  # by species, with the history's last deviation
    curves: tuple[RecruitmentCurve, ...]  # the same, as reference points and cautions see it
    notes: tuple[str, ...]
    comparison: Comparison | None = None  # of the history with the original program's results
    doubts: tuple[str, ...] = ()  # about the fit behind the history or the draws
    draw: Callable[[np.random.Generator], Self] | None = None
    numbered_draw: Callable[[int], Self] | None = None

    @abstractmethod
    def truths(self) -> list[Truth]:
        """The years of the history."""

    def describe_recruitment(self, species: int) -> str:
        return str(self.recruitment[species])

    def mortality_deviations(self) -> Mapping[str, int]:
        """By species whose M varies at random, how many deviations it has in a year."""
        return {}


class RecruitmentDraw(NamedTuple):
    """All that decides one year's recruits except their parents. Sequences are by species."""

    year: int
    relations: Sequence[StockRecruit]
    deviations: Sequence[float]
    covariates: Mapping[str, float]
    multiplier: Array | float = 1.0  # the scenario's imposed change
    streams: Streams = CALM  # for process error in the fish that are recruited already

    def recruits(self, parents: Array | Sequence[float]) -> Array:
        """R = curve(parents' SSB) × exp(covariates' effects + deviation − σ²/2) × multiplier.

        Without bias correction, σ²/2 is left out.
        """
        each = zip(self.relations, parents, self.deviations, strict=True)
        recruits = [own.recruits(ssb, deviation, self.covariates) for own, ssb, deviation in each]
        return np.array(recruits) * self.multiplier


def next_deviations(
    relations: Sequence[StockRecruit],
    last: Sequence[float],
    streams: Streams,
    species: Sequence[str],
    year: int,
) -> list[float]:
    each = zip(relations, last, species, strict=True)
    return [own.deviation(before, streams, name, year) for own, before, name in each]


class Population(Protocol[Survivors, Stocks]):
    """A model's own equations, under one conditioning and one forcing. It changes no argument."""

    def first_survivors(self, never_fished: bool) -> Survivors:
        """Of the history, or of the same history without fishing."""

    def recruit(self, survivors: Survivors, draw: RecruitmentDraw) -> Stocks:
        """Adds the recruits that `draw` gives for their parents, at the model's own lag."""

    def forecast(self, stocks: Stocks) -> Forecast:
        """The year's exact outcome as a function of F."""

    def project_year(self, stocks: Stocks, advice: Advice, calm: bool) -> tuple[Truth, Survivors]:
        """A year of fishing and natural mortality. With `calm`, it is part of an equilibrium."""

    def unfished_year(self, stocks: Stocks) -> tuple[Array, Survivors]:
        """The SSB and the survivors of `project_year` without a catch, and nothing else."""


class Replicate(NamedTuple):
    """What holds for all the years of one replicate."""

    conditioning: Conditioning
    forcing: Forcing
    population: Population[Any, Any]


class State(NamedTuple):
    """The start of a year, recruits included."""

    replicate: Replicate
    year: int
    stocks: Any  # the population's own
    deviations: Sequence[float]  # of this year's recruits


OwnConditioning = TypeVar("OwnConditioning", bound=Conditioning)


class ProjectedModel(Generic[OwnConditioning]):
    """The base of an operating model. It adds `population`, and what it tells observers."""

    # The model's equations, from its parameters, its drivers and the highest F.
    population: Callable[[OwnConditioning, Forcing, float], Population[Any, Any]]

    def __init__(
        self,
        options: DriverOptions,
        n_years: int,
        conditioning: OwnConditioning,
        species: Sequence[str],
        covariate_history: Mapping[str, Array],
        predator_abundance: Mapping[str, Course] | None = None,
    ) -> None:
        self.conditioning, self._species, self._max_f = conditioning, species, options.max_f
        self.token = uuid4().hex  # which its copies share
        self.history = conditioning.truths()
        for truth in self.history:
            if truth.diet is not None:  # these are large, and replicates share what is read-only
                truth.diet.flags.writeable = False
        self._first_year = self.history[-1].year + 1
        years = range(self._first_year, self._first_year + n_years)
        past = range(self.history[0].year, self._first_year)
        varying = conditioning.mortality_deviations()
        self.drivers = Drivers(
            options, species, covariate_history, years, predator_abundance, past, varying
        )
        # Replicates that draw neither parameters nor drivers share this one.
        self._expected = self._replicate_at(conditioning, self.drivers.expected)
        is_drawn = conditioning.draw or conditioning.numbered_draw
        self.notes = [*conditioning.notes, *([_DRAWN] if is_drawn else [])]
        if isinstance(options, LikeYearsOptions):
            self.notes += options.notes()
        self.comparison, self.doubts = conditioning.comparison, conditioning.doubts
        if self.comparison and self.comparison.agrees:  # otherwise it is a caution
            self.notes.append(self.comparison.text)
        for s, name in enumerate(species):
            self.notes.append(f"Recruitment of {name}: {conditioning.describe_recruitment(s)}.")

    def start(self, streams: Streams) -> State:
        return self._start(self._replicate(streams), streams, never_fished=False)

    def start_never_fished(self, streams: Streams) -> State:
        return self._start(self._replicate(streams), streams, never_fished=True)

    def _start(self, replicate: Replicate, streams: Streams, never_fished: bool) -> State:
        survivors = replicate.population.first_survivors(never_fished)
        last = [relation.last_deviation for relation in replicate.conditioning.recruitment]
        return self._begin_year(replicate, self._first_year, survivors, last, streams)

    def _replicate(self, streams: Streams) -> Replicate:
        conditioning, forcing = self.conditioning, self.drivers.draw(streams)
        if conditioning.draw is not None and not streams.calm:
            rng = streams.generator("parameters", 0)
            conditioning = cast(OwnConditioning, conditioning.draw(rng))
        elif conditioning.numbered_draw is not None and not streams.calm:
            conditioning = cast(OwnConditioning, conditioning.numbered_draw(streams.replicate))
        if conditioning is self.conditioning and forcing is self.drivers.expected:
            return self._expected
        return self._replicate_at(conditioning, forcing)

    def _replicate_at(self, conditioning: OwnConditioning, forcing: Forcing) -> Replicate:
        return Replicate(conditioning, forcing, self.population(conditioning, forcing, self._max_f))

    def _begin_year(
        self,
        replicate: Replicate,
        year: int,
        survivors: Any,
        last_deviations: Sequence[float],
        streams: Streams,
    ) -> State:
        conditioning, forcing, population = replicate
        relations, row = conditioning.recruitment, forcing.row(year - self._first_year)
        deviations = next_deviations(relations, last_deviations, streams, self._species, year)
        climate, multiplier = forcing.covariates_at(row), forcing.recruitment[row]
        draw = RecruitmentDraw(year, relations, deviations, climate, multiplier, streams)
        return State(replicate, year, population.recruit(survivors, draw), deviations)

    def forecast(self, state: State) -> Forecast:
        return state.replicate.population.forecast(state.stocks)

    def advance(self, state: State, advice: Advice, streams: Streams) -> tuple[Truth, State]:
        replicate, year, stocks, deviations = state
        truth, survivors = replicate.population.project_year(stocks, advice, streams.calm)
        return truth, self._begin_year(replicate, year + 1, survivors, deviations, streams)

    def unfished_ssb(
        self, start: State, streams: Streams, n_years: int, never_fished: bool = False
    ) -> Array:
        """By (year, species), as `advance` gives it without a catch."""
        replicate, ssb = start.replicate, np.empty((n_years, len(self._species)))
        _, year, stocks, deviations = (
            self._start(replicate, streams, True) if never_fished else start
        )
        for y in range(n_years):
            ssb[y], left = replicate.population.unfished_year(stocks)
            _, year, stocks, deviations = self._begin_year(
                replicate, year + 1, left, deviations, streams
            )
        return ssb

    def history_of(self, start: State) -> list[Truth]:
        own = start.replicate.conditioning
        return self.history if own is self.conditioning else own.truths()

    def climate_of(self, start: State) -> Mapping[str, Array]:
        return start.replicate.forcing.covariates

    def recruitment_curves(self) -> tuple[RecruitmentCurve, ...]:
        return self.conditioning.curves

    def equilibrium(self) -> Equilibrium:
        """Where the curves replace the spawners. A model may have a quicker way of its own."""
        return partial(with_curves, self.forecast(self.start(CALM)), self.conditioning.recruitment)
