"""LS: weighted sums of squares of compositions, eggs and departures from the Ricker curve."""

import numpy as np
from numpy.random import Generator

from estimators.herring.data import rough_recruits, rough_ssb
from estimators.herring.likelihood.objective import (
    CATCH_AGES,
    SPAWNER_AGES,
    Likelihood,
    StockParameters,
)
from mse.arrays import Array, Ints
from mse.fitting.curvature import jacobian
from mse.fitting.logistic import MIDPOINT_AND_SLOPE
from mse.fitting.parameters import Node
from mse.observing import errors
from operating_models.herring import observables
from operating_models.herring.parameters import MILLION, LsControls

# As a share of the stock's order of magnitude. Without a floor, a logarithm would only fade out.
_FEWEST_RECRUITS = 1e-4


class LsLikelihood(Likelihood):
    """Initial numbers and β are fitted as they are, not as logarithms, since they can be 0."""

    _controls: LsControls

    def _add_stock(self) -> StockParameters:
        years, ages, recruits = self.data.years, self.data.ages, rough_recruits(self.inputs)
        unit = 10 * self.inputs.size
        self._log_recruits = self._parameter(
            "log_recruits",
            np.log(recruits / MILLION),
            axes={"year": years},
            lower=np.log(_FEWEST_RECRUITS * unit / MILLION),
            spread=4.0,
        )
        self._initial = self._parameter(
            f"initial_per_{unit / MILLION:g}_million",
            recruits / unit * 0.6 ** (ages[1:] - ages[0]),
            axes={"age": ages[1:]},
            lower=0.0,
        )
        return StockParameters(
            recruits=self._exp(self.tape.node(1), self._log_recruits, MILLION),
            initial=self._linear(self._initial, unit * np.eye(len(ages) - 1)),
            selectivity=self._curve("gs", self.blocks.selectivity, ages[0] + 1.5, ages[0] - 1),
            maturity=self._curve("mat", self.blocks.maturity, ages[0] + 0.5, ages[0] - 2),
            mortality=self._mortality(),
            effort=self.tape.node(0),
        )

    def _blocked(self, name: str, block: Ints, start: float, lower: float, upper: float) -> Node:
        fixed = self._controls.fixed
        return self._by_block(
            name, block, fixed.get(name, start), name not in fixed, lower=lower, upper=upper
        )

    def _curve(self, stem: str, block: Ints, midpoint: float, youngest: float) -> Node:
        pair = [
            self._blocked(f"{stem}_a", block, midpoint, youngest, self.data.ages[-1] + 2.0),
            self._blocked(f"{stem}_b", block, 1.5, 0.0, 5.0),
        ]
        return self._logistic(pair, MIDPOINT_AND_SLOPE, block)

    def _mortality(self) -> Node:
        """Each block's M is a parameter, unless M is held."""
        if self.inputs.mortality is not None:
            return self.tape.constant(self.inputs.mortality)
        # No data follow the last year, so it cannot start a block.
        block = np.append(self.blocks.mortality[:-1], self.blocks.mortality[-2])
        return self._by_year(self._blocked("M", block, 0.4, 1e-4, 1.0), block)

    def _add_curve(self) -> tuple[Node, Node]:
        fixed, size, inputs = self._controls.fixed, self.inputs.size, self.inputs
        free = "log_alpha" not in fixed and self._controls.ricker > 0
        start = 1 + np.log(rough_recruits(inputs) / rough_ssb(inputs) / MILLION)
        log_alpha = self._parameter(
            "log_alpha", fixed.get("log_alpha", start), free=free, lower=-10.0, upper=0.0
        )
        slope = np.exp(fixed["log_beta"]) if "log_beta" in fixed else 1 / rough_ssb(inputs)
        beta = self._parameter(f"beta_per_{size:.0f}_t", size * slope, free=free, lower=0.0)
        one = np.ones((1, 1))
        return self._linear(log_alpha, one, np.log(MILLION)), self._linear(beta, one / size)

    def _add_terms(self) -> None:
        """λC Σ (catch shares' residuals)² + λS Σ (spawner shares')² + the egg term + λR Σ (ln
        recruits' residuals)². Martell 2016, T1.1, T1.2, T1.6 and T1.12."""
        data, controls = self.data, self._controls
        for name, fish, observed, weight in (
            (CATCH_AGES, self.vulnerable, data.catch_shares, controls.catch_shares),
            (SPAWNER_AGES, self.spawners, data.spawner_shares, controls.spawner_shares),
        ):
            if (years := np.isfinite(observed).sum(axis=1) > 0).any():
                self._add_squares(name, self._shares(fish, years), observed[years], weight)
        self._add_eggs(data.egg_weight)
        name = "Recruitment deviates", self.inputs.species
        self._add_squares(name, self._recruit_residuals(), 0.0, controls.ricker)

    def enlarge(self, factor: float) -> None:
        self._log_recruits.value[:] += np.log(factor)
        self._initial.value[:] *= factor

    def set_recruits(self, recruits: Array) -> None:
        self._log_recruits.value[:] = np.log(recruits / MILLION)

    def recruitment_sd(self) -> float:
        return float(np.sqrt(np.mean(self.history().recruit_residuals ** 2)))

    def sample_ages(self, rng: Generator, shares: Array, source: int, error_scale: float) -> Array:
        size = observables.sample_sizes(self.history())[source] / error_scale**2
        return np.array([errors.multinomial(rng, row, size) for row in shares])

    def covariance(self, inverse_hessian: Array) -> Array:
        """A sum of squares is no likelihood, so this is the sandwich H⁻¹ Var(gradient) H⁻¹.

        It takes compositions as multinomial, and eggs and recruits as lognormal.
        """
        data, controls, history = self.data, self._controls, self.history()
        catch, spawners, eggs, residuals = self._slopes()
        error_terms = [
            np.where(data.surveyed, data.egg_weight * data.egg_log_sd, 0.0) * eggs,
            controls.ricker * self.recruitment_sd() * residuals,
        ]
        for slopes, observed, shares, weight, size in zip(
            (catch, spawners),
            (data.catch_shares, data.spawner_shares),
            (history.catch_shares, history.spawner_shares),
            (controls.catch_shares, controls.spawner_shares),
            observables.effective_sizes(history),
            strict=True,
        ):
            if size > 0:
                seen = slopes.reshape(-1, *shares.shape) * ~np.isnan(observed)
                centred = seen - (seen * shares).sum(axis=2, keepdims=True)
                scaled = weight * centred * np.sqrt(np.maximum(shares, 0) / size)
                error_terms.append(scaled.reshape(len(seen), -1))
        responses = inverse_hessian @ (2 * np.hstack(error_terms))
        return responses @ responses.T

    def _slopes(self) -> list[Array]:
        """(parameter, prediction): of both compositions, ln eggs and the recruits' residuals."""
        parameters, at = self.tape.parameters, self.tape.parameters.x

        def predictions(x: Array) -> Array:
            parameters.x = x
            own = self.history()
            parts = own.catch_shares, own.spawner_shares, np.log(own.eggs), own.recruit_residuals
            return np.concatenate(parts, axis=None)

        slopes, cells = jacobian(predictions, at), self.data.weight.size
        parameters.x = at
        return np.split(slopes, np.cumsum([cells, cells, len(self.data.years)]), axis=1)
