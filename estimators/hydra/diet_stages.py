"""A predator's diet by length and by age, each forward beside its reverse."""

from mse.arrays import Array, Ints
from mse.compiled import kernel
from mse.fitting.tape import Stage
from operating_models.hydra.steps import EXPOSED


@kernel
def _diet(
    tally: Array, suitability: Array, weight: Array, prey: Ints, row: int, other: float, out: Array
) -> None:
    """(year, bin, prey species and then other food): shares by weight, from the year's mean prey.

    The predator's suitabilities start at `row`, and `prey` holds each prey's first class.
    """
    n_bins = out.shape[1]
    for y in range(len(out)):
        for j in range(n_bins):
            total = out[y, j, -1] = other
            for m in range(len(prey)):
                food = 0.0
                for k in range(prey[m], prey[m] + n_bins):
                    food += suitability[row + j, k] * weight[k] * tally[y, EXPOSED, k]
                out[y, j, m] = food
                total += food
            for m in range(len(prey) + 1):
                out[y, j, m] *= 1 / max(total, 1e-300)


@kernel
def _diet_reverse(
    tally: Array,
    suitability: Array,
    weight: Array,
    prey: Ints,
    row: int,
    other: float,
    out: Array,
    d_tally: Array,
    d_suitability: Array,
    d_out: Array,
) -> None:
    n_bins = out.shape[1]
    for y in range(len(out)):
        for j in range(n_bins):
            total, d_common = other, d_out[y, j, -1] * out[y, j, -1]
            for m in range(len(prey)):
                d_common += d_out[y, j, m] * out[y, j, m]
                for k in range(prey[m], prey[m] + n_bins):
                    total += suitability[row + j, k] * weight[k] * tally[y, EXPOSED, k]
            for m in range(len(prey) if total > 0 else 0):
                d_food = (d_out[y, j, m] - d_common) / total
                for k in range(prey[m], prey[m] + n_bins):
                    d_suitability[row + j, k] += d_food * weight[k] * tally[y, EXPOSED, k]
                    d_tally[y, EXPOSED, k] += d_food * weight[k] * suitability[row + j, k]


DIET = Stage(_diet, _diet_reverse)


@kernel
def _mix(diet: Array, years: Ints, bins: Array, out: Array) -> None:
    """Each sample's diet: that of its year, averaged over the predator's `bins`."""
    for i in range(len(out)):
        for m in range(out.shape[1]):
            share = 0.0
            for j in range(bins.shape[1]):
                share += bins[i, j] * diet[years[i], j, m]
            out[i, m] = share


@kernel
def _mix_reverse(
    diet: Array, years: Ints, bins: Array, out: Array, d_diet: Array, d_out: Array
) -> None:
    for i in range(len(out)):
        for j in range(bins.shape[1]):
            for m in range(out.shape[1]):
                d_diet[years[i], j, m] += bins[i, j] * d_out[i, m]


MIX = Stage(_mix, _mix_reverse)
