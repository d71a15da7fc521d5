"""Estimators whose errors are written down in advance, so that a self-test's answers are known."""

from types import SimpleNamespace

import numpy as np

from mse import InputError
from mse.contracts import FitStatus, Options, Series
from mse.contracts.trial import Quantities, Recovery, Trial

SPECIES = ("<script>Cod</script>", "=Sprat")
YEARS = np.arange(2001, 2005)
SSB = np.outer([1.0, 2, 3, 4], [100, 10])
F = np.outer([0.1, 0, 0.3, 0.4], [1, 1])  # the second year is closed
M2 = np.outer(np.ones(4), [0, 0.5])
# By replicate: ln(estimate / truth), with a standard error of 0.1. The last two fits fail.
MISSES = (0.0, 0.1, -0.15, 0.19, 0.2, 0.3, 3.0, None)


def quantities(factor, parameter, years=slice(None), species=slice(None)):
    ssb, f, m2 = ((factor * values)[years, species] for values in (SSB, F, M2))
    series = Series(years=YEARS[years], ssb=ssb, biomass=2 * ssb, recruits=ssb, F=f)
    return Quantities(series=series, m2=m2, parameters={"log_q[Survey]": parameter})


class Scripted:
    assess = None
    description, species, notes = "a script", SPECIES, ("a <b>note</b>",)
    truth = quantities(1.0, -1.0)

    class FileOptions(Options):
        predation: bool = False

    @classmethod
    def simulator(cls, data, options):
        return cls()

    def simulate(self, streams, error_scale, redraw_recruitment):
        size = np.exp(streams.normal("size", 0)) if redraw_recruitment else 1.0
        miss = MISSES[(streams.replicate - 1) % len(MISSES)]
        return Trial(truth=quantities(size, -1.0), dataset=size, native=miss and miss * error_scale)

    def refit(self, trial):
        if trial.native is None:
            raise ZeroDivisionError("no fish")
        factor, failed = trial.dataset * np.exp(trial.native), trial.native > 1
        return Recovery(
            estimates=quantities(factor, -1.0 + trial.native),
            standard_errors=None if failed else quantities(0.1 * factor, 0.1),
            status=FitStatus.NOT_CONVERGED if failed else FitStatus.CONVERGED,
            max_gradient=1e-6,
        )


class Other:
    """Too high by `bias`, without the first year, and with the species the other way round."""

    assess = None

    class FileOptions(Options):
        bias: float = 0.25
        retrospective: int = 5

    @staticmethod
    def fit(size, options):
        if options.bias < -1:
            raise InputError("it needs lengths.")
        assert options.retrospective == 0
        own = quantities(size * (1 + options.bias), 0, slice(1, None), slice(None, None, -1))
        known = {"species": SPECIES[::-1], "series": own.series, "converged": True}
        lacking = {"standard_errors": None, "overall_m2": None, "parameters": ()}
        return SimpleNamespace(**known, **lacking, max_gradient=0.0)
