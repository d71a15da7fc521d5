"""A job of known draws, checks of its store, and processes to run it in."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import xarray as xr

from mse.contracts import Streams
from mse.results.job import LEADING, Job
from mse.storage.groups import placeholder
from tests.draws import SHAPE, Draws

ROOT = Path(__file__).parent.parent


def job(replicates=20, policies=None, seed=1, scenarios=("base",)):
    policies = policies or {"a": Draws(), "b": Draws(2.0)}
    labels = list(scenarios), list(policies), np.arange(1, replicates + 1), [1, 2, 3], ["x", "y"]
    coordinates = dict(zip((*LEADING, "year", "species"), labels, strict=True))
    shape, dimensions = [len(own) for own in labels], list(coordinates)
    variables = {"value": placeholder(shape), "sign": placeholder(shape, "i1")}
    history = {"name_length": ("scenario", [len(name) for name in scenarios])}
    return Job(
        template=xr.Dataset({k: (dimensions, v) for k, v in variables.items()}, coordinates),
        tasks={(scenario, name): task for scenario in scenarios for name, task in policies.items()},
        seed=seed,
        settings={
            "seed": seed,
            "replicates": replicates,
            "scenarios": {name: {} for name in scenarios},
            "policies": {name: {"scale": task.scale} for name, task in policies.items()},
        },
        groups={"history": xr.Dataset(history, {"scenario": list(scenarios)})},
    )


def stored(out):
    return xr.open_zarr(f"{out}/results.zarr", chunks=None).load()


def assert_right(out, job, complete=True):
    """Every replicate that is marked done holds its own draws."""
    results, numbers = stored(out), job.template["replicate"].values.tolist()
    draws = np.array(
        [Streams(job.seed, n).generator("draws", 1).standard_normal(SHAPE) for n in numbers]
    )
    for (scenario, policy), task in job.tasks.items():
        own = results.sel(scenario=scenario, policy=policy)
        done = own["done"].values == 1
        np.testing.assert_array_equal(own["value"].values[done], task.scale * draws[done])
        np.testing.assert_array_equal(own["sign"].values[done], draws[done] > 0)
    assert results.attrs["status"] == ("complete" if complete else "partial")
    assert bool(results["done"].all()) == complete
    assert not complete or results.attrs["failures"] == "[]"
    return results


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def started(*arguments, **settings):
    """Python in a process group of its own, as a terminal would start it."""
    return subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        stderr=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        text=True,
        start_new_session=True,
        **{"cwd": ROOT} | settings,
    )


def until(condition, seconds=300):
    end = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < end, "it never happened"
        time.sleep(0.05)
