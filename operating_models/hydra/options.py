"""The settings of the Hydra operating model, with the life histories that can replace its files."""

from collections.abc import Mapping
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mse.arrays import Array
from mse.contracts import Options, PerSpecies
from mse.contracts.options import NonNegative, OneOrMany, Positive, Share
from mse.dynamics.life_history import BaseLifeHistory, HistoryOptions, Predator
from mse.fitting.conditioning import ConditioningOptions

TEMPERATURE = "temperature"
CATCH_LOG_SD, SURVEY_LOG_SD, SAMPLE_SIZE = 0.05, 0.2, 100.0
MOST_STEPS = 365
LAST_AGE = 10

Covariates = Mapping[str, Array]  # each by year
Stop = Literal["separate", "first", "last"]
Form = Literal[
    "egg_gamma",
    "deriso_schnute",
    "gamma",
    "ricker",
    "beverton_holt",
    "shepherd",
    "hockey_stick",
    "segmented",
    "mean",
]


class LengthOgive(Options):
    """A logistic curve: 50% at `length_50`, and 95% `width` cm later (a quarter more)."""

    length_50: Positive
    width: Positive | None = None

    def logit(self, lengths: Array) -> Array:
        return np.log(19) * (lengths - self.length_50) / (self.width or self.length_50 / 4)


class Catch(LengthOgive):
    """How one gear takes one species. A list gives a value for each bin; the last holds on."""

    q: Positive = 1.0
    target: bool = True
    discarded: OneOrMany[Share] = 0.0
    discard_survival: OneOrMany[Share] = 0.0
    log_sd: Positive = CATCH_LOG_SD
    sample_size: NonNegative = SAMPLE_SIZE


class Gear(Options):
    """`F`, times a species' q, is the nominal F on it: one value, or several spread evenly over
    the history and joined by lines."""

    F: OneOrMany[NonNegative]
    catches: Annotated[dict[str, Catch], Field(min_length=1)]


class Survey(Options):
    """Without `selectivity`, it takes all lengths alike."""

    q: Positive = 1.0
    selectivity: LengthOgive | None = None
    log_sd: Positive = SURVEY_LOG_SD
    sample_size: NonNegative = SAMPLE_SIZE


class LifeHistory(BaseLifeHistory):
    """`natural_mortality` is by length bin."""

    bin_widths: list[Positive] | None = None  # equal ones, from 0 to linf
    maturity: LengthOgive
    residency: Annotated[float, Field(gt=0, le=1)] = 1.0
    outside_mortality: NonNegative = 0.0  # per year, on top of M1
    guild: str | None = None
    survey: Survey = Field(default_factory=Survey)
    predator: Predator | None = None

    @model_validator(mode="after")
    def _reaches_top_bin(self) -> Self:
        if self.bin_widths and sum(self.bin_widths[:-1]) >= self.linf:
            raise ValueError("bin_widths: the last bin must start below linf.")
        return self


class Oddities(Options):
    """Habits of the original program, which its output and its calibrated inputs depend on."""

    frozen_outside: bool = True  # fish outside the area neither grow nor suffer M1
    rescaled_growth: bool = True  # the fastest bin empties in one step, at the cost of all rates
    short_first_year: bool = True  # the initial state takes the place of the first step
    first_species_matures_last: bool = True  # in its top bin only, whatever the file says
    preference_as_density: bool = True  # the preferred weight ratio is the mean of its log
    top_bin_is_large: bool = True  # for the large-fish indices, whatever the file's length


class HydraFileOptions(Options):
    """How Hydra's files are read. They hold no names or calendar years, so both count from 1.

    `recruitment_form` picks another of the curves that the files have parameters for.
    """

    species_names: list[str] | None = None
    gear_names: list[str] | None = None
    first_year: Annotated[int, Field(ge=-9999, le=9999)] | None = None
    area: Annotated[int, Field(ge=1)] | None = None
    recruitment_form: PerSpecies[Form] = Field(default_factory=dict)
    oddities: Oddities = Field(default_factory=Oddities)


class FitOptions(Options):
    """With `targeting`, each species' F may stray from its gears' in every year. By default it may
    only in the years in which the operating model fishes each quota separately. A survey's stated
    q is the median of a lognormal prior of log sd `survey_q_sd`, and 0 fixes it.
    """

    compositions: Literal["multinomial", "dirichlet"] = "multinomial"
    targeting: bool | None = None
    survey_q_sd: NonNegative = 1.0
    recruitment_sd: PerSpecies[Positive] = Field(default_factory=dict)


class OriginalModelOptions(Options):
    """A run of the estimation version is fitted with its own parameters, phases and objective.
    Without `original_model`, its data are fitted as any others are."""

    original_model: bool = True


_WITH_DATA = HydraFileOptions.model_fields.keys() - {"first_year"}
_WITH_SPECIES = {"gears", "bins", "history_years", "temperature"}


class HydraOptions(
    ConditioningOptions, OriginalModelOptions, FitOptions, HydraFileOptions, HistoryOptions
):
    """Give `data`, as Hydra's files or as saved observations to fit, or `species` and `gears`.

    `stop` says when a gear stops fishing under quotas. `last_age` is the plus group of the
    biology that is derived for assessments by age. In it, the species in `fished_by_weight`
    are caught at their mean weight at age. `last_year` ends the fitted observations.
    """

    species: dict[str, LifeHistory] = Field(default_factory=dict)
    gears: dict[str, Gear] = Field(default_factory=dict)
    bins: Annotated[int, Field(ge=2, le=50)] = 5
    temperature: OneOrMany[float] = 8.0  # spread evenly over the simulated history
    stop: Stop = "separate"
    last_age: PerSpecies[Annotated[int, Field(ge=3, le=100)]] = LAST_AGE
    fished_by_weight: list[str] = Field(default_factory=list)

    @model_validator(mode="after")
    def _data_or_species(self) -> Self:
        either = "data (Hydra's files, or saved observations) or species and gears"
        n_classes = self.bins * len(self.species)
        self.check_source(n_classes, either, _WITH_DATA, _WITH_SPECIES)
        if self.species and (not self.gears or "survey" in self.gears):
            raise ValueError("gears: give at least one, and call none of them 'survey'.")
        return self
