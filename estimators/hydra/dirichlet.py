"""The Dirichlet likelihood, for samples in which some shares are too small to be seen."""

import numpy as np

from mse.arrays import Array, Mask
from mse.compiled import kernel
from mse.fitting.elementary import log
from mse.fitting.likelihoods import HALF_LOG_2PI
from mse.fitting.parameters import Block, Node
from mse.fitting.tape import Tape

_LEAST_SEEN = 1e-12  # below this, a share is the rounding of the others
_LEAST_ALPHA = 1e-30
_SHIFT = 8


def add_dirichlet(
    tape: Tape, name: tuple[str, str], shares: Node, observed: Array, sizes: Array, start: float
) -> Node:
    """A row's precision is its size × an estimated factor, whose log is returned.

    A share of 0 is taken to lie anywhere below the smallest one that was seen.
    """
    block = Block(name="log_precision", owner=name[1], lower=-10.0, upper=25.0)
    known = block.key in tape.parameters.blocks
    log_precision = tape.parameters[block.key] if known else tape.parameters.add(block, start)
    unseen = (observed < _LEAST_SEEN).ravel()
    seen = observed.ravel()[~unseen]
    limit = seen.min() if seen.min() > 1e3 * _LEAST_SEEN else _LEAST_SEEN
    by_cell = np.repeat(sizes, observed.shape[1]).astype(float)
    log_counts = np.log(by_cell * np.where(unseen, limit, observed.ravel()))
    constants = by_cell, log_counts, unseen, sizes.astype(float), float(np.log(seen).sum())
    tape.term(name, _dirichlet, [shares, log_precision], *constants)
    return log_precision


@kernel
def _dirichlet(
    shares: Array,
    log_precision: Array,
    cell_sizes: Array,
    log_counts: Array,
    unseen: Mask,
    row_sizes: Array,
    constant: float,
    d_shares: Array,
    d_log_precision: Array,
) -> float:
    """Where `unseen`, the density is integrated from 0 to the limit, which divides it by α."""
    cells, d_cells, log_factor = shares.ravel(), d_shares.ravel(), log_precision[0]
    factor, total, d_factor = np.exp(log_factor), 0.0, 0.0
    for i in range(len(cells)):
        size = factor * cell_sizes[i]
        alpha = size * cells[i] + _LEAST_ALPHA
        value, slope = _log_gamma_less(alpha, log_factor + log_counts[i], unseen[i])
        total += value
        d_cells[i] += size * slope
        d_factor += alpha * slope
    for row in range(len(row_sizes)):
        size = factor * row_sizes[row]
        value, slope = _log_gamma_less(size, log(size), size < 0)
        total -= value
        d_factor -= size * slope
    d_log_precision[0] += d_factor
    return constant + total


@kernel
def _log_gamma_less(a: float, log_x: float, plus_one: bool) -> tuple[float, float]:
    """lnΓ(a) − a ln x + a, or that with Γ(a + 1), and ψ − ln x.

    The terms beside lnΓ sum to nothing over a row. They keep the value small, and so its digits,
    when a is large. Stirling's series is taken at a + 8, without a branch, so that loops vectorise.
    """
    product, d_product = (1.0, 0.0) if plus_one else (a, 1.0)
    for n in range(1, _SHIFT):
        product, d_product = product * (a + n), d_product * (a + n) + product
    log_b, r = log(a + _SHIFT), 1 / (a + _SHIFT)
    s = r * r
    value = a * (log_b - log_x) + (_SHIFT - 0.5) * log_b - log(product) + (HALF_LOG_2PI - _SHIFT)
    value += r * (1 / 12 - s * (1 / 360 - s * (1 / 1260 - s * (1 / 1680 - s * (1 / 1188)))))
    slope = log_b - log_x - r / 2 - d_product / product
    series = 1 / 12 - s * (1 / 120 - s * (1 / 252 - s * (1 / 240 - s * (1 / 132))))
    return value, slope - s * series
