"""How often the quick verdict agrees with the full one: python -m benchmarks.convergence

Each estimator manages a small made-up system under each kind of trouble. Every year's refit gets
both verdicts, and so does a refit to the last year's data after each kind of damage. Only fits with
a warm start and a small gradient are counted, since on the others the two verdicts are the same.
"""

import tempfile
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from mse import InputError
from mse.contracts import FitStatus, Streams
from mse.fitting.fitted import GRADIENT_LIMIT
from mse.loop.replicate import run_replicate
from tests import herring_files, hydra_files
from tests.experiments import pairing, small_model

SEEDS = {"ceattle": 5, "sms": 2, "hydra": 1, "herring": 2}  # fewer where fits are slow
YEARS = 8
TROUBLES = {
    "none": {},
    "poor samples": {"observations": {"error_scale": 4}},
    "a drifting survey": {"observations": {"surveys": {"drift": 0.25}}},
    "recruitment fails": {"model": {"changes": [{"of": "recruitment", "factor": 1e-3}]}},
    "mortality rises": {"model": {"changes": [{"of": "natural_mortality", "factor": 4}]}},
    "overfishing": {"F": 1.5},
    "a steep survey curve": {"survey": {"width": 0.3}},
    "light fishing": {"survey": {"q_known": False}, "fishery": {"F": [0.01, 0.03]}, "F": 0.02},
}


def without_compositions(data):
    return replace(data, compositions=())


def with_one_class(data):
    def lumped(rows):
        return replace(rows, shares=np.eye(rows.shares.shape[1])[[-2] * len(rows.year)])

    return replace(data, compositions=tuple(map(lumped, data.compositions)))


def with_tiny_samples(data):
    tiny = (replace(rows, sample_size=rows.sample_size / 1e3) for rows in data.compositions)
    return replace(data, compositions=tuple(tiny))


def with_totals_times(factor):
    def damaged(data):
        value = data.totals.value * factor(np.linspace(0, 1, len(data.totals.year)))
        return replace(data, totals=replace(data.totals, value=value))

    return damaged


DAMAGE = {
    "no survey compositions": ("survey", without_compositions),
    "no catch compositions": ("fishery", without_compositions),
    "a survey of one class": ("survey", with_one_class),
    "catches of one class": ("fishery", with_one_class),
    "tiny survey samples": ("survey", with_tiny_samples),
    "an index that soars": ("survey", with_totals_times(lambda time: 100.0**time)),
    "catches in the wrong unit": ("fishery", with_totals_times(lambda time: 1e-3)),
}


class Comparing:
    """An estimator that also puts each of its refits to the full verdict."""

    def __init__(self, quick, full):
        self.needs, self.gives, self._quick, self._full = quick.needs, quick.gives, quick, full
        self.verdicts, self.last, self._warm = [], None, False

    def assess(self, evidence):
        quick = self.compare(evidence)
        self._warm |= np.equal(quick.species_status or [quick.status], FitStatus.CONVERGED)
        self.last = evidence
        return quick

    def compare(self, evidence):
        quick, full = self._quick.assess(evidence), self._full.assess(evidence)
        passed = [np.equal(own.species_status or [own.status], 0) for own in (full, quick)]
        counted = self._warm & np.atleast_1d(quick.max_gradient < GRADIENT_LIMIT)
        self.verdicts += map(tuple, np.transpose(passed)[counted].tolist())
        return quick


def model_for(estimator, trouble, seed, folder):
    if estimator == "herring":
        form = ("ls", "her")[seed % 2]
        return {"type": "herring", "data": str(herring_files.write_run(folder / form, form))}
    if estimator == "hydra":
        return hydra_files.settings()
    model = small_model()
    model["species"]["Hunter"].pop("spawn_month")
    for life in model["species"].values():
        for fleet in "survey", "fishery":
            life[fleet] |= trouble.get(fleet, {})
    return model


def compared(estimator, trouble, seed, years=YEARS):
    """After a replicate in that trouble."""
    rule = {"type": "constant_f", "F": trouble.get("F", 0.25)}
    with tempfile.TemporaryDirectory() as folder:
        model = model_for(estimator, trouble, seed, Path(folder)) | trouble.get("model", {})
        policy, sampling = {"estimator": estimator, "rule": rule}, trouble.get("observations")
        own = pairing(policy, model=model, observations=sampling, years=years)
    kind = type(own.estimator)
    both = Comparing(own.estimator, kind(kind.Options(verdict="full"), own.biology))
    run_replicate(replace(own, estimator=both), Streams(seed, 1))
    return both


def after_damage(both, kind, damage):
    evidence, both.verdicts = both.last, []
    fleets = zip(evidence.biology.fleets, evidence.observations.fleets, strict=True)
    damaged = tuple(damage(data) if fleet.kind == kind else data for fleet, data in fleets)
    try:
        both.compare(replace(evidence, observations=replace(evidence.observations, fleets=damaged)))
    except InputError:  # the estimator cannot use such data at all
        return []
    return both.verdicts


def verdicts(estimator, seed):
    """By kind of trouble or damage, whether the full and the quick verdict passed each fit."""
    for name, trouble in TROUBLES.items():
        if "survey" in trouble and estimator in ("hydra", "herring"):
            continue
        both = compared(estimator, trouble, seed)
        yield name, both.verdicts
        if name in ("none", "poor samples"):
            for harm, (kind, damage) in DAMAGE.items():
                yield harm, after_damage(both, kind, damage)


def row(name, count):
    cells = []
    for passed in True, False:
        agreed, total = count[passed, passed], count[passed, True] + count[passed, False]
        cells.append(f"{agreed} of {total}" + (f" ({agreed / total:.1%})" if total else ""))
    return f"{name:28}{cells[0]:>24}{cells[1]:>24}"


def main():
    counts = {name: Counter() for name in (*TROUBLES, *DAMAGE, *SEEDS, "all")}
    for estimator, seeds in SEEDS.items():
        for seed in range(1, seeds + 1):
            for trouble, found in verdicts(estimator, seed):
                for name in trouble, estimator, "all":
                    counts[name].update(found)
    print(f"{'The quick verdict':28}{'passes, as the full':>24}{'rejects, as the full':>24}")
    print("\n".join(row(name, count) for name, count in counts.items()))


if __name__ == "__main__":
    main()
