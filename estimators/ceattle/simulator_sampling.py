"""Observations of a CEATTLE history, in the rows of real data and under the fit's likelihood."""

from dataclasses import dataclass, replace

import numpy as np

from estimators.ceattle.predictions import totals_fit
from mse.arrays import Array
from mse.contracts import Compositions, FleetData, FleetModel, Streams, Totals
from mse.dynamics.binning import binning_matrix, bins_by_sex
from mse.observing import errors
from operating_models.ceattle.system import History


@dataclass(frozen=True, kw_only=True)
class FleetDesign:
    """One fleet's real rows, and the errors that the fit ascribes to them."""

    position: int
    real: FleetData
    model: FleetModel
    log_sd: float | None  # where the fit estimates it
    precision: float | None  # per fish sampled, where compositions are Dirichlet-multinomial

    def sample(self, history: History, streams: Streams, error_scale: float) -> FleetData:
        return FleetData(
            totals=self._totals(history, streams, error_scale),
            compositions=tuple(
                self._compositions(history, kind, streams, error_scale)
                for kind in range(len(self.real.compositions))
            ),
        )

    def _totals(self, history: History, streams: Streams, error_scale: float) -> Totals:
        """Closures stay closed. An estimated sd is not passed on, as a refit must find it."""
        real = self.real.totals
        if not len(real.year):
            return real
        expected = totals_fit(history, self.position, real, self.log_sd)
        rng = streams.generator(f"totals of fleet {self.position}", 0)
        sd = expected.log_sd * error_scale
        value = expected.predicted * np.exp(sd * rng.standard_normal(len(sd)) - sd**2 / 2)
        value = np.where(real.value > 0, value, real.value)
        return replace(real, value=value, log_sd=real.log_sd * error_scale)

    def _compositions(
        self, history: History, kind: int, streams: Streams, error_scale: float
    ) -> Compositions:
        """Bins are drawn before any folding of ages, which keeps the distribution's form."""
        real, biology = self.real.compositions[kind], history.system.biology
        fleet = biology.fleets[self.position]
        bins = bins_by_sex(biology.stocks[fleet.species], fleet, real.axis, real.sexes)
        seen = history.seen_by(self.position, real.year - biology.first_year, real.month)
        fish = seen @ binning_matrix(bins, real.sexes)
        rng = streams.generator(f"compositions {kind} of fleet {self.position}", 0)
        sizes, shares = real.sample_size / error_scale**2, real.shares.copy()
        for row in np.flatnonzero(fish.sum(axis=1) > 0):
            shares[row] = self._draw(rng, fish[row] / fish[row].sum(), sizes[row])
        return replace(real, sample_size=sizes, shares=shares)

    def _draw(self, rng: np.random.Generator, shares: Array, size: float) -> Array:
        if size == 0:
            return shares
        if self.precision is not None:
            shares = errors.dirichlet(rng, shares, self.precision * size)
        else:
            # A weighted likelihood is that of so many more or fewer fish.
            size *= self.model.composition_weight or 1.0
        return errors.multinomial(rng, shares, size)
