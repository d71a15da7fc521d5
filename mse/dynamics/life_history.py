"""The settings that describe a species when there are no data files, whatever its model."""

from collections.abc import Iterable, Mapping
from typing import Annotated

import numpy as np
from pydantic import Field

from mse.arrays import Array
from mse.contracts import Catchability, DataFile, FleetModel, Options, Sampling
from mse.contracts.options import NonNegative, OneOrMany, Positive, changed
from mse.dynamics.classes import check_classes
from mse.dynamics.drivers import DriverOptions
from mse.dynamics.model_curves import relations
from mse.dynamics.recruitment import Recruitment, StockRecruit, SystemRecruitment
from mse.dynamics.recruitment_fit import RecruitHistory
from mse.dynamics.samples import sampling_of
from mse.errors import InputError

_MOST_YEARS = 2000
_LAST_YEAR = 2025


class Ogive(Options):
    """A logistic curve: 50% at `age_50`, and 95% `width` years later."""

    age_50: float
    width: Positive = 1.5

    def at(self, ages: Array) -> Array:
        return 1 / (1 + 19.0 ** np.minimum(-(ages - self.age_50) / self.width, 200))


class Fishery(Ogive):
    """`F` is one value, or several spread evenly over the history and joined by lines."""

    F: OneOrMany[NonNegative]
    log_sd: Positive = 0.05
    sample_size: NonNegative = 100

    def sampling(self) -> Sampling:
        return sampling_of(self.log_sd, self.sample_size)


class Survey(Ogive):
    """The assessment takes q as known, unless `q_known` is false."""

    q: Positive = 1.0
    q_known: bool = True
    month: Annotated[float, Field(ge=0, le=12)] = 6.0
    log_sd: Positive = 0.2
    sample_size: NonNegative = 100

    def sampling(self) -> Sampling:
        return sampling_of(self.log_sd, self.sample_size, self.month)

    def fleet_model(self) -> FleetModel:
        q = Catchability(form="fixed" if self.q_known else "free", value=self.q)
        return FleetModel(catchability=q)


class Predator(Options):
    """A fish of W kg eats `ration` × W^`exponent` kg a year at the history's mean temperature.

    Each prey's suitability, against 1 for other food, is its vulnerability in `prey` times a
    lognormal curve that peaks where the predator weighs `size_ratio` times as much.
    """

    prey: dict[str, NonNegative]
    ration: Positive
    exponent: Positive = 0.8
    q10: Positive = 2.0
    size_ratio: Positive = 100.0
    size_log_sd: Positive = 1.5
    other_food: Positive  # tonnes


class BaseLifeHistory(Options):
    """Length is von Bertalanffy, in cm, and weight in kg is `weight_a` × length^`weight_b`."""

    linf: Positive
    k: Positive
    weight_a: Positive = 1e-5
    weight_b: Positive = 3.0
    natural_mortality: OneOrMany[Positive]  # M1 a year by age or bin; the last value holds on
    recruits: Positive  # thousands a year, unfished
    recruitment_sd: NonNegative = 0.6

    def weight_at(self, years_since_t0: Array) -> Array:
        """W = a (L∞ (1 − exp(−k (t − t0))))^b."""
        return self.weight_a * (self.linf * -np.expm1(-self.k * years_since_t0)) ** self.weight_b


class HistoryOptions(DriverOptions):
    """A simulated history lasts `history_years`, and `history_seed` draws its recruits."""

    data: DataFile | None = None
    last_year: int | None = None
    history_years: Annotated[int, Field(ge=5, le=300)] = 30
    history_seed: Annotated[int, Field(ge=0)] = 1

    @property
    def simulated_years(self) -> range:
        last = _LAST_YEAR if self.last_year is None else self.last_year
        return range(last - self.history_years + 1, last + 1)

    def check_source(
        self, n_classes: int, either: str, with_data: Iterable[str], with_species: Iterable[str]
    ) -> None:
        """Refuse both sources or neither, and the settings of the one that is not used.

        `n_classes` counts those of the life histories.
        """
        if (self.data is not None) == bool(n_classes):
            raise ValueError(f"give either {either}.")
        other, names = ("species", with_species) if self.data else ("data", with_data)
        if strays := changed(self, names):
            raise ValueError(f"{strays} can only be used with {other}.")
        check_classes(n_classes)


def spread(values: float | list[float], n_years: int) -> Array:
    """By year: values set evenly over the years, and joined by lines."""
    knots = np.atleast_1d(values)
    return np.interp(np.linspace(0, len(knots) - 1, n_years), np.arange(len(knots)), knots)


def years_to_settle(lifespan: int, mortalities: Iterable[float | list[float]]) -> int:
    """From no fish to the unfished state. Plus groups fill at the rate of their M, to e^−21."""
    slowest = min(float(np.atleast_1d(by_age)[-1]) for by_age in mortalities)
    return max(8 * lifespan, lifespan + int(min(21 / slowest, _MOST_YEARS)))


def life_relations(
    given: SystemRecruitment,
    lives: Mapping[str, BaseLifeHistory],
    ssb_per_recruit: Array,
    covariates: Mapping[str, Array],
) -> dict[str, StockRecruit]:
    """With each species' unfished recruits and their log sd, where the settings give none."""
    species = list(lives)

    def with_defaults(s: int, own: Recruitment) -> Recruitment:
        if own.curve != "mean" and own.steepness is None and own.alpha is None:
            raise InputError("give steepness, or alpha and beta: there are no data to fit them to.")
        if not ssb_per_recruit[s] > 1e-30:
            raise InputError("even unfished, none live to spawn. Lower its M or predation.")
        life = lives[species[s]]
        defaults = {"sd": life.recruitment_sd} | ({} if own.alpha else {"mean": life.recruits})
        return own.model_copy(update={k: v for k, v in defaults.items() if getattr(own, k) is None})

    no_history = RecruitHistory.none({name: float(x.mean()) for name, x in covariates.items()})
    found = relations(given, species, [no_history] * len(species), ssb_per_recruit, with_defaults)
    return dict(zip(species, found, strict=True))
