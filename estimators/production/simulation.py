"""Data simulated from a production fit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from estimators.production.data import FitInputs
from estimators.production.likelihood import Likelihood
from estimators.production.population import growth, kept_positive
from mse.contracts import Dataset, FleetData
from mse.fitting.assessment_model import Draw
from mse.fitting.data import drawn_totals


def simulate(
    inputs: FitInputs, fitted: Sequence[Likelihood], draw: Draw
) -> tuple[Sequence[Likelihood], FitInputs, Dataset]:
    """Catches stay exact, since the model takes them as known. It predicts no compositions."""
    biology, real = inputs.dataset.biology, inputs.dataset.observations
    fleets = [FleetData() for _ in real.fleets]
    for s, true in enumerate(fitted):
        before = true.catch.copy()
        if draw.redraw_recruitment:
            _redraw(true, draw)
        for i, rows in inputs.fleets(s, "fishery").items():
            y = rows.year - biology.first_year
            value = rows.value * np.where(before[y] > 0, true.catch[y] / before[y], 0.0)
            fleets[i] = FleetData(totals=replace(rows, value=value))
        for i, rows in true.indices.items():
            sd, rng = rows.log_sd * draw.error_scale, draw.rng(f"index/{biology.fleets[i].name}")
            value = drawn_totals(rows, true.predicted(i, rows), sd, rng)
            fleets[i] = FleetData(totals=replace(rows, value=value, log_sd=sd))
    dataset = Dataset(biology, replace(real, fleets=tuple(fleets)))
    return fitted, replace(inputs, dataset=dataset), dataset


def _redraw(true: Likelihood, draw: Draw) -> None:
    """Process error stands for recruitment. The catches follow, at the fitted F."""
    log_b, rng = true.log_b.value, draw.rng(f"process error/{true.name}")
    r, log_k, f = np.exp(true.log_r.value[0]), true.log_k.value[0], true.catch / np.exp(log_b[:-1])
    true.deviates.value[:], now = rng.normal(0, true.process_sd, len(f)), log_b[0]
    for y, deviate in enumerate(true.deviates.value):
        true.catch[y] = f[y] * np.exp(now)
        now += np.log(kept_positive(1 + growth(r, true.shape, now - log_k) - f[y])) + deviate
    true.tape.forward()
