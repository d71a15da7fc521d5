"""What the files of one LS or HER run hold, in thousands of fish, kg, tonnes and trillions of eggs.

Arrays are by model year and age. A missing observation is NaN.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from mse.arrays import Array, Ints, Mask

Form = Literal["ls", "her"]
MILLION = 1000.0  # the native files count millions of fish
SHORT_TON = 0.90718  # tonnes
CATCH_LOG_SD = 0.05  # for other assessment models, where the files give none
LEAST_SELECTIVITY = 1e-10  # in HER
DEVIATION_SD = 5.0  # of HER's recruits, where the .ctl file gives none
MOST_BLOCKS = 1000
FEWEST_PARENT_YEARS = 3  # to fit a Ricker curve to


@dataclass(frozen=True, kw_only=True)
class Data:
    first_year: int
    first_age: int
    catch: Array  # may be missing only where F is estimated
    catch_log_sd: Array
    weight: Array  # of spawners
    catch_weight: Array
    fecundity: Array  # eggs per thousand spawners of both sexes
    catch_shares: Array
    spawner_shares: Array
    eggs: Array
    egg_log_sd: Array
    egg_weight: Array  # in the least-squares objective
    milt_log_sd: Array  # only in a constant of HER's objective

    @property
    def years(self) -> Ints:
        return self.first_year + np.arange(len(self.catch))

    @property
    def ages(self) -> Ints:
        return self.first_age + np.arange(self.weight.shape[1])

    @property
    def shares(self) -> tuple[Array, Array]:
        return self.catch_shares, self.spawner_shares

    @property
    def surveyed(self) -> Mask:
        return (self.eggs > 0) & (self.egg_log_sd > 0)

    def over(self, first_year: int, last_year: int) -> Self:
        rows = slice(first_year - self.first_year, last_year - self.first_year + 1)
        columns = ((column.name, getattr(self, column.name)) for column in fields(self))
        cut: dict[str, Any] = {k: x[rows] for k, x in columns if isinstance(x, np.ndarray)}
        return replace(self, first_year=first_year, **cut)


class Blocks(NamedTuple):
    """Each year's time block, from 0. A year's mortality acts between it and the next."""

    mortality: Ints
    maturity: Ints
    selectivity: Ints

    def over(self, n_years: int, skipped: int = 0) -> "Blocks":
        """Years beyond either end are in the nearest block."""
        years = np.arange(skipped, skipped + n_years)
        return Blocks(*[own.take(years, mode="clip") for own in self])


@dataclass(frozen=True, kw_only=True)
class LsControls:
    """The weights of the sums of squares, and the parameters that are not estimated."""

    catch_shares: float = 1.0
    spawner_shares: float = 1.0
    ricker: float = 0.001
    fixed: Mapping[str, Array] = field(default_factory=dict)  # as the .par file has them


Prior = Literal["uniform", "normal", "lognormal", "beta", "gamma"]


class Leading(NamedTuple):
    """One of HER's six leading parameters."""

    start: float
    lower: float
    upper: float
    free: bool = True
    prior: Prior = "uniform"
    p1: float = 0.0
    p2: float = 0.0


LEADING = ("log_M", "log_initial", "log_mean_recruits", "log_R0", "log_compensation", "precision")


class Curves(NamedTuple):
    """By block: the two parameters that a logistic curve starts from, and whether they move."""

    start: Array
    free: Mask


@dataclass(frozen=True, kw_only=True)
class HerControls:
    leading: Mapping[str, Leading]  # by the names in LEADING; numbers are ln millions
    maturity: Curves  # ages at 50% and 95%
    selectivity: Curves  # ln midpoint and ln spread
    mortality_varies: bool = True
    mortality_sd: float = 0.09
    deviation_sd: float = DEVIATION_SD
    mortality_blocks: int = 1  # in the .ctl file; a retrospective run may not reach them all
    estimates_f: bool = False  # or else the catches are taken as exact
    milt_constant: bool = True  # the later program leaves it out of the objective


@dataclass(frozen=True)
class Structure:
    """How the stock is customarily assessed. It travels as `Biology.structure`."""

    first_year: int  # of the blocks
    blocks: Blocks
    controls: LsControls | HerControls
    # HER's Ricker curve takes the mean weight over the data years, modelled or not.
    earlier_weight: Array
    later_weight: Array

    @property
    def form(self) -> Form:
        return "ls" if isinstance(self.controls, LsControls) else "her"

    @property
    def estimates_f(self) -> bool:
        return isinstance(self.controls, HerControls) and self.controls.estimates_f


@dataclass(frozen=True, kw_only=True)
class Inputs:
    data: Data
    structure: Structure
    forecast_weight: Array  # age
    forecast_fecundity: Array
    rule: Mapping[str, float] = field(default_factory=dict)  # settings of the threshold rule
    notes: tuple[str, ...] = ()

    @property
    def mean_weight(self) -> Array:
        parts = self.structure.earlier_weight, self.data.weight, self.structure.later_weight
        return np.nanmean(np.vstack(parts), axis=0)


def egg_log_sd(eggs: Array, egg_weight: Array) -> Array:
    """LS weights a survey by 1 / the variance of its estimate, in trillions."""
    with np.errstate(all="ignore"):
        return np.where(egg_weight > 0, np.sqrt(np.log1p(1 / (egg_weight * eggs**2))), np.nan)


def egg_weight(eggs: Array, log_sd: Array) -> Array:
    """The inverse of `egg_log_sd`."""
    known = np.where((eggs > 0) & (log_sd > 0), log_sd, np.nan)
    return 1 / (eggs * eggs * np.expm1(known * known))
