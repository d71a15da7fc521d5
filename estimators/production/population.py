"""Biomass from year to year, with its derivative, and what follows from its parameters."""

from dataclasses import dataclass, replace

import numpy as np

from mse.arrays import Array
from mse.compiled import kernel
from mse.contracts import Forecast, Projection, Series
from mse.fitting.tape import Stage

LEAST_LEFT = 0.1  # of a year's biomass, below which the stock cannot supply its catch
_NO_RECRUITS = "A production model has no values per recruit."


@kernel
def growth(r: float, shape: float, log_depletion: float) -> float:
    """Surplus production per tonne: r (1 − (B/K)^(n − 1)) / (n − 1), or −r ln(B/K) for n = 1.

    Pella and Tomlinson (1969), and Fox (1970).
    """
    power = shape - 1
    return -r * (np.expm1(power * log_depletion) / power if power != 0 else log_depletion)


@kernel
def kept_positive(change: float) -> float:
    """s where s ≥ ε, and ε / (2 − s/ε) below, which joins it with the same slope."""
    return change if change >= LEAST_LEFT else LEAST_LEFT / (2 - change / LEAST_LEFT)


@kernel
def _biomass(
    log_r: Array,
    log_k: Array,
    log_start: Array,
    deviates: Array,
    shape: float,
    catch: Array,
    log_b: Array,
    change: Array,
) -> None:
    """B[y + 1] = B[y] (1 + growth − C[y] / B[y]) exp(deviate[y]), from B[0] = depletion × K."""
    r = np.exp(log_r[0])
    log_b[0] = log_k[0] + log_start[0]
    for y in range(len(catch)):
        change[y] = 1 + growth(r, shape, log_b[y] - log_k[0]) - catch[y] * np.exp(-log_b[y])
        log_b[y + 1] = log_b[y] + np.log(kept_positive(change[y])) + deviates[y]


@kernel
def _biomass_reverse(
    log_r: Array,
    log_k: Array,
    log_start: Array,
    deviates: Array,
    shape: float,
    catch: Array,
    log_b: Array,
    change: Array,
    d_log_r: Array,
    d_log_k: Array,
    d_log_start: Array,
    d_deviates: Array,
    d_log_b: Array,
    d_change: Array,
) -> None:
    r, d_next = np.exp(log_r[0]), d_log_b[len(catch)]
    for y in range(len(catch) - 1, -1, -1):
        d_deviates[y] += d_next
        d_own = d_change[y] + d_next / max(change[y], 2 * LEAST_LEFT - change[y])
        log_depletion = log_b[y] - log_k[0]
        crowding = r * np.exp((shape - 1) * log_depletion)
        d_log_r[0] += d_own * growth(r, shape, log_depletion)
        d_log_k[0] += d_own * crowding
        d_next += d_log_b[y] + d_own * (catch[y] * np.exp(-log_b[y]) - crowding)
    d_log_k[0] += d_next
    d_log_start[0] += d_next


BIOMASS = Stage(_biomass, _biomass_reverse)


@dataclass(frozen=True)
class Production:
    """The forecast, by species. F is the catch over the biomass at the start of the year."""

    r: Array
    capacity: Array
    shape: Array
    biomass: Array

    def reference_points(self) -> dict[str, Array]:
        """Fmsy = r / n, Bmsy = K n^(−1 / (n − 1)), MSY = Fmsy Bmsy, and B0 = K."""
        f = self.r / self.shape
        catch, biomass = self.equilibrium(f, self.mean_recruits)
        return {"Fmsy": f, "Bmsy": biomass, "MSY": catch, "B0": self.capacity}

    def equilibrium(self, f: Array, recruits: Array) -> Projection:
        """Where growth equals F: B = K (1 − (n − 1) F / r)^(1 / (n − 1)), or 0 if none does."""
        power = np.where(self.shape == 1, 1.0, self.shape - 1)
        left = np.maximum(1 - (self.shape - 1) * f / self.r, 0.0) ** (1 / power)
        biomass = self.capacity * np.where(self.shape == 1, np.exp(-f / self.r), left)
        return Projection(f * biomass, biomass)

    @property
    def mean_recruits(self) -> Array:
        return np.zeros(len(self.r))

    def project(self, f: Array) -> Projection:
        return Projection(f * self.biomass, self.biomass)

    def advance(self, f: Array, recruits: Array) -> Forecast:
        each = zip(self.r, self.shape, np.log(self.biomass / self.capacity), f, strict=True)
        change = [kept_positive(1 + growth(r, n, depleted) - own) for r, n, depleted, own in each]
        return replace(self, biomass=self.biomass * change)

    def ssb_per_recruit(self, f: Array) -> Array:
        raise ValueError(_NO_RECRUITS)

    def yield_per_recruit(self, f: Array) -> Array:
        raise ValueError(_NO_RECRUITS)


@dataclass(frozen=True)
class History:
    series: Series
    next_year: Production

    def forecast(self) -> Production:
        return self.next_year
