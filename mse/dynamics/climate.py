"""The course of an environmental covariate over the projection."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from mse.arrays import Array, to_length
from mse.contracts import DataFile, Options, Streams
from mse.contracts.options import NonNegative, OneOrMany
from mse.tables.yearly import read_yearly


class Course(Options):
    """A base, plus `offset`, plus `trend` each year, plus stationary AR(1) noise.

    The base is `values` (the last holds on), a column of `file`, or else the historical mean.
    """

    values: OneOrMany[float] | None = None
    file: DataFile | None = None
    column: str | None = None  # the covariate's name
    offset: float = 0.0
    trend: float = 0.0
    sd: NonNegative = 0.0
    autocorrelation: Annotated[float, Field(gt=-1, lt=1)] = 0.0

    @model_validator(mode="after")
    def _one_base(self) -> Self:
        if self.values is not None and self.file is not None:
            raise ValueError("give values or file, not both.")
        if self.column is not None and self.file is None:
            raise ValueError("column names a column of a file, so give file too.")
        return self

    def expected(self, name: str, years: range, historical_mean: float) -> Array:
        if self.file is not None:
            base = read_yearly(self.file.path, self.column or name, years)
        else:
            given = historical_mean if self.values is None else self.values
            base = to_length(np.atleast_1d(given).astype(float), len(years))
        return base + self.offset + self.trend * np.arange(1, len(years) + 1)

    def noise(self, name: str, years: range, streams: Streams) -> Array:
        noise, rho = np.zeros(len(years)), self.autocorrelation
        for t, year in enumerate(years if self.sd else ()):
            shock = self.sd * streams.normal(f"climate/{name}", year)
            noise[t] = rho * noise[t - 1] + (1 - rho**2) ** 0.5 * shock if t else shock
        return noise


def _as_table(given: Any) -> Any:
    return {"values": given} if isinstance(given, int | float | list) else given


# A number or a list stands for a course with those values.
CourseSetting = Annotated[Course, BeforeValidator(_as_table)]
