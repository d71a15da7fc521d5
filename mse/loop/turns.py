"""Running several replicates in turns, a phase of a year at a time.

A refit pushes the rest of the loop's code out of the processor's caches, and that code then takes
two or three times as long. When replicates take turns, only the first of them pays for that.
"""

from collections.abc import Generator, Sequence
from typing import TypeVar

Result = TypeVar("Result")
MOST_IN_TURN = 12  # replicates. More gain nothing, and take more memory.


def in_turns(runs: Sequence[Generator[None, None, Result]]) -> list[Result]:
    """What each returns."""
    results: dict[int, Result] = {}
    while len(results) < len(runs):
        for position, run in enumerate(runs):
            if position not in results:
                try:
                    next(run)
                except StopIteration as end:
                    results[position] = end.value
    return [results[position] for position in range(len(runs))]
