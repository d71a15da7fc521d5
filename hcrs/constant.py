"""Rules that do not respond to stock status."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from hcrs.options import RuleOptions, needs_of
from mse.contracts import Advice, Assessment, CatchLevel, FLevel, Options, PerSpecies
from mse.dynamics.per_recruit import f_at_spr


class NoFishing:
    """No catch of any species."""

    advises = "catch"

    def __init__(self, options: Options, species: Sequence[str]) -> None:
        self._n_species = len(species)

    def advise(self, assessment: Assessment, past: Sequence[Advice]) -> Advice:
        return Advice("catch", np.zeros(self._n_species))


class ConstantCatchOptions(RuleOptions):
    catch: PerSpecies[CatchLevel]


class ConstantCatch:
    """The same catch every year, in tonnes or as a share of MSY."""

    Options = ConstantCatchOptions
    advises = "catch"

    def __init__(self, options: ConstantCatchOptions, species: Sequence[str]) -> None:
        (self._catch,) = options.levels(species, "catch")
        self._multiplier = options.numbers(species, "multiplier")
        self.needs = needs_of(self._catch)

    def advise(self, assessment: Assessment, past: Sequence[Advice]) -> Advice:
        return Advice("catch", self._multiplier * self._catch.at(assessment.reference_points))


class ConstantFOptions(RuleOptions):
    F: PerSpecies[FLevel]


class ConstantF:
    """The same F every year: a number on the estimator's scale, or a reference point."""

    Options = ConstantFOptions
    advises = "F"

    def __init__(self, options: ConstantFOptions, species: Sequence[str]) -> None:
        (self._f,) = options.levels(species, "F")
        self._multiplier = options.numbers(species, "multiplier")
        self.needs = needs_of(self._f)

    def advise(self, assessment: Assessment, past: Sequence[Advice]) -> Advice:
        return Advice("F", self._multiplier * self._f.at(assessment.reference_points))


class ConstantSprOptions(RuleOptions):
    spr: PerSpecies[Annotated[float, Field(gt=0, le=1)]] = 0.4


class ConstantSpr:
    """The F that leaves a share of unfished SSB per recruit, as last assessed."""

    Options = ConstantSprOptions
    advises = "F"
    needs = frozenset({"per_recruit"})

    def __init__(self, options: ConstantSprOptions, species: Sequence[str]) -> None:
        self._spr = options.numbers(species, "spr")
        self._multiplier = options.numbers(species, "multiplier")

    def advise(self, assessment: Assessment, past: Sequence[Advice]) -> Advice:
        return Advice("F", self._multiplier * f_at_spr(assessment.forecast, self._spr))
