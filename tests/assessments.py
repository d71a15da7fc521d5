"""A one-age stock with closed forms, to put before a rule."""

from dataclasses import dataclass, replace

import numpy as np

from mse.contracts import Assessment, Projection, Series
from mse.contracts.options import validated

M = 0.2


@dataclass(frozen=True)
class Pool:
    """Every fish is mature, weighs 1 kg and is selected. SSB per recruit is 1 / (1 − e^−Z)."""

    biomass: np.ndarray
    mean_recruits: np.ndarray
    spawning_time: float = 0.0

    def project(self, f):
        return Projection(
            catch(self.biomass, f), self.biomass * np.exp(-self.spawning_time * (M + f))
        )

    def ssb_per_recruit(self, f):
        return np.exp(-self.spawning_time * (M + f)) / -np.expm1(-(M + f))

    def yield_per_recruit(self, f):
        return f / (M + f)

    def advance(self, f, recruits):
        return replace(self, biomass=self.biomass * np.exp(-(M + f)) + recruits)


def catch(biomass, f):
    return biomass * f / (M + f) * -np.expm1(-(M + f))


def f_at_spr(share):
    return -np.log1p(np.expm1(-M) / share) - M


def assessment(ssb=1000.0, *, index=(1.0,) * 6, unfished=1000.0, spawning_time=0.0, **fields):
    """Of one species, whose data end in 2020."""
    column = np.array(index, dtype=float)[:, None]
    years = np.arange(2021 - len(column), 2021)
    series = Series(years=years, ssb=column, biomass=column, recruits=column, F=0 * column)
    forecast = Pool(np.array([ssb], float), np.array([unfished * -np.expm1(-M)]), spawning_time)
    points = {name: np.array([value]) for name, value in fields.pop("points", {}).items()}
    common = {"previous_catch": np.array([100.0]), "reference_points": points}
    return Assessment(series=series, forecast=forecast, **common | fields)


def advice(rule, given, past=(), **options):
    return rule(validated(rule.Options, options), ["Cod"]).advise(given, past)


def advised(rule, given, past=(), **options):
    return advice(rule, given, past, **options).values[0]
