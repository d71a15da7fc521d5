"""The tables and the JSON summary of a fit."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from math import isfinite
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mse.contracts import Series
from mse.contracts.fit import Fit, Refit
from mse.contracts.truth import QUANTITIES
from mse.fitting.fit_checks import Check, failures
from mse.storage.files import write_csv, write_text

_COORDINATES = ["sex", "age", "year", "block", "bin", "season"]


def series_table(
    series: Series, species: Sequence[str], errors: Series | None = None
) -> pd.DataFrame:
    columns = {name: getattr(series, name).T.ravel() for name in QUANTITIES}
    if errors is not None:
        columns |= {f"{name}_se": getattr(errors, name).T.ravel() for name in QUANTITIES}
    labels = {
        "species": np.repeat(species, len(series.years)),
        "year": np.tile(series.years, len(species)),
    }
    return pd.DataFrame(labels | columns)


def write_fit(fit: Fit, checks: Sequence[Check], folder: Path, draws: int, seed: int) -> None:
    write_csv(folder / "series.csv", series_table(fit.series, fit.species, fit.standard_errors))
    parameters = pd.DataFrame(fit.parameters)
    labels = list(parameters["label"])
    owners = [name for name in ("owner", "prey", "covariate") if name in parameters]
    parameters = parameters.reindex(columns=["name", *owners, *_COORDINATES, "value", "se"])
    write_csv(folder / "parameters.csv", parameters.astype(dict.fromkeys(_COORDINATES, "Int64")))
    sampled = fit.draws(draws, seed) if draws and fit.covariance is not None else None
    for name, matrix in ("covariance.csv", fit.covariance), ("draws.csv", sampled):
        if matrix is None:
            (folder / name).unlink(missing_ok=True)  # or an earlier fit's would pass for this one's
        else:
            write_csv(folder / name, pd.DataFrame(matrix, columns=labels))
    for name in "residuals", "stomach_residuals":
        if (columns := getattr(fit, name)) is None:
            (folder / f"{name}.csv").unlink(missing_ok=True)
        else:
            write_csv(folder / f"{name}.csv", pd.DataFrame(columns))
    write_text(folder / "fit.json", json.dumps(_plain(_summary(fit, checks)), indent=2) + "\n")


def component_totals(fit: Fit) -> dict[str, float]:
    totals: dict[str, float] = {}
    for (name, _), value in fit.components.items():
        totals[name] = totals.get(name, 0.0) + value
    return totals


def _summary(fit: Fit, checks: Sequence[Check]) -> dict[str, Any]:
    def by_species(columns: dict[str, Any]) -> dict[str, Any]:
        return {name: {k: v[s] for k, v in columns.items()} for s, name in enumerate(fit.species)}

    def restart(own: Refit) -> dict[str, Any]:
        last_ssb = dict(zip(fit.species, own.series.ssb[-1], strict=False))
        return {"objective": own.objective, "converged": own.converged, "last_ssb": last_ssb}

    return {
        "description": fit.description,
        "objective": fit.objective,
        "converged": fit.converged,
        "max_gradient": fit.max_gradient,
        "problems": fit.problems,
        "warnings": fit.warnings,
        "failed_checks": failures(checks),
        "checks": [asdict(check) for check in checks],
        "comparison": fit.comparison and fit.comparison._asdict(),
        "n_parameters": len(fit.parameters),
        "n_random_effects": fit.n_random_effects,
        "recruitment_sd": dict(fit.recruitment_sd),
        "components": component_totals(fit),
        "components_by_source": [
            {"component": name, "source": source, "value": value}
            for (name, source), value in fit.components.items()
        ],
        "reference_points": by_species(dict(fit.reference_points)),
        "stock_recruit": {name: asdict(own) for name, own in fit.stock_recruit.items()},
        "mohns_rho": by_species({name: fit.mohns_rho(name) for name in QUANTITIES}),
        "retrospective": [
            {"last_year": peel.series.years[-1], "converged": peel.converged}
            for peel in fit.retrospective
        ],
        "peel_notes": fit.peel_notes,
        "jitter": [restart(own) for own in fit.jitter],
        "rival": fit.rival and restart(fit.rival),
    }


def _plain(value: Any) -> Any:
    """Python's own types, with null for what JSON has no number for."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not isfinite(value) else value
