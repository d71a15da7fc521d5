"""The rates, tastes and fleets that life-history parameters describe."""

import numpy as np

from mse.arrays import Array, to_length
from mse.contracts import Catchability, CompositionSampling, FleetModel, Sampling
from mse.contracts.options import check_names
from mse.errors import InputError, located
from operating_models.sms.bridge import Gear
from operating_models.sms.life_history import OTHER_FOOD, LifeHistory, Predator
from operating_models.sms.options import SmsOptions
from operating_models.sms.preference import Preference
from operating_models.sms.run import Survey, season_of
from operating_models.sms.system import Layout, Species, System

_LAST_YEAR = 2025


class Invented:
    """`system` holds the history's first year, and `pattern` F at a mean F of 1."""

    def __init__(self, options: SmsOptions) -> None:
        self._lives = options.species
        self._predators: dict[str, Predator] = {
            name: life.predator for name, life in options.species.items() if life.predator
        }
        self._predators |= options.other_predators
        self.layout = layout = self._layout(options)
        self.preference = Preference.none(len(layout.names), layout.n_seasons)
        self.ration_exponent = np.zeros((layout.n_seasons, len(layout.names)))
        last_year = _LAST_YEAR if options.last_year is None else options.last_year
        self.system = self._system(options, last_year - options.history_years + 1)
        self.pattern = np.zeros((layout.n_seasons, layout.size))
        for s, name in enumerate(layout.names):
            with located(f"species.{name}" if name in self._lives else f"other_predators.{name}"):
                if name in self._lives:
                    self._add_fishery(s, self._lives[name])
                if name in self._predators:
                    self._add_ration(s, self._predators[name])
                    self._add_preference(s, self._predators[name])

    def _layout(self, options: SmsOptions) -> Layout:
        eaten = {prey for own in self._predators.values() for prey in own.prey}
        stocks = [
            Species(
                name=name,
                last_age=life.last_age,
                plus_group=life.plus_group,
                predator=name in self._predators,
                prey=name in eaten,
                mean_f_ages=life.mean_f_ages,
            )
            for name, life in options.species.items()
        ]
        others = [
            Species(name=name, last_age=len(own.weight), assessed=False, predator=True)
            for name, own in options.other_predators.items()
        ]
        season = options.recruit_season or options.seasons // 2 + 1
        return Layout((*stocks, *others), options.seasons, season - 1)

    def _system(self, options: SmsOptions, first_year: int) -> System:
        """Weights are those of the middle of each season."""
        layout, n = self.layout, self.layout.n_seasons
        weight, maturity, m1, given = np.zeros((4, 1, n, layout.size))
        for species, place in zip(layout.members, layout.slices, strict=True):
            if life := options.species.get(species.name):
                ages = species.ages.astype(float)
                weight[..., place] = life.weight(np.add.outer((np.arange(n) + 0.5) / n, ages))
                maturity[..., place] = life.maturity.at(ages) * (ages > 0)
                m1[..., place] = to_length(np.atleast_1d(life.natural_mortality), species.n_ages)
            else:
                own = options.other_predators[species.name]
                weight[..., place], given[..., place] = [0, *own.weight], [0, *own.numbers]
        return System(
            layout=layout,
            first_year=first_year,
            weight=weight * layout.alive,
            catch_weight=weight * layout.alive,
            maturity=maturity,
            m1=m1 * layout.alive / n,
            total_m=m1 * layout.alive / n,
            inside=np.ones_like(weight),
            ration=np.zeros_like(weight),
            given=given,
        )

    def _add_fishery(self, s: int, life: LifeHistory) -> None:
        """Age 0 is not fished."""
        layout, ages = self.layout, self.layout.members[s].ages
        seasons = self._by_season("fishery.seasons", life.fishery.seasons)
        if not seasons.any():
            raise InputError("fishery.seasons: at least one season must be fished.")
        self.pattern[:, layout.slices[s]] = np.outer(
            seasons, life.fishery.at(ages.astype(float)) * (ages > 0)
        )
        self.pattern[:, layout.slices[s]] /= layout.mean_f(self.pattern.sum(axis=0))[s]

    def _by_season(self, setting: str, given: list[float] | None) -> Array:
        n = self.layout.n_seasons
        if given is not None and len(given) != n:
            raise InputError(f"{setting}: give {n} values, one a season.")
        return np.ones(n) if given is None else np.array(given)

    def _add_ration(self, s: int, predator: Predator) -> None:
        species, place = self.layout.members[s], self.layout.slices[s]
        weight = self.system.weight[..., place]
        if isinstance(predator.ration, list):
            by_age = np.array([0.0] * (not species.assessed) + predator.ration)
            if len(by_age) > species.n_ages:
                raise InputError("ration: there are more values than ages or size classes.")
            ration = to_length(by_age, species.n_ages) * (weight > 0)
        else:
            ration = predator.ration * weight**predator.exponent
            self.ration_exponent[:, s] = predator.exponent
        self.system.ration[..., place] = ration / self.layout.n_seasons

    def _add_preference(self, s: int, own: Predator) -> None:
        names, preference = self.layout.names, self.preference
        check_names("prey", "species", own.prey, list(self._lives))
        check_names("size_factor", "prey", own.size_factor, list(own.prey))
        check_names("overlap", "prey", own.overlap, [*own.prey, OTHER_FOOD])
        preference.vulnerability[s] = [own.prey.get(name, 0.0) for name in names]
        for j, name in enumerate([*names, OTHER_FOOD]):
            preference.overlap[s, :, j] = self._by_season(f"overlap.{name}", own.overlap.get(name))
        preference.other_food[s] = own.other_food
        preference.other_food_slope[s] = own.other_food_slope
        preference.limits[s, :, ::2] = own.ratio_range
        preference.limits[s, :, 1::2] = own.range_slopes
        if own.preference == "lognormal":
            factors = np.array([own.size_factor.get(name, 1.0) for name in names])
            preference.preferred[s] = np.log(own.size_ratio) * factors
            preference.preferred_slope[s] = own.size_slope
            preference.variance[s] = own.size_log_sd**2

    def gears(self) -> tuple[Gear, ...]:
        lives = enumerate(self._lives.values())
        return tuple(gear for s, life in lives for gear in self._gears(s, life))

    def _gears(self, s: int, life: LifeHistory) -> tuple[Gear, Gear]:
        species, given = self.layout.members[s], life.survey
        season, when = season_of(given.month, self.layout.n_seasons)
        survey = Survey(
            name=f"{species.name} survey",
            species=s,
            season=season,
            start=when,
            end=when,
            q_group=species.ages - 1,
            variance_group=species.ages - 1,
            index=np.empty((0, species.n_ages)),
        )
        q = Catchability(form="fixed" if given.q_known else "free", value=given.q)
        sampling = _sampling(life.fishery.log_sd, life.fishery.sample_size, 0.0)
        fishery = Gear(
            name=f"{species.name} fishery", species=s, model=FleetModel(), sampling=sampling
        )
        return fishery, Gear(
            name=survey.name,
            species=s,
            model=FleetModel(catchability=q),
            sampling=_sampling(given.log_sd, given.sample_size, given.month),
            survey=survey,
            q=given.q * given.at(species.ages.astype(float)),
        )


def _sampling(log_sd: float, sample_size: float, month: float) -> Sampling:
    ages = CompositionSampling(axis="age", sample_size=sample_size, month=month)
    return Sampling(log_sd=log_sd, month=month, compositions=(ages,))
