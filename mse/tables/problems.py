"""Collects what is wrong with a file, so that all of it is reported at once."""

from collections.abc import Iterable

from mse.errors import InputError

MOST_CELLS_NAMED = 8


def spans(numbers: Iterable[int]) -> str:
    """Whole numbers in short: "1979-1981, 1990"."""
    runs: list[list[int]] = []
    for number in sorted(set(numbers)):
        if runs and runs[-1][1] == number - 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    return ", ".join(str(a) if a == b else f"{a}-{b}" for a, b in runs)


class Messages:
    """Distinct messages in order. The same words about many cells of a column make one."""

    def __init__(self) -> None:
        self._addresses: dict[tuple[str, str, str], dict[str, None]] = {}

    def add(self, place: str, text: str, address: str = "", column: str = "") -> None:
        addresses = self._addresses.setdefault((place, column, text), {})
        if address:
            addresses[address] = None

    def __bool__(self) -> bool:
        return bool(self._addresses)

    def lines(self) -> tuple[str, ...]:
        lines = []
        for (place, column, text), addresses in self._addresses.items():
            named = list(addresses)[:MOST_CELLS_NAMED]
            if len(named) > 1 and named[0].startswith("cell "):
                named = [f"cells {', '.join(name.removeprefix('cell ') for name in named)}"]
            where = ", ".join([place, *named])
            if len(addresses) > MOST_CELLS_NAMED:
                where += f" and {len(addresses) - MOST_CELLS_NAMED} more"
            if column:
                where += f" ({column})"
            lines.append(f"{where}: {text}" if where else text)
        return tuple(lines)


class Problems:
    """`errors` make the input unusable. `notes` say what was assumed or left out."""

    def __init__(self) -> None:
        self.errors = Messages()
        self.notes = Messages()

    def include(self, error: InputError) -> None:
        for problem in error.problems:
            self.errors.add("", problem)
