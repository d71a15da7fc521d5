"""The years of the history whose biology and selectivity the projection takes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from mse.arrays import Array, Ints
from mse.contracts import Biology, Options, Streams
from mse.errors import InputError

_LAST_YEAR = slice(-1, None)
_BIOLOGY = (
    *("weight", "spawning_weight", "maturity", "natural_mortality", "residual_mortality"),
    *("ration", "numbers"),
)


class LikeYearsOptions(Options):
    """The projection has the mean biology and selectivity of `like_years`, a first and a last year.

    For what is listed in `resample`, each projected year takes one of those years at random.
    """

    like_years: tuple[int, int] | None = None  # the last year
    selectivity_years: tuple[int, int] | None = None  # like_years
    resample: list[Literal["biology", "selectivity"]] = Field(default_factory=list)

    @model_validator(mode="after")
    def _years_to_resample(self) -> Self:
        if not all(self._spans()[what] for what in self.resample):
            raise ValueError("resample: give like_years too, the first and last year to draw from.")
        return self

    def notes(self) -> list[str]:
        return [
            f"Future {what} is {'resampled from' if what in self.resample else 'the mean of'} "
            f"{years[0]} to {years[1]}."
            for what, years in self._spans().items()
            if years
        ]

    def _spans(self) -> dict[str, tuple[int, int] | None]:
        return {
            "biology": self.like_years,
            "selectivity": self.selectivity_years or self.like_years,
        }


class LikeYears(NamedTuple):
    """Positions in the history. With `drawn`, each projected year has one of its own."""

    rows: slice = _LAST_YEAR
    drawn: Ints | None = None

    @property
    def chosen(self) -> bool:
        return self.rows != _LAST_YEAR

    def at(self, past: Array, row: int) -> Array:
        """One projected year's values, from the history's by year."""
        return np.asarray(past[self.rows_at(row)].mean(axis=0))

    def rows_at(self, row: int) -> slice:
        """For a row of the forcing."""
        return self.rows if self.drawn is None else slice(self.drawn[row], self.drawn[row] + 1)

    def extended(self, past: Array, n_years: int) -> Array:
        """By year: the history's values, and then those of `n_years` of projection."""
        if self.drawn is not None:
            return np.concatenate([past, past[self.drawn]])
        return np.concatenate(
            [past, past[self.rows].mean(axis=0, keepdims=True).repeat(n_years, 0)]
        )

    def extended_biology(self, past: Biology, n_years: int) -> Biology:
        """Covariates and fleets' selectivities stay as in the last year."""
        biology = past.through(past.last_year + n_years)
        if not self.chosen:
            return biology

        def extended(part: Any, names: Sequence[str]) -> Any:
            own = {name: getattr(part, name) for name in names}
            known = {k: x[: past.n_years] for k, x in own.items() if x is not None}
            return replace(part, **{k: self.extended(x, n_years) for k, x in known.items()})

        return replace(
            biology,
            stocks=tuple(extended(own, _BIOLOGY) for own in biology.stocks),
            other_predators=tuple(extended(own, _BIOLOGY) for own in biology.other_predators),
            fleets=tuple(extended(own, ["weight"]) for own in biology.fleets),
        )

    def draw(self, source: str, years: range, streams: Streams) -> Self:
        """All species take the same year, which keeps what they have in common."""
        first, stop = self.rows.start, self.rows.stop
        drawn = [streams.generator(source, year).integers(first, stop) for year in years]
        return self._replace(drawn=np.array(drawn))


def like_years(options: LikeYearsOptions, history: range) -> tuple[LikeYears, LikeYears]:
    """Of the biology, and of selectivity."""
    biology = _like("like_years", options.like_years, history, LikeYears())
    return biology, _like("selectivity_years", options.selectivity_years, history, biology)


def _like(
    setting: str, years: tuple[int, int] | None, history: range, default: LikeYears
) -> LikeYears:
    if years is None:
        return default
    if not history[0] <= years[0] <= years[1] <= history[-1]:
        raise InputError(f"{setting}: give a first and a last year, {history[0]} to {history[-1]}.")
    return LikeYears(slice(years[0] - history[0], years[1] - history[0] + 1))
