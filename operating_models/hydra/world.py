"""A Hydra system under one course of the climate, carried on from the end of its history."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mse.arrays import Array, to_length
from mse.contracts import Advice, Projection, Streams, Truth
from mse.dynamics.drivers import Forcing
from mse.dynamics.equilibria import CALM
from operating_models.hydra.history import Course, next_recruits
from operating_models.hydra.origin import Origin
from operating_models.hydra.quotas import Plan
from operating_models.hydra.recruitment import curves_of
from operating_models.hydra.steps import ALIVE
from operating_models.hydra.year import Year, recruited

QUOTA_EXTRAS = {"choke": "tonnes", "over_quota": "tonnes", "limiting": "1"}
_SOLVED = 1e-9  # a gap below this share of the quota is the solver's rounding


@dataclass(frozen=True, kw_only=True)
class State:
    """The start of year position `y`."""

    world: "World"
    y: int
    numbers: Array  # species, bin
    recruits: Array
    past_recruits: Array  # their sum over the earlier years
    deviations: Array


class World:
    def __init__(self, origin: Origin, forcing: Forcing) -> None:
        self._origin, system, past = origin, origin.system, origin.past
        # One year more, for the covariates that act on recruitment a year later.
        n_years = system.n_years + len(forcing.recruitment) + 1
        self.covariates = {
            name: to_length(np.append(values, forcing.covariates[name]), n_years)
            for name, values in system.covariates.items()
        }
        unchanged = np.ones_like(past.recruits)
        m1, recruitment = (
            to_length(np.vstack([unchanged, factor]), n_years)
            for factor in (forcing.natural_mortality, forcing.recruitment)
        )
        self._rates = system.life.rates(self.covariates, m1)
        trends = [own.trend(self.covariates) for own in origin.recruitment]
        self._trends, self._curves = (
            np.column_stack(trends) * recruitment,
            curves_of(origin.recruitment),
        )
        self._selectivity = system.gears.fishing(origin.fishery.pattern).deaths

    def start(self, past: Course, streams: Streams) -> State:
        last = State(
            world=self,
            y=len(past.years) - 1,
            numbers=past.start[-1],
            recruits=past.recruits[-1],
            past_recruits=past.recruits[:-1].sum(axis=0),
            deviations=self._origin.deviations,
        )
        return self._next(last, past, streams)

    def year(self, state: State) -> Year:
        system = self._origin.system
        return Year(
            rates=self._rates,
            y=self._row(state.y),
            suitability=system.suitability,
            numbers=state.numbers,
            recruits=state.recruits,
            selectivity=self._selectivity,
            mean_recruits=state.past_recruits / max(state.y - system.life.short_first_year, 1),
            mean_m2=self._origin.bridge.mean_m2,
        )

    def advance(self, state: State, advice: Advice, streams: Streams) -> tuple[Truth, State]:
        system, year = self._origin.system, self.year(state)
        plan = self._origin.fishery.plan(year, advice, exact=streams.calm)
        fishing = system.gears.fishing(plan.nominal_f, advice.banned)
        end, tally = year.live(fishing.deaths)
        course = Course(
            life=system.life,
            years=np.array([system.first_year + state.y]),
            recruits=state.recruits[None],
            start=state.numbers[None],
            end=end[None],
            maturity=self._rates.maturity[year.y].reshape(1, *end.shape),
            tally=tally[None],
            fishing=replace(fishing, nominal_f=plan.nominal_f[None]),
        )
        (truth,) = self._origin.recorder.truths(course, _quota_extras(plan, course))
        return truth, self._next(state, course, streams)

    def equilibrium(self) -> Callable[[Array], Projection]:
        """Where endless calm years at an F lead, under the last year's conditions.

        Each search starts where the last one with all stocks healthy ended.
        """
        y, origin = len(self._trends) - 1, self._origin
        means = [own.noise(0.0, CALM, "", 0)[0] for own in origin.recruitment] * self._trends[y]
        year = replace(self.year(self.start(origin.past, CALM)), y=y)
        healthy = 1e-2 * origin.past.series.ssb[-1]

        def at(f: Array) -> Projection:
            nonlocal year
            outcome, numbers = year.settled(
                np.minimum(f, origin.fishery.max_f), self._curves, means
            )
            year = replace(year, numbers=numbers) if (outcome.ssb > healthy).all() else year
            return outcome

        return at

    def _next(self, state: State, course: Course, streams: Streams) -> State:
        """After the last year of `course`."""
        origin, end, alive = self._origin, course.end[-1], course.mean(ALIVE)[-1]
        year, species = int(course.years[-1]) + 1, origin.system.life.species
        draws = zip(origin.recruitment, state.deviations.tolist(), species, strict=True)
        noise, deviations = np.array([r.noise(d, streams, name, year) for r, d, name in draws]).T
        expected = next_recruits(
            self._curves, self._rates, self._row(state.y), end.ravel(), alive.ravel()
        )
        recruits = expected * self._trends[self._row(state.y + 1)] * noise
        return State(
            world=self,
            y=state.y + 1,
            numbers=recruited(end, recruits),
            recruits=recruits,
            past_recruits=state.past_recruits + state.recruits,
            deviations=deviations,
        )

    def _row(self, y: int) -> int:
        return min(y, len(self._trends) - 1)


def _quota_extras(plan: Plan, course: Course) -> dict[str, Array]:
    """Choke is quota that was left only because the gears stopped for other species."""
    if plan.quota is None or plan.alone is None or plan.limiting is None:
        return dict.fromkeys(QUOTA_EXTRAS, np.zeros(course.recruits.shape[1]))
    catch = (course.tonnes(course.landed) + course.tonnes(course.discarded))[0]
    gaps = {"choke": plan.alone - catch, "over_quota": catch - plan.quota}
    found = {name: np.where(gap > _SOLVED * plan.quota, gap, 0.0) for name, gap in gaps.items()}
    return found | {"limiting": plan.limiting.astype(float)}
