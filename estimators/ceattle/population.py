"""Putting the stocks on the tape: recruitment, mortality, predation and numbers."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from estimators.ceattle import population_stages as stages
from estimators.ceattle.predation import Predation
from estimators.ceattle.selectivity import Curve
from estimators.ceattle.settings import Settings
from mse.arrays import Ints
from mse.contracts import Dataset
from mse.dynamics.classes import Classes
from mse.fitting.fixed_point import FixedPoint
from mse.fitting.likelihoods import normal
from mse.fitting.parameters import Block, Node
from mse.fitting.stages import ADD, MULTIPLY, SURVIVE
from mse.fitting.tape import Deviates, Steps, Tape

LOG_M = {"lower": np.log(0.001), "upper": np.log(2.0)}


class Abundance(NamedTuple):
    """By (year, class)."""

    z: Node
    numbers: Node
    mean_numbers: Node


class Population:
    """The stocks at positions `members` of the food web. Add the fisheries, then call `close`."""

    def __init__(
        self, tape: Tape, dataset: Dataset, settings: Settings, members: Sequence[int]
    ) -> None:
        biology = dataset.biology
        self._tape, self._settings, self._dataset = tape, settings, dataset
        self.stocks = tuple(biology.food_web[s] for s in members)
        self.classes = Classes(self.stocks)
        self.years = biology.first_year + np.arange(biology.n_years)
        self._places = dict(zip(members, self.classes.slices, strict=True))
        self._shape = biology.n_years, self.classes.size
        assumed = "residual_mortality" if settings.predation else "natural_mortality"
        self.m1 = tape.constant(Classes.join(getattr(stock, assumed) for stock in self.stocks))
        self.m2 = tape.node(*self._shape)
        self.predation: Predation | None = None
        managed = [s for s in members if s < len(biology.stocks)]
        self._cohorts = {s: self._add_cohorts(s) for s in managed}
        for s in managed:
            if settings.estimate_m[s]:
                self._add_estimated_m(s)
        nothing = tape.node(*self._shape)
        self._z_without_m2 = tape.add(ADD, [self.m1, nothing], [], tape.node(*self._shape))

    def start_of(self, species: int) -> int:
        return int(self._places[species].start)

    def _add_cohorts(self, species: int) -> list[Node]:
        tape, stock = self._tape, self._dataset.biology.stocks[species]
        sd = float(self._settings.recruitment_sd[species])
        name, mean = stock.name, sd**2 / 2
        level = Block(name="log_mean_recruits", owner=name, scale=(name, 1.0))
        yearly = Block(name="recruit_dev", owner=name, axes={"year": self.years}, spread=sd / 2)
        initial = Block(name="initial_dev", owner=name, axes={"age": stock.ages[1:]})
        add = tape.parameters.add
        nodes = [add(level, 0.0), add(yearly, mean), add(initial, mean)]
        tape.term(("Recruitment deviates", name), normal, [nodes[1]], mean, sd)
        tape.recruit_deviates[name] = Deviates(nodes[1], mean, lambda: sd, level=nodes[0])
        tape.term(("Initial abundance deviates", name), normal, [nodes[2]], mean, sd)
        return nodes

    def _add_estimated_m(self, species: int) -> None:
        name, place = self._dataset.biology.species[species], self._places[species]
        log_assumed = float(np.log(max(self.m1.value[:, place].mean(), 1e-3)))
        log_m = self._tape.parameters.add(Block(name="log_M1", owner=name, **LOG_M), log_assumed)
        self._tape.add(stages.CONSTANT_M, [log_m], [place.start, place.stop], self.m1)
        median, sd = self._settings.m_prior[species], self._settings.m_prior_sd[species]
        if not np.isnan(sd):
            centre = log_assumed if np.isnan(median) else float(np.log(median))
            self._tape.term(("Natural mortality prior", name), normal, [log_m], centre, float(sd))

    def add_fishery(self, species: int, log_f: Node, source: Ints, curve: Curve) -> Node:
        """Returns the fishery's F by (year, class of its species)."""
        f = self._tape.node(len(self.years), curve.node.value.shape[1])
        constants = [source, curve.period, self.start_of(species)]
        inputs = [log_f, curve.node]
        return self._tape.add(stages.ADD_FISHING, inputs, constants, f, self._z_without_m2)

    def close(self) -> Abundance:
        if not self._settings.predation:
            return self._abundance(self._tape, self._z_without_m2)
        self._add_predation()
        return self._abundance(self._tape, self._total_mortality(self._tape))

    def _total_mortality(self, steps: Steps) -> Node:
        return steps.add(ADD, [self._z_without_m2, self.m2], [], steps.node(*self._shape))

    def _abundance(self, steps: Steps, z: Node) -> Abundance:
        survival, mean_alive, numbers, mean_numbers = (steps.node(*self._shape) for _ in range(4))
        steps.add(SURVIVE, [z], [], survival, mean_alive)
        for (species, place), stock in zip(self._places.items(), self.stocks, strict=True):
            if stock.numbers is not None:
                numbers.value[:, place] = stock.numbers.reshape(len(self.years), -1)
            else:
                inputs = [*self._cohorts[species], self.m1, survival]
                steps.add(stages.NUMBERS, inputs, [stock.recruit_shares(), place.start], numbers)
        steps.add(MULTIPLY, [numbers, mean_alive], [], mean_numbers)
        return Abundance(z, numbers, mean_numbers)

    def _add_predation(self) -> None:
        steps = Steps()
        mean_numbers = self._abundance(steps, self._total_mortality(steps)).mean_numbers
        self.predation = Predation(steps, mean_numbers, self._dataset)
        FixedPoint(self._tape, steps, self.m2, self.predation.m2)
