"""The estimation version's own parameters and objective, on the same stages as any Hydra fit."""

from typing import Any

import numpy as np

from estimators.hydra.data import Assumptions, length_samples
from estimators.hydra.likelihood.fleets import FISHING
from estimators.hydra.likelihood.general import Likelihood, TapedFleet
from estimators.hydra.population import RECRUIT_FROM_FILES, RESIDUAL_MORTALITY
from estimators.hydra.predation import (
    LOG_EXPIT,
    OTHER_FOOD,
    SUITABILITY,
    TINY,
    add_diets,
    add_padded_multinomial,
    pair_name,
)
from mse.arrays import Array, Ints
from mse.compiled import kernel
from mse.contracts import Dataset, Fleet, FleetData
from mse.fitting.elementary import HALF_LOG_2PI
from mse.fitting.likelihoods import normal
from mse.fitting.logistic import LOG_MIDPOINT_AND_SPREAD, LOGISTIC
from mse.fitting.parameters import Block, Node
from mse.fitting.stages import ADD, FILL_EXP, MULTIPLY
from mse.fitting.tape import Deviates, Stage, Tape
from operating_models.hydra.dynamics import History, replay
from operating_models.hydra.parameters import OriginalModel, Parameters
from operating_models.hydra.reader.blocks import (
    LOG_UNCAUGHT_Q,
    SURVEY_Q_BOUNDS,
    THOUSAND,
    Blocks,
    own_q,
    parameters_at,
)


class OriginalLikelihood(Likelihood):
    """Blocks whose phase is after `phase` are held too. Its nodes are those of `Likelihood`."""

    bias_correction = False

    def __init__(self, dataset: Dataset, assumptions: Assumptions, phase: float = np.inf) -> None:
        self.dataset, self.assumptions, self.tape = dataset, assumptions, Tape()
        tape, biology, life = self.tape, dataset.biology, assumptions.life
        self.model: OriginalModel = biology.structure.original
        self._phase, self._places = phase, list[tuple[str, Any, Node]]()
        self.years = biology.first_year + np.arange(biology.n_years)
        self.rates = life.rates(assumptions.covariates(biology))
        self._entering = tape.node(biology.n_years, life.weight.size)
        nothing = tape.node(life.weight.size, biology.n_years)
        deaths = tape.add(ADD, [nothing, nothing], [], tape.node(*nothing.value.shape))
        for s in range(len(life.species)):
            self._add_stock(s, deaths)
        self.suitability, other_food = self._add_feeding()
        self.taped = self._add_fleets(deaths)
        self._project(deaths, other_food)
        for own in self.taped:
            self._observe(own)
        nodes = self._means, self.suitability, other_food
        self.stomachs, self.diets = [], add_diets(tape, dataset, life, *nodes)

    def values(self) -> Blocks:
        """The blocks as they now stand, over the years that are fitted."""
        n_years, values = len(self.years), {k: x.copy() for k, x in self.model.starts.items()}
        for name, place, node in self._places:
            values[name][place] = node.value.reshape(np.shape(values[name][place]))
        kept = {"recruitment_devs": n_years - 1, "F_devs": n_years, "ln_fishery_q": n_years}
        return values | {name: values[name][:, :n] for name, n in kept.items()}

    def move_to(self, values: Blocks) -> None:
        """Only the blocks that are free."""
        for name, place, node in self._places:
            if self._is_free(name):
                node.value[:] = values[name][place]
        self.tape.forward()

    def estimates(self) -> Parameters:
        return parameters_at(self.dataset.biology.structure, self.model, self.values())

    def history(self) -> History:
        return replay(self.estimates())

    def _is_free(self, name: str) -> bool:
        return 0 < self.model.phases[name] <= self._phase

    def _block(self, name: str, owner: str, place: Any, **settings: Any) -> Node:
        """The part `place` of one of the files' blocks, under its name there."""
        block = Block(name=name, owner=owner, free=self._is_free(name), **settings)
        node = self.tape.parameters.add(block, self.model.starts[name][place])
        self._places.append((name, place, node))
        return node

    def _yearly(self, name: str, owner: str, row: int, years: Ints) -> Node:
        return self._block(name, owner, np.s_[row, : len(years)], axes={"year": years}, spread=0.2)

    def _add_stock(self, s: int, deaths: Node) -> None:
        """Penalty: recruitment deviations ~ N(0, σR²), from the second year on."""
        tape, life = self.tape, self.assumptions.life
        name, n_bins = life.species[s], life.shape[1]
        initial = self._block("ln_yr1N", name, s, axes={"bin": range(1, n_bins + 1)})
        level = self._block("ln_avg_recruitment", name, s, scale=(name, 1.0))
        deviations = self._yearly("recruitment_devs", name, s, self.years[1:])
        sd = tape.add(FILL_EXP, [self._block("ln_recsigma", name, s)], [], tape.node(1))
        constants = [self.model.initial_scale, s * n_bins]
        tape.add(RECRUIT_FROM_FILES, [initial, level, deviations, sd], constants, self._entering)
        tape.term(("Recruitment deviates", name), normal, [deviations, sd], 0.0)
        if self._is_free("recruitment_devs"):
            tape.recruit_deviates[name] = Deviates(
                deviations, lambda: 0.0, sd.value.item, level=level
            )
        # M1 adds to Z just as F does, so the two have one adjoint.
        m1, log_m = Node(self.rates.m1, deaths.adjoint), self._block("ln_M1ann", name, s)
        if self._is_free("ln_M1ann"):
            tape.add(RESIDUAL_MORTALITY, [log_m], [life.steps, s * n_bins, n_bins], m1)

    def _add_feeding(self) -> tuple[Node, Node]:
        """Suitability, with vulnerability = 1 / (1 + exp(−logit)), and other food."""
        tape, life = self.tape, self.assumptions.life
        feeding, n_bins = life.feeding, life.shape[1]
        predators = np.flatnonzero(feeding.is_predator).tolist()
        suitability = tape.node(len(predators) * n_bins, life.weight.size)
        other_food = tape.constant(self.rates.other_food)
        for i, (s, m) in enumerate(np.argwhere(feeding.food_web).tolist()):
            logit = self._block("logit_vuln", pair_name(life, s, m), i)
            log = tape.add(LOG_EXPIT, [logit], [], tape.node(1))
            preference = np.ascontiguousarray(feeding.preference[s, :, m])
            constants = [preference, predators.index(s) * n_bins, m * n_bins]
            tape.add(SUITABILITY, [log], constants, suitability)
        for p, s in enumerate(predators):
            if p == 0:
                base, own = self._block("ln_otherFood_base", life.species[s], 0), tape.node(1)
            else:
                own = self._block("otherFood_dev", life.species[s], p - 1)
            constants = [feeding.other_food_factor, p * n_bins, n_bins]
            tape.add(OTHER_FOOD, [base, own], constants, other_food)
        return suitability, other_food

    def _add_fleets(self, deaths: Node) -> list[TapedFleet]:
        """Penalty: F deviations ~ N(0, 1), also when they are held."""
        tape, model, taped = self.tape, self.model, []
        levels, curves = {}, dict[tuple[bool, int], list[Node]]()
        for g, gear in enumerate(self.assumptions.structure.gears):
            levels[g] = self._block("avg_F", gear, g), self._yearly("F_devs", gear, g, self.years)
            tape.term(("F deviates", gear), normal, [levels[g][1], tape.scalar(1.0)], 0.0)
            curves[False, g] = self._add_curve("fishsel_pars", gear, g)
        for v in sorted({own.survey for own in model.fleets.values() if own.gear is None}):
            curves[True, v] = self._add_curve("survey_selpars", f"survey {v + 1}", v)
        fleets = zip(self.dataset.biology.fleets, self.dataset.observations.fleets, strict=True)
        for fleet, data in fleets:
            own, place = self._taped(fleet, data), model.fleets[fleet.name]
            pair = curves[(True, place.survey) if place.gear is None else (False, place.gear)]
            own.curve, own.log_q = self._selectivity(pair, fleet.species), tape.node(1)
            if place.gear is None:
                self._add_survey(own, place.survey)
            else:
                self._add_fishery(own, place.gear, *levels[place.gear], deaths)
            taped.append(own)
        return taped

    def _taped(self, fleet: Fleet, data: FleetData) -> TapedFleet:
        """A 0 is fitted too."""
        totals, gear = data.totals, self.model.fleets[fleet.name].gear
        weight = self.assumptions.life.weight[fleet.species]
        return TapedFleet(
            fleet=fleet,
            gear=None if gear is None else self.assumptions.structure.gears[gear],
            first_year=int(self.years[0]),
            lethality=np.ones_like(weight),
            weight=np.ones_like(weight) if fleet.in_numbers else weight,
            totals=totals.where(totals.fitted | ((totals.value == 0) & (totals.log_sd > 0))),
            compositions=length_samples(data),
            closed=np.empty(0, np.int64),
        )

    def _add_curve(self, name: str, owner: str, column: int) -> list[Node]:
        """ln L50, and ln of the cm in which the logit rises by 1."""
        tape, axes = self.tape, {"part": ("ln L50", "ln width")}
        pair = self._block(name, owner, np.s_[:, column], axes=axes, spread=0.05)
        middle, width = (Node(pair.value[i : i + 1], pair.adjoint[i : i + 1]) for i in (0, 1))
        return [middle, tape.add(ADD, [width, tape.scalar(-np.log(np.log(19)))], [], tape.node(1))]

    def _selectivity(self, pair: list[Node], species: int) -> Node:
        """One logistic curve of length serves all species, over its largest value for each."""
        tape, lengths = self.tape, self.assumptions.life.lengths[species]
        constants = [LOG_MIDPOINT_AND_SPREAD, np.zeros(1, np.int64), lengths, 0.0]
        curve = tape.add(LOGISTIC, pair, constants, tape.node(1, len(lengths)))
        return tape.add(OVER_LAST, [curve], [], tape.node(1, len(lengths)))

    def _add_survey(self, own: TapedFleet, survey: int) -> None:
        tape, s, (lower, upper) = self.tape, own.fleet.species, SURVEY_Q_BOUNDS
        settings = {
            "lower": lower,
            "upper": upper,
            "scale": (self.dataset.biology.species[s], -1.0),
        }
        log_q = self._block("ln_survey_q", own.fleet.name, (survey, s), **settings)
        q = tape.add(FILL_EXP, [log_q], [], tape.node(len(own.weight)))
        own.taken = tape.add(MULTIPLY, [own.curve, q], [], tape.node(1, len(own.weight)))

    def _add_fishery(
        self, own: TapedFleet, g: int, level: Node, deviations: Node, deaths: Node
    ) -> None:
        """F = q × exp(avg_F + F_devs) × selectivity. Only the part that is landed is `taken`."""
        tape, model, s, n_bins = self.tape, self.model, own.fleet.species, len(own.weight)
        log_q = tape.scalar(0.0 if model.caught[g, s] else LOG_UNCAUGHT_Q)
        if [g, s] in (pairs := np.argwhere(own_q(model.caught)).tolist()):
            arguments = "ln_fishery_q", own.fleet.name, pairs.index([g, s])
            is_yearly = model.starts["ln_fishery_q"].shape[1] > 1
            log_q = self._yearly(*arguments, self.years) if is_yearly else self._block(*arguments)
        rows = np.arange(len(self.years))
        sources = np.column_stack([rows, np.minimum(rows, len(log_q.value) - 1)])

        def fishing(share: Array) -> Node:
            inputs = [own.curve, tape.constant(share[None])]
            curve = tape.add(MULTIPLY, inputs, [], tape.node(1, n_bins))
            inputs, f = [deviations, log_q, level, curve], tape.node(n_bins, len(rows))
            return tape.add(FISHING, inputs, [sources, s * n_bins], f, deaths)

        own.taken = fishing(1 - model.discarded[s, g])
        if (dying := model.discarded[s, g] * (1 - model.discard_survival[s, g])).any():
            fishing(dying)

    def _observe(self, own: TapedFleet) -> None:
        """Catch and index are lognormal about their median, and lengths multinomial. 1e-7 t or
        million fish are added to all."""
        tape, name, shape = self.tape, own.fleet.name, (len(own.weight), len(self.years))
        own.add_fish(tape, self._means)
        if len((totals := own.totals).year):
            y, logs = totals.year - own.first_year, np.log(totals.value + TINY)
            kind = "Catch data" if own.gear else "Index data"
            tape.term(
                (kind, name), _lognormal_total, [own.fish], y, own.weight, logs, totals.log_sd
            )
        for rows in own.compositions:
            inputs = [own.fish, tape.constant(np.full(shape, TINY * THOUSAND))]
            fish, y = tape.add(ADD, inputs, [], tape.node(*shape)), rows.year - own.first_year
            shares = own.add_shares(tape, fish, rows)
            observed = rows.shares * self.model.length_sums.get(name, np.ones(shape[1]))[y, None]
            sizes = rows.sample_size * own.size_factor()
            add_padded_multinomial(tape, ("Composition data", name), shares, observed, sizes)


@kernel
def _over_last(curve: Array, out: Array) -> None:
    for j in range(curve.shape[1]):
        out[0, j] = curve[0, j] / curve[0, -1]


@kernel
def _over_last_reverse(curve: Array, out: Array, d_curve: Array, d_out: Array) -> None:
    for j in range(curve.shape[1]):
        d_curve[0, j] += d_out[0, j] / curve[0, -1]
        d_curve[0, -1] -= d_out[0, j] * out[0, j] / curve[0, -1]


OVER_LAST = Stage(_over_last, _over_last_reverse)


@kernel
def _lognormal_total(
    fish: Array, rows: Ints, weight: Array, log_observed: Array, sd: Array, d_fish: Array
) -> float:
    """½ ln 2π + ln sd + ln x + (ln x − ln predicted)² / 2 sd², with predicted = Σ W × fish."""
    total = 0.0
    for i, y in enumerate(rows):
        predicted = TINY
        for j in range(len(weight)):
            predicted += fish[j, y] * weight[j]
        z = (log_observed[i] - np.log(predicted)) / sd[i]
        total += HALF_LOG_2PI + np.log(sd[i]) + log_observed[i] + z * z / 2
        for j in range(len(weight)):
            d_fish[j, y] -= z / sd[i] * weight[j] / predicted
    return total
