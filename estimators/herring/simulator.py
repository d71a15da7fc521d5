"""A herring fit taken as the truth: data simulated from it, and refits to them."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from estimators.herring.model import Model, Setup
from estimators.herring.solve import model_of, solve
from estimators.herring.standalone import StandaloneOptions, describe, first_fit
from mse.arrays import Array
from mse.contracts import Dataset, FitStatus, Streams
from mse.contracts.trial import Quantities, Recovery, Trial
from operating_models.herring import bridge
from operating_models.herring.history import History, shares_of
from operating_models.herring.run import Data, LsControls


class HerringSimulator:
    """Catches stay exact, since both models take them as known."""

    @np.errstate(all="ignore")
    def __init__(self, data: Path | Dataset, options: StandaloneOptions) -> None:
        fitted = first_fit(data, options)
        self._setup, self._x = fitted.model.setup, fitted.solution.x
        self._sizes = bridge.sample_sizes(fitted.history)
        self.description = describe(data, self._setup)
        self.species = (self._setup.species,)
        self.truth = _quantities(fitted.restored())
        verdict = fitted.verdict
        unconverged = (f"The fit behind the truth did not converge. {p}" for p in verdict.problems)
        self.notes = (*unconverged, *verdict.warnings, *self._setup.run.notes)

    @np.errstate(all="ignore")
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
            truth=_quantities(true),
            dataset=Dataset(bridge.biology(history, self._setup.species), observations),
            native=replace(self._setup, run=replace(history.run, data=data, design=design)),
        )

    @np.errstate(all="ignore")
    def refit(self, trial: Trial) -> Recovery:
        fitted = solve(trial.native)
        errors = None
        if (series := fitted.standard_errors()) is not None:
            rows = fitted.model.tape.parameters.table(fitted.solution.x, fitted.covariance)
            errors = Quantities(series=series, parameters={r["label"]: r["se"] for r in rows})
        return Recovery(
            estimates=_quantities(fitted.restored()),
            standard_errors=errors,
            status=FitStatus.CONVERGED if fitted.verdict.converged else FitStatus.NOT_CONVERGED,
            max_gradient=fitted.solution.max_gradient,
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


def _quantities(model: Model) -> Quantities:
    parameters = model.tape.parameters
    values = dict(zip(parameters.labels(), parameters.x.tolist(), strict=True))
    return Quantities(series=model.history().series, parameters=values)
