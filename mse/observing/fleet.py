"""Sampling one fleet."""

from collections.abc import Sequence
from dataclasses import replace
from math import isnan

import numpy as np
from numpy.random import Generator

from mse.arrays import Array, changed
from mse.contracts import (
    AgesAtLength,
    CompositionSampling,
    FleetData,
    FleetTruth,
    OperatingModel,
    Sampling,
    Streams,
    Truth,
)
from mse.contracts.observations import Sexes
from mse.errors import InputError
from mse.observing import errors
from mse.observing.logbook import Logbook
from mse.observing.options import FleetSampling


class FleetSampler:
    def __init__(
        self, model: OperatingModel, position: int, options: FleetSampling, error_scale: float
    ) -> None:
        self._position, self._options, self._error_scale = position, options, error_scale
        self.fleet, customary = model.biology.fleets[position], model.sampling[position]
        self._ageing_error = model.biology.stocks[self.fleet.species].ageing_error
        self._first_year, self._month = model.history[0].year, customary.month
        self._last_year = model.history[-1].year
        self._design, self._customary = customary.design, customary
        self._anchor = self._last_sampled(model)
        log_sd = options.log_sd or customary.log_sd
        self.log_sd = None if log_sd is None else log_sd * error_scale
        kinds = _kinds(customary, options, model.history[-1].fleets[position])
        self.kinds = [replace(k, sample_size=k.sample_size / error_scale**2) for k in kinds]
        aged = _aged_kinds(customary, options, model.history[-1].fleets[position])
        self._aged = [replace(k, sample_size=k.sample_size / error_scale**2) for k in aged]

    def _last_sampled(self, model: OperatingModel) -> int:
        real = model.real_observations
        if (data := self._design if real is None else real.fleets[self._position]) is None:
            return model.history[-1].year
        tables = data.compositions if self.fleet.kind == "fishery" else (data.totals,)
        return max((int(y) for rows in tables for y in rows.year), default=model.history[-1].year)

    def sample(self, truths: Sequence[Truth], streams: Streams) -> FleetData:
        logbook = Logbook(FleetData())
        if self._design is not None and truths[-1].year <= self._last_year:
            seen = {truth.year: truth.fleets[self._position] for truth in truths}
            self._log_as_designed(logbook, self._design, seen, streams)
        else:
            for truth in truths:
                self.log(logbook, truth, streams)
        return logbook.data()

    def log(self, logbook: Logbook, truth: Truth, streams: Streams) -> None:
        """Adds the year's samples."""
        year, seen = truth.year, truth.fleets[self._position]
        is_due = self._options.includes(year, self._anchor)
        if self.log_sd is not None and (is_due or self.fleet.kind == "fishery"):
            self._log_total(logbook, year, seen.total, self.log_sd, streams)
        if is_due:
            for kind in self.kinds:
                self._log_composition(logbook, year, seen, kind, streams)
            for kind in self._aged:
                self._log_ages_at_length(logbook, year, seen, kind, streams)

    def _log_as_designed(
        self, logbook: Logbook, design: FleetData, seen: dict[int, FleetTruth], streams: Streams
    ) -> None:
        """The history. The options can thin it and change its precision, but add no rows."""
        options, scale, size = self._options, self._error_scale, self._options.sample_size
        due = {year for year in seen if options.includes(year, self._anchor)}
        log_sds = dict(zip(design.totals.year.tolist(), design.totals.log_sd, strict=True))
        for year, log_sd in log_sds.items():
            if year in due or self.fleet.kind == "fishery":
                log_sd = (options.log_sd or log_sd) * scale
                self._log_total(logbook, year, seen[year].total, log_sd, streams)
        months = {kind.axis: kind.month for kind in self._customary.compositions}
        for rows in design.compositions if size != 0 else ():
            if options.compositions is not None and rows.axis not in options.compositions:
                continue
            month = months.get(rows.axis, self._month)
            kind = CompositionSampling(axis=rows.axis, sexes=rows.sexes, sample_size=0, month=month)
            for year, own in dict(zip(rows.year.tolist(), rows.sample_size, strict=True)).items():
                if year in due:
                    sized = changed(kind, {"sample_size": (size or own) / scale**2})
                    self._log_composition(logbook, year, seen[year], sized, streams)

    def _log_total(
        self, logbook: Logbook, year: int, total: float, log_sd: float, streams: Streams
    ) -> None:
        if isnan(total):  # a model so marks a year that gives none
            return
        options = self._options
        value = options.bias * total * errors.lognormal_factor(self._normal(year, streams), log_sd)
        if options.drift:
            value *= (1 + options.drift) ** max(year - self._last_year, 0)
        logbook.add_total(year, self._month, value, log_sd)

    def _normal(self, year: int, streams: Streams) -> float:
        source, rho = f"total/{self.fleet.name}", self._options.autocorrelation
        if not rho:
            return streams.normal(source, year)
        # One stream holds every year's draw, so that no year depends on which were sampled.
        rng = streams.generator(f"autocorrelated {source}", self._first_year)
        return errors.autoregressive(rng.standard_normal(year - self._first_year + 1), rho)

    def _log_composition(
        self,
        logbook: Logbook,
        year: int,
        seen: FleetTruth,
        kind: CompositionSampling,
        streams: Streams,
    ) -> None:
        fish = self._in_bins(kind, seen)
        if fish is not None and (total := np.add.reduce(fish)) > 0:
            rng = streams.generator(f"{kind.axis} composition/{kind.sexes}/{self.fleet.name}", year)
            logbook.add_composition(year, kind, self._draw(rng, fish / total, kind))

    def _log_ages_at_length(
        self,
        logbook: Logbook,
        year: int,
        seen: FleetTruth,
        kind: CompositionSampling,
        streams: Streams,
    ) -> None:
        assert seen.at_age_and_length is not None
        fish = _of_sexes(seen.at_age_and_length, kind.sexes).T
        fish = fish if self._ageing_error is None else fish @ self._ageing_error
        if not (at_length := fish.sum(axis=1)).sum() > 0:
            return
        rng = streams.generator(f"ages at length/{kind.sexes}/{self.fleet.name}", year)
        counts = rng.multinomial(max(round(kind.sample_size), 1), at_length / at_length.sum())
        if not len(bins := np.flatnonzero(counts * at_length)):
            return
        shares = [
            self._draw(rng, fish[b] / at_length[b], replace(kind, sample_size=float(counts[b])))
            for b in bins
        ]
        rows = AgesAtLength(
            sexes=kind.sexes,
            year=np.full(len(bins), year),
            month=np.full(len(bins), kind.month),
            length_bin=bins,
            sample_size=counts[bins].astype(float),
            shares=np.array(shares),
        )
        logbook.add_ages_at_length(rows)

    def _in_bins(self, kind: CompositionSampling, seen: FleetTruth) -> Array | None:
        fish = seen.at_age if kind.axis == "age" else seen.at_length
        if fish is None:
            return None
        if kind.axis == "age" and self._ageing_error is not None:
            fish = fish.dot(self._ageing_error)
        return _of_sexes(fish, kind.sexes)

    def _draw(self, rng: Generator, shares: Array, kind: CompositionSampling) -> Array:
        options = self._options
        if options.composition_error == "logistic_normal":
            return errors.logistic_normal(
                rng, shares, options.composition_log_sd * self._error_scale
            )
        if options.composition_error == "dirichlet_multinomial":
            shares = errors.dirichlet(rng, shares, options.dispersion * kind.sample_size)
        return errors.multinomial(rng, shares, kind.sample_size)


def _of_sexes(fish: Array, sexes: Sexes) -> Array:
    if len(fish) == 1:
        return fish[0]
    if sexes == "combined":
        return np.asarray(np.add.reduce(fish))
    return fish.ravel() if sexes == "joint" else fish[int(sexes == "male")]


def _aged_kinds(
    customary: Sampling, options: FleetSampling, example: FleetTruth
) -> list[CompositionSampling]:
    """The ages at length to sample. Unless they are asked for, they stop with the other ages."""
    kinds, size = list(customary.ages_at_length), options.aged_at_length
    if size is None:
        ages = options.sample_size != 0 and (
            options.compositions is None or "age" in options.compositions
        )
        return kinds if ages and example.at_age_and_length is not None else []
    if size and example.at_age_and_length is None:
        raise InputError(
            "aged_at_length: the operating model gives it no ages at length. They need estimated "
            "growth or selectivity by length."
        )
    kinds = kinds or [CompositionSampling(axis="age", sample_size=1, month=customary.month)]
    total = sum(kind.sample_size for kind in kinds)
    return [replace(kind, sample_size=size * kind.sample_size / total) for kind in kinds if size]


def _kinds(
    customary: Sampling, options: FleetSampling, example: FleetTruth
) -> list[CompositionSampling]:
    """The compositions to sample: the customary ones, as the options change them."""
    kinds = list(customary.compositions)
    if options.compositions is not None:
        size = options.sample_size or (kinds[0].sample_size if kinds else None)
        kinds = [kind for kind in kinds if kind.axis in options.compositions]
        for axis in sorted(set(options.compositions) - {kind.axis for kind in kinds}):
            if getattr(example, f"at_{axis}") is None:
                raise InputError(f"compositions: the operating model gives it none by {axis}.")
            if size is None:
                raise InputError("compositions: it has none by custom, so give sample_size too.")
            kinds.append(CompositionSampling(axis=axis, sample_size=size, month=customary.month))
    if options.sample_size is not None:
        kinds = [replace(kind, sample_size=options.sample_size) for kind in kinds]
    return [kind for kind in kinds if kind.sample_size > 0]
