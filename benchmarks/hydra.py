"""CPU time of a 53-year Hydra run of Georges Bank, after reading and compiling.

python benchmarks/hydra.py [DATA_FOLDER]
"""

import os
import sys
import time
import timeit
from pathlib import Path

from threadpoolctl import threadpool_limits

from operating_models.hydra import Hydra
from operating_models.hydra.dynamics import replay
from operating_models.hydra.reader.conversion import read_parameters

REFERENCE = Path(os.environ.get("MSE_REFERENCE_DATA", "../shared/reference"))
RUNS = 50


def main(data=REFERENCE / "hydra_georges_bank"):
    system = read_parameters(Path(data), Hydra.FileOptions())

    def run():
        """From the parameters: all rates, every step, and the yearly series."""
        return replay(system).series

    run()
    with threadpool_limits(1):
        batches = timeit.repeat(run, timer=time.process_time, number=RUNS, repeat=9)
    best, median = (1000 * sorted(batches)[i] / RUNS for i in (0, 4))
    print(f"One run of {system.n_years} years: {median:.2f} CPU ms (median; best {best:.2f})")


if __name__ == "__main__":
    main(*sys.argv[1:])
