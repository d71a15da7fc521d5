"""The objective of a Hydra fit, and the history and forecast that its parameters imply."""

import numpy as np

from estimators.hydra import population_stages as stages
from estimators.hydra.fleets import PRIORS, Fleets
from estimators.hydra.premises import Premises
from estimators.hydra.stomachs import add_stomachs
from mse.arrays import Array, ratio
from mse.contracts import Dataset
from mse.fitting.likelihoods import normal
from mse.fitting.parameters import Block, Node
from mse.fitting.tape import Deviates, Tape
from operating_models.hydra.gears import Fishing, last_fished
from operating_models.hydra.history import Course
from operating_models.hydra.steps import N_TALLIES
from operating_models.hydra.year import Year, recruited

# Of initial numbers about mean recruitment and of vulnerabilities about 1, on the log scale.
_PRIOR_SD = 3.0
_START_LOG_VULNERABILITY = -1.0


class Model:
    def __init__(self, dataset: Dataset, premises: Premises) -> None:
        self.dataset, self.premises, self.tape = dataset, premises, Tape()
        tape, biology, life = self.tape, dataset.biology, premises.life
        self.years = biology.first_year + np.arange(biology.n_years)
        self.rates = life.rates(premises.covariates(biology))
        shape = biology.n_years, life.weight.size
        self._entering = tape.node(*shape)
        self._cohorts = [self._add_cohorts(s) for s in range(len(life.species))]
        self.suitability = self._add_suitability()
        self.fleets = Fleets(tape, dataset, premises)
        self._end, self._tally = np.zeros(shape), tape.node(shape[0], N_TALLIES, shape[1])
        inputs = [self._entering, self.fleets.deaths, self.suitability]
        kept = np.zeros((shape[0], life.steps, 3, shape[1]))
        tape.add(stages.LIVE, inputs, [self.rates, kept, self._end], self._tally)
        self.fleets.observe(self._tally)
        self.stomachs = add_stomachs(tape, dataset, premises, self._tally, self.suitability)

    def _add_cohorts(self, species: int) -> list[Node]:
        tape, life, add = self.tape, self.premises.life, self.tape.parameters.add
        name, sd = life.species[species], float(self.premises.recruitment_sd[species])
        first, bins = int(life.short_first_year), range(1, life.shape[1] + 1)
        axes, free = {"year": self.years}, self.years >= self.years[first]
        nodes = [
            add(Block(name="log_mean_recruits", owner=name, spread=0.02, scale=(name, 1.0)), 0.0),
            add(Block(name="recruit_dev", owner=name, axes=axes, free=free, spread=0.2), 0.0),
            add(Block(name="initial_dev", owner=name, axes={"bin": bins}, spread=0.1), 0.0),
        ]
        tape.term(("Recruitment deviates", name), normal, [nodes[1]], 0.0, sd)
        tape.recruit_deviates[name] = Deviates(nodes[1], 0.0, lambda: sd, level=nodes[0])
        tape.term((PRIORS, name), normal, [nodes[2]], 0.0, _PRIOR_SD)
        tape.add(stages.ENTER, nodes, [first, species * len(bins)], self._entering)
        return nodes

    def _add_suitability(self) -> Node:
        tape, life, n_bins = self.tape, self.premises.life, self.premises.life.shape[1]
        suitability = tape.node(len(self.rates.predators), life.weight.size)
        for p, s in enumerate(np.flatnonzero(life.feeding.is_predator).tolist()):
            for m in np.flatnonzero(life.feeding.food_web[s]).tolist():
                block = Block(name="log_vulnerability", owner=self.pair(s, m), spread=0.05)
                node = tape.parameters.add(block, _START_LOG_VULNERABILITY)
                tape.term((PRIORS, life.species[s]), normal, [node], 0.0, _PRIOR_SD)
                preference = np.ascontiguousarray(life.feeding.preference[s, :, m])
                tape.add(stages.SUIT, [node], [preference, p * n_bins, m * n_bins], suitability)
        return suitability

    def pair(self, predator: int, prey: int) -> str:
        species = self.premises.life.species
        return f"{species[prey]} to {species[predator]}"

    def course(self) -> Course:
        """Where the tape was last evaluated. All catch counts as landed, by one gear."""
        life = self.premises.life

        def by_bin(by_class: Array) -> Array:
            return by_class.reshape(*by_class.shape[:-1], *life.shape).copy()

        recruits = np.exp([level.value + own.value for level, own, _ in self._cohorts]).T
        recruits[0] *= not life.short_first_year
        start, deaths = by_bin(self._entering.value), by_bin(self.fleets.deaths.value)[:, :, None]
        start[1:] += by_bin(self._end[:-1])
        return Course(
            life=life,
            years=self.years,
            recruits=recruits,
            start=start,
            end=by_bin(self._end),
            maturity=by_bin(self.rates.maturity),
            tally=by_bin(self._tally.value),
            fishing=Fishing(np.ones(deaths.shape[:3]), deaths, np.zeros_like(deaths)),
            first_share=self.rates.first_steps / self.rates.steps,
        )

    def forecast(self) -> Year:
        """With mean recruits, the last year's rates, and each species' latest selectivity."""
        past = self.course()
        mean_recruits = past.recruits[int(past.life.short_first_year) :].mean(axis=0)
        deaths = past.fishing.deaths[last_fished(past.series.F)]
        return Year(
            rates=self.rates,
            y=len(self.years) - 1,
            suitability=self.suitability.value.copy(),
            numbers=recruited(past.end[-1], mean_recruits),
            recruits=mean_recruits,
            selectivity=ratio(deaths, deaths.max(axis=1, keepdims=True)),
            mean_recruits=mean_recruits,
            mean_m2=past.mean_m2,
        )
