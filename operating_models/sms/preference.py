"""How suitable prey and other food are to a predator (Eq. 8-13 of Vinther and Lewy).

    suitability = vulnerability × overlap × size preference
    other food  = its biomass × overlap × (W / reference weight)^slope

Size preference is 0 outside limits on r = predator weight W / prey weight. Inside them it is 1,
or exp(−(ln r − preferred)² / (2 variance)). Limits and preferred ratio can change with W.
"""

from typing import NamedTuple

import numpy as np

from mse.arrays import Array
from mse.compiled import kernel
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
    n_seasons, n_areas, n_groups = groups.share.shape
    hunters, prey, species, limits = groups.hunters, groups.prey, groups.species, preference.limits
    suit = np.zeros((n_seasons, n_areas, len(hunters), len(prey)))
    other = np.zeros((n_seasons, n_areas, len(hunters)))
    size, log_size = np.empty(n_groups), np.empty(n_groups)
    for q in range(n_seasons):
        for j in range(n_groups):
            size[j] = weight[q, groups.of_class[j]] * groups.weight[j]
            log_size[j] = np.log(size[j])
        for h in range(len(hunters)):
            p, own, log_own = species[hunters[h]], size[hunters[h]], log_size[hunters[h]]
            if own <= 0:
                continue
            food = preference.other_food[p] * preference.overlap[p, q, -1]
            food *= (own / preference.reference_weight[p]) ** preference.other_food_slope[p]
            for area in range(n_areas):
                other[q, area, h] = food * groups.other_food[area]
            largest, variance = preference.largest_prey[p] * own, preference.variance[p]
            for k in range(len(prey)):
                j, s = prey[k], species[prey[k]]
                liking = preference.vulnerability[p, s] * preference.overlap[p, q, s]
                low, high = limits[p, s, 0], limits[p, s, 2]
                if limits[p, s, 1] or limits[p, s, 3]:
                    low *= np.exp(limits[p, s, 1] * log_own)
                    high *= np.exp(limits[p, s, 3] * log_own)
                if liking == 0 or not (0 < size[j] <= largest and low <= own / size[j] <= high):
                    continue
                if variance < np.inf:
                    best = preference.preferred[p, s] + preference.preferred_slope[p] * log_own
                    liking *= np.exp(-((log_own - log_size[j] - best) ** 2) / (2 * variance))
                for area in range(n_areas):
                    suit[q, area, h, k] = liking * groups.vulnerability[area, p, s]
    return suit, other
