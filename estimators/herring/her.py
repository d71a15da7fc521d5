"""HER: a penalised likelihood, with multivariate logistic compositions and priors."""

from typing import Any

import numpy as np
from numpy.random import Generator

from estimators.herring import stages, terms
from estimators.herring.model import CATCH_AGES, SPAWNER_AGES, Inputs, Model, flat, rough_recruits
from mse.arrays import Array, Ints
from mse.fitting.likelihoods import HALF_LOG_2PI, normal
from mse.fitting.parameters import Node
from mse.fitting.stages import ADD
from mse.fitting.tape import Deviates
from mse.observing import errors
from operating_models.herring.bridge import sampled
from operating_models.herring.population import LEAST_SELECTIVITY
from operating_models.herring.run import LEADING, MILLION, Curves, HerControls, Leading, Run

_TINY = 1e-10  # HER adds this to standard errors, and in millions to spawners
_DEVIATIONS = {"lower": -15.0, "upper": 15.0}
# Deviations count only as they differ from their mean, and this weight holds that mean at 0.
_CENTRING = 1e4
# HER keeps an ln F of −13.5 that it does not use, with a normal penalty of mean 0.2 and sd 2.
_UNUSED_F = HALF_LOG_2PI + np.log(2) + ((-13.5 - 0.2) / 2) ** 2 / 2


def usual_controls(run: Run) -> HerControls:
    """For data that come without a control file: Sitka Sound's, at the stock's own size."""
    level, first_age = float(np.log(rough_recruits(run) / MILLION)), run.data.first_age
    numbers, free = Leading(level, -12.0, 18.0), np.ones(1, dtype=bool)
    compensation = Leading(2.4, 0.0, 12.0, prior="lognormal", p1=2.73, p2=0.5)
    precision = Leading(4.0, 0.0, 200.0, free=False)
    leading = Leading(-1.05, -6.79, 1.0), numbers, numbers, numbers, compensation, precision
    return HerControls(
        leading=dict(zip(LEADING, leading, strict=True)),
        maturity=Curves(first_age + np.array([[0.0, 1.5]]), free),
        selectivity=Curves(np.log([[first_age + 1.0, 0.3]]), free),
    )


class HerModel(Model):
    @property
    def _controls(self) -> HerControls:
        controls = self.setup.run.design.controls
        assert isinstance(controls, HerControls)
        return controls

    def _add_inputs(self) -> Inputs:
        data, controls, tape = self.data, self._controls, self.tape
        self._leading = {name: self._add_leading(name) for name in LEADING}
        born = self._cohorts("log_initial", "initial_dev", "Initial abundance", age=data.ages[1:])
        years = np.append(data.years, data.years[-1] + 1)
        recruits = self._cohorts("log_mean_recruits", "recruit_dev", "Recruitment", year=years)
        mortality = self._mortality()
        initial = tape.add(stages.FIRST_YEAR, [born, mortality], [], tape.node(len(born.value)))
        block = self.blocks.maturity
        pair = self._pair(("age_50", "age_95"), controls.maturity, block, 0.0, 100.0)
        maturity = self._logistic(pair, stages.AGES_50_AND_95, block)
        block = self.blocks.selectivity
        pair = self._pair(("log_midpoint", "log_spread"), controls.selectivity, block, -25.0, 25.0)
        selectivity = self._logistic(pair, stages.LOG_MIDPOINT_AND_SPREAD, block, LEAST_SELECTIVITY)
        return Inputs(recruits, initial, selectivity, maturity, mortality)

    def _add_leading(self, name: str) -> Node:
        own, species = self._controls.leading[name], self.setup.species
        free = own.free and (name != "log_M" or self.setup.mortality is None)
        scale = (species, 1.0) if name == "log_mean_recruits" and free else None
        node = self._parameter(
            name, own.start, free=free, lower=own.lower, upper=own.upper, scale=scale
        )
        if free:
            self.tape.term(("Priors", species), terms.prior, [node], own)
        return node

    def _deviations(self, name: str, of: str, sd: float, axes: dict[str, Any]) -> Node:
        """They sum to 0."""
        raw = self._parameter(name, 0.0, axes=axes, spread=0.3, **_DEVIATIONS)
        n, term = len(raw.value), (f"{of} deviates", self.setup.species)
        self._add_squares(term, self._linear(raw, np.full((1, n), 1 / n)), 0.0, _CENTRING)
        centred = self._linear(raw, np.eye(n) - 1 / n)
        self.tape.term(term, normal, [centred], 0.0, sd)
        return centred

    def _cohorts(self, level: str, name: str, of: str, **axes: Any) -> Node:
        deviations = self._deviations(name, of, self._controls.deviation_sd, axes)
        return self._exp(self._leading[level], deviations, MILLION)

    def _mortality(self) -> Node:
        if self.setup.mortality is not None:
            return self.tape.constant(self.setup.mortality)
        controls, block = self._controls, self.blocks.mortality
        by_block = self.tape.node(block.max() + 1)
        if controls.mortality_varies:
            axes = {"block": range(1, block.max() + 2)}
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
        leading, rates = self._leading, self.inputs
        inputs = [leading["log_R0"], leading["log_compensation"], rates.mortality, rates.maturity]
        curve = self.tape.node(1), self.tape.node(1)
        self.tape.add(stages.HER_CURVE, inputs, [self.setup.run.mean_weight], *curve)
        return curve

    def _add_terms(self) -> None:
        data, tape, species = self.data, self.tape, self.setup.species
        floor = tape.constant(np.full(data.weight.shape, _TINY * MILLION))
        spawners = tape.add(ADD, [self.spawners, floor], [], tape.node(*data.weight.shape))
        self._freedom = [
            self._add_ages(CATCH_AGES, self.vulnerable, data.catch_shares),
            self._add_ages(SPAWNER_AGES, spawners, data.spawner_shares),
        ]
        egg_sd = data.egg_log_sd + _TINY
        self._add_eggs(0.5 / egg_sd**2, _exact_fit(egg_sd))
        inputs = [self._recruit_residuals(), self._leading["precision"]]
        tape.term(("Stock and recruitment", species), terms.normal_of_precision, inputs)
        tape.recruit_deviates[species] = Deviates(inputs[0], 0.0, self.recruitment_sd)
        tape.term(("Catch above numbers", species), terms.overdraft, [flat(self.left)])
        unused = _exact_fit(data.catch_log_sd) + _exact_fit(data.milt_log_sd + _TINY) + _UNUSED_F
        self._add_squares(("Constants", species), tape.node(1), 0.0, 0.0, unused)

    def _add_ages(self, name: tuple[str, str], fish: Node, observed: Array) -> int:
        """Returns the degrees of freedom."""
        years = sampled(observed)
        observed = observed[years]
        freedom = int((observed > 0).sum() - len(observed))
        if freedom:
            constants = np.log(np.where(observed > 0, observed, 1.0)), terms.merged_ages(observed)
            shares = self._shares(fish, years)
            self.tape.term(name, terms.multivariate_logistic, [shares], *constants)
        return freedom

    def enlarge(self, factor: float) -> None:
        for name in "log_initial", "log_mean_recruits", "log_R0":
            own, value = self._controls.leading[name], self._leading[name].value
            if own.free:
                value[:] = np.clip(value + np.log(factor), own.lower, own.upper)

    def set_recruits(self, recruits: Array) -> None:
        logs = np.log(recruits / MILLION)
        self._leading["log_mean_recruits"].value[:] = logs.mean()
        self.tape.parameters["recruit_dev", self.setup.species].value[:] = logs - logs.mean()

    def recruitment_sd(self) -> float:
        return float(self._leading["precision"].value[0] ** -0.5)

    def sample_ages(self, rng: Generator, shares: Array, source: int, error_scale: float) -> Array:
        self.tape.forward()
        term = self.tape.components().get((CATCH_AGES, SPAWNER_AGES)[source], 0.0)
        log_sd = error_scale * np.exp(term / (2 * max(self._freedom[source], 1)))
        return np.array([errors.logistic_normal(rng, row, log_sd) for row in shares])


def _exact_fit(sd: Array) -> float:
    """The normal likelihood of residuals that are all 0."""
    return float(np.nansum(HALF_LOG_2PI + np.log(sd)))
