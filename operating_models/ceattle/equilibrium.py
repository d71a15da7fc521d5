"""Predation mortality in a system that has settled under constant F and recruitment."""

import numpy as np

from mse.arrays import Array, Mask
from mse.compiled import kernel
from mse.dynamics.mortality import mean_numbers
from mse.dynamics.per_recruit import numbers_per_recruit
from mse.dynamics.predation import predation_mortality


@kernel
def settled_m2(
    recruits: Array,
    is_plus_group: Mask,
    given_numbers: Array,
    z: Array,
    m2: Array,
    ration: Array,
    weight: Array,
    suitability: Array,
    other_food: Array,
) -> Array:
    """From the guess `m2`. `z` lacks predation. `given_numbers` are NaN but for other predators."""
    damping, last = np.ones(len(z)), np.zeros(len(z))
    m2 = m2.copy()
    for _ in range(20_000):
        numbers = numbers_per_recruit(z + m2, recruits, is_plus_group)
        for k in range(len(z)):
            if not np.isnan(given_numbers[k]):
                numbers[k] = given_numbers[k]
        mean = mean_numbers(numbers, z + m2)
        step = predation_mortality(mean * ration, mean * weight, suitability, other_food) - m2
        change = 0.0
        for k in range(len(z)):
            change = max(change, abs(step[k]) / (1 + m2[k]))
            damping[k] = damping[k] / 2 if step[k] * last[k] < 0 else min(1.2 * damping[k], 1.0)
            m2[k] += damping[k] * step[k]
        if change < 1e-12:
            return m2
        last = step
    raise ArithmeticError("Predation mortality has no equilibrium at this F.")
