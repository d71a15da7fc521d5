"""How the runner scales. It needs no data files.

python benchmarks/scale.py              all of the below
python benchmarks/scale.py start_up     `mse --help` and a run of one replicate
python benchmarks/scale.py speed_up     two workers against one
python benchmarks/scale.py memory [REPLICATES ...]
python benchmarks/scale.py policies [COUNT ...]
python benchmarks/scale.py throughput   what the client sustains, and a projection from it

The first two are wall times, so they need an idle machine with two cores or more.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import psutil
import xarray as xr

from mse.experiment.loading import load, shipped
from mse.experiment.planning import plan
from mse.loop.record import VARIABLES, Record
from mse.results.inventory import survey
from mse.results.job import LEADING, Job
from mse.results.provenance import Provenance
from mse.results.writer import Writer
from mse.running import backlog
from mse.running.pool import open_pool
from mse.running.source import current_code
from mse.running.tasks import PairingTask
from mse.storage.groups import placeholder

MSE = sys.executable, "-m", "mse"
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
OUTPUTS = "differences.csv", "report.html"
SHAPE = 20, 3  # years and species of the Bering Sea benchmark
# One species and two years, so that 100,000 replicates take minutes.
SMALL = """
years = 2
[scenarios.base.operating_model]
type = "ceattle"
history_years = 10
[scenarios.base.operating_model.species.Fish]
last_age = 5
linf = 30
k = 0.5
maturity = { age_50 = 2 }
natural_mortality = 0.3
recruits = 2_000_000
fishery = { age_50 = 2.5, F = [0.1, 0.4] }
survey = { age_50 = 1.5 }
[policies.shortcut]
estimator = "shortcut"
rule = { type = "constant_f", F = 0.2 }
"""


def _wall(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def wall_seconds(*arguments):
    command = [*MSE, *map(str, arguments)]
    return _wall(partial(subprocess.run, command, check=True, capture_output=True))


def run_seconds(experiment, *arguments):
    with tempfile.TemporaryDirectory() as out:
        return wall_seconds("run", experiment, "--out", out, *arguments)


def one_replicate(experiment, *arguments):
    seconds = [run_seconds(experiment, "--replicates", 1, *arguments) for _ in range(5)]
    best, median = np.quantile(seconds, [0, 0.5])
    print(f"mse run {experiment} --replicates 1: median of 5 {median:.1f} s, best {best:.1f} s")


def start_up():
    print(f"mse --help: {min(wall_seconds('--help') for _ in range(5)):.2f} s, best of 5")
    one_replicate("demo")


def speed_up(replicates=80, rounds=5):
    """The demo's policies, with their yearly refits. In turns, since a machine's pace drifts."""
    replicates, pairings = int(replicates), plan(load("demo")).pairings
    tasks = {key: PairingTask(pairing).warmed(1) for key, pairing in pairings.items()}
    spawn = multiprocessing.get_context("spawn")
    with open_pool(1) as one, open_pool(2) as two, spawn.Pool(2) as plain:
        ways = {
            "one worker": partial(one.compute, tasks, 1, replicates),
            "two workers": partial(two.compute, tasks, 1, replicates),
            "two processes without dask": partial(
                plain.map, partial(_alone, tasks), [replicates // 2] * 2
            ),
        }
        seconds = [[_wall(way) for way in ways.values()] for _ in range(1 + int(rounds))][1:]
    for name, own in zip(ways, np.transpose(seconds), strict=True):
        gain = np.transpose(seconds)[0] / own
        print(
            f"After start-up, {name}: {np.median(own):.1f} s, {np.median(gain):.2f} times as fast "
            f"({gain.min():.2f} to {gain.max():.2f} in {len(own)} rounds)"
        )
    whole = [run_seconds("demo", "--replicates", 5 * replicates, "--workers", n) for n in (1, 2)]
    print(
        f"The whole command, {5 * replicates} replicates: {whole[0]:.0f} s on one worker and "
        f"{whole[1]:.0f} s on two, {whole[0] / whole[1]:.2f} times as fast"
    )


def _alone(tasks, replicates):
    with open_pool(1) as pool:
        pool.compute(tasks, 1, replicates)


def memory(*counts):
    """Peak resident memory. The client's includes its summaries and report."""
    for replicates in map(int, counts or (10_000, 100_000)):
        with tempfile.TemporaryDirectory() as folder:
            (file := Path(folder, "small.toml")).write_text(SMALL)
            out = Path(folder, "out")
            arguments = "run", file, "--out", out, "--replicates", replicates, "--workers", 2
            client, worker = _peaks([*MSE, *map(str, arguments)])
            files = [path for path in (out / "results.zarr").rglob("*") if path.is_file()]
            print(
                f"{replicates:,} replicates: client {client / 1e6:.0f} MB, largest worker "
                f"{worker / 1e6:.0f} MB; store {sum(f.stat().st_size for f in files) / 1e6:.1f} MB "
                f"in {len(files):,} files",
                flush=True,
            )


def _peaks(command):
    process, client, worker = psutil.Popen(command, stdout=subprocess.DEVNULL), 0, 0
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            client = max(client, process.memory_info().rss)
            worker = max([worker, *(child.memory_info().rss for child in process.children())])
        time.sleep(0.25)
    if process.returncode:
        raise SystemExit("The run failed.")
    return client, worker


def noise(streams):
    """A record that costs next to nothing, and does not compress."""
    values = streams.generator("noise", 0).random((len(VARIABLES), *SHAPE))
    return Record(streams.replicate, dict(zip(VARIABLES, values, strict=True)))


def _noise_job(replicates):
    labels = ["base"], ["noise"], np.arange(1, replicates + 1), *map(np.arange, SHAPE)
    coordinates = dict(zip((*LEADING, "year", "species"), labels, strict=True))
    variable = list(coordinates), placeholder((1, 1, replicates, *SHAPE))
    template = xr.Dataset(dict.fromkeys(VARIABLES, variable), coordinates)
    return Job(template=template, tasks={("base", "noise"): noise}, seed=1, settings={})


def policies(*counts):
    """The demo's three species under a grid of F, in one process."""
    head = shipped()["demo"].read_text("utf-8").partition("[all_policies]")[0]
    for count in map(int, counts or (100, 300, 1000)):
        grid = np.linspace(0.01, 0.6, count).round(5).tolist()
        policy = f'[policies.f]\nestimator = "shortcut"\nrule = "constant_f"\ngrid.rule.F = {grid}'
        with tempfile.TemporaryDirectory() as folder:
            (file := Path(folder, "grid.toml")).write_text(head + policy, "utf-8")
            run = "run", file, "--out", folder, "--replicates", 2, "--years", 10, "--workers", 1
            process = subprocess.Popen([*MSE, *map(str, run)], **QUIET)
            _, status, used = os.wait4(process.pid, 0)
            assert status == 0
            sizes = (Path(folder, name).stat().st_size / 1e6 for name in OUTPUTS)
            print(
                f"{count:,} policies: {used.ru_utime + used.ru_stime:.0f} CPU s, "
                f"{used.ru_maxrss / 1000:.0f} MB of memory; "
                + ", ".join(f"{k} {size:.1f} MB" for k, size in zip(OUTPUTS, sizes, strict=True)),
                flush=True,
            )


def throughput(replicates=20_000, blocks=500):
    """CPU time of the client, which holds the scheduler too, while two workers make noise."""
    replicates, blocks = int(replicates), int(blocks)
    job = _noise_job(replicates)
    with open_pool(2) as pool, tempfile.TemporaryDirectory() as out:
        pool.compute(job.tasks, 1, 10)
        with patch.object(backlog, "MOST_REPLICATES", 1):
            per_block = _cpu_seconds(partial(pool.compute, job.tasks, 1, blocks)) / blocks
        chunks, stock = survey(Path(out), job, None, code := current_code(()), recompute=False)
        writer = Writer(chunks, stock, job, None, Provenance({1: code}), 1)
        writer.begin()
        per_replicate = _cpu_seconds(partial(_store, pool, job, writer)) / replicates
    print(f"Scheduling: {1e3 * per_block:.1f} ms a block, or {1 / per_block:,.0f} blocks a second")
    print(
        f"Receiving and writing: {1e3 * per_replicate:.3f} ms a replicate, or "
        f"{1 / per_replicate:,.0f} replicates a second"
    )
    print("Projection, not measured, with the client half busy and no cost for heartbeats:")
    spare = max(0.5 - backlog.BLOCKS_PER_SECOND * per_block, 0)
    for seconds in 0.02, 0.2, 1.0:
        print(f"  at {seconds} s a replicate, {spare / per_replicate * seconds:,.0f} cores")


def _store(pool, job, writer):
    for result in filter(None, pool.results(pool.pack(job.tasks), writer.stock.pending, 1)):
        writer.add(result)
        writer.write_if_due()
    writer.write()


def _cpu_seconds(call):
    start = time.process_time()
    call()
    return time.process_time() - start


if __name__ == "__main__":
    parts = {part.__name__: part for part in (start_up, speed_up, memory, policies, throughput)}
    for name in sys.argv[1:2] or parts:
        parts[name](*sys.argv[2:])
