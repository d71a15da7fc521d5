"""Weight at age from the temperature-dependent growth curve of Holsman et al. (2016).

W = W∞ (1 − exp(−K (1 − d)(age − t0)))^(1/(1−d)),   W∞ = (H/K)^(1/(1−d)),
d = exp(log_d + effect × T)
"""

from dataclasses import dataclass, replace
from typing import Annotated, Literal

import numpy as np
import scipy  # it loads scipy.optimize, which is slow, only on first use
from pydantic import Field

from mse.arrays import Array, ratio
from mse.contracts import Biology, Options, Stock
from mse.contracts.options import Positive, check_names
from mse.errors import InputError

_NAMES = ("H", "K", "t0", "log_d", "effect")


class Growth(Options):
    """Weights are in kg. Parameters that are not given are fitted to ln weight, for each sex.

    With `years` "all", the curve replaces the observed weights too, before the model is fitted.
    """

    covariate: str | None = None  # the first one
    years: Literal["projection", "all"] = "projection"
    H: Positive | None = None
    K: Positive | None = None
    t0: float | None = None
    log_d: Annotated[float, Field(lt=0)] | None = None
    effect: float | None = None


def weight_at_age(parameters: Array, ages: Array, temperature: Array) -> Array:
    """(year, age), from H, K, t0, log_d and effect. NaN where d reaches 1 or age t0."""
    h, k, t0, log_d, effect = parameters
    power = 1 - np.exp(log_d + effect * temperature)[:, None]
    with np.errstate(all="ignore"):
        weight = (h / k * -np.expm1(-k * power * (ages - t0))) ** (1 / power)
    return np.where((power > 0) & (ages > t0), weight, np.nan)


@dataclass(frozen=True)
class GrowthCurve:
    species: int
    covariate: str
    parameters: Array  # sex, then as in weight_at_age

    def applied(self, biology: Biology, first: int) -> Biology:
        """From year position `first` on. Other weight series keep their ratio to the stock's."""
        stock, temperature = biology.stocks[self.species], biology.covariates[self.covariate]
        ages = stock.ages.astype(float)
        by_sex = [weight_at_age(own, ages, temperature[first:]) for own in self.parameters]
        weight = np.concatenate([stock.weight[:first], np.stack(by_sex, axis=1)])
        if not np.isfinite(weight).all():
            raise InputError(
                f"growth.{stock.name}: the curve gives no weight at some age or value of "
                f"{self.covariate}. t0 must lie below the first age, and d below 1."
            )
        factor = ratio(weight, stock.weight, otherwise=1.0)
        grown = replace(stock, weight=weight, spawning_weight=stock.spawning_weight * factor)
        return replace(
            biology,
            stocks=tuple(grown if other is stock else other for other in biology.stocks),
            fleets=tuple(
                replace(f, weight=f.weight * factor) if f.species == self.species else f
                for f in biology.fleets
            ),
        )

    def describe(self, biology: Biology) -> str:
        sexes = (
            ", ".join(f"{name} {value:.4g}" for name, value in zip(_NAMES, own, strict=True))
            for own in self.parameters
        )
        return f"{biology.species[self.species]} grows with {self.covariate}: {'; '.join(sexes)}."


def growth_curves(given: dict[str, Growth], biology: Biology) -> dict[str, GrowthCurve]:
    check_names("growth", "species", given, biology.species)
    curves = {}
    for name, growth in given.items():
        if not biology.covariates:
            raise InputError(f"growth.{name}: the system has no temperature series to grow with.")
        covariate = growth.covariate or next(iter(biology.covariates))
        check_names(f"growth.{name}.covariate", "covariate", [covariate], list(biology.covariates))
        species = biology.species.index(name)
        stock, temperature = biology.stocks[species], biology.covariates[covariate]
        fits = [_fit(growth, stock, sex, temperature) for sex in range(stock.n_sexes)]
        curves[name] = GrowthCurve(species, covariate, np.array(fits))
    return curves


def _fit(growth: Growth, stock: Stock, sex: int, temperature: Array) -> Array:
    observed, ages = stock.weight[:, sex], stock.ages.astype(float)
    given = np.array([getattr(growth, name) for name in _NAMES], dtype=float)
    if np.isnan(given[-1]) and np.ptp(temperature) == 0:
        raise InputError(f"growth.{stock.name}: temperature never changes, so give its effect.")
    free, weighed = np.isnan(given), observed > 0
    if not free.any():
        return given
    start = np.array([0.6 * observed.max() ** (1 / 3), 0.6, ages[0] - 1.5, np.log(2 / 3), 0.0])
    lower = np.array([1e-9, 1e-3, -20.0, -5.0, -1.0])
    upper = np.array([np.inf, 50.0, ages[0] - 1e-3, -1e-3, 1.0])
    parameters = np.where(free, start, given)

    def residuals(values: Array) -> Array:
        parameters[free] = values
        with np.errstate(all="ignore"):
            misses = np.log(weight_at_age(parameters, ages, temperature) / observed)[weighed]
        return np.where(np.isfinite(misses), misses, 1e3)

    bounds = lower[free], upper[free]
    fit = scipy.optimize.least_squares(
        residuals, start[free], bounds=bounds, x_scale="jac", ftol=1e-13, xtol=1e-13
    )
    parameters[free] = fit.x
    return parameters
