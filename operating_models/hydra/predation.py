"""Ration, size preference and suitability. M2 follows from them in mse.dynamics.predation."""

from dataclasses import dataclass, field

import numpy as np

from mse.arrays import Array, Mask, to_length


def size_preference(weight: Array, log_ratio: Array, log_sd: Array) -> Array:
    """exp(−(ln(prey weight / predator weight) − `log_ratio`)² / 2 `log_sd`²), by (predator, its
    bin, prey, its bin) (hydra_sim)."""
    log_weight = np.log(weight)
    misfit = log_weight - (log_weight + log_ratio[:, None])[..., None, None]
    return np.exp(-0.5 * (misfit / log_sd[:, None, None, None]) ** 2)


@dataclass(frozen=True, kw_only=True)
class Feeding:
    food_web: Mask  # predator, prey
    preference: Array  # predator, its bin, prey, its bin
    ration: Array  # year, species, bin: kg a year at 0 °C. Later years are as the last.
    per_degree: Array  # species: the effect of temperature on log ration
    other_food: Array  # species: tonnes
    # By year, a factor on other food. Later years are as the last.
    other_food_factor: Array = field(default_factory=lambda: np.ones(1))

    @property
    def is_predator(self) -> Mask:
        return np.asarray(self.food_web.any(axis=1))

    def rations(self, temperature: Array) -> Array:
        """(year, species, bin): ration at 0 °C × exp(β × temperature) (hydra_sim)."""
        temperature_effect = np.exp(temperature[:, None] * self.per_degree)
        return to_length(self.ration, len(temperature)) * temperature_effect[..., None]

    def other_foods(self, n_years: int) -> Array:
        """(year, predator class): tonnes."""
        by_class = np.repeat(self.other_food[self.is_predator], self.ration.shape[2])
        return np.outer(to_length(self.other_food_factor, n_years), by_class)

    def suitability(self, vulnerability: Array) -> Array:
        """(predator class, prey class): size preference × vulnerability, which is by (predator,
        prey) (hydra_sim)."""
        suitability = self.preference * vulnerability[:, None, :, None]
        return suitability[self.is_predator].reshape(-1, self.preference[0, 0].size)
