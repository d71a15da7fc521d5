"""HER: a penalised likelihood, with multivariate logistic compositions and priors."""

from math import lgamma, log
from typing import Any, get_args

import numpy as np
from numpy.random import Generator

from estimators.herring import population
from estimators.herring.data import degrees_of_freedom
from estimators.herring.likelihood.objective import (
    CATCH_AGES,
    SPAWNER_AGES,
    Likelihood,
    StockParameters,
    flat,
    squares,
)
from mse.arrays import Array, Ints, Mask
from mse.compiled import kernel
from mse.fitting import elementary
from mse.fitting.likelihoods import HALF_LOG_2PI, normal
from mse.fitting.logistic import AGES_50_AND_95, LOG_MIDPOINT_AND_SPREAD
from mse.fitting.parameters import Node
from mse.fitting.stages import LOG_TOTAL
from mse.fitting.tape import Deviates
from mse.observing import errors
from operating_models.herring.observables import FISHERY, sampled
from operating_models.herring.parameters import (
    LEADING,
    LEAST_SELECTIVITY,
    MILLION,
    Curves,
    HerControls,
    Leading,
    Prior,
)

_TINY = 1e-10  # HER adds this to standard errors, and in millions to spawners
_DEVIATIONS = {"lower": -15.0, "upper": 15.0}
# Deviations count only as they differ from their mean, and this weight holds that mean at 0.
_CENTRING = 1e4
# The mean of ln F has a normal penalty. Conditioned on catch, HER keeps it at an unused −13.5.
_MEAN_LOG_F, _MEAN_LOG_F_SD = 0.2, 2.0
_UNUSED_F = HALF_LOG_2PI + log(_MEAN_LOG_F_SD) + ((-13.5 - _MEAN_LOG_F) / _MEAN_LOG_F_SD) ** 2 / 2
_LEAST_LOG_F, _START_LOG_F, _LARGEST_LOG_F = -30.0, -2.0, 3.0
_CATCH_MATCHES = 5
_NORMAL, _BETA, _GAMMA = map(get_args(Prior).index, ("normal", "beta", "gamma"))


class HerLikelihood(Likelihood):
    _controls: HerControls

    def _add_stock(self) -> StockParameters:
        data, controls, tape = self.data, self._controls, self.tape
        self._leading = {name: self._add_leading(name) for name in LEADING}
        self._add_uniform_priors()
        born = self._cohorts("log_initial", "initial_dev", "Initial abundance", age=data.ages[1:])
        years = np.append(data.years, data.years[-1] + 1)
        recruits = self._cohorts("log_mean_recruits", "recruit_dev", "Recruitment", year=years)
        mortality = self._mortality()
        initial = tape.add(population.FIRST_YEAR, [born, mortality], [], tape.node(len(born.value)))
        block = self.blocks.maturity
        pair = self._pair(("age_50", "age_95"), controls.maturity, block, 0.0, 100.0)
        maturity = self._logistic(pair, AGES_50_AND_95, block)
        block = self.blocks.selectivity
        pair = self._pair(("log_midpoint", "log_spread"), controls.selectivity, block, -25.0, 25.0)
        selectivity = self._logistic(pair, LOG_MIDPOINT_AND_SPREAD, block, LEAST_SELECTIVITY)
        return StockParameters(recruits, initial, selectivity, maturity, mortality, self._effort())

    def _effort(self) -> Node:
        """F = exp(log_F), with mean(log_F) ~ N(0.2, 2). her.tpl, calcObjectiveFunction."""
        if not self._controls.estimates_f:
            return self.tape.node(0)
        data, tape, species = self.data, self.tape, self.inputs.species
        fished = (data.catch != 0) | self.inputs.fishes_closures
        self._log_f = self._parameter(
            "log_F",
            np.where(fished, _START_LOG_F - 2 * (data.catch == 0), _LEAST_LOG_F),
            axes={"year": data.years},
            free=fished,
            lower=_LEAST_LOG_F,
            upper=_LARGEST_LOG_F,
            spread=float(data.catch_log_sd[-1]),
            scale=(species, -1.0),
        )
        mean = self._linear(self._log_f, fished[None] / max(fished.sum(), 1))
        tape.term(("Mean F", species), normal, [mean, tape.scalar(_MEAN_LOG_F_SD)], _MEAN_LOG_F)
        return self._exp(tape.node(1), self._log_f, 1.0)

    def _add_leading(self, name: str) -> Node:
        own, species = self._controls.leading[name], self.inputs.species
        free = own.free and (name != "log_M" or self.inputs.mortality is None)
        scale = (species, 1.0) if name == "log_mean_recruits" and free else None
        node = self._parameter(
            name, own.start, free=free, lower=own.lower, upper=own.upper, scale=scale
        )
        if free and own.prior != "uniform":
            self.tape.term(("Priors", species), prior, [node], *prior_constants(own))
        return node

    def _add_uniform_priors(self) -> None:
        """Each is −ln(upper − lower), with the sign of her.tpl, calcPriors."""
        blocks, species = self.tape.parameters.blocks, self.inputs.species
        uniform = (k for k in LEADING if self._controls.leading[k].prior == "uniform")
        free = [own for k in uniform if (own := blocks[k, species][0]).free]
        if free:
            constant = -sum(log(own.upper - own.lower) for own in free)
            self._add_squares(("Priors", species), self.tape.node(1), 0.0, 0.0, constant)

    def _deviations(self, name: str, of: str, sd: float, axes: dict[str, Any]) -> Node:
        """Returns d − its mean, and adds Σ of those² / (2 sd²). her.tpl, calcObjectiveFunction."""
        raw = self._parameter(name, 0.0, axes=axes, spread=0.3, **_DEVIATIONS)
        n, term = len(raw.value), (f"{of} deviates", self.inputs.species)
        centred = self.tape.add(population.CENTRED, [raw], [], self.tape.node(n))
        self.tape.term(term, deviation_penalty, [raw, centred, self.tape.scalar(sd)])
        return centred

    def _cohorts(self, level: str, name: str, of: str, **axes: Any) -> Node:
        deviations = self._deviations(name, of, self._controls.deviation_sd, axes)
        return self._exp(self._leading[level], deviations, MILLION)

    def _mortality(self) -> Node:
        """M = exp(ln M + the block's deviation). her.tpl, calcNaturalMortality."""
        if self.inputs.mortality is not None:
            return self.tape.constant(self.inputs.mortality)
        controls, block = self._controls, self.blocks.mortality
        n_blocks = max(block.max() + 1, controls.mortality_blocks)
        by_block = self.tape.node(n_blocks)
        if controls.mortality_varies:
            axes = {"block": range(1, n_blocks + 1)}
            by_block = self._deviations("log_M_dev", "Mortality", controls.mortality_sd, axes)
        return self._by_year(self._exp(self._leading["log_M"], by_block, 1.0), block)

    def _pair(
        self, names: tuple[str, str], curves: Curves, block: Ints, lower: float, upper: float
    ) -> list[Node]:
        return [
            self._by_block(name, block, start, curves.free, lower=lower, upper=upper)
            for name, start in zip(names, curves.start.T, strict=True)
        ]

    def _add_curve(self) -> tuple[Node, Node]:
        leading, rates = self._leading, self.stock
        nodes = [leading["log_R0"], leading["log_compensation"], rates.mortality, rates.maturity]
        curve = self.tape.node(1), self.tape.node(1)
        self.tape.add(population.HER_CURVE, nodes, [self.inputs.mean_weight], *curve)
        return curve

    def _add_terms(self) -> None:
        """Ages + eggs + recruits + penalties + constants. her.tpl, calcObjectiveFunction."""
        data, tape, species = self.data, self.tape, self.inputs.species
        self._add_ages(CATCH_AGES, self.vulnerable, 0, 0.0)
        self._add_ages(SPAWNER_AGES, self.spawners, 1, _TINY * MILLION)
        egg_sd = data.egg_log_sd + _TINY
        self._add_eggs(0.5 / egg_sd**2, _exact_fit(egg_sd))
        nodes = [self._recruit_residuals(), self._leading["precision"]]
        tape.term(("Stock and recruitment", species), normal_of_precision, nodes)
        tape.recruit_deviates[species] = Deviates(nodes[0], lambda: 0.0, self.recruitment_sd)
        unused = _exact_fit(data.milt_log_sd + _TINY) if self._controls.milt_constant else 0.0
        if self._controls.estimates_f:
            self._add_catches()
        else:
            name = "Catch above numbers", species
            tape.term(name, population.excess_catch_penalty, [flat(self.left)])
            unused = _exact_fit(data.catch_log_sd) + unused + _UNUSED_F
        self._add_squares(("Constants", species), tape.node(1), 0.0, 0.0, unused)

    def _add_catches(self) -> None:
        """ln c ~ N(ln Σ C wc, log-SE), where c is above 0. her.tpl, calcObjectiveFunction."""
        data, tape, rows = self.data, self.tape, np.flatnonzero(self.data.catch > 0)
        constants = [rows, data.catch_weight[rows]]
        log_catch = tape.add(LOG_TOTAL, [self.caught], constants, tape.node(len(rows)))
        weight, constant = 0.5 / data.catch_log_sd[rows] ** 2, _exact_fit(data.catch_log_sd)
        observed = self._observed(lambda data: np.log(data.catch[rows]))
        tape.term(("Catch data", FISHERY), squares, [log_catch], observed, weight, constant)

    def match_catches(self, new: Mask | None = None) -> None:
        if not self._controls.estimates_f:
            return
        data, parameters = self.data, self.tape.parameters
        kept, rows, log_f = parameters.x, data.catch > 0, self._log_f.value
        for _ in range(_CATCH_MATCHES):
            self.tape.forward()
            predicted = (self.caught.value * data.catch_weight).sum(axis=1)
            change = np.log(data.catch[rows] / predicted[rows])
            log_f[rows] = np.clip(log_f[rows] + change, _LEAST_LOG_F, 0.0)
            if new is not None:
                parameters.x = np.where(new, parameters.x, kept)

    def _add_ages(self, name: tuple[str, str], fish: Node, source: int, floor: float) -> None:
        if degrees_of_freedom(self.data.shares[source]):
            logs = self._observed(lambda data: _logs_of_seen(data.shares[source]))
            self.tape.term(name, multivariate_logistic, [fish], floor, logs)

    def enlarge(self, factor: float) -> None:
        for name in "log_initial", "log_mean_recruits", "log_R0":
            own, value = self._controls.leading[name], self._leading[name].value
            if own.free:
                value[:] = np.clip(value + np.log(factor), own.lower, own.upper)

    def set_recruits(self, recruits: Array) -> None:
        logs = np.log(recruits / MILLION)
        self._leading["log_mean_recruits"].value[:] = logs.mean()
        self.tape.parameters["recruit_dev", self.inputs.species].value[:] = logs - logs.mean()

    def recruitment_sd(self) -> float:
        return float(self._leading["precision"].value[0] ** -0.5)

    def sample_ages(self, rng: Generator, shares: Array, source: int, error_scale: float) -> Array:
        self.tape.forward()
        term = self.tape.components().get((CATCH_AGES, SPAWNER_AGES)[source], 0.0)
        freedom = degrees_of_freedom(self.data.shares[source])
        log_sd = error_scale * np.exp(term / (2 * max(freedom, 1)))
        return np.array([errors.logistic_normal(rng, row, log_sd) for row in shares])


def _exact_fit(sd: Array) -> float:
    """The normal likelihood of residuals that are all 0."""
    return float(np.nansum(HALF_LOG_2PI + np.log(sd)))


def _logs_of_seen(shares: Array) -> Array:
    """−inf for an age that was not seen, and for all ages of a year that was not sampled."""
    seen = (shares > 0) & sampled(shares)[:, None]
    return np.log(shares, out=np.full(shares.shape, -np.inf), where=seen)


@kernel
def multivariate_logistic(fish: Array, floor: float, log_observed: Array, d_fish: Array) -> float:
    """D ln τ², where τ² = Σ (log residual − its row's mean)² / D, with D degrees of freedom.

    This is twice the concentrated negative log-likelihood, as in her.tpl, dmvlogistic. It needs no
    shares, since a row's total goes into its mean. `floor` is added to the fish. An age that was
    not seen is counted with the next one seen, or else with the last one seen.
    """
    n_rows, n_ages = fish.shape
    merged, residual = np.ones(fish.size), np.empty(fish.size)
    logs, last_seen = log_observed.ravel(), np.full(n_rows, -1)
    for row in range(n_rows):
        pooled = 0.0
        for a in range(n_ages):
            pooled += fish[row, a] + floor
            if log_observed[row, a] > -np.inf:
                merged[row * n_ages + a], last_seen[row], pooled = pooled, row * n_ages + a, 0.0
        if last_seen[row] >= 0:
            merged[last_seen[row]] += pooled
    for i in range(len(logs)):
        residual[i] = logs[i] - elementary.log(merged[i])
    total, freedom = 0.0, 0
    for row in range(n_rows):
        count, level = 0, 0.0
        for i in range(row * n_ages, last_seen[row] + 1):
            if logs[i] > -np.inf:
                count, level = count + 1, level + residual[i]
        freedom, level = freedom + max(count - 1, 0), level / count
        for i in range(row * n_ages, last_seen[row] + 1):
            if logs[i] > -np.inf:
                residual[i] -= level
                total += residual[i] ** 2
    for i in range(len(logs)):
        residual[i] *= 2 * freedom / total / merged[i]
    for row in range(n_rows):
        slope = residual[last_seen[row]] if last_seen[row] >= 0 else 0.0
        for a in range(n_ages - 1, -1, -1):
            slope = residual[row * n_ages + a] if log_observed[row, a] > -np.inf else slope
            d_fish[row, a] -= slope
    return freedom * np.log(total / freedom)


@kernel
def deviation_penalty(
    raw: Array, centred: Array, sd: Array, d_raw: Array, d_centred: Array, d_sd: Array
) -> float:
    """The centred deviations are normal, and the mean of the raw ones is held at 0."""
    mean = raw.sum() / len(raw)
    for i in range(len(raw)):
        d_raw[i] += 2 * _CENTRING * mean / len(raw)
    return _CENTRING * mean**2 + normal(centred, sd, 0.0, d_centred, d_sd)


@kernel
def normal_of_precision(
    value: Array, precision: Array, d_value: Array, d_precision: Array
) -> float:
    """Σ (precision × x² − ln precision + ln 2π) / 2. her.tpl, calcObjectiveFunction."""
    total = 0.0
    for i in range(len(value)):
        total += value[i] ** 2 / 2
        d_value[i] += precision[0] * value[i]
    d_precision[0] += total - len(value) / (2 * precision[0])
    return precision[0] * total + len(value) * (HALF_LOG_2PI - np.log(precision[0]) / 2)


def prior_constants(of: Leading) -> tuple[int, float, float, float, float]:
    p1, p2, lower, upper = map(float, (of.p1, of.p2, of.lower, of.upper))
    return get_args(Prior).index(of.prior), p1, p2, lower, upper


@kernel
def prior(
    value: Array, kind: int, p1: float, p2: float, lower: float, upper: float, d_value: Array
) -> float:
    """−ln density, unless it is uniform (her.tpl, calcPriors). The beta prior spans the bounds."""
    x, width = float(value[0]), upper - lower
    if kind == _NORMAL:
        d_value[0] += (x - p1) / p2**2
        return HALF_LOG_2PI + log(p2) + ((x - p1) / p2) ** 2 / 2
    if kind == _BETA:
        x = (x - lower) / width
        if not 0 < x < 1:
            return np.inf
        d_value[0] += ((p2 - 1) / (1 - x) - (p1 - 1) / x) / width
        return lgamma(p1) + lgamma(p2) - lgamma(p1 + p2) - (p1 - 1) * log(x) - (p2 - 1) * log(1 - x)
    if not x > 0:
        return np.inf
    if kind == _GAMMA:
        d_value[0] += p2 - (p1 - 1) / x
        return lgamma(p1) - p1 * log(p2) - (p1 - 1) * log(x) + p2 * x
    z = (log(x) - p1) / p2
    d_value[0] += (1 + z / p2) / x
    return HALF_LOG_2PI + log(p2 * x) + z**2 / 2
