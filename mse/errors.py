"""How bad input is reported."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from itertools import islice
from pathlib import Path

MOST_SHOWN = 200
MOST_COMPARED = 5000


class InputError(ValueError):
    """Input that cannot be used. Each of `problems` names a place and a fix."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return self.problems[0]
        lines = [f"- {problem}" for problem in self.problems[:MOST_SHOWN]]
        if len(self.problems) > MOST_SHOWN:
            lines.append(f"... and {len(self.problems) - MOST_SHOWN} more")
        return "\n".join([f"{len(self.problems)} problems:", *lines])

    def at(self, place: str) -> "InputError":
        """The same problems, each prefixed with where it was found."""
        return InputError(*(f"{place}: {problem}" for problem in self.problems))


class RunError(RuntimeError):
    """A run that could not finish. What it stored is kept, and running it again goes on."""


@contextmanager
def located(place: str, collected: list[str] | None = None) -> Iterator[None]:
    """Prefix problems raised inside with `place`. Given a list, add them to it and carry on."""
    try:
        yield
    except InputError as error:
        placed = error.at(place) if place else error
        if collected is None:
            raise placed from None
        collected += placed.problems


def missing(path: Path) -> str:
    """A message for a path that does not exist, with the nearest name beside it offered."""
    try:
        beside = [other.name for other in islice(path.parent.iterdir(), MOST_COMPARED)]
    except (OSError, ValueError):
        beside = []
    nearest = get_close_matches(path.name, beside, n=1)
    hint = f" Did you mean '{path.with_name(nearest[0])}'?" if nearest else ""
    return f"{path}: there is no such file or folder.{hint}"


def unknown(what: str, name: str, choices: Iterable[str]) -> str:
    """A message for a name that is not among `choices`, with the nearest one offered."""
    by_lower = {choice.lower(): choice for choice in choices}
    nearest = get_close_matches(name.lower(), by_lower, n=1, cutoff=0.5)
    hint = f" Did you mean '{by_lower[nearest[0]]}'?" if nearest else ""
    allowed = ", ".join(by_lower.values()) or "none"
    return f"unknown {what} '{name}'.{hint} Allowed: {allowed}."
