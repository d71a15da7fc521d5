"""Speed against an earlier revision, with both timed in turns in one run.

    python benchmarks/against.py [REVISION] [--rounds N] [--only TEXT]

Both run the revision's own experiment files, through the runner's blocks and the command line.
The revision's dependencies must be installed. Run it when nothing else runs.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import tomllib
import warnings
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from statistics import median
from typing import NamedTuple

ROOT = Path(__file__).resolve().parent.parent
REFERENCE = Path(os.environ.get("MSE_REFERENCE_DATA", ROOT / "../shared/reference")).resolve()


class Case(NamedTuple):
    experiment: str
    data: str
    policy: str
    replicates: int  # in a block, no more than a run puts in one
    changes: dict | None = None  # of the policy


WITH_PREDATION = {
    "estimator": {"type": "ceattle", "predation": True},
    "rule": {"type": "hockey_stick", "F": "FB40%", "trigger": "0.4 B0"},
}
BERING = Case("bering_sea_benchmark", "ceattle", "tier3", 24)
BALTIC = Case("baltic_sea", "sms_baltic", "tier3", 24)
GEORGES = Case("georges_bank", "hydra_georges_bank", "tier3", 12)
SITKA = Case("sitka_herring", "herring_sitka", "threshold_ceattle", 24)
REPLICATES = {
    "bering_sea_benchmark": BERING,
    "bering_sea_benchmark, with predation": BERING._replace(replicates=12, changes=WITH_PREDATION),
    "baltic_sea, with CEATTLE": BALTIC,
    "baltic_sea, with SMS": BALTIC._replace(replicates=12, changes={"estimator": "sms"}),
    "georges_bank, with CEATTLE": GEORGES,
    "georges_bank, with Hydra": GEORGES._replace(replicates=1, changes={"estimator": "hydra"}),
    "sitka_herring, with CEATTLE": SITKA,
    "sitka_herring, with HER": SITKA._replace(policy="threshold"),
}


def serve_blocks(name, experiments):
    """In the tree on the path, a run stops after its first block and times one for each line read.

    It prints the CPU seconds of a replicate, or for the line "profile" their share in kernels.
    """
    from sampling import Profile

    import mse
    from mse.running import pool

    case, run_block = REPLICATES[name], pool.run_block
    given = tomllib.loads((Path(experiments) / f"{case.experiment}.toml").read_text("utf-8"))
    given["policies"] = {"timed": given["policies"][case.policy] | (case.changes or {})}

    def serve(task, block, *more):
        run_block(task, block, *more)
        print(0, flush=True)
        for turn, line in enumerate(sys.stdin):
            first = 2 + turn * case.replicates
            block = replace(block, replicates=range(first, first + case.replicates))
            with Profile() if "profile" in line else nullcontext() as profile:
                start = time.process_time()
                assert run_block(task, block, *more).arrays
                seconds = (time.process_time() - start) / case.replicates
            kinds = profile and profile.kinds
            print(kinds["kernels"] / kinds.total() if kinds else seconds, flush=True)
        os._exit(0)

    pool.run_block = serve
    with warnings.catch_warnings(action="ignore"):
        mse.run(given, "out", data=REFERENCE / case.data, replicates=1, workers=1)


def environment_of(tree):
    """Python keeps its bytecode, as it does for an installed package."""
    own = {"PYTHONPATH": str(tree), "OPENBLAS_NUM_THREADS": "1", "PYTHONDONTWRITEBYTECODE": ""}
    return os.environ | own


@contextmanager
def block_timer(tree, name, experiments):
    command = [sys.executable, __file__, "--child", json.dumps([name, str(experiments)])]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(command, cwd=folder, env=environment_of(tree), **pipes) as child,
    ):

        def ask(line=""):
            print(line, file=child.stdin)
            return float(child.stdout.readline())

        float(child.stdout.readline())
        yield ask


def in_tree(tree, *arguments, **environment):
    """Python's output, and its CPU and wall seconds."""
    before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        cwd=tree,
        env=environment_of(tree) | environment,
        capture_output=True,
        text=True,
    )
    if done.returncode:
        sys.exit(done.stderr)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    cpu = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return done.stdout, cpu, time.perf_counter() - start


def one_replicate(experiments):
    def cpu(tree):
        with tempfile.TemporaryDirectory() as out:
            file, data = experiments / "bering_sea_benchmark.toml", REFERENCE / "ceattle"
            run = "-m", "mse", "run", file, "--data", data, "--replicates", 1, "--out", out
            return in_tree(tree, *run)[1]

    return lambda tree: min(cpu(tree), cpu(tree))  # the first may compile


def cold_demo(experiments):
    """As `make demo` runs it, on all cores."""

    def wall(tree):
        with tempfile.TemporaryDirectory() as out, tempfile.TemporaryDirectory() as cache:
            run = "-m", "mse", "run", experiments / "demo.toml", "--out", out
            return in_tree(tree, *run, NUMBA_CACHE_DIR=cache)[2]

    return wall


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("revision", nargs="?", default="19c8843")
    parser.add_argument(
        "--rounds", type=int, default=9, help="blocks on each side; commands get a third as many"
    )
    parser.add_argument("--only", default="", help="the rows whose names hold this text")
    parser.add_argument("--child", help=argparse.SUPPRESS)
    asked = parser.parse_args()
    if asked.child:
        return serve_blocks(*json.loads(asked.child))
    commit = subprocess.check_output(["git", "rev-parse", asked.revision], cwd=ROOT, text=True)
    if not (old := ROOT / "out" / f"revision_{commit[:10]}").exists():  # kept, with its kernels
        archive = subprocess.check_output(["git", "archive", commit.strip()], cwd=ROOT)
        old.mkdir(parents=True)
        subprocess.run(["tar", "-x", "-C", old], input=archive, check=True)
    experiments = old / "experiments"
    commands = {
        "A run of one replicate, whole command": one_replicate(experiments),
        "The demo from a cold cache, wall time": cold_demo(experiments),
    }
    print(f"| CPU seconds | {asked.revision} | Now | Times as fast | In kernels |")
    print("|---|--:|--:|--:|--:|")
    for name in (name for name in REPLICATES if asked.only in name):
        with (
            block_timer(old, name, experiments) as then,
            block_timer(ROOT, name, experiments) as now,
        ):
            show(name, [(then(), now()) for _ in range(asked.rounds)], f"{now('profile'):.0%}")
    for name, run in commands.items():
        if asked.only in name:
            show(name, [(run(old), run(ROOT)) for _ in range(max(asked.rounds // 3, 1))])
    return None


def show(name, pairs, share=""):
    """The ratio is the median over pairs, whose two sides meet the same pace of the machine."""
    then, now = map(median, zip(*pairs, strict=True))
    ratio = median(first / second for first, second in pairs)
    print(f"| {name} | {then:.3g} | {now:.3g} | {ratio:.1f} | {share} |", flush=True)


if __name__ == "__main__":
    main()
