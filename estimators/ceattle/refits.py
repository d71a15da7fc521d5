"""Refits that test a fit: with the last years peeled off, and from jittered starts."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from estimators.ceattle.model import Model
from estimators.ceattle.solve import Fitted, descend, solve
from estimators.ceattle.system_fit import SystemFit, history_at
from mse.contracts.fit import Refit
from mse.fitting.fitted import FEWEST_YEARS, GRADIENT_LIMIT, JITTER_SD
from mse.fitting.quick_check import quick_verdict

_TOLERANCE = 1e-5


def retrospective(fit: SystemFit, peels: int) -> tuple[Refit, ...]:
    """Each peel starts from the one before."""
    parts, refits = list(fit.parts), []
    dataset, settings = parts[0].model.dataset, parts[0].model.settings
    for peel in range(1, min(peels, dataset.biology.n_years - FEWEST_YEARS) + 1):
        cut = dataset.through(dataset.biology.last_year - peel)
        parts = [
            solve(Model(cut, settings, p.model.members), _TOLERANCE, p.warm_start, GRADIENT_LIMIT)
            for p in parts
        ]
        refits.append(_refit(parts))
    return tuple(refits)


def jittered(fit: SystemFit, restarts: int, seed: int) -> tuple[Refit, ...]:
    """From the estimates plus normal noise, with none of the fit's curvature."""
    rng, refits = np.random.default_rng(seed), []
    for _ in range(restarts):
        parts = []
        for part in fit.parts:
            x = part.solution.x
            part.model.tape.parameters.x = x + rng.normal(0, JITTER_SD, len(x))
            parts.append(replace(part, solution=descend(part.model, _TOLERANCE)))
        refits.append(_refit(parts))
    history_at(fit.parts)
    return tuple(refits)


def _refit(parts: Sequence[Fitted]) -> Refit:
    verdicts = [quick_verdict(part.model.tape, part.solution, GRADIENT_LIMIT) for part in parts]
    return Refit(
        objective=sum(part.solution.value for part in parts),
        converged=all(verdict.converged for verdict in verdicts),
        series=history_at(parts).series,
    )
