"""Ecosystem indicators, year by year."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mse.arrays import Array, ratio
from operating_models.hydra import steps
from operating_models.hydra.history import Course
from operating_models.hydra.system import System

PLANKTIVORES, PISCIVORES = "planktivores", "piscivores"
# Less than these counts as nothing.
_FEWEST_FISH = 0.1  # thousands
_LEAST_TONNES = 1e-4

# Indicators of the whole system are stored alike for every species.
OF_SPECIES = {
    "landings": "tonnes",
    "dead_discards": "tonnes",
    "mean_biomass": "tonnes",
    "large_fish_biomass": "1",
    "large_fish_catch": "1",
    "exploitation": "1/year",
}
OF_SYSTEM = {
    "simpson_numbers": "1",
    "simpson_catch": "1",
    "predator_prey": "1",
    "planktivore_piscivore": "1",
    "system_exploitation": "1/year",
}


def yearly_indicators(system: System, course: Course) -> dict[str, Array]:
    """Those that need only the year itself, each by (year, species)."""
    community, n = system.community, system.life.steps
    present, exposed = course.mean(steps.PRESENT), course.tonnes(course.mean(steps.EXPOSED))
    landings, mean_biomass = course.tonnes(course.landed), _mean_biomass(course)
    survey, guilds = mean_biomass * system.monitoring.survey_q, np.array(community.guilds)
    large, large_landed = present * community.is_large, course.landed * community.is_large
    predators = community.counts_as_predator
    of_system = {
        "simpson_numbers": _simpson(n * present.sum(axis=2)),
        "simpson_catch": _simpson(course.landed.sum(axis=2)),
        "predator_prey": ratio(mean_biomass @ predators, mean_biomass @ ~predators),
        "planktivore_piscivore": ratio(
            survey @ (guilds == PLANKTIVORES), survey @ (guilds == PISCIVORES)
        ),
        "system_exploitation": ratio(landings.sum(axis=1), exposed.sum(axis=1)),
    }
    return {
        "landings": landings,
        "dead_discards": course.tonnes(course.discarded),
        "mean_biomass": mean_biomass,
        "large_fish_biomass": _share(n * course.tonnes(large), n * course.tonnes(present)),
        "large_fish_catch": _share(large_landed.sum(2), course.landed.sum(2), _FEWEST_FISH),
        "exploitation": _share(n * landings, n * exposed),
    } | {name: x[:, None] + np.zeros_like(landings) for name, x in of_system.items()}


def all_indicators(system: System, course: Course) -> dict[str, Array]:
    """With those that a run's own outputs and metrics stand in for."""
    community, found = system.community, yearly_indicators(system, course)
    n, exposed = system.life.steps, course.tonnes(course.mean(steps.EXPOSED))
    survey = found["mean_biomass"] * system.monitoring.survey_q
    eaten = course.tonnes(course.mean(steps.EATEN))
    together = np.equal.outer(community.guilds, community.guilds)
    low = community.low_level * community.unfished_biomass
    return found | {
        "survey": survey,
        "eaten": eaten,
        "other_deaths": course.tonnes(course.mean(steps.AT_RISK) * system.life.m1),
        "large_fish_numbers": (course.mean(steps.PRESENT) * community.is_large).sum(axis=2),
        "predation_loss": _share(n * eaten, n * exposed, 1e-3),
        "fishing_loss": _share(n * (found["landings"] + found["dead_discards"]), n * exposed, 1e-3),
        "landings_sd": _moving_sd(found["landings"], community.window),
        "biomass_sd": _moving_sd(found["mean_biomass"], community.window),
        "species_low": 1.0 * (survey <= low + community.buffer * community.unfished_biomass),
        "guild_low": 1.0 * (survey @ together <= low @ together),
    }


def _mean_biomass(course: Course) -> Array:
    """Inside the area, but that a short first year takes in the whole initial stock."""
    mean = course.tonnes(course.mean(steps.PRESENT))
    mean[0] += (1 - course.first_share) * course.tonnes(course.start[0])
    return mean


def _share(part: Array, whole: Array, least: float = _LEAST_TONNES) -> Array:
    return part / np.where(whole < least, np.inf, whole)


def _simpson(numbers: Array) -> Array:
    shares = ratio(numbers, numbers.sum(axis=1, keepdims=True))
    return (shares**2 * (numbers >= _FEWEST_FISH)).sum(axis=1)


def _moving_sd(values: Array, window: int) -> Array:
    """Over the last `window` years, and 0 until there are that many."""
    result = np.zeros_like(values)
    if 0 < window <= len(values):
        result[window - 1 :] = sliding_window_view(values, window, axis=0).std(axis=-1)
    return result
