"""The standard observation generator."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mse.arrays import Array, changed
from mse.contracts import (
    Biology,
    Capability,
    DietSample,
    Observations,
    OperatingModel,
    Stomachs,
    Streams,
    Truth,
)
from mse.contracts.optional import HasOwnHistory
from mse.contracts.options import check_names
from mse.errors import InputError, located
from mse.observing import errors
from mse.observing.fleet import FleetSampler
from mse.observing.logbook import Logbook
from mse.observing.options import ObserverOptions, StomachSampling


class StandardObserver:
    """Lognormal catches and indices, age and length compositions, and Dirichlet stomachs."""

    Options = ObserverOptions

    def __init__(self, options: ObserverOptions, model: OperatingModel) -> None:
        self.biology = model.biology
        self._model, self._error_scale = model, options.error_scale
        check_names("fleets", "fleet", options.fleets, [f.name for f in self.biology.fleets])
        self._samplers = [_sampler(options, model, i) for i in range(len(self.biology.fleets))]
        self._stomachs, self._anchor = _stomach_sampling(options, model), model.history[-1].year
        self._earlier: StandardObserver | None = None
        if options.history == "customary":
            self._earlier = StandardObserver(ObserverOptions(), model)
        self.gives = capabilities(self.biology, self.history(Streams(0, 0)))

    def history(self, streams: Streams) -> Observations:
        if self._earlier is not None:
            return self._earlier.history(streams)
        return self._model.real_observations or self._sample(self._past(streams), streams)

    def _past(self, streams: Streams) -> Sequence[Truth]:
        model = self._model
        if isinstance(model, HasOwnHistory) and any(own.design for own in model.sampling):
            return model.history_of(model.start(streams))
        return model.history

    def observe(self, truth: Truth, streams: Streams) -> Observations:
        return self._sample([truth], streams)

    def follower(self, history: Observations, streams: Streams) -> Callable[[Truth], Observations]:
        """A function that observes one more year, and returns all the observations so far.

        That is as `followed_by` would join them, but without copying the earlier years.
        """
        logbooks, diets = list(map(Logbook, history.fleets)), replace(history, fleets=())

        def followed(truth: Truth) -> Observations:
            nonlocal diets
            for sampler, logbook in zip(self._samplers, logbooks, strict=True):
                sampler.log(logbook, truth, streams)
            stomachs = self._sample_stomachs([truth], streams)
            diets = diets.followed_by(
                Observations(last_year=truth.year, fleets=(), stomachs=stomachs)
            )
            return changed(diets, {"fleets": tuple(map(Logbook.data, logbooks))})

        return followed

    def _sample(self, truths: Sequence[Truth], streams: Streams) -> Observations:
        return Observations(
            last_year=truths[-1].year,
            fleets=tuple(sampler.sample(truths, streams) for sampler in self._samplers),
            stomachs=self._sample_stomachs(truths, streams),
        )

    def _sample_stomachs(self, truths: Sequence[Truth], streams: Streams) -> Stomachs | None:
        sampling, rows, sizes = self._stomachs, {}, []
        for truth in truths:
            if sampling and truth.diet is not None and sampling.includes(truth.year, self._anchor):
                size = sampling.sample_size / self._error_scale**2
                rows[truth.year] = partial(_stomachs, truth.diet, size, streams, truth.year)
                sizes.append(np.where(np.isnan(truth.diet).any(axis=1), 0.0, size))
        if not rows:
            return None
        sample = DietSample(np.array(sizes))
        return Stomachs.deferred(np.array(list(rows)), list(rows.values()), sample)


def _stomachs(diet: Array, sample_size: float, streams: Streams, year: int) -> Array:
    known = np.nan_to_num(diet)
    whole = np.column_stack([known, np.maximum(1 - known.sum(axis=1), 0)])
    drawn = errors.dirichlet(streams.generator("stomachs", year), whole, sample_size)
    return np.where(np.isnan(diet), np.nan, drawn[:, :-1])


def capabilities(biology: Biology, sample: Observations) -> frozenset[Capability]:
    fleets = list(zip(biology.fleets, sample.fleets, strict=True))
    has: dict[Capability, bool] = {
        "catch": any(f.kind == "fishery" and len(data.totals.year) for f, data in fleets),
        "index": any(f.kind == "survey" and len(data.totals.year) for f, data in fleets),
        "compositions": any(data.compositions or data.ages_at_length for _, data in fleets),
        "diet": sample.mean_diet is not None or sample.stomachs is not None,
        "ration": any(stock.ration is not None for stock in biology.food_web),
    }
    return frozenset(name for name, given in has.items() if given)


def _sampler(options: ObserverOptions, model: OperatingModel, position: int) -> FleetSampler:
    fleet = model.biology.fleets[position]
    sampling = options.fisheries if fleet.kind == "fishery" else options.surveys
    if fleet.name in options.fleets:
        sampling = sampling.model_copy(
            update=options.fleets[fleet.name].model_dump(exclude_unset=True)
        )
    with located(f"fleet '{fleet.name}'"):
        return FleetSampler(model, position, sampling, options.error_scale)


def _stomach_sampling(options: ObserverOptions, model: OperatingModel) -> StomachSampling | None:
    if options.stomachs is None:
        return StomachSampling() if model.real_observations is None else None
    if options.stomachs.sampled and model.history[-1].diet is None:
        raise InputError("stomachs: the operating model has no predation to sample.")
    return options.stomachs
