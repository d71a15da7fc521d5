"""Performance metrics. Inputs are by (replicate, year, species), and results by replicate."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from mse.arrays import Array, ratio
from mse.contracts import FitStatus

Arrays = Mapping[str, Array]


@dataclass(frozen=True)
class Metric:
    """The mean over replicates of `of`, which sees the stored variables, depletion and breach."""

    name: str
    heading: str
    style: str  # a format specification
    definition: str
    of: Callable[[Arrays], Array]


def _variability(run: Arrays) -> Array:
    catch = run["catch"]
    return ratio(np.abs(np.diff(catch, axis=1)).sum(axis=1), catch[:, 1:].sum(axis=1), np.nan)


def _failed_fits(run: Arrays) -> Array:
    status = run["fit_status"]
    failed = (status == FitStatus.NOT_CONVERGED) | (status == FitStatus.ERROR)
    return ratio(failed.sum(axis=1), (status != FitStatus.NO_ASSESSMENT).sum(axis=1))


def _ssb_error(run: Arrays) -> Array:
    errors = ratio(run["ssb_estimate"], run["ssb"], np.nan) - 1
    return ratio(np.nansum(errors, axis=1), np.isfinite(errors).sum(axis=1), np.nan)


METRICS = (
    Metric(
        "mean_catch",
        "Catch (t)",
        ",.0f",
        "Mean yearly catch.",
        lambda run: run["catch"].mean(axis=1),
    ),
    Metric(
        "catch_variability",
        "Catch variability",
        ".1%",
        "Σ |C(y) − C(y − 1)| ÷ Σ C(y), from the second year. Blank if nothing is caught.",
        _variability,
    ),
    Metric(
        "mean_depletion",
        "Mean depletion",
        ".2f",
        "SSB over unfished SSB, averaged over the projection.",
        lambda run: run["depletion"].mean(axis=1),
    ),
    Metric(
        "final_depletion",
        "Final depletion",
        ".2f",
        "SSB over unfished SSB in the last year.",
        lambda run: run["depletion"][:, -1],
    ),
    Metric(
        "risk_1",
        "Risk 1",
        ".1%",
        "The yearly probability of SSB below the limit, averaged over the years.",
        lambda run: run["breach"].mean(axis=1),
    ),
    Metric(
        "risk_2",
        "Risk 2",
        ".1%",
        "The probability that SSB is below the limit at least once.",
        lambda run: run["breach"].max(axis=1),
    ),
    Metric(
        "risk_3",
        "Risk 3",
        ".1%",
        "The highest yearly probability of SSB below the limit.",
        lambda run: run["breach"],  # by year: the highest is taken after the mean
    ),
    Metric(
        "shortfall_rate",
        "Quota missed",
        ".1%",
        "The share of years in which the fishery could not take what it set out to.",
        lambda run: np.sign(run["shortfall"]).mean(axis=1),
    ),
    Metric(
        "ssb_relative_error",
        "SSB error",
        "+z.1%",
        "Assessed over true SSB of the advice year, minus 1, averaged over converged fits.",
        _ssb_error,
    ),
    Metric(
        "failed_fit_rate",
        "Failed fits",
        ".1%",
        "The share of assessments that did not converge or met an error. Their replicates stay "
        "in every metric, under the policy's fallback.",
        _failed_fits,
    ),
)


def with_status(run: Arrays, limit: float, unfished_ssb: Array) -> Arrays:
    """Adds depletion and breach. `unfished_ssb` is by species, and NaN where it is dynamic."""
    unfished = np.where(np.isnan(unfished_ssb), run["ssb_unfished"], unfished_ssb)
    depletion = ratio(run["ssb"], unfished)
    breach = np.where(np.isnan(depletion), np.nan, depletion < limit)
    return {**run, "depletion": depletion, "breach": breach}
