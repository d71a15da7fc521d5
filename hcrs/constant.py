"""Rules that do not respond to stock status."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from mse.contracts import Advice, Assessment, Options, PerSpecies, by_species
from mse.contracts.options import NonNegative
from mse.dynamics.per_recruit import f_at_spr

Spr = Annotated[float, Field(gt=0, le=1)]
DEFAULT_SPR = 0.4


class NoFishing:
    """No catch of any species."""

    advises = "catch"
    needs: frozenset[str] = frozenset()

    def __init__(self, options: Options, species: Sequence[str]) -> None:
        self._n_species = len(species)

    def advise(self, assessment: Assessment, past: Sequence[Advice]) -> Advice:
        return Advice("catch", np.zeros(self._n_species))


class ConstantFOptions(Options):
    F: PerSpecies[NonNegative]


class ConstantF:
    """The same F every year, on the scale of the estimator's model."""

    Options = ConstantFOptions
    advises = "F"
    needs = frozenset({"forecast"})

    def __init__(self, options: ConstantFOptions, species: Sequence[str]) -> None:
        self._f = by_species("F", options.F, species, None)

    def advise(self, assessment: Assessment, past: Sequence[Advice]) -> Advice:
        return Advice("F", self._f)


class ConstantSprOptions(Options):
    spr: PerSpecies[Spr] = DEFAULT_SPR


class ConstantSpr:
    """The F that leaves a share of unfished SSB per recruit, as last assessed."""

    Options = ConstantSprOptions
    advises = "F"
    needs = frozenset({"forecast", "per_recruit"})

    def __init__(self, options: ConstantSprOptions, species: Sequence[str]) -> None:
        self._spr = by_species("spr", options.spr, species, DEFAULT_SPR)

    def advise(self, assessment: Assessment, past: Sequence[Advice]) -> Advice:
        return Advice("F", f_at_spr(assessment.forecast, self._spr))
