"""A replicate's twins without fishing, which are the same under every policy."""

from contextlib import suppress
from functools import lru_cache
from typing import Any

from mse.arrays import Array
from mse.contracts import OperatingModel, Streams
from mse.dynamics.projection import ProjectedModel

_MOST_KEPT = 2048  # replicates: more than one task runs before the next has its turn
_LARGEST_KEPT = 1000  # years × species, which bounds what is kept at 33 MB


def built_in_twins(
    model: OperatingModel, start: Any, streams: Streams, n_years: int
) -> dict[str, Array] | None:
    """Their SSB by (year, species), or None if they must be run through the model's `advance`.

    A process runs them once for all policies. So call this before any other plug-in has had the
    model's arrays in its hands, and only copy from the result.
    """
    own = vars(type(model))
    # A subclass of a built-in model may change its years, or keep state.
    if not isinstance(model, ProjectedModel) or "population" not in own or "advance" in own:
        return None
    small = n_years * len(model.biology.stocks) <= _LARGEST_KEPT
    twins = _kept(model.token, streams, n_years) if small else {}
    if not twins:
        with suppress(Exception):  # `advance` meets the error again, and tells its year
            twins |= {
                "ssb_unfished": model.unfished_ssb(start, streams, n_years),
                "ssb_never_fished": model.unfished_ssb(start, streams, n_years, never_fished=True),
            }
    return twins or None


@lru_cache(maxsize=_MOST_KEPT)
def _kept(token: str, streams: Streams, n_years: int) -> dict[str, Array]:
    """Empty until its first caller fills it."""
    return {}
