"""One stock's objective: indices, process error, priors, and catches that it cannot supply."""

import numpy as np

from estimators.production.data import FitInputs
from estimators.production.population import BIOMASS, LEAST_LEFT
from mse.arrays import Array, Ints
from mse.compiled import kernel
from mse.contracts import Totals
from mse.fitting.likelihoods import lognormal, normal
from mse.fitting.parameters import Block, Node
from mse.fitting.tape import Stage, Tape

_SUPPLY_SD = 0.02
_HIGHEST_R = 2.0  # beyond it, yearly steps cycle about K


@kernel
def _index(log_b: Array, log_q: Array, year: Ints, share: Array, out: Array) -> None:
    """ln I = ln q + (1 − t) ln B[y] + t ln B[y + 1], for a survey at the share t of the year."""
    for i in range(len(out)):
        out[i] = log_q[0] + (1 - share[i]) * log_b[year[i]] + share[i] * log_b[year[i] + 1]


@kernel
def _index_reverse(
    log_b: Array,
    log_q: Array,
    year: Ints,
    share: Array,
    out: Array,
    d_log_b: Array,
    d_log_q: Array,
    d_out: Array,
) -> None:
    for i in range(len(out)):
        d_log_q[0] += d_out[i]
        d_log_b[year[i]] += (1 - share[i]) * d_out[i]
        d_log_b[year[i] + 1] += share[i] * d_out[i]


INDEX = Stage(_index, _index_reverse)


@kernel
def unsupplied_catch(change: Array, d_change: Array) -> float:
    """Σ ((ε − s) / 0.02)² / 2, over years whose catch leaves a share s below ε of the biomass."""
    total = 0.0
    for y in range(len(change)):
        z = max(LEAST_LEFT - change[y], 0.0) / _SUPPLY_SD
        total += z * z / 2
        d_change[y] -= z / _SUPPLY_SD
    return total


class Likelihood:
    """Lognormal indices with their stated sd, normal deviates, and lognormal priors."""

    def __init__(self, inputs: FitInputs, s: int) -> None:
        self.tape = tape = Tape()
        self.inputs, self.name = inputs, inputs.species_names[s]
        self.catch, self.shape = inputs.catch(s), inputs.setting("shape", s)
        self.process_sd, biology = inputs.setting("process_sd", s), inputs.dataset.biology
        self.years = biology.first_year + np.arange(len(self.catch))
        logs = [self._with_prior(name, *prior) for name, prior in inputs.priors(s).items()]
        self.log_r, self.log_k, _ = logs
        varies = self.process_sd > 0
        block = Block(
            name="process_deviate",
            owner=self.name,
            axes={"year": self.years},
            free=varies,
            spread=self.process_sd,
        )
        self.deviates = tape.parameters.add(block, 0.0)
        if varies:
            inputs_of_term = [self.deviates, tape.scalar(self.process_sd)]
            tape.term(("process error", self.name), normal, inputs_of_term, 0.0)
        self.log_b, self.change = tape.node(len(self.years) + 1), tape.node(len(self.years))
        tape.add(BIOMASS, [*logs, self.deviates], [self.shape, self.catch], self.log_b, self.change)
        tape.term(("unsupplied catch", self.name), unsupplied_catch, [self.change])
        self.indices = inputs.indices(s)
        self.log_q = {i: self._add_index(i, rows) for i, rows in self.indices.items()}

    def _with_prior(self, name: str, median: float, sd: float) -> Node:
        block = Block(
            name=f"log_{name}",
            owner=self.name,
            upper=np.log(_HIGHEST_R) if name == "r" else np.inf,
            scale=(self.name, 1.0) if name == "K" else None,
        )
        node = self.tape.parameters.add(block, min(np.log(median), block.upper))
        self.tape.term(("priors", self.name), normal, [node, self.tape.scalar(sd)], np.log(median))
        return node

    def _add_index(self, fleet: int, rows: Totals) -> Node:
        tape, name = self.tape, self.inputs.dataset.biology.fleets[fleet].name
        fixed = self.inputs.options.catchability.get(name)
        block = Block(name="log_q", owner=name, free=fixed is None, scale=(self.name, -1.0))
        log_q = tape.parameters.add(block, np.log(fixed or 1.0))
        predicted = tape.add(
            INDEX, [self.log_b, log_q], self._timing(rows), tape.node(len(rows.year))
        )
        sd = tape.constant(rows.log_sd)
        tape.term(("index", name), lognormal, [predicted, sd], np.log(rows.value))
        return log_q

    def _timing(self, rows: Totals) -> tuple[Ints, Array]:
        return rows.year - self.years[0], rows.month / 12

    def predicted(self, fleet: int, rows: Totals) -> Array:
        """The mean index, for any rows of a fitted survey."""
        logs = np.empty(len(rows.year))
        _index(self.log_b.value, self.log_q[fleet].value, *self._timing(rows), logs)
        return np.exp(logs)

    @property
    def supplies_catches(self) -> bool:
        return bool((self.change.value >= LEAST_LEFT).all())
