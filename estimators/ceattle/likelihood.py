"""Putting one fleet's observations on the tape: predictions and their likelihood terms."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mse.arrays import Array, Ints
from mse.compiled import kernel
from mse.contracts import Compositions, Fleet, FleetModel, Stock, Totals
from mse.dynamics.binning import binning_matrix, bins_by_sex, folding_matrix
from mse.fitting import stages
from mse.fitting.likelihoods import (
    binned_multinomial,
    dirichlet_multinomial,
    lognormal,
    multinomial_constant,
)
from mse.fitting.parameters import Block, Node
from mse.fitting.tape import Tape

# Added to observed and predicted shares, so that empty bins have a finite likelihood.
SHARE_FLOOR = 1e-5


class Sample(NamedTuple):
    """Compositions of one kind, after any folding of ages."""

    binning: Array  # class, bin
    observed: Array  # row, bin
    sizes: Array


def log_totals(tape: Tape, fleet: Fleet, fish: Node, rows: Ints, y: Ints) -> Node:
    """ln of the weight or number of `fish` at each of `rows`, which fall in years y."""
    weight = fleet.weight[y].reshape(len(y), -1)
    weight = np.ones_like(weight) if fleet.in_numbers else weight
    return tape.add(stages.LOG_TOTAL, [fish], [rows, weight], tape.node(len(y)))


def add_totals(tape: Tape, fleet: Fleet, model: FleetModel, totals: Totals, log_mean: Node) -> Node:
    """The term for catches or indices. Returns their standard deviations."""
    log_observed = np.log(totals.value)
    if model.log_sd == "given":
        sd = tape.constant(totals.log_sd)
    elif model.log_sd == "analytic":
        sd = tape.add(stages.RESIDUAL_SD, [log_mean], [log_observed], tape.node(len(log_observed)))
    else:
        block = Block(name="log_sd", owner=fleet.name, lower=np.log(1e-3), upper=np.log(10.0))
        log_sd = tape.parameters.add(block, float(np.log(totals.log_sd).mean()))
        sd = tape.add(stages.FILL_EXP, [log_sd], [], tape.node(len(log_observed)))
    component = "Catch data" if fleet.kind == "fishery" else "Index data"
    tape.term((component, fleet.name), lognormal, [log_mean, sd], log_observed)
    return sd


def binned(stock: Stock, fleet: Fleet, model: FleetModel, rows: Compositions) -> Sample:
    binning = binning_matrix(bins_by_sex(stock, fleet, rows.axis, rows.sexes), rows.sexes)
    if model.fold_ages is None or rows.axis != "age":
        return Sample(binning, rows.shares, rows.sample_size)
    folding = folding_matrix(stock, model.fold_ages, binning.shape[1])
    return Sample(binning @ folding, rows.shares @ folding, rows.sample_size)


def add_compositions(
    tape: Tape, fleet: Fleet, model: FleetModel, sample: Sample, fish: Node, rows: Ints
) -> None:
    """`rows` are those of `fish` that each composition is taken from."""
    name, (binning, observed, sizes) = ("Composition data", fleet.name), sample
    counts = sizes[:, None] * (observed + SHARE_FLOOR)
    if model.composition == "offset_multinomial":
        constant = float((counts * np.log(observed + SHARE_FLOOR)).sum())
    else:
        constant = multinomial_constant(counts)
    if model.composition == "dirichlet_multinomial":
        shares = tape.add(stages.SHARES, [fish], [rows, binning], tape.node(*observed.shape))
        inputs = [shares, _log_precision(tape, fleet)]
        tape.term(name, dirichlet_multinomial, inputs, counts, SHARE_FLOOR, constant)
    else:
        weight = model.composition_weight
        weighted = weight * counts, SHARE_FLOOR, weight * constant
        tape.term(name, binned_multinomial, [fish], rows, binning, *weighted)


def _log_precision(tape: Tape, fleet: Fleet) -> Node:
    """One for all of a fleet's compositions. At its upper bound they are all but multinomial."""
    block = Block(name="log_precision", owner=fleet.name, lower=-10.0, upper=7.0)
    if block.key in tape.parameters.blocks:
        return tape.parameters[block.key]
    return tape.parameters.add(block, 1.0)


def modal_age(samples: Sequence[Sample], n_ages: int) -> float:
    """The position of the age seen most."""
    if not samples:
        return n_ages / 3
    by_age = np.zeros(n_ages)
    for binning, observed, _ in samples:
        _add_ages_seen(binning, np.ascontiguousarray(observed), by_age)
    return min(1.0 + int(by_age.argmax()), n_ages / 2)


@kernel
def _add_ages_seen(binning: Array, observed: Array, by_age: Array) -> None:
    by_bin = np.zeros(observed.shape[1])
    for row in observed:
        for b in range(len(row)):
            by_bin[b] += row[b]
    for k in range(len(binning)):
        for b in range(len(by_bin)):
            by_age[k % len(by_age)] += binning[k, b] * by_bin[b]
