"""Data simulated from a herring fit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from estimators.herring.data import FitInputs
from estimators.herring.likelihood import Likelihood, likelihood_of
from mse.arrays import Array
from mse.contracts import Dataset
from mse.fitting.assessment_model import Draw
from operating_models.herring import observables
from operating_models.herring.dynamics import History, shares_of
from operating_models.herring.parameters import Data, LsControls


def simulate(
    inputs: FitInputs, fitted: Sequence[Likelihood], draw: Draw
) -> tuple[Sequence[Likelihood], FitInputs, Dataset]:
    """Catches stay exact where the model takes them as known."""
    (estimated,), squared = fitted, draw.error_scale**2
    true = _redrawn(estimated, draw) if draw.redraw_recruitment else estimated
    history = true.history()
    data, structure = _sampled(history, estimated, draw), history.inputs.structure
    if isinstance(structure.controls, LsControls):
        controls = replace(
            structure.controls,
            catch_shares=structure.controls.catch_shares / squared,
            spawner_shares=structure.controls.spawner_shares / squared,
        )
        structure = replace(structure, controls=controls)
    sizes = observables.sample_sizes(estimated.history()) / squared
    biology = observables.biology(history, inputs.species)
    dataset = Dataset(biology, observables.observations(data, sizes))
    return [true], replace(inputs, data=data, structure=structure), dataset


def _redrawn(fitted: Likelihood, draw: Draw) -> Likelihood:
    """From the Ricker curve, under the fitted F. Recruits with no known parents are kept."""
    past, recruits = fitted.history(), fitted.stock.recruits.value.copy()
    data, lag = past.inputs.data, past.inputs.data.first_age
    rng = draw.rng(f"recruitment/{fitted.inputs.species}")
    noise = np.exp(rng.normal(0, fitted.recruitment_sd(), len(recruits)))
    numbers, catch = past.numbers[0].copy(), np.empty(len(data.years))
    for y, f in enumerate(past.seasons.F):
        numbers[0] = recruits[y]
        year = past.year(y, numbers, data.weight[y])
        season = year.at_effort(past.effort[y]) if year.exponential else year.at_f(f)
        catch[y], numbers = season.catch, year.aged(season, 0.0)
        if y + lag < len(recruits):
            recruits[y + lag] = past.ricker.at(season.ssb) * noise[y + lag]
    catch = data.catch if past.inputs.structure.estimates_f else catch
    likelihood = likelihood_of(replace(fitted.inputs, data=replace(data, catch=catch)))
    likelihood.tape.move_to(fitted.tape.parameters.x)
    likelihood.set_recruits(recruits)
    return likelihood


def _sampled(history: History, fitted: Likelihood, draw: Draw) -> Data:
    """In the years that have real observations. Both models take the eggs' median as true."""
    real, error_scale = history.inputs.data, draw.error_scale

    def ages(source: int, fish: Array, observed: Array) -> Array:
        rng = draw.rng(f"compositions of fleet {source}")
        drawn = fitted.sample_ages(rng, shares_of(np.maximum(fish, 0.0)), source, error_scale)
        return np.where(np.isnan(observed), np.nan, drawn)

    log_sd = real.egg_log_sd * error_scale
    noise = np.exp(log_sd * draw.rng("eggs").standard_normal(len(log_sd)))
    catch, catch_log_sd = real.catch, real.catch_log_sd * error_scale
    if history.inputs.structure.estimates_f:
        error = np.exp(catch_log_sd * draw.rng("catch").standard_normal(len(catch)))
        catch = np.where(catch > 0, history.seasons.catch * error, catch)
    return replace(
        real,
        catch=catch,
        catch_log_sd=catch_log_sd,
        catch_shares=ages(0, history.catch_shares, real.catch_shares),
        spawner_shares=ages(1, history.spawner_shares, real.spawner_shares),
        eggs=np.where(real.surveyed, history.eggs * noise, np.nan),
        egg_log_sd=log_sd,
        egg_weight=real.egg_weight / error_scale**2,
    )
