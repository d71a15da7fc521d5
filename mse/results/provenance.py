"""Which code made a store's replicates, and whether the latest code gives the same results."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Self

from mse.cautions import Caution
from mse.storage.groups import Labelled

OWN = "multispecies-mse"
TOLERANCE = 1e-3  # relative
UNRECORDED = 0  # the number of code that left no digest
_DIFFERENT = "The store holds replicates from other code, which gave other results"
_UNCHECKED = "The store holds replicates from other code, and repeating one of them met an error"
_ADVICE = (
    "Tables and figures pool them with any newer replicates, and with the latest code's history "
    "and reference points. Run the same command with --recompute (in Python, recompute=True) to "
    "compute them again."
)


@dataclass(frozen=True, kw_only=True)
class Code:
    digest: str | None
    versions: dict[str, str]  # by package
    sources: dict[str, str]  # digests, by package or module

    def __str__(self) -> str:
        source = f" with digest {self.digest[:8]}" if self.digest else ""
        return f"version {self.versions.get(OWN, 'unknown')}{source}"


@dataclass(frozen=True, kw_only=True)
class Check:
    """One replicate that `code` stored, computed again by the code numbered `against`."""

    scenario: str
    policy: str
    code: int
    against: int
    replicates: int  # that the pairing holds from `code`
    replicate: int
    difference: float | None  # the largest relative one, or None if the replicate met an error
    variable: str  # that has it

    @property
    def agrees(self) -> bool:
        return self.difference is not None and self.difference < TOLERANCE


@dataclass(frozen=True)
class Provenance:
    """`checks` are of the replicates still stored, against the code that ran last."""

    codes: Mapping[int, Code]  # by the number in the ledger
    checks: Sequence[Check] = ()

    @classmethod
    def of(cls, attributes: Mapping[Any, Any]) -> Self:
        if "codes" not in attributes:
            versions = json.loads(attributes.get("package_versions", "{}"))
            return cls({UNRECORDED: Code(digest=None, versions=versions, sources={})})
        codes, checks = (json.loads(attributes[name]) for name in ("codes", "code_checks"))
        return cls({int(k): Code(**own) for k, own in codes.items()}, [Check(**c) for c in checks])

    def number_of(self, code: Code, taken: Iterable[int]) -> int:
        """Its own if it is known, and otherwise a new one."""
        known = (number for number, own in self.codes.items() if own.digest == code.digest)
        return next(known, max([UNRECORDED, *self.codes, *taken]) + 1)

    def tables(self) -> dict[str, Any]:
        codes = {number: asdict(code) for number, code in self.codes.items()}
        return {"codes": codes, "code_checks": [asdict(check) for check in self.checks]}

    def cautions(self) -> list[Caution]:
        kinds: dict[tuple[str, int], list[Check]] = {}
        for check in self.checks:
            if not check.agrees:
                problem = _UNCHECKED if check.difference is None else _DIFFERENT
                kinds.setdefault((problem, check.code), []).append(check)
        subjects = {kind: self._subject(checks) for kind, checks in kinds.items()}
        return [
            Caution(kind[0], subjects[kind], _ADVICE, check.scenario, check.policy)
            for kind, checks in kinds.items()
            for check in checks
        ]

    def _subject(self, checks: Sequence[Check]) -> str:
        worst = max(checks, key=lambda check: check.difference or 0)
        code = self.codes.get(worst.code, "unrecorded code")
        text = f"{sum(check.replicates for check in checks):,} from {code}"
        if worst.difference is None:
            return text
        size = f" by up to {worst.difference:.1%}" * (worst.difference < 1)
        return f"{text} ({worst.variable} differs{size})"


def code_cautions(results: Labelled) -> list[Caution]:
    """For a store with replicates that the code which last ran it does not reproduce."""
    return Provenance.of(results.attrs).cautions()
