"""The Dirichlet likelihood, for samples in which some shares are too small to be seen."""

from typing import NamedTuple

import numpy as np

from mse.arrays import Array
from mse.compiled import kernel
from mse.fitting.elementary import log
from mse.fitting.likelihoods import HALF_LOG_2PI
from mse.fitting.parameters import Block, Node
from mse.fitting.tape import Tape

_LEAST_SEEN = 1e-12  # below this, a share is the rounding of the others
_LEAST_ALPHA = 1e-30
_SHIFT = 8


class _Parts(NamedTuple):
    """By cell, or by whole row."""

    sizes: Array  # of the sample
    log_counts: Array  # of the size × the observed share, or × the limit
    unseen: Array  # 1 where the share is below the limit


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
    cells, rows = (
        _Parts(by_cell, log_counts, unseen.astype(float)),
        _Parts(1.0 * sizes, np.log(sizes), 0.0 * sizes),
    )
    tape.term(name, _dirichlet, [shares, log_precision], cells, rows, float(np.log(seen).sum()))
    return log_precision


@kernel
def _dirichlet(
    shares: Array,
    log_precision: Array,
    cells: _Parts,
    rows: _Parts,
    constant: float,
    d_shares: Array,
    d_log_precision: Array,
) -> float:
    whole, unused = np.ones(len(shares)), np.zeros(len(shares))
    of_cells, d_cells = _log_gammas(shares.ravel(), log_precision[0], cells, d_shares.ravel())
    of_rows, d_rows = _log_gammas(whole, log_precision[0], rows, unused)
    d_log_precision[0] += d_cells - d_rows
    return constant + of_cells - of_rows


@kernel
def _log_gammas(
    shares: Array, log_factor: float, parts: _Parts, d_shares: Array
) -> tuple[float, float]:
    """Σ lnΓ(α) − α ln(precision × observed) + α, and its derivative in `log_factor`.

    What is not the Dirichlet's own cancels between cells and rows, and keeps the digits when α is
    large. Integrating the density up to a limit turns Γ(α) into Γ(α + 1). Stirling's series is
    always taken at α + 8, so that the loop has no branch and vectorises.
    """
    sizes, log_counts, unseen = parts
    factor, total, d_factor = np.exp(log_factor), 0.0, 0.0
    for i in range(len(shares)):
        a = factor * sizes[i] * shares[i] + _LEAST_ALPHA
        d_product = 1 - unseen[i]
        product = a * d_product + unseen[i]
        for n in range(1, _SHIFT):
            product, d_product = product * (a + n), d_product * (a + n) + product
        log_b, r = log(a + _SHIFT), 1 / (a + _SHIFT)
        gap, s = log_b - log_factor - log_counts[i], r * r
        series = r * (1 / 12 - s * (1 / 360 - s * (1 / 1260 - s * (1 / 1680 - s * (1 / 1188)))))
        total += a * gap + (_SHIFT - 0.5) * log_b - log(product) + series + HALF_LOG_2PI - _SHIFT
        d_series = s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s * (1 / 240 - s * (1 / 132)))))
        slope = gap - r / 2 - d_series - d_product / product
        d_shares[i] += factor * sizes[i] * slope
        d_factor += a * slope
    return total, d_factor
