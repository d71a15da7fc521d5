"""CPU time per replicate of bering_sea_benchmark, on one core and after start-up.

python benchmarks/bering_sea.py [DATA_FOLDER] [REPLICATES]
"""

import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import mse

REFERENCE = Path(os.environ.get("MSE_REFERENCE_DATA", "../shared/reference"))


def cpu_seconds(data, replicates):
    """A whole run in this process, with its store and report."""
    with tempfile.TemporaryDirectory() as out:
        start = time.process_time()
        results = mse.run("bering_sea_benchmark", out, data=data, replicates=replicates, workers=1)
        seconds = time.process_time() - start
        return seconds, results[["fit_status", "max_gradient"]].isel(species=0).load()


def main(data=REFERENCE / "ceattle", replicates=50):
    replicates = int(replicates)
    cpu_seconds(data, 1)  # compiles the kernels, or loads them
    start_up, _ = cpu_seconds(data, 1)
    total, fits = cpu_seconds(data, replicates + 1)
    print(f"Start-up, with conditioning, one replicate and the report: {start_up:.1f} CPU s")
    print(f"Each of {replicates} more replicates: {(total - start_up) / replicates:.3f} CPU s")
    sound = (fits["fit_status"] == 0) & (fits["max_gradient"] < 1e-4)
    print(f"Refits converged to a gradient below 1e-4: {np.sum(sound.values)} of {sound.size}")


if __name__ == "__main__":
    main(*sys.argv[1:])
