"""One Biology for the replicates that take turns, so that what follows from it is derived once."""

from collections.abc import Callable, Hashable
from functools import wraps
from typing import Any, Self, TypeVar, cast

from mse.contracts.biology import Biology

Function = TypeVar("Function", bound=Callable[..., Any])


class CommonBiology(Biology):
    """Only built-in plug-ins are given one, as they never change its arrays or what is derived."""

    @classmethod
    def of(cls, biology: Biology) -> Self:
        return cls(**vars(biology))

    def through(self, last_year: int) -> Self:
        """Replicates ask for the same year in turn, so only the latest is kept."""
        latest: Self | None = vars(self).get("_latest")
        if latest is None or latest.last_year != last_year:
            latest = vars(self)["_latest"] = super().through(last_year)
        return latest


def once_per_biology(function: Function) -> Function:
    """For a function of a Biology and of hashable arguments. Never change its result."""

    @wraps(function, updated=())
    def kept(biology: Biology, *arguments: Hashable) -> Any:
        if type(biology) is not CommonBiology:
            return function(biology, *arguments)
        derived, key = vars(biology), (function, arguments)
        if (known := derived.get("_derived")) is None:
            known = derived["_derived"] = {}
        if key not in known:
            known[key] = function(biology, *arguments)
        return known[key]

    return cast(Function, kept)
