"""Data simulated from a herring fit."""

from dataclasses import replace

import numpy as np

from estimators.herring.likelihood import model_of
from estimators.herring.model import Model, Setup
from estimators.herring.predictions import quantities
from mse.arrays import Array
from mse.contracts import Dataset, Streams
from mse.contracts.trial import Quantities, Trial
from mse.fitting.checked_fit import CheckedFit
from mse.fitting.uncertainty import with_parameters
from operating_models.herring import bridge
from operating_models.herring.history import History, shares_of
from operating_models.herring.run import Data, LsControls


class HerringSampler:
    """Catches stay exact, since both models take them as known."""

    def __init__(self, fit: CheckedFit[Setup, Model, History]) -> None:
        self._setup, self._x = fit.inputs, fit.optima[0].solution.x
        self._sizes = bridge.sample_sizes(fit.history)
        self.species: tuple[str, ...] = (self._setup.species,)
        self.truth = _truth(fit.likelihoods[0])

    def simulate(self, streams: Streams, error_scale: float, redraw_recruitment: bool) -> Trial:
        fitted = self._model(self._setup)
        true = self._redrawn(fitted, streams) if redraw_recruitment else fitted
        history = true.history()
        data = _sampled(history, fitted, streams, error_scale)
        design = history.run.design
        if isinstance(design.controls, LsControls):
            controls = replace(
                design.controls,
                catch_shares=design.controls.catch_shares / error_scale**2,
                spawner_shares=design.controls.spawner_shares / error_scale**2,
            )
            design = replace(design, controls=controls)
        observations = bridge.observations(data, self._sizes / error_scale**2)
        return Trial(
            truth=_truth(true),
            dataset=Dataset(bridge.biology(history, self._setup.species), observations),
            native=replace(self._setup, run=replace(history.run, data=data, design=design)),
        )

    def _model(self, setup: Setup) -> Model:
        model = model_of(setup)
        model.tape.move_to(self._x)
        return model

    def _redrawn(self, fitted: Model, streams: Streams) -> Model:
        """From the Ricker curve, under the fitted F. Recruits with no known parents are kept."""
        past, recruits = fitted.history(), fitted.inputs.recruits.value.copy()
        run, lag = past.run, past.run.data.first_age
        rng = streams.generator(f"recruitment/{self._setup.species}", 0)
        noise = np.exp(rng.normal(0, fitted.recruitment_sd(), len(recruits)))
        numbers, catch = past.numbers[0].copy(), np.empty(len(run.data.years))
        for y, f in enumerate(past.seasons.F):
            numbers[0] = recruits[y]
            year = past.year(y, numbers, run.data.weight[y])
            season = year.at_f(f)
            catch[y], numbers = season.catch, year.aged(season, 0.0)
            if y + lag < len(recruits):
                recruits[y + lag] = past.ricker.at(season.ssb) * noise[y + lag]
        data = replace(run.data, catch=catch)
        model = self._model(replace(self._setup, run=replace(run, data=data)))
        model.set_recruits(recruits)
        return model


def _sampled(history: History, fitted: Model, streams: Streams, error_scale: float) -> Data:
    """In the years that have real observations. Both models take the eggs' median as true."""
    real = history.run.data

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


def _truth(model: Model) -> Quantities:
    return with_parameters(quantities([model]), [model])
