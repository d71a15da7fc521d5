"""The truth with an error put on it, for screening many rules before assessing in earnest."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, cast

import numpy as np
from pydantic import Field

from mse.arrays import Array, autocorrelated
from mse.contracts import (
    Assessment,
    Biology,
    Evidence,
    Forecast,
    Options,
    PerSpecies,
    Projection,
    Streams,
    by_species,
)
from mse.contracts.optional import HasFAtAge
from mse.contracts.options import NonNegative, Positive

DEFAULT_LOG_SD = 0.2


class ShortcutOptions(Options):
    """The error is a lognormal factor on abundance with mean `bias`, and a stationary AR(1)."""

    log_sd: PerSpecies[NonNegative] = DEFAULT_LOG_SD
    bias: PerSpecies[Positive] = 1.0
    autocorrelation: PerSpecies[Annotated[float, Field(gt=-1, lt=1)]] = 0.0


class Shortcut:
    """The truth with biased, autocorrelated error in abundance, and true reference points."""

    Options = ShortcutOptions
    needs = frozenset({"truth"})
    gives = frozenset({"forecast", "per_recruit", "f_at_age"})

    def __init__(self, options: ShortcutOptions, biology: Biology) -> None:
        self._species = species = biology.species
        self._sd = by_species("log_sd", options.log_sd, species, DEFAULT_LOG_SD)
        self._bias = by_species("bias", options.bias, species, 1.0)
        self._rho = by_species("autocorrelation", options.autocorrelation, species, 0.0)

    def assess(self, evidence: Evidence) -> Assessment:
        assert evidence.truth is not None and evidence.streams is not None
        series = evidence.truth.series
        errors = self._errors(evidence.streams, int(series.years[0]), len(series.years) + 1)
        scaled = {k: getattr(series, k) * errors[:-1] for k in ("ssb", "biomass", "recruits")}
        return Assessment(
            series=replace(series, F=series.F / errors[:-1], **scaled),
            forecast=_Misjudged(evidence.truth.forecast, errors[-1]),
        )

    def _errors(self, streams: Streams, first_year: int, n_years: int) -> Array:
        """One stream holds every year's draw, so no year depends on which were assessed."""
        generators = (streams.generator(f"shortcut/{name}", first_year) for name in self._species)
        normals = np.column_stack([rng.standard_normal(n_years) for rng in generators])
        return self._bias * np.exp(self._sd * autocorrelated(normals, self._rho) - self._sd**2 / 2)


@dataclass(frozen=True)
class _Misjudged:
    true: Forecast
    error: Array

    @property
    def mean_recruits(self) -> Array:
        return self.true.mean_recruits

    def project(self, f: Array) -> Projection:
        catch, ssb = self.true.project(f)
        return Projection(self.error * catch, self.error * ssb)

    def f_at_age(self, f: Array) -> Sequence[Array]:
        return cast(HasFAtAge, self.true).f_at_age(f)

    def ssb_per_recruit(self, f: Array) -> Array:
        return self.true.ssb_per_recruit(f)

    def yield_per_recruit(self, f: Array) -> Array:
        return self.true.yield_per_recruit(f)

    def advance(self, f: Array, recruits: Array) -> Forecast:
        return _Misjudged(self.true.advance(f, recruits / self.error), self.error)
