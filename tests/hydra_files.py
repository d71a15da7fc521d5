"""Small made-up Hydra systems: as native files, and as life histories."""

import copy
from dataclasses import replace

import numpy as np

from mse.contracts import Dataset, Streams
from mse.contracts.options import validated
from mse.observing import StandardObserver
from operating_models.hydra import Hydra
from operating_models.hydra.reader.conversion import read_parameters

YEARS = 12


def _curves():
    curves = [  # α, γ and β of the eight types
        (0.5, 0.6, 1e-7),
        (0.01, -0.5, 2e-5),
        (0.5, 0.6, 1e-6),
        (0.01, 1, 2e-5),
        (0.02, 1, 1e-4),
        (0.01, 1.5, 2e4),
        (0.01, 8000, 0),
        (0.01, 8000, -0.009),
    ]
    by_species = np.repeat(np.array(curves, dtype=float)[..., None], 3, axis=2)
    by_species[:, 0] *= [0.1, 10, 0.5]
    by_species[7, 2] *= [0.1, 10, 0.5]
    return by_species


def items(**changes):
    """Three species, four bins and two fleets, in the order and the units of the files."""
    rng = np.random.default_rng(5)
    given = _populations(rng, YEARS) | _fishing() | _pin(rng, YEARS)
    assert set(changes) <= set(given)
    return {name: np.array(value, dtype=float) for name, value in (given | changes).items()}


def _populations(rng, y):
    return {
        "sizes": [0, y, 3, 4, 1, 2, 1],
        "widths": [[20, 20, 20, 30], [6, 6, 6, 12], [10, 10, 10, 20]],
        "a": [0.01, 0.008, 0.009],
        "b": [3.0, 3.1, 3.05],
        "n_covariates": [2, 1, 1],
        "x_recruitment": rng.normal(size=(2, y)),
        "x_maturity": rng.normal(size=(1, y)),
        "x_growth": rng.normal(size=(1, y)),
        "observed": np.ones((6, y)),
        "effort": rng.uniform(500, 3000, (2, y)),
        "stomachs": rng.uniform(0.8, 1.2, (3, y, 1)) * [0.05, 1, 5, 20],
        "temperature": rng.uniform(7, 10, y),
        "phases": np.zeros(10),
        "curves": _curves(),
        "recruitment_type": [5, 4, 7],
        "noise": [0, 0, 0],
        "female": [0.5, 0.4, 0.6],
        "w_recruitment": rng.normal(0, 0.2, (3, 2)),
        "d": [0.4, 0.1, 0.2],
        "h": [1.0, 1.5, 1.2],
        "theta": [[0, 0.5, 1, 1]] * 3,
        "nu": [-5, -6, -5],
        "omega": [0.1, 0.4, 0.2],
        "w_maturity": [[0.3], [-0.2], [0.1]],
        "psi": [20, 12, 14],
        "kappa": [0.7, 0.5, 0.6],
        "w_growth": [[0.03], [0.05], [-0.04]],
        "linf": [100, 30, 50],
        "k": [0.2, 0.5, 0.3],
        "growth_type": [4, 2, 3],
        "phimax": 1,
        "intake_alpha": [0.004, 0.002, 0.003],
        "intake_beta": [0.11, 0.1, 0.08],
        "m1": np.full((3, 4), 0.05),
        "eats": [[1, 0, 0], [1, 0, 1], [1, 0, 0]],
        "mu": [0.5, 0.5, 0.3],
        "sigma": [2, 2, 1.8],
    }


def _fishing():
    return {
        "c": [[-8, -10], [-5, -5], [-7, -6]],
        "slope": [[0.2, 0.2], [0.3, 0.35], [0.3, 0.2]],
        "b0": [5e4, 3e4, 2e4],
        "guilds": [2, 1, 2, 1, 1, 2],
        "rule": [3, 1, 0, 0, 0.2, 0.2, 0.05, 0.05, 0.1, 0.4, 2, 0.2, 1e6, 0, 0.1],
        "buffers": [0.1, 0, 0],
        "assessment": [0, 0],
        "large": 22,
        "scale": 1.5,
        "other_food": 5e4,
        "multiplier": [1, 1.2, 0.8],
        "discarded": np.tile([0.8, 0.3, 0, 0], (3, 2, 1)),
        "survival": np.full((3, 2, 4), 0.4),
        "predator": [1, 0, 1],
        "window": 3,
        "ban": 0.2,
        "targets": np.ones((3, 2)),
        "autocorrelation": [0, 0, 0],
        "output": 0,
        "resident": [1, 0.4, 0.8],
        "outside": [0, 0.03, 0.01],
        "end": 54321,
    }


def _pin(rng, y):
    return {
        "initial": [[8, 6, 4, 3], [900, 700, 400, 300], [40, 30, 20, 10]],
        "unused": np.zeros(9),
        "log_mean": [2.5, 7, 4],
        "deviations": rng.normal(0, 0.4, (3, y)),
        "recruitment_sd": [0.4, 0.5, 0.3],
        "q": [[2e-4, 5e-5], [1e-30, 3e-4], [1e-4, 1e-30]],
        "survey_q": [1, 0.5, 0.8],
        "survey_sd": np.zeros(3),
        "catch_sd": np.zeros((3, 2)),
    }


def write(folder, **changes):
    folder.mkdir(parents=True, exist_ok=True)
    texts, suffix = {"dat": "", "pin": ""}, "dat"
    for name, value in items(**changes).items():
        rows = np.atleast_1d(value).reshape(-1, np.atleast_1d(value).shape[-1]).tolist()
        texts[suffix] += f"# {name}\n" + "".join(" ".join(map(repr, row)) + "\n" for row in rows)
        suffix = "pin" if name == "end" else suffix
    for suffix, text in texts.items():
        (folder / f"hydra_sim.{suffix}").write_text(text)
    return folder


def read(folder, **settings):
    return read_parameters(folder, Hydra.FileOptions(**settings))


LIFE_HISTORIES = {
    "history_years": 15,
    "bins": 4,
    "last_age": 6,
    "temperature": [7.0, 9.0],
    "recruitment": {"curve": "beverton_holt", "steepness": 0.8},
    "species": {
        "Sprat": {
            "linf": 24,
            "k": 0.5,
            "maturity": {"length_50": 13},
            "natural_mortality": 0.3,
            "recruits": 4e6,
            "residency": 0.7,
        },
        "Dab": {
            "linf": 44,
            "k": 0.35,
            "maturity": {"length_50": 24},
            "natural_mortality": [0.4, 0.25],
            "recruits": 1e5,
            "survey": {"q": 0.6, "selectivity": {"length_50": 12, "width": 15}},
        },
        "Cod": {
            "linf": 100,
            "k": 0.25,
            "maturity": {"length_50": 50},
            "natural_mortality": 0.2,
            "recruits": 2e4,
            "predator": {"ration": 3.0, "prey": {"Sprat": 1.0, "Dab": 2.0}, "other_food": 5e5},
        },
    },
    "gears": {
        "trawl": {
            "F": [0.15, 0.4],
            "catches": {
                "Cod": {"length_50": 45, "width": 30},
                "Dab": {
                    "length_50": 22,
                    "width": 14,
                    "q": 1.5,
                    "discarded": 0.3,
                    "discard_survival": 0.5,
                },
            },
        },
        "seine": {"F": [0.2, 0.5], "catches": {"Sprat": {"length_50": 12, "width": 8}}},
    },
}


def settings(**changes):
    return {"type": "hydra"} | copy.deepcopy(LIFE_HISTORIES) | changes


def model(n_years=5, **changes):
    given = changes if "data" in changes else LIFE_HISTORIES | changes
    return Hydra(validated(Hydra.Options, given), n_years)


def observed(hydra, **sampling):
    observer = StandardObserver(StandardObserver.Options(**sampling), hydra)
    observations = observer.history(Streams(1, 1))
    return Dataset(hydra.biology.through(observations.last_year), observations)


def with_gaps(dataset):
    """A closure, a fishery whose last two years are late, and a predator age never sampled."""
    fleets, stomachs = list(dataset.observations.fleets), dataset.observations.stomachs
    totals = fleets[2].totals
    closed = replace(totals, value=totals.value * (totals.year != totals.year[4]))
    fleets[2] = replace(fleets[2], totals=closed)
    fleets[0] = fleets[0].through(dataset.biology.last_year - 2)
    shares = stomachs.shares.copy()
    shares[:, -1], shares[3, -2, :6] = np.nan, 0.0
    changed = replace(
        dataset.observations, fleets=tuple(fleets), stomachs=replace(stomachs, shares=shares)
    )
    return Dataset(dataset.biology, changed)
