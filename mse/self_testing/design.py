"""What a self-test is asked to do, checked before any work."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field

from mse.contracts import Options
from mse.contracts.optional import FitsFiles, SelfTests
from mse.contracts.options import validated
from mse.errors import InputError, located
from mse.experiment.schema import Choice
from mse.registry import find

# The exact medians hold one number for each replicate and year.
MOST_REPLICATES = 100_000
# Diagnostics of a single fit, which would only slow the refits.
UNWANTED = ("retrospective", "jitter")


class Simulation(Options):
    replicates: Annotated[int, Field(ge=1, le=MOST_REPLICATES)]
    seed: Annotated[int, Field(ge=0)]
    error_scale: Annotated[float, Field(ge=1e-4, le=100)]
    redraw_recruitment: bool


def truth_model(name: str | type, options: Mapping[str, Any]) -> Choice:
    return _chosen(name, options, "--model", SelfTests, "cannot simulate data from a fit")


def cross_estimator(given: str | type | Mapping[str, Any]) -> Choice:
    """From a name, or from a table of options with the name as `type`."""
    options = dict(given) if isinstance(given, Mapping) else {"type": given}
    name = options.pop("type", None)
    if not isinstance(name, str | type):
        raise InputError("estimator: name one, or give a table with its name as `type`.")
    with located("estimator"):
        return _chosen(
            name, options, "", FitsFiles, "works only inside a run, and cannot fit a file"
        )


def _chosen(
    name: str | type,
    options: Mapping[str, Any],
    flag: str,
    ability: type[FitsFiles | SelfTests],
    otherwise: str,
) -> Choice:
    with located(flag):
        plugin = find("estimator", name)
        label = name if isinstance(name, str) else name.__qualname__
        if not isinstance(plugin, ability):
            raise InputError(f"{label} {otherwise}.")
    off = {key: 0 for key in UNWANTED if key in plugin.FileOptions.model_fields}
    return Choice(label, plugin, validated(plugin.FileOptions, {**options, **off}))
