"""One replicate's growing evidence, and the assessments made of it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mse.arrays import Mask
from mse.contracts import (
    Advice,
    Assessment,
    Biology,
    Dataset,
    Evidence,
    Forecast,
    Observations,
    Series,
    Streams,
    Truth,
)
from mse.contracts.optional import HasOwnClimate, HasOwnHistory, Lends, ReplacesRecruits
from mse.loop.harvest_rate import completed
from mse.loop.pairing import Pairing
from mse.loop.species_estimators import SpeciesEstimators
from mse.observing.standard import StandardObserver


class Assessor:
    def __init__(
        self, pairing: Pairing, streams: Streams, start: Any, lent: dict[int, Any] | None
    ) -> None:
        """The pilot puts what it lends of each assessment into `lent`, under its data year."""
        self._pairing, self._streams = pairing, streams
        self._truths = list(pairing.model.history)
        if pairing.sees_truth and isinstance(pairing.model, HasOwnHistory):
            self._truths = list(pairing.model.history_of(start))
        self._states = {pairing.years[0]: start}
        self._biology = _with_measured_climate(pairing, start)
        self._lent = lent
        self._memory: Any = None
        if pairing.sees_data:
            self._observations = pairing.observer.history(streams)
        else:
            self._observations = Observations(last_year=self._truths[-1].year, fleets=())
        self._follower: Callable[[Truth], Observations] | None = None
        observer, hides_catch = pairing.observer, pairing.implementation.hides_catch
        # A subclass may observe otherwise.
        if pairing.sees_data and type(observer) is StandardObserver and not hides_catch:
            self._follower = observer.follower(self._observations, streams)

    @property
    def dataset(self) -> Dataset:
        """All that has been observed, with the biology of every year."""
        return Dataset(self._biology, self._observations)

    def observe(self, truth: Truth, next_state: Any) -> None:
        pairing = self._pairing
        if pairing.sees_truth:
            self._truths.append(truth)
            self._states[truth.year + 1] = next_state
        if self._follower is not None:
            self._observations = self._follower(truth)
            return
        new = Observations(last_year=truth.year, fleets=())
        if pairing.sees_data:
            new = pairing.observer.observe(truth, self._streams)
            new = pairing.implementation.reported(new, pairing.biology)
        self._observations = self._observations.followed_by(new)

    def assess(self, advice_year: int) -> tuple[Assessment, list[tuple[Mask, Exception]]]:
        """From the data that are in by the time that year's advice is made.

        Where species have estimators of their own, what any of those raised comes with it.
        """
        pairing = self._pairing
        observations = pairing.cutoffs.available(self._observations, advice_year)
        data_year = observations.last_year
        evidence = Evidence(
            observations=observations,
            biology=self._biology.through(data_year),
            memory=self._memory,
            pilot=pairing.pilot_memory.get(data_year),
            streams=self._streams,
        )
        estimator, truth = pairing.estimator, partial(self._truth, data_year)
        if isinstance(estimator, SpeciesEstimators):
            assessment, failures = estimator.assess_each(evidence, truth)
        else:
            if pairing.sees_truth:
                evidence = replace(evidence, truth=truth(pairing.gives_truth))
            assessment, failures = completed(estimator.assess(evidence), pairing.gives), []
        self._remember(data_year, assessment.memory)
        return replace(assessment, biology=evidence.biology, observations=observations), failures

    def _remember(self, data_year: int, memory: Any) -> None:
        self._memory, estimator = memory, self._pairing.estimator
        # The first stays whole, as every replicate starts from it.
        if self._lent and isinstance(estimator, Lends):
            memory = estimator.lend(memory)
        if self._lent is not None:
            self._lent[data_year] = memory

    def _truth(self, data_year: int, knows_recruits: bool) -> Assessment:
        """The truth's states begin with the projection, so a lag reaches no further back."""
        year = max(data_year + 1, self._pairing.years[0])
        model, state = self._pairing.model, self._states[year]
        past = [truth for truth in self._truths if truth.year < year]
        series, forecast = Series.of(past), model.forecast(state)
        if self._pairing.cutoffs.shortest > 1 and not knows_recruits:
            forecast = self._with_mean_recruits(forecast, year, series)
            return Assessment(series=series, forecast=forecast)

        def next_year() -> Truth:
            return model.advance(state, Advice("catch", past[-1].catch), self._streams)[0]

        return Assessment(series=series, forecast=forecast, true_next_year=next_year)

    def _with_mean_recruits(self, forecast: Forecast, year: int, series: Series) -> Forecast:
        """A year's state holds its true recruits, which data up to the year before cannot show."""
        if isinstance(forecast, ReplacesRecruits):
            return forecast.with_recruits(forecast.mean_recruits)
        if year - 1 not in self._states:
            return forecast
        before = self._pairing.model.forecast(self._states[year - 1])
        return before.advance(series.F[-1], forecast.mean_recruits)


def _with_measured_climate(pairing: Pairing, start: Any) -> Biology:
    """The covariates that the estimator fits, as this replicate has them and not as expected."""
    biology, model = pairing.biology, pairing.model
    if not (pairing.fitted_covariates and isinstance(model, HasOwnClimate)):
        return biology
    n_past, climate = pairing.years[0] - biology.first_year, model.climate_of(start)
    measured = {
        name: np.append(biology.covariates[name][:n_past], climate[name])
        for name in pairing.fitted_covariates & climate.keys()
    }
    return replace(biology, covariates={**biology.covariates, **measured})


def first_assessment(pairing: Pairing) -> Assessment:
    """Of the history, as the pilot makes it."""
    streams = Streams(0, 0)
    return Assessor(pairing, streams, pairing.model.start(streams), {}).assess(pairing.years[0])[0]
