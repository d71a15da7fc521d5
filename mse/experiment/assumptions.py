"""Where a policy's assessor believes something else of the biology than the observer tells."""

from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from mse.arrays import Array, ratio, to_length
from mse.contracts import Biology, DataFile, Options, PerSpecies, Stock, by_species
from mse.contracts.optional import ReadsFiles
from mse.contracts.options import NonNegative, OneOrMany, Positive, check_names
from mse.errors import InputError, located
from mse.registry import find
from mse.storage.hashes import content_hash


class Source(Options):
    """Another data file, in the format of the operating model `model`."""

    file: DataFile | None = None
    model: str = "ceattle"

    def biology(self, like: Biology) -> Biology | None:
        """The file's biology over the years of `like`; outside its own, the nearest year's."""
        if self.file is None:
            return None
        plugin = find("operating_model", self.model)
        if not isinstance(plugin, ReadsFiles):
            raise InputError(f"model: {self.model} cannot read biology from a file.")
        other = _biology_in(plugin, self.file.path)
        check_names(f"{self.file.written} lacks a species", "species", like.species, other.species)
        return other.over(like.first_year, like.last_year)


def _biology_in(plugin: Any, path: Path) -> Biology:
    """Every pairing asks for it, so a file is read once. A folder's hash would open all of it."""
    return _read(plugin, path, object() if path.is_dir() else content_hash(path))


@lru_cache(maxsize=4)
def _read(plugin: Any, path: Path, version: object) -> Biology:
    biology: Biology = plugin.read(path).biology
    return biology


def forget_files() -> None:
    """Each plan reads them anew, since a file's biology may rest on others, as on Hydra's .pin."""
    _read.cache_clear()


class Override(Source):
    """First the file's values, then `values` by species and age, and lastly `bias`, a factor."""

    values: dict[str, OneOrMany[NonNegative]] = Field(default_factory=dict)
    bias: PerSpecies[Positive] = 1.0

    def of(self, biology: Biology, attribute: str, other: Biology | None) -> list[Array]:
        check_names("values", "species", self.values, biology.species)
        bias = by_species("bias", self.bias, biology.species, 1.0)
        return [
            factor * self._unbiased(stock, attribute, other)
            for stock, factor in zip(biology.stocks, bias, strict=True)
        ]

    def _unbiased(self, stock: Stock, attribute: str, other: Biology | None) -> Array:
        own: Array = getattr(stock, attribute)
        if stock.name in self.values:
            by_age = np.atleast_1d(self.values[stock.name])
            if len(by_age) > stock.n_ages:
                raise InputError(f"values.{stock.name}: give at most {stock.n_ages}, one an age.")
            return np.zeros_like(own) + to_length(by_age, stock.n_ages)
        if other is None:
            return own
        theirs = other.stocks[other.species.index(stock.name)]
        if theirs.weight.shape != stock.weight.shape or theirs.first_age != stock.first_age:
            raise InputError(f"the file gives {stock.name} other ages or sexes than the system.")
        return getattr(theirs, attribute)


class Assumptions(Options):
    """`natural_mortality` is the total for estimators without predation, and M1 for those with."""

    natural_mortality: Override | None = None
    weight: Override | None = None
    maturity: Override | None = None
    age_length: Source | None = None

    @model_validator(mode="after")
    def _positive_mortality(self) -> Self:
        given = self.natural_mortality.values if self.natural_mortality else {}
        if any(np.min(values) <= 0 for values in given.values()):
            raise ValueError("natural_mortality.values must be above 0.")
        return self

    def applied(self, biology: Biology) -> Biology:
        for setting, attributes in (
            ("natural_mortality", ("natural_mortality", "residual_mortality")),
            ("weight", ("weight", "spawning_weight")),
            ("maturity", ("maturity",)),
        ):
            if (override := getattr(self, setting)) is not None:
                with located(f"biology.{setting}"):
                    biology = _overridden(biology, override, attributes)
        with located("biology.age_length"):
            other = self.age_length.biology(biology) if self.age_length else None
            return biology if other is None else _with_age_length(biology, other)


def _overridden(biology: Biology, override: Override, attributes: tuple[str, ...]) -> Biology:
    other = override.biology(biology)
    new: dict[str, Any] = {name: override.of(biology, name, other) for name in attributes}
    stocks = tuple(
        replace(stock, **{name: new[name][s] for name in attributes})
        for s, stock in enumerate(biology.stocks)
    )
    # Fleets' weights keep their ratio to the stock's.
    change = [ratio(a.weight, b.weight, 1.0) for a, b in zip(stocks, biology.stocks, strict=True)]
    fleets = tuple(replace(f, weight=f.weight * change[f.species]) for f in biology.fleets)
    return replace(biology, stocks=stocks, fleets=fleets)


def _with_age_length(biology: Biology, other: Biology) -> Biology:
    theirs = {fleet.name: fleet.age_length for fleet in other.fleets}
    fleets = []
    for fleet in biology.fleets:
        if fleet.age_length is not None:
            matrix = theirs.get(fleet.name)
            if matrix is None or matrix.shape != fleet.age_length.shape:
                raise InputError(f"the file has no matrix of the same shape for '{fleet.name}'.")
            fleet = replace(fleet, age_length=matrix)
        fleets.append(fleet)
    return replace(biology, fleets=tuple(fleets))
