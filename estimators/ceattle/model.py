"""The objective of a set of stocks that must be fitted together, and the history it implies."""

from collections.abc import Sequence

import numpy as np

from estimators.ceattle.fleets import add_fleets, sharing_key, taped_fleet
from estimators.ceattle.population import Population
from estimators.ceattle.settings import Settings
from mse.contracts import Biology, Dataset
from mse.dynamics.classes import Classes
from mse.fitting.tape import Tape
from operating_models.ceattle.system import History, System, modelled_stocks


class Model:
    """`members` are positions in the food web. `fleets` is keyed by position in Biology.fleets."""

    def __init__(self, dataset: Dataset, settings: Settings, members: Sequence[int]) -> None:
        self.dataset, self.settings, self.members = dataset, settings, tuple(members)
        self.tape = Tape()
        self.population = Population(self.tape, dataset, settings, members)
        self.fleets = {
            i: taped_fleet(dataset, settings, i)
            for i, fleet in enumerate(dataset.biology.fleets)
            if fleet.species in members
        }
        self.abundance = add_fleets(self.tape, self.population, list(self.fleets.values()))


def independent_sets(biology: Biology, settings: Settings) -> list[tuple[int, ...]]:
    """Without predation, only shared selectivity or catchability ties species together."""
    if settings.predation:
        return [tuple(range(len(biology.food_web)))]
    label = np.arange(len(biology.stocks))
    owners: dict[tuple[str, str], int] = {}
    for fleet, model in zip(biology.fleets, settings.fleets, strict=True):
        for what in "selectivity", "catchability":
            owner = owners.setdefault(sharing_key(fleet, model, what), fleet.species)
            label[label == label[fleet.species]] = label[owner]
    return [tuple(np.flatnonzero(label == value).tolist()) for value in dict.fromkeys(label)]


def history_of(models: Sequence[Model]) -> History:
    """The whole system, at the point where each model was last evaluated."""
    biology, predation = models[0].dataset.biology, models[0].settings.predation
    classes = Classes(modelled_stocks(biology, predation))
    numbers, m1, m2 = np.empty((3, biology.n_years, classes.size))
    for model in models:
        population = model.population
        for species, own in zip(model.members, population.classes.slices, strict=True):
            place = classes.slices[species]
            numbers[:, place] = model.abundance.numbers.value[:, own]
            m1[:, place], m2[:, place] = population.m1.value[:, own], population.m2.value[:, own]
    taped = {i: fleet for model in models for i, fleet in model.fleets.items()}
    fleets = [taped[i] for i in range(len(biology.fleets))]
    feeding = models[0].population.predation
    system = System(
        biology=biology,
        m1=m1,
        selectivity=tuple(fleet.curve.by_year() for fleet in fleets),
        q=np.column_stack([fleet.q() for fleet in fleets]),
        suitability=None if feeding is None else feeding.suitability(),
    )
    fleet_f = np.column_stack([fleet.f() for fleet in fleets])
    return History(system=system, numbers=numbers, m2=m2, fleet_f=fleet_f)
