"""A whole Hydra system with its history of effort, whether files or life histories gave it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from mse.arrays import Array, Mask
from operating_models.hydra.gears import Gears
from operating_models.hydra.life import Covariates, Life
from operating_models.hydra.recruitment import Recruitment

CATCH_LOG_SD = 0.05
SURVEY_LOG_SD = 0.2
SAMPLE_SIZE = 100.0


@dataclass(frozen=True, kw_only=True)
class Monitoring:
    """How the system is customarily sampled. Arrays are by species."""

    survey_q: Array
    survey_selectivity: Array  # species, bin
    survey_log_sd: Array
    survey_sample_size: Array
    catch_log_sd: Array  # species, gear
    catch_sample_size: Array  # species, gear
    recruitment_sd: Array  # as an assessor would assume it


@dataclass(frozen=True, kw_only=True)
class Community:
    """What the ecosystem indicators need. Arrays are by species."""

    guilds: tuple[str, ...]
    counts_as_predator: Mask
    is_large: Mask  # species, bin
    unfished_biomass: Array  # the year's mean inside the area
    low_level: float = 0.2  # of unfished biomass
    buffer: Array | float = 0.0  # added to that for a single species
    window: int = 5  # years, for variability


@dataclass(frozen=True, kw_only=True)
class System:
    life: Life
    vulnerability: Array  # predator, prey
    gears: Gears
    recruitment: tuple[Recruitment, ...]
    monitoring: Monitoring
    community: Community
    first_year: int
    initial: Array  # species, bin: before the first year's recruits, if it has any
    covariates: Covariates
    effort: Array  # year, gear
    unfished_initial: Array | None = None  # if `initial` is known to follow from fishing
    notes: tuple[str, ...] = ()

    @property
    def n_years(self) -> int:
        return len(self.effort)

    @property
    def nominal_f(self) -> Array:
        """(year, species, gear)."""
        return self.effort[:, None] * self.gears.q

    def without_fishing(self) -> Self:
        initial = self.initial if self.unfished_initial is None else self.unfished_initial
        return replace(self, initial=initial, effort=0 * self.effort)

    @cached_property
    def suitability(self) -> Array:
        return self.life.feeding.suitability(self.vulnerability)
