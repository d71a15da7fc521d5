"""The stocks through the seasons: one year as a function of F, and a history of many years."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mse.arrays import Array, Ints, changed, ratio
from mse.compiled import kernel
from mse.contracts import Projection, Series
from mse.dynamics.projection import RecruitmentDraw
from mse.fitting.elementary import exp_and_expm1
from operating_models.sms.parameters import Inputs, Parameters
from operating_models.sms.predation import (
    GROUP_EXPOSED,
    GROUP_F,
    GROUP_OTHER_Z,
    GROUP_PRESENT,
    GROUP_RATION,
    GROUP_WEIGHT,
    Groups,
    Preference,
    Values,
    season_m2,
    suitabilities,
)

# The leading axes of Parameters.rates, and of a year's outcome.
WEIGHT, RESIDUAL_M, INSIDE, RATION, OTHER_NUMBERS = range(5)
NUMBERS, MEAN_NUMBERS, Z, M2, CAUGHT, EATEN = range(6)
N_OUTCOMES = 6
# The rows of a size group's `fates` in one area and season. All but the first are shares.
_OWN_Z, _SURVIVE, _DIE, _MEAN_ALIVE = range(4)
_SMOOTHED_YEARS = 5


@kernel
def project_years(
    first: Array,
    recruits: Array,
    f: Array,
    rates: Array,
    preference: Preference,
    groups: Groups,
    next_class: Ints,
    recruit_season: int,
    on_mean: bool,
    outcome: Array,
    consumption: Array,
) -> Array:
    """As `project_seasons`, with a leading axis of years."""
    numbers = first
    for y in range(len(f)):
        suit, other = suitabilities(rates[y, WEIGHT], preference, groups)
        numbers = project_seasons(
            numbers, recruits[y], f[y], rates[y], suit, other, groups,
            next_class, recruit_season, on_mean, outcome[y], consumption[y],
        )  # fmt: skip
    return numbers


@kernel
def project_seasons(
    first: Array,
    recruits: Array,
    f: Array,
    rates: Array,
    suit: Array,
    other: Array,
    groups: Groups,
    next_class: Ints,
    recruit_season: int,
    on_mean: bool,
    outcome: Array,
    consumption: Array,
) -> Array:
    """Fill `outcome`, which starts as zeros, and return the numbers of the next 1 January.

    Z = F + M1 + M2, and N exp(−Z) survive each season (Vinther and Lewy 2012, Eq. 1-2).
    Unless empty, `consumption` gets tonnes by (predator class, prey class or other food).
    """
    of_class, _, weight, ration, share, fishing, _, _, predators, prey, exposed = groups
    numbers, surviving, fish = first.copy(), np.empty(len(first)), np.empty((6, len(of_class)))
    fates = np.empty((4, len(of_class)))
    is_whole = len(of_class) == len(first) and suit.shape[1] == 1  # no class is split
    for q in range(len(f)):
        for k in range(len(numbers)):
            numbers[k] += recruits[k] if q == recruit_season else 0.0
            outcome[NUMBERS, q, k], surviving[k] = numbers[k] + rates[OTHER_NUMBERS, q, k], 0.0
        for area in range(suit.shape[1]):
            for j in range(len(of_class)):
                own = np.uint64(of_class[j])
                fish[GROUP_PRESENT, j] = (
                    outcome[NUMBERS, q, own] * share[q, area, j] * rates[INSIDE, q, own]
                )
                fish[GROUP_EXPOSED, j] = exposed[j]
                fish[GROUP_WEIGHT, j] = rates[WEIGHT, q, own] * weight[j]
                fish[GROUP_RATION, j] = rates[RATION, q, own] * ration[q, j]
                fish[GROUP_F, j] = f[q, own] * fishing[q, area, j]
                fish[GROUP_OTHER_Z, j] = fish[GROUP_F, j] + rates[RESIDUAL_M, q, own]
            food, other_food = suit[q, area], other[q, area]
            m2 = season_m2(fish, food, other_food, of_class, predators, prey, on_mean, consumption)
            _add_deaths(fish, m2, share, of_class, q, area, fates, outcome, surviving)
        _close_season(q, surviving, fates, is_whole, outcome, numbers)
    older = np.zeros(len(numbers))
    for k in range(len(numbers)):
        if next_class[k] >= 0:
            older[next_class[k]] += numbers[k]
    return older


@kernel
def _add_deaths(
    fish: Array,
    m2: Array,
    share: Array,
    of_class: Ints,
    q: int,
    area: int,
    fates: Array,
    outcome: Array,
    surviving: Array,
) -> None:
    """Add one area's part to the outcome per fish, where Z and M2 hold the shares that die.

    Mean N = N (1 − exp(−Z)) / Z, and catch = F × mean N (Vinther and Lewy 2012, Eq. 6 and 16).
    """
    for j in range(len(of_class)):  # in a loop of its own, which is vectorised
        z = fish[GROUP_OTHER_Z, j] + m2[j] * fish[GROUP_EXPOSED, j]
        z = z if z > 0 else 0.0
        fates[_SURVIVE, j], change = exp_and_expm1(-z)
        fates[_OWN_Z, j], fates[_DIE, j] = z, -change
        fates[_MEAN_ALIVE, j] = -change / z if z > 0 else 1.0
    for j in range(len(of_class)):
        k, part = np.uint64(of_class[j]), share[q, area, j]
        mean = part * fates[_MEAN_ALIVE, j]
        surviving[k] += part * fates[_SURVIVE, j]
        outcome[MEAN_NUMBERS, q, k] += mean
        outcome[Z, q, k] += part * fates[_DIE, j]
        outcome[M2, q, k] += mean * m2[j]
        outcome[CAUGHT, q, k] += mean * fish[GROUP_F, j]
        outcome[EATEN, q, k] += mean * m2[j] * fish[GROUP_EXPOSED, j] * fish[GROUP_WEIGHT, j]


@kernel
def _close_season(
    q: int, surviving: Array, fates: Array, is_whole: bool, outcome: Array, numbers: Array
) -> None:
    """Of a class, Z = −ln(survivors / N), and M2 = Z × predation's share of the deaths.

    Vinther and Lewy 2012, sections 1.3.1 and 1.7.1.
    """
    for k in range(len(numbers)):
        dead, start = outcome[Z, q, k], outcome[NUMBERS, q, k]
        if dead > 0:
            if is_whole:
                z = fates[_OWN_Z, k]
            else:
                z = -np.log1p(-dead) if dead < 0.5 else -np.log(max(surviving[k], 1e-300))
            outcome[Z, q, k] = z
            outcome[M2, q, k] *= z / dead
        outcome[MEAN_NUMBERS, q, k] *= start
        outcome[CAUGHT, q, k] *= start
        outcome[EATEN, q, k] *= start
        numbers[k] *= surviving[k]


@dataclass(frozen=True, kw_only=True)
class History:
    """Arrays are by (year, season, class)."""

    parameters: Parameters
    f: Array
    numbers: Array  # at the start of the season
    mean_numbers: Array
    z: Array
    m2: Array  # as SMS prints it, so also of food species whose Z leaves it out
    caught: Array  # numbers
    eaten: Array  # tonnes
    next_numbers: Array  # class: on the next 1 January, before recruitment
    consumption: Array | None = (
        None  # year, predator class, prey class and lastly other food: tonnes
    )

    @classmethod
    def of(
        cls, parameters: Parameters, f: Array, outcome: Array, older: Array, consumption: Array
    ) -> "History":
        """From what the kernels leave."""
        return cls(
            parameters=parameters,
            f=f,
            numbers=outcome[:, NUMBERS],
            mean_numbers=outcome[:, MEAN_NUMBERS],
            z=outcome[:, Z],
            m2=outcome[:, M2],
            caught=outcome[:, CAUGHT],
            eaten=outcome[:, EATEN],
            next_numbers=older,
            consumption=consumption if consumption.size else None,
        )

    @cached_property
    def series(self) -> Series:
        """SSB = Σ N × weight × maturity on 1 January (Vinther and Lewy 2012, Eq. 27).

        Recruits are counted as they enter, and F is the mean over ages of the seasons' sum.
        """
        parameters, layout = self.parameters, self.parameters.layout
        biomass = self.numbers[:, 0] * parameters.weight[:, 0]
        return Series(
            years=parameters.years,
            ssb=layout.by_stock(biomass * parameters.maturity[:, 0]),
            biomass=layout.by_stock(biomass),
            recruits=self.numbers[:, layout.recruit_season, layout.starts[: layout.n_assessed]],
            F=layout.mean_f(self.f.sum(axis=1)),
        )

    @property
    def published_series(self) -> Series:
        """With mean F as SMS prints it: the year's Z × catch / (catch + M1 × mean N + M2 × N)."""
        caught = self.caught.sum(axis=1)
        others = (self.parameters.m1 * self.mean_numbers + self.m2 * self.numbers).sum(axis=1)
        annual_f = self.z.sum(axis=1) * ratio(caught, caught + others)
        return replace(self.series, F=self.parameters.layout.mean_f(annual_f))

    def yearly(self, by_season: Array) -> Array:
        """(year, stock): sums over seasons and ages."""
        return self.parameters.layout.by_stock(np.add.reduce(by_season, axis=1))

    @cached_property
    def catch(self) -> Array:
        return self.yearly(self.caught * self.parameters.catch_weight)

    @property
    def landings(self) -> Array:
        return self.yearly(self.caught * self.parameters.catch_weight * self.parameters.landed)

    @property
    def m2_in_z(self) -> Array:
        return self.m2 * self.parameters.layout.is_prey

    @property
    def key_run_m(self) -> Array:
        """M as ICES takes it from a key run: for prey, M1 + M2 as a mean over five years.

        They are centred on each year, or at either end are the first or the last five.
        """
        parameters, n_years = self.parameters, self.parameters.n_years
        if not parameters.has_predation:
            return parameters.total_m
        span = min(_SMOOTHED_YEARS, n_years)
        firsts = (np.arange(n_years) - span // 2).clip(0, n_years - span)
        means = (parameters.m1 + self.m2)[firsts[:, None] + np.arange(span)].mean(axis=1)
        return np.where(parameters.layout.is_prey, means, parameters.total_m)

    @property
    def biomass_m2(self) -> Array:
        """(year, stock): tonnes eaten over the year's mean biomass."""
        biomass = self.yearly(self.mean_numbers * self.parameters.weight) / self.f.shape[1]
        return ratio(self.yearly(self.eaten), biomass)

    def pattern(self, like: slice = slice(-1, None)) -> Array:
        """(season, class): F of the years at `like`, scaled to a mean F of 1.

        A stock that was not fished then takes its last fished year's.
        """
        layout, fished = self.parameters.layout, self.series.F > 0
        last = (len(fished) - 1 - fished[::-1].argmax(axis=0)).take(layout.species, mode="clip")
        last_fished = self.f[last, :, np.arange(layout.size)].T
        f = np.where(layout.by_class(fished[like].any(axis=0)), self.f[like].sum(0), last_fished)
        return ratio(f, layout.by_class(layout.mean_f(f.sum(axis=0))))


def _empty_outcome(parameters: Parameters, with_consumption: bool) -> tuple[Array, Array]:
    """An outcome and consumption for the kernels to fill."""
    n_years, n_seasons, size = parameters.weight.shape
    n_predators = size if with_consumption and parameters.has_predation else 0
    outcome = np.zeros((n_years, N_OUTCOMES, n_seasons, size))
    return outcome, np.zeros((n_years, n_predators, size + 1))


def project_history(
    parameters: Parameters,
    preference: Preference,
    groups: Groups,
    first_numbers: Array,
    recruits: Array,
    f: Array,
    *,
    on_mean: bool = False,
    with_consumption: bool = False,
) -> History:
    """From the first year's numbers without recruits, and recruits by (year, stock)."""
    layout = parameters.layout
    outcome, consumption = _empty_outcome(parameters, with_consumption)
    entering = layout.by_class(recruits) * layout.is_first_age
    older = project_years(
        first_numbers, entering, np.ascontiguousarray(f), parameters.rates, preference, groups,
        layout.next_class, layout.recruit_season, on_mean, outcome, consumption,
    )  # fmt: skip
    return History.of(parameters, f, outcome, older, consumption)


def replay(run: Inputs, values: Values, with_consumption: bool = False) -> History:
    """A run's history at these values of its estimated parameters."""
    parameters, layout = run.parameters, run.parameters.layout
    f, first = np.zeros_like(parameters.weight), np.zeros(layout.size)
    for name, fishery, place in zip(run.species, run.fisheries, layout.slices, strict=False):
        f[..., place] = fishery.f(values, name)
        first[place][1:] = np.exp(values["log_first_numbers", name])
    recruits = np.exp([values["log_recruits", name] for name in run.species]).T
    preference, f = run.preference(values), f * layout.alive
    return project_history(
        parameters, preference, run.groups, first, recruits, f, with_consumption=with_consumption
    )


@dataclass(frozen=True, kw_only=True)
class Year:
    """One year as a function of mean F: the operating model's step, and the forecast.

    `parameters` holds this year alone. F and recruits are by stock.
    """

    parameters: Parameters
    groups: Groups
    suitability: tuple[Array, Array]  # of prey and of other food
    on_mean: bool  # whether M2 follows from mean numbers
    pattern: Array  # season, class: F at a mean F of 1
    numbers: Array  # on 1 January, before recruitment
    recruits: Array
    mean_recruits: Array
    mean_m2: Array  # season, class; of the history: per recruit, predation is taken as constant
    hidden_ages: int = 0  # the youngest, which the Biology of an SMS truth leaves out

    @classmethod
    def after(
        cls,
        past: History,
        preference: Preference,
        groups: Groups,
        like: slice = slice(-1, None),
        on_mean: bool = False,
        others: slice | None = None,
    ) -> "Year":
        """With mean recruitment, and the conditions and fishing pattern of the years at `like`.

        Other predators are those of the years at `others`, if that is given.
        """
        parameters, recruits = past.parameters.next_year(like), past.series.recruits.mean(axis=0)
        if others is not None:
            parameters = parameters.with_other_predators(past.parameters.next_year(others))
        return cls(
            parameters=parameters,
            groups=groups,
            suitability=suitabilities(parameters.weight[0], preference, groups),
            on_mean=on_mean,
            pattern=past.pattern(like),
            numbers=past.next_numbers,
            recruits=recruits,
            mean_recruits=recruits,
            mean_m2=past.m2_in_z.mean(axis=0),
        )

    def project_year(self, f: Array, with_consumption: bool = False) -> History:
        return History.of(self.parameters, *self._seasons(f, with_consumption))

    def _seasons(
        self, f: Array, with_consumption: bool = False
    ) -> tuple[Array, Array, Array, Array]:
        parameters, layout = self.parameters, self.parameters.layout
        f_at_age = np.ascontiguousarray(self.pattern * layout.by_class(f))
        outcome, consumption = _empty_outcome(parameters, with_consumption)
        older = project_seasons(
            self.numbers, self._entering(self.recruits), f_at_age, parameters.rates[0],
            *self.suitability, self.groups, layout.next_class, layout.recruit_season,
            self.on_mean, outcome[0], consumption[0],
        )  # fmt: skip
        return f_at_age[None], outcome, older, consumption

    def project(self, f: Array) -> Projection:
        return Projection(self.catch(f), self.ssb(self.recruits))

    def catch(self, f: Array) -> Array:
        caught = self._seasons(f)[1][0, CAUGHT] * self.parameters.catch_weight[0]
        return self.parameters.layout.by_stock(np.add.reduce(caught))

    def next_numbers(self, f: Array) -> Array:
        return self._seasons(f)[2]

    def ssb(self, recruits: Array) -> Array:
        """On 1 January, so the year's own F does not change it."""
        return self._spawners(self.numbers + self._entering(recruits))

    def with_recruits(self, recruits: Array) -> "Year":
        return changed(self, {"recruits": recruits})

    def recruited(self, draw: RecruitmentDraw) -> "Year":
        """R = curve(the year's SSB) × exp(deviation) (Vinther and Lewy 2012, Eq. 33-34)."""
        return self.with_recruits(draw.recruits(self._spawners(self.numbers)))

    def advance(self, f: Array, recruits: Array) -> "Year":
        return changed(self, {"numbers": self.next_numbers(f), "recruits": recruits})

    def f_at_age(self, f: Array) -> list[Array]:
        layout = self.parameters.layout
        annual = (self.pattern * layout.alive).sum(axis=0)
        return [f[s] * annual[layout.slices[s]][self.hidden_ages :] for s in range(len(f))]

    def ssb_per_recruit(self, f: Array) -> Array:
        return self._spawners(self._per_recruit(f)[0][0])

    def yield_per_recruit(self, f: Array) -> Array:
        numbers, f_at_age, z = self._per_recruit(f)
        caught = numbers * f_at_age * ratio(-np.expm1(-z), z, otherwise=1.0)
        return self.parameters.layout.by_stock(
            (caught * self.parameters.catch_weight[0]).sum(axis=0)
        )

    def _per_recruit(self, f: Array) -> tuple[Array, Array, Array]:
        """Equilibrium N = exp(−Σ earlier Z), with F and Z, all by (season, class)."""
        layout = self.parameters.layout
        f_at_age = self.pattern * layout.by_class(f)
        z = (f_at_age + self.parameters.residual_m[0] + self.mean_m2) * layout.alive
        so_far = np.add.accumulate(z)
        annual = so_far[-1]
        before = np.add.accumulate(annual) - annual
        numbers = np.exp(before[layout.starts][layout.species] - before - so_far + z)
        return numbers / np.where(layout.is_plus_group, -np.expm1(-annual), 1.0), f_at_age, z

    def _entering(self, recruits: Array) -> Array:
        entering, layout = np.zeros(len(self.numbers)), self.parameters.layout
        entering[layout.starts[: layout.n_assessed]] = recruits
        return entering

    def _spawners(self, numbers: Array) -> Array:
        # Weights are 0 where recruits have yet to enter.
        parameters = self.parameters
        return parameters.layout.by_stock(
            numbers * parameters.weight[0, 0] * parameters.maturity[0, 0]
        )
