"""Numbers written as text, with either decimal mark."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
# 1,234 or 1.234: a decimal fraction in one country and a whole number in the next.
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?", re.ASCII)
_LOOKALIKES = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019", "--   '")
_LONGEST = 400


def _tidy(text: str) -> str:
    # A leading apostrophe is how a spreadsheet is told to keep a number as text.
    return text.translate(_LOOKALIKES).removeprefix("'") if len(text) <= _LONGEST else ""


def looks_like_number(text: str) -> bool:
    text = _tidy(text)
    return bool(_PLAIN.fullmatch(text) or _GROUPED.fullmatch(text))


@dataclass(frozen=True)
class Notation:
    """How one table writes numbers: how often each mark is beyond doubt decimal, or thousands."""

    decimal: Counter[str]
    thousands: Counter[str]

    @classmethod
    def of(cls, texts: Iterable[str], likely_mark: str = "") -> "Notation":
        notation = cls(Counter(likely_mark), Counter())
        for text in map(_tidy, set(texts)):
            if _EITHER.fullmatch(text):
                continue
            if _PLAIN.fullmatch(text):
                notation.decimal.update(mark for mark in ".," if mark in text)
            elif grouped := _GROUPED.fullmatch(text):
                notation.thousands.update(grouped[1])
                notation.decimal.update(grouped[2] or "")
        return notation

    def parse(self, text: str) -> float:
        """Raises ValueError, with the reason, for what is no number or could be two."""
        text = _tidy(text)
        either = _EITHER.fullmatch(text)
        if either and not self._is_decimal(either[1], text):
            return float(text.replace(either[1], ""))
        if _PLAIN.fullmatch(text):
            return float(text.replace(",", "."))
        if grouped := _GROUPED.fullmatch(text):
            return float(text.replace(grouped[1], "").replace(",", "."))
        raise ValueError("is not a number")

    def _is_decimal(self, mark: str, text: str) -> bool:
        points, commas = self.decimal["."], self.decimal[","]
        if self.thousands[mark]:
            if not self.decimal[mark]:
                return False
        elif points >= commas if mark == "." else commas and not points:
            return True
        fraction, whole = text.replace(",", "."), text.replace(mark, "")
        raise ValueError(f"could mean {fraction} or {whole}; write {fraction}0 or {whole}")
