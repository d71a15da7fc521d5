"""What a length-structured assessment takes as given. It travels in Biology.structure."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from mse.arrays import Array, ratio
from mse.contracts import Stock
from operating_models.hydra.cohorts import Passage
from operating_models.hydra.life import Covariates, Life
from operating_models.hydra.system import System


@dataclass(frozen=True, kw_only=True)
class Givens:
    """No abundance, recruitment, effort, catchability, selectivity or vulnerability is here."""

    life: Life
    first_year: int
    covariates: Covariates  # of the history
    gears: tuple[str, ...]
    lethality: Array  # species, gear, bin: the share of the fish met that dies
    survey_is_flat: tuple[bool, ...]  # by species: whether it takes all lengths alike
    # What the stocks were told to have, each by age, so that a policy's changes show.
    at_age: Mapping[str, tuple[Array, ...]] = field(default_factory=dict)
    separate_from: int | None = None  # the first year in which each species is fished on its own

    @classmethod
    def of(cls, system: System) -> Self:
        return cls(
            life=system.life,
            first_year=system.first_year,
            covariates=system.covariates,
            gears=system.gears.names,
            lethality=system.gears.lethality,
            survey_is_flat=tuple((system.monitoring.survey_selectivity == 1).all(axis=1).tolist()),
        )


def first_year_at_age(stock: Stock) -> dict[str, Array]:
    return {
        "natural_mortality": stock.residual_mortality[0, 0],
        "weight": stock.weight[0, 0],
        "maturity": stock.maturity[0],
    }


def stomach_bins(life: Life, covariates: Covariates, n_ages: Sequence[int]) -> tuple[Array, ...]:
    """By species, (age, bin): how the food in one age's stomachs is shared among its length bins.

    It follows from the first year's growth, ration and M1 alone, so that an assessor knows it.
    """
    first = {name: values[:1] for name, values in covariates.items()}
    passage = Passage.of(life.rates(first), 0, np.zeros(life.shape))
    shares = []
    for s, n in enumerate(n_ages):
        fish = passage.at_risk[s] @ passage.by_age(n)[s]
        food = life.feeding.ration[0, s, :, None] * fish
        food = np.where(food.any(axis=0), food, fish).T
        shares.append(ratio(food, food.sum(axis=1, keepdims=True)))
    return tuple(shares)
