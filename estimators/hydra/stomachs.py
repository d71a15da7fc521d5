"""Putting stomach samples on the tape, as shares of each prey species and of other food."""

from dataclasses import dataclass

import numpy as np

from estimators.hydra.diet_stages import DIET, MIX
from estimators.hydra.dirichlet import add_dirichlet
from estimators.hydra.premises import Premises
from mse.arrays import Array, Ints
from mse.contracts import Dataset
from mse.dynamics.classes import Classes
from mse.fitting.parameters import Node
from mse.fitting.tape import Tape

_START_LOG_PRECISION = 2.0


@dataclass(frozen=True, kw_only=True)
class TapedStomachs:
    """One predator's samples, each at a row and a predator class of the observations' table."""

    predator: int
    rows: Ints
    classes: Ints
    prey: Ints  # species
    observed: Array  # sample, prey and then other food
    shares: Node
    log_precision: Node


def add_stomachs(
    tape: Tape, dataset: Dataset, premises: Premises, tally: Node, suitability: Node
) -> list[TapedStomachs]:
    """Prey outside the food web count as other food."""
    stomachs, biology, life = dataset.observations.stomachs, dataset.biology, premises.life
    if stomachs is None:
        return []
    classes, n_bins, taped = Classes(biology.stocks), life.shape[1], []
    by_species = classes.total(stomachs.shares)
    for p, s in enumerate(np.flatnonzero(life.feeding.is_predator)):
        prey = np.flatnonzero(life.feeding.food_web[s])
        own = by_species[:, classes.slices[s]][..., prey]
        rows, ages = np.nonzero(np.isfinite(own).all(axis=2))
        if not len(rows):
            continue
        observed = np.column_stack([own[rows, ages], 1 - own[rows, ages].sum(axis=1)])
        constants = [life.weight.ravel(), prey * n_bins, p * n_bins, life.feeding.other_food[s]]
        diet = tape.node(biology.n_years, n_bins, len(prey) + 1)
        tape.add(DIET, [tally, suitability], constants, diet)
        constants = [stomachs.year[rows] - biology.first_year, premises.stomach_bins[s][ages]]
        shares = tape.add(MIX, [diet], constants, tape.node(*observed.shape))
        name, sizes = ("Stomach data", life.species[s]), np.ones(len(rows))
        taped.append(
            TapedStomachs(
                predator=int(s),
                rows=rows,
                classes=classes.starts[s] + ages,
                prey=prey,
                observed=observed,
                shares=shares,
                log_precision=add_dirichlet(
                    tape, name, shares, observed, sizes, _START_LOG_PRECISION
                ),
            )
        )
    return taped
