"""Whether a change leaves every number as it was, on the reference data and the demos.

    python benchmarks/baseline.py record FOLDER [CASE...]     # before the change
    python benchmarks/baseline.py compare FOLDER [CASE...]    # after it, on the same machine

A CASE is the start of a name, such as sms or sms.fit. Only public functions are called.
The shipped experiments are recorded too, so that an edit to one is not taken for a change of code.
"""

import argparse
import dataclasses
import os
import shutil
import sys
import tempfile
import time
import tomllib
import warnings
from collections.abc import Mapping
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

import mse

ROOT = Path(__file__).resolve().parent.parent
REFERENCE = Path(os.environ.get("MSE_REFERENCE_DATA", ROOT / "../shared/reference")).resolve()
BERING, BALTIC = REFERENCE / "ceattle", REFERENCE / "sms_baltic"
GEORGES, SITKA = REFERENCE / "hydra_georges_bank", REFERENCE / "herring_sitka"


def run(name, data=None, policy=None, **model):
    """A shipped experiment, with other settings of its models, or with one other policy."""
    given = tomllib.loads(Path(f"{name}.toml").read_text("utf-8"))
    for scenario in given["scenarios"].values():
        scenario["operating_model"] |= model
    if policy:
        given["policies"] = {"only": {"rule": "npfmc_tier3"} | policy}
    with tempfile.TemporaryDirectory() as out:
        results = mse.run(given, out, data=data, replicates=2, years=4, workers=1).load()
        return [results, mse.open_history(out), mse.reference_points(out)]


def fit(data, model, **options):
    data = data() if callable(data) else data
    return mse.fit(data, model=model, retrospective=1, jitter=1, **options)


def self_test(data, model, **options):
    data = data() if callable(data) else data
    with tempfile.TemporaryDirectory() as out:
        settings = {"replicates": 2, "workers": 1, "redraw_recruitment": True}
        return mse.self_test(data, out, model=model, **settings, **options).load()


def saved(source, **options):
    with tempfile.TemporaryDirectory() as out:
        mse.observations(source, Path(out) / "saved.nc", **options)
        with xr.open_datatree(Path(out) / "saved.nc") as tree:
            return {node.path: node.to_dataset().load() for node in tree.subtree}


@cache
def sampled(name):
    return mse.observations(name)


HYDRA = partial(sampled, "demo_hydra.toml")
CASES = {
    "ceattle.run.demo": partial(run, "demo"),
    "ceattle.run.bering_sea": partial(run, "bering_sea", BERING),
    "ceattle.run.benchmark": partial(run, "bering_sea_benchmark", BERING),
    "ceattle.run.climate": partial(run, "bering_sea_climate", BERING),
    "ceattle.run.drawn": partial(run, "bering_sea", BERING, parameter_uncertainty=True),
    "ceattle.fit.single": partial(fit, BERING / "BS2017SS.xlsx", "ceattle"),
    "ceattle.fit.predation": partial(fit, BERING / "BS2017MS.rda", "ceattle", predation=True),
    "ceattle.fit.two_sexes": partial(fit, BERING / "GOAatf.rda", "ceattle"),
    "ceattle.self_test": partial(self_test, BERING / "BS2017SS.xlsx", "ceattle"),
    "ceattle.saved": partial(saved, BERING / "BS2017MS.rda"),
    "sms.run.demo": partial(run, "demo_sms"),
    "sms.run.own": partial(run, "demo_sms", policy={"estimator": "sms"}),
    "sms.run.baltic": partial(run, "baltic_sea", BALTIC),
    "sms.fit": partial(fit, BALTIC, "sms"),
    "sms.self_test": partial(self_test, BALTIC, "sms"),
    "sms.hindcast": partial(mse.hindcast, BALTIC, model="sms"),
    "sms.saved": partial(saved, BALTIC, model="sms"),
    "hydra.run.demo": partial(run, "demo_hydra"),
    "hydra.run.own": partial(run, "demo_hydra", policy={"estimator": "hydra"}),
    "hydra.run.georges_bank": partial(run, "georges_bank", GEORGES),
    "hydra.fit": partial(fit, HYDRA, "hydra"),
    "hydra.fit.dirichlet": partial(fit, HYDRA, "hydra", compositions="dirichlet"),
    "hydra.self_test": partial(self_test, HYDRA, "hydra"),
    "hydra.hindcast": partial(mse.hindcast, GEORGES, model="hydra"),
    "hydra.saved": partial(saved, "demo_hydra.toml"),
    "herring.run": partial(run, "sitka_herring", SITKA),
    "herring.fit.her": partial(fit, SITKA / "her_2019", "herring"),
    "herring.fit.ls": partial(fit, SITKA / "ls_2016", "herring"),
    "herring.self_test": partial(self_test, SITKA / "her_2019", "herring"),
    "herring.hindcast": partial(mse.hindcast, SITKA / "ls_2016", model="herring"),
    "herring.saved": partial(saved, SITKA / "her_2019", model="herring"),
}


def arrays(value, place=""):
    """Every number within a result, by where it is."""
    if isinstance(value, xr.Dataset):
        value = {name: own.values for name, own in value.variables.items()}
    elif isinstance(value, pd.DataFrame):
        value = {name: own.to_numpy() for name, own in value.items()}
    elif dataclasses.is_dataclass(value):
        # A model's own structure is compared as it is saved.
        names = (own.name for own in dataclasses.fields(value) if own.name != "structure")
        value = {name: getattr(value, name) for name in names}
    elif isinstance(value, list | tuple):
        value = dict(enumerate(value))
    if isinstance(value, Mapping):
        for name, own in value.items():
            yield from arrays(own, f"{place}/{name}")
        return
    array = np.asarray(value if np.ndim(value) or np.isscalar(value) else ())
    if array.size and array.dtype.kind in "biuf":
        yield place, array.astype(float)


def differences(old, new):
    """By array that differs, the largest difference as a share of its largest value."""
    found = dict.fromkeys(old.keys() ^ new.keys(), np.inf)
    for name in old.keys() & new.keys():
        a, b = old[name], new[name]
        if a.shape != b.shape or (np.isnan(a) != np.isnan(b)).any():
            found[name] = np.inf
        elif not np.array_equal(a, b, equal_nan=True):
            found[name] = np.nanmax(np.abs(a - b)) / np.nanmax(np.abs([a, b]))
    return dict(sorted(found.items(), key=lambda pair: -pair[1]))


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("action", choices=["record", "compare"])
    parser.add_argument("folder", type=Path)
    parser.add_argument("cases", nargs="*", default=[""])
    asked, changed = parser.parse_args(), False
    if asked.action == "record":
        shutil.copytree(ROOT / "experiments", asked.folder, dirs_exist_ok=True)
    os.chdir(asked.folder)
    for name in (name for name in CASES if name.startswith(tuple(asked.cases))):
        start, file = time.process_time(), f"{name}.npz"
        with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
            new = dict(arrays(CASES[name]()))
        outcome = f"{len(new)} arrays"
        if asked.action == "record":
            np.savez(file, **new)
        elif found := differences(dict(np.load(file)), new):
            largest = ", ".join(f"{k} {size:.1e}" for k, size in list(found.items())[:4])
            outcome, changed = f"DIFFERS in {len(found)} of {outcome}: {largest}", True
        else:
            outcome += " identical"
        print(f"{name}: {outcome} ({time.process_time() - start:.1f} s)", flush=True)
    sys.exit(changed)


if __name__ == "__main__":
    main()
