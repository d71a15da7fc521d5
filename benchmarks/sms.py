"""CPU time of SMS on a key run, by default the Baltic's, on one core and after compilation.

python benchmarks/sms.py [FOLDER]
"""

import os
import sys
import time
from pathlib import Path
from statistics import median

import numpy as np
from threadpoolctl import threadpool_limits

from estimators.sms import SmsEstimator
from estimators.sms.data import FitInputs
from mse.fitting.checked_fit import checked_fit
from mse.fitting.fitted import GRADIENT_LIMIT
from mse.fitting.solving import solve
from mse.fitting.uncertainty import standard_errors
from operating_models.sms.dynamics import replay
from operating_models.sms.reader import read_fitted

REFERENCE = Path(os.environ.get("MSE_REFERENCE_DATA", "../shared/reference"))


def cpu_seconds(work, repeats):
    """The median, and the result."""
    result, times = work(), []  # the first call compiles the kernels, or loads them
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return median(times), result


@threadpool_limits.wrap(1)
def main(folder=REFERENCE / "sms_baltic"):
    run, values = read_fitted(Path(folder))
    seconds, published = cpu_seconds(lambda: replay(run, values).series, 300)
    print(f"Replay of {len(published.years)} years from the parameters: {1e3 * seconds:.2f} CPU ms")
    model, stocks = SmsEstimator.model, tuple(range(len(run.species)))
    seconds, fitted = cpu_seconds(lambda: solve(model, FitInputs(run), stocks, GRADIENT_LIMIT), 3)
    estimated = fitted.restored().population.history().series
    gap = np.abs(estimated.ssb / published.ssb - 1).max()
    print(f"Fit from default starts: {seconds:.2f} CPU s")
    print(f"Its objective: {fitted.solution.value:.6f}; largest relative error in SSB: {gap:.1e}")
    start = time.process_time()
    fit = checked_fit(model, FitInputs(run))  # `run` holds no stored estimates
    checked = time.process_time()
    standard_errors(fit)
    print(f"The same, polished and with its Hessian: {checked - start:.2f} CPU s")
    print(f"Standard errors of its series: {time.process_time() - checked:.2f} CPU s")


if __name__ == "__main__":
    main(*sys.argv[1:])
