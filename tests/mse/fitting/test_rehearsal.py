import subprocess
import sys

from tests.conftest import ROOT

SCRIPT = """
from mse.fitting import optimiser, pilot_curvature, quick_check, warm_start
from mse.fitting.rehearsal import rehearse_fit
from tests.experiments import ASSESSED, replicate

def compiled():
    modules = optimiser, pilot_curvature, quick_check, warm_start
    members = (item for module in modules for item in vars(module).items())
    return {name: own.signatures for name, own in members if hasattr(own, "bare")}

assert rehearse_fit()
rehearsed = compiled()
replicate(ASSESSED, years=3)
print([name for name, own in compiled().items() if own != rehearsed[name]])
"""


def test_it_compiles_the_search_that_a_real_refit_runs():
    assert subprocess.check_output([sys.executable, "-c", SCRIPT], cwd=ROOT).strip() == b"[]"
