"""How suitable prey and other food are to a predator (Eq. 8-13 of Vinther and Lewy).

    suitability = vulnerability × overlap × size preference
    other food  = its biomass × overlap × (W / reference weight)^slope

Size preference is 0 outside limits on r = predator weight W / prey weight. Inside them it is 1,
or exp(−(ln r − preferred)² / (2 variance)). Limits and preferred ratio can change with W.
"""

from typing import NamedTuple

import numpy as np

from mse.arrays import Array, Ints
from mse.compiled import kernel
from mse.fitting.elementary import exp
from operating_models.sms.groups import Groups


class Preference(NamedTuple):
    """By predator species, then prey species."""

    vulnerability: Array  # predator, prey
    overlap: Array  # predator, season, prey; the last column is other food
    other_food: Array  # tonnes
    other_food_slope: Array
    reference_weight: Array
    preferred: Array  # predator, prey: ln r at W = 1 kg
    preferred_slope: Array  # with ln W
    variance: Array  # infinite for a uniform preference
    limits: Array  # predator, prey, 4: r lies within a W^b and c W^d
    largest_prey: Array  # as a share of W

    @classmethod
    def none(cls, n_species: int, n_seasons: int) -> "Preference":
        """Of predators that eat nothing but other food, to be filled in."""
        n = n_species
        return cls(
            vulnerability=np.zeros((n, n)),
            overlap=np.ones((n, n_seasons, n + 1)),
            other_food=np.ones(n),
            other_food_slope=np.zeros(n),
            reference_weight=np.ones(n),
            preferred=np.zeros((n, n)),
            preferred_slope=np.zeros(n),
            variance=np.full(n, np.inf),
            limits=np.tile([0.0, 0.0, np.inf, 0.0], (n, n, 1)),
            largest_prey=np.full(n, np.inf),
        )


@kernel
def suitabilities(weight: Array, preference: Preference, groups: Groups) -> tuple[Array, Array]:
    """Of prey by (season, area, hunter, prey group), and of other food, from a year's weights."""
    vulnerability, overlap, food, food_slope, reference = preference[:5]
    preferred, preferred_slope, variance, limits, largest = preference[5:]
    hunters, prey, species = groups.hunters, groups.prey, groups.species
    n_seasons, n_areas, _ = groups.share.shape
    suit = np.zeros((n_seasons, n_areas, len(hunters), len(prey)))
    other = np.zeros((n_seasons, n_areas, len(hunters)))
    size, log_size = _sizes(weight, groups.of_class, groups.weight)
    food_share, by_area = groups.other_food, groups.vulnerability
    exponent = np.zeros(suit.shape)
    for q in range(n_seasons):
        for h in range(len(hunters)):
            p, own, log_own = species[hunters[h]], size[q, hunters[h]], log_size[q, hunters[h]]
            if own <= 0:
                continue
            available = food[p] * overlap[p, q, len(food)] * (own / reference[p]) ** food_slope[p]
            sharpness, heaviest = 0.5 / variance[p], largest[p] * own
            for area in range(n_areas):
                other[q, area, h] = available * food_share[area]
                s, liking, low, high, best = -1, 0.0, 0.0, 0.0, 0.0
                for k in range(len(prey)):
                    j = np.uint64(prey[k])
                    if species[j] != s:  # the groups of a species lie together
                        s = species[j]
                        liking = vulnerability[p, s] * overlap[p, q, s] * by_area[area, p, s]
                        low, high = limits[p, s, 0], limits[p, s, 2]
                        if limits[p, s, 1] or limits[p, s, 3]:
                            low, high = low * own ** limits[p, s, 1], high * own ** limits[p, s, 3]
                        best = log_own - preferred[p, s] - preferred_slope[p] * log_own
                    w = size[q, j]
                    if (w > 0) & (w <= heaviest) & (low <= own / w) & (own / w <= high):
                        suit[q, area, h, k] = liking
                        exponent[q, area, h, k] = -sharpness * (best - log_size[q, j]) ** 2
    _times_exp(suit.ravel(), exponent.ravel())
    return suit, other


@kernel
def _times_exp(values: Array, exponents: Array) -> None:
    """In a loop of its own, which is vectorised."""
    for i in range(len(values)):
        values[i] *= exp(exponents[i])


@kernel
def _sizes(weight: Array, of_class: Ints, relative: Array) -> tuple[Array, Array]:
    size = np.empty((len(weight), len(of_class)))
    log_size = np.empty((len(weight), len(of_class)))
    for q in range(len(weight)):
        for j in range(len(of_class)):
            size[q, j] = weight[q, of_class[j]] * relative[j]
            log_size[q, j] = np.log(size[q, j]) if size[q, j] > 0 else 0.0
    return size, log_size
