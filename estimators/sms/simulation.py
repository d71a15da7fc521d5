"""Data simulated from an SMS fit."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from estimators.sms import predictions
from estimators.sms.data import FitInputs
from estimators.sms.likelihood import VARIANCES, Likelihood, Lognormal
from mse.arrays import Array
from mse.contracts import Streams
from mse.contracts.trial import Quantities, Trial
from mse.fitting.uncertainty import with_parameters
from operating_models.sms.dynamics import replay
from operating_models.sms.observables import dataset
from operating_models.sms.parameters import Inputs
from operating_models.sms.predation import Feeding, Values


class SmsSampler:
    """Data are drawn wherever the real ones were fitted, with the estimated variances."""

    def __init__(self, likelihood: Likelihood) -> None:
        """The truth is where its tape was last evaluated."""
        self._run, self._values = likelihood.run, likelihood.effects.values()
        self.species, self.truth = likelihood.run.species, _truth(likelihood)

    def simulate(self, streams: Streams, error_scale: float, redraw_recruitment: bool) -> Trial:
        values = self._redrawn(streams) if redraw_recruitment else self._values
        values = {
            k: x + 2 * np.log(error_scale) * (k[0] in VARIANCES[:2]) for k, x in values.items()
        }
        likelihood = Likelihood(_rescaled(self._run, error_scale))
        likelihood.effects.assign(values)
        likelihood.tape.forward()
        run = _sampled(likelihood, values, streams)
        common = dataset(
            run, values, replay(run, values, with_consumption=True), streams, error_scale
        )
        return Trial(truth=_truth(likelihood), dataset=common, native=FitInputs(run))

    def _redrawn(self, streams: Streams) -> Values:
        """In the years of the stock-recruit term. Each pass settles one more year's SSB."""
        run, values, n_years = self._run, dict(self._values), self._run.parameters.n_years
        generators = [streams.generator(f"recruitment/{name}", 0) for name in self.species]
        normals = [rng.standard_normal(n_years) for rng in generators]
        for _ in range(n_years + 1):
            ssb, before = replay(run, values).series.ssb, dict(values)
            for s, (stock, term) in enumerate(
                zip(run.parameters.stocks, run.recruitment, strict=True)
            ):
                relation, key = term.relation(values, stock.name), ("log_recruits", stock.name)
                median = relation.expected(np.roll(ssb[:, s], stock.first_age), {})
                values[key] = np.where(
                    term.fitted, np.log(median) + relation.sd * normals[s], values[key]
                )
            if all(np.allclose(x, before[key], rtol=0, atol=1e-12) for key, x in values.items()):
                break
        return values


def _truth(likelihood: Likelihood) -> Quantities:
    return with_parameters(predictions.quantities([likelihood]), [likelihood])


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


def _sampled(likelihood: Likelihood, values: Values, streams: Streams) -> Inputs:
    """Catches that are not fitted are the true ones."""
    run, layout, caught = (
        likelihood.run,
        likelihood.run.parameters.layout,
        likelihood.population.history().caught,
    )
    fisheries, surveys = [], []
    for s, (name, own) in enumerate(zip(run.species, run.fisheries, strict=True)):
        rng, catch = streams.generator(f"catch/{name}", 0), caught[..., layout.slices[s]].copy()
        if own.annual:
            whole = np.arange(layout.n_seasons) == layout.recruit_season
            catch = catch.sum(axis=1, keepdims=True) * whole[:, None]
        catch[likelihood.catches[s].where] = _drawn(likelihood.catches[s], rng)
        unaged = None if own.unaged is None else own.unaged.copy()
        if unaged is not None and (weighed := likelihood.unaged[s]) is not None:
            unaged[weighed.where[0], 0] = _drawn(weighed, rng)
        fisheries.append(replace(own, catch=catch, unaged=unaged))
    for survey, term in zip(run.surveys, likelihood.surveys, strict=True):
        index, rng = survey.index.copy(), streams.generator(f"index/{survey.name}", 0)
        index[term.where[0], term.where[2]] = _drawn(term, rng)
        surveys.append(replace(survey, index=index))
    feeding = run.feeding and _stomachs(
        likelihood, run.feeding, values, streams.generator("diet", 0)
    )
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
