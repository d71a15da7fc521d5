"""Warnings about what a result means, gathered into one line for each kind."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

_MOST_FIGURES = 3


@dataclass(frozen=True)
class Caution:
    """Cautions with the same `problem` are of one kind, and share a line:

    "<problem>: <subject>, <subject> and <subject>, under <policies> in <scenarios>. <advice>"
    """

    problem: str  # a sentence without its full stop, and with no name or number that varies
    subject: str = ""  # a species, with its figures in brackets
    advice: str = ""  # whole sentences: what it does to the result, and what to set
    scenario: str = ""
    policy: str = ""


def listed(names: Iterable[str], most: int = 12) -> str:
    first = list(names)
    if len(first) > most:
        first = [*first[: most - 1], f"{len(first) - most + 1} others"]
    return " and ".join(filter(None, [", ".join(first[:-1]), *first[-1:]]))


def lines(cautions: Iterable[Caution], scenarios: Sequence[str]) -> list[str]:
    """Scenarios are named only where a caution does not hold in all of them."""
    kinds: dict[str, list[Caution]] = {}
    for caution in cautions:
        kinds.setdefault(caution.problem, []).append(caution)
    return [_line(own, scenarios) for own in kinds.values()]


def warn(texts: Iterable[str]) -> None:
    for text in texts:
        # Unlike warnings.warn, this is not silenced by the same warning of an earlier run.
        warnings.warn_explicit(text, UserWarning, "mse", 0)


def _line(kind: Sequence[Caution], all_scenarios: Sequence[str]) -> str:
    subjects, policies, scenarios = (
        list(dict.fromkeys(filter(None, (getattr(caution, name) for caution in kind))))
        for name in ("subject", "policy", "scenario")
    )
    text = kind[0].problem + f": {listed(_merged(subjects))}" * bool(subjects)
    if policies:
        text += f", under {listed(policies, most=6)}"
    if 0 < len(scenarios) < len(all_scenarios):
        text += f", in scenario{'s' * (len(scenarios) > 1)} {listed(scenarios, most=6)}"
    return f"{text}. {kind[0].advice}".rstrip()


def _merged(subjects: Sequence[str]) -> list[str]:
    """A species is named once, with the figures that it has in different scenarios."""
    figures: dict[str, list[str]] = {}
    for subject in subjects:
        name, _, figure = subject[:-1].partition(" (") if subject.endswith(")") else ("", "", "")
        figures.setdefault(name or subject, []).extend([figure] * bool(name))
    return [
        f"{name} ({'; '.join(own[:_MOST_FIGURES])}{'; …' * (len(own) > _MOST_FIGURES)})"
        if own
        else name
        for name, own in figures.items()
    ]
