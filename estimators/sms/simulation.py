"""Data simulated from an SMS fit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from estimators.sms import predictions
from estimators.sms.data import FitInputs
from estimators.sms.likelihood import VARIANCES, Likelihood, Lognormal
from mse.arrays import Array
from mse.contracts import Dataset
from mse.fitting.assessment_model import Draw
from operating_models.sms.dynamics import replay
from operating_models.sms.observables import dataset
from operating_models.sms.parameters import Inputs
from operating_models.sms.predation import Feeding, Values


def simulate(
    inputs: FitInputs, fitted: Sequence[Likelihood], draw: Draw
) -> tuple[Sequence[Likelihood], FitInputs, Dataset]:
    """Data are drawn wherever the real ones were fitted, with the estimated variances."""
    values, scale = fitted[0].effects.values(), draw.error_scale
    if draw.redraw_recruitment:
        values = _redrawn(inputs.run, values, draw)
    values = {k: x + 2 * np.log(scale) * (k[0] in VARIANCES[:2]) for k, x in values.items()}
    true = Likelihood(_rescaled(inputs.run, scale))
    true.effects.assign(values)
    true.tape.forward()
    run = _sampled(true, values, draw)
    history = replay(run, values, with_consumption=True)
    return [true], FitInputs(run), dataset(run, values, history, draw.streams, scale)


def _redrawn(run: Inputs, fitted: Values, draw: Draw) -> Values:
    """In the years of the stock-recruit term. Each pass settles one more year's SSB."""
    values, n_years = dict(fitted), run.parameters.n_years
    normals = [draw.rng(f"recruitment/{name}").standard_normal(n_years) for name in run.species]
    for _ in range(n_years + 1):
        ssb, before = replay(run, values).series.ssb, dict(values)
        for s, (stock, term) in enumerate(zip(run.parameters.stocks, run.recruitment, strict=True)):
            relation, key = term.relation(values, stock.name), ("log_recruits", stock.name)
            median = relation.expected(np.roll(ssb[:, s], stock.first_age), {})
            drawn = np.log(median) + relation.sd * normals[s]
            values[key] = np.where(term.fitted, drawn, values[key])
        if all(np.allclose(x, before[key], rtol=0, atol=1e-12) for key, x in values.items()):
            break
    return values


def _rescaled(run: Inputs, scale: float) -> Inputs:
    """Limits on variances follow the error, and stomach samples grow to match."""
    feeding, squared = run.feeding, scale**2
    if feeding is not None:
        level, given = feeding.diets.level / squared, feeding.diets.concentration / squared
        bounds = feeding.precision_bounds * [squared, max(squared, 1.0)]
        diets = replace(feeding.diets, level=level, concentration=given)
        feeding = replace(feeding, diets=diets, precision_bounds=bounds)

    def limits(own: tuple[float, float]) -> tuple[float, float]:
        return own[0] * squared, own[1] * max(squared, 1.0)

    fisheries = (
        replace(
            own,
            variance_limits=limits(own.variance_limits),
            unaged=None if own.unaged is None else own.unaged * [1.0, scale],
        )
        for own in run.fisheries
    )
    surveys = (replace(own, variance_limits=limits(own.variance_limits)) for own in run.surveys)
    return replace(run, fisheries=tuple(fisheries), surveys=tuple(surveys), feeding=feeding)


def _sampled(likelihood: Likelihood, values: Values, draw: Draw) -> Inputs:
    """Catches that are not fitted are the true ones."""
    run, layout = likelihood.run, likelihood.run.parameters.layout
    caught = likelihood.population.history().caught
    fisheries, surveys = [], []
    for s, (name, own) in enumerate(zip(run.species, run.fisheries, strict=True)):
        rng, catch = draw.rng(f"catch/{name}"), caught[..., layout.slices[s]].copy()
        if own.annual:
            whole = np.arange(layout.n_seasons) == layout.recruit_season
            catch = catch.sum(axis=1, keepdims=True) * whole[:, None]
        catch[likelihood.catches[s].where] = _drawn(likelihood.catches[s], rng)
        unaged = None if own.unaged is None else own.unaged.copy()
        if unaged is not None and (weighed := likelihood.unaged[s]) is not None:
            unaged[weighed.where[0], 0] = _drawn(weighed, rng)
        fisheries.append(replace(own, catch=catch, unaged=unaged))
    for survey, term in zip(run.surveys, likelihood.surveys, strict=True):
        index, rng = survey.index.copy(), draw.rng(f"index/{survey.name}")
        index[term.where[0], term.where[2]] = _drawn(term, rng)
        surveys.append(replace(survey, index=index))
    feeding = run.feeding and _stomachs(likelihood, run.feeding, values, draw.rng("diet"))
    return replace(run, fisheries=tuple(fisheries), surveys=tuple(surveys), feeding=feeding)


def _drawn(term: Lognormal, rng: Generator) -> Array:
    return np.exp(rng.normal(term.predicted.value, term.sd))


def _stomachs(likelihood: Likelihood, feeding: Feeding, values: Values, rng: Generator) -> Feeding:
    """Gamma draws on the log scale, since those of a small α would round to 0."""
    diets = feeding.diets
    total = predictions.concentrations(feeding, values, likelihood.run.parameters.layout.names)
    alpha = (
        predictions.expected_diets(likelihood, feeding).clip(1e-7) * total.clip(0.01)[diets.sample]
    )
    log_weight = (
        np.log(rng.standard_gamma(alpha + 1)) - rng.standard_exponential(len(alpha)) / alpha
    )
    sums = np.logaddexp.reduceat(log_weight, diets.first_items[:-1])
    return replace(feeding, diets=replace(diets, log_share=log_weight - sums[diets.sample]))
