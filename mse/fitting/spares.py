"""Likelihoods kept from one replicate for the same year of the next.

Building a likelihood takes as long as fitting it, yet replicates mostly differ only in the values
observed. All else that it is built from is its *form*. A spare of the same form is refilled with
the new values, and is then the same to the last bit as a new one. So results cannot show which
was used. Only the starts of parameters that are not yearly may be stale, so a spare serves only a
warm start that replaces them all.
"""

import pickle
import random
import threading
from collections.abc import Container, Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np

from mse.arrays import Array
from mse.contracts import FleetData
from mse.fitting.assessment_model import AssessmentModel, FitInputs, Form, Members
from mse.fitting.fitted import Likelihood
from mse.fitting.warm_start import WarmStart

MOST_BYTES = 40_000_000  # for each worker, besides the latest likelihood of each set of species
_TURNOVER = 0.1
_PLAIN = frozenset({str, bool, int, float, type(None)})


def contents(parts: Iterable[Any], without: Container[str] = ()) -> list[Any]:
    """The fields of dataclasses, in a list that is equal only for equal ones."""
    values = [
        getattr(part, name)
        for part in parts
        for name in part.__dataclass_fields__
        if name not in without
    ]
    return [
        (value.shape, value.tobytes())
        if type(value) is np.ndarray
        else value
        if type(value) in _PLAIN
        else pickle.dumps(value)
        for value in values
    ]


def design(data: FleetData) -> list[Any]:
    """All of a fleet's data but the observed values, as from `contents`. Closures count too."""
    totals = data.totals
    columns = [totals.year, totals.month, totals.log_sd, totals.fitted, np.sign(totals.value)]
    kinds: list[str] = []
    for rows in data.compositions:
        columns += rows.year, rows.month, rows.sample_size
        kinds += rows.axis, rows.sexes
    aged = contents(data.ages_at_length, without=["shares"]) if data.ages_at_length else None
    return [*map(np.ndarray.tobytes, columns), kinds, aged]


class _Spare(NamedTuple):
    likelihood: Any
    form: Form
    timeless: list[Any]  # as in its layout
    starts: list[tuple[Array, Array]]  # what a fit changes, each with its values before any
    size: int

    @classmethod
    def of(cls, likelihood: Any, form: Form) -> "_Spare":
        tape = likelihood.tape
        starts = [(values, values.copy()) for values in (tape.parameters.values, *tape.guesses)]
        return cls(likelihood, form, tape.parameters.layout().timeless, starts, tape.rough_size())


class Spares(threading.local):
    """Each thread has its own. A likelihood is the caller's until its place is asked for again."""

    def __init__(self) -> None:
        self._kept: dict[Hashable, _Spare] = {}
        self._latest: dict[Hashable, _Spare] = {}  # for the next replicate that takes its turn
        self._size = 0
        self._chooser = random.Random(0)

    def likelihood(
        self,
        model: AssessmentModel[FitInputs, Likelihood, Any],
        inputs: FitInputs,
        members: Members,
        warm: WarmStart,
    ) -> Likelihood:
        form = model.form(inputs, members)
        if form is None:
            return model.likelihood(inputs, members)
        place = type(model), members, form.place
        spare = self._kept.get(place) or self._latest.get(place[:2])
        if spare and spare.form == form and spare.timeless == warm.layout.timeless:
            spare.form.contents[:] = form.contents  # the next replicate's may hold the same objects
            for values, start in spare.starts:
                values[:] = start
            likelihood: Likelihood = spare.likelihood
            if model.refill(likelihood, inputs, members):
                return likelihood
        self._drop(place)
        likelihood = model.likelihood(inputs, members)
        self._latest[place[:2]] = spare = _Spare.of(likelihood, form)
        self._keep(place, spare)
        return likelihood

    def _keep(self, place: Hashable, spare: _Spare) -> None:
        # The years come round in turn, so making room would drop others before their next use.
        # It is done now and then, to clear out those of finished work.
        if self._size + spare.size > MOST_BYTES and self._chooser.random() > _TURNOVER:
            return
        self._kept[place] = spare
        self._size += spare.size
        while self._size > MOST_BYTES:
            self._drop(self._chooser.choice(list(self._kept)))

    def _drop(self, place: Hashable) -> None:
        if spare := self._kept.pop(place, None):
            self._size -= spare.size


SPARES = Spares()
