"""Data simulated from a herring fit."""

from dataclasses import replace

import numpy as np

from estimators.herring.data import FitInputs
from estimators.herring.likelihood import Likelihood, likelihood_of
from estimators.herring.predictions import quantities
from mse.arrays import Array
from mse.contracts import Dataset, Streams
from mse.contracts.trial import Quantities, Trial
from mse.fitting.checked_fit import CheckedFit
from mse.fitting.uncertainty import with_parameters
from operating_models.herring import observables
from operating_models.herring.dynamics import History, shares_of
from operating_models.herring.parameters import Data, LsControls


class HerringSampler:
    """Catches stay exact, since both models take them as known."""

    def __init__(self, fit: CheckedFit[FitInputs, Likelihood, History]) -> None:
        self._inputs, self._x = fit.inputs, fit.optima[0].solution.x
        self._sizes = observables.sample_sizes(fit.history)
        self.species: tuple[str, ...] = (self._inputs.species,)
        self.truth = _truth(fit.likelihoods[0])

    def simulate(self, streams: Streams, error_scale: float, redraw_recruitment: bool) -> Trial:
        fitted = self._at_estimates(self._inputs)
        true = self._redrawn(fitted, streams) if redraw_recruitment else fitted
        history = true.history()
        data = _sampled(history, fitted, streams, error_scale)
        structure = history.inputs.structure
        if isinstance(structure.controls, LsControls):
            controls = replace(
                structure.controls,
                catch_shares=structure.controls.catch_shares / error_scale**2,
                spawner_shares=structure.controls.spawner_shares / error_scale**2,
            )
            structure = replace(structure, controls=controls)
        observations = observables.observations(data, self._sizes / error_scale**2)
        return Trial(
            truth=_truth(true),
            dataset=Dataset(observables.biology(history, self._inputs.species), observations),
            native=replace(self._inputs, data=data, structure=structure),
        )

    def _at_estimates(self, inputs: FitInputs) -> Likelihood:
        likelihood = likelihood_of(inputs)
        likelihood.tape.move_to(self._x)
        return likelihood

    def _redrawn(self, fitted: Likelihood, streams: Streams) -> Likelihood:
        """From the Ricker curve, under the fitted F. Recruits with no known parents are kept."""
        past, recruits = fitted.history(), fitted.stock.recruits.value.copy()
        data, lag = past.inputs.data, past.inputs.data.first_age
        rng = streams.generator(f"recruitment/{self._inputs.species}", 0)
        noise = np.exp(rng.normal(0, fitted.recruitment_sd(), len(recruits)))
        numbers, catch = past.numbers[0].copy(), np.empty(len(data.years))
        for y, f in enumerate(past.seasons.F):
            numbers[0] = recruits[y]
            year = past.year(y, numbers, data.weight[y])
            season = year.at_f(f)
            catch[y], numbers = season.catch, year.aged(season, 0.0)
            if y + lag < len(recruits):
                recruits[y + lag] = past.ricker.at(season.ssb) * noise[y + lag]
        data = replace(data, catch=catch)
        likelihood = self._at_estimates(replace(self._inputs, data=data))
        likelihood.set_recruits(recruits)
        return likelihood


def _sampled(history: History, fitted: Likelihood, streams: Streams, error_scale: float) -> Data:
    """In the years that have real observations. Both models take the eggs' median as true."""
    real = history.inputs.data

    def ages(source: int, fish: Array, observed: Array) -> Array:
        rng = streams.generator(f"compositions of fleet {source}", 0)
        drawn = fitted.sample_ages(rng, shares_of(np.maximum(fish, 0.0)), source, error_scale)
        return np.where(np.isnan(observed), np.nan, drawn)

    log_sd = real.egg_log_sd * error_scale
    noise = np.exp(log_sd * streams.generator("eggs", 0).standard_normal(len(log_sd)))
    return replace(
        real,
        catch_log_sd=real.catch_log_sd * error_scale,
        catch_shares=ages(0, history.catch_shares, real.catch_shares),
        spawner_shares=ages(1, history.spawner_shares, real.spawner_shares),
        eggs=np.where(real.surveyed, history.eggs * noise, np.nan),
        egg_log_sd=log_sd,
        egg_weight=real.egg_weight / error_scale**2,
    )


def _truth(likelihood: Likelihood) -> Quantities:
    return with_parameters(quantities([likelihood]), [likelihood])
