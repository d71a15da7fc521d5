"""Hydra's rules: effort follows the status of guilds, and depleted fish may not be landed.

Status is recent biomass over unfished biomass. Effort is in the operating model's own unit,
which for Hydra is the nominal F on a gear's average target.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from mse.arrays import Array, Mask, ratio
from mse.contracts import Advice, Assessment, Levels, Options, PerSpecies, by_species
from mse.contracts.options import NonNegative, Positive, check_names
from mse.errors import InputError


class GuildOptions(Options):
    """A species that is in none of `guilds` is a guild of its own, under its own name.

    Without `unfished_biomass`, status is SSB over unfished SSB per recruit × mean recruits.
    With `species_detection`, single species count too, and their thresholds rise by `buffer`.
    """

    guilds: dict[str, Annotated[list[str], Field(min_length=1)]] = Field(default_factory=dict)
    unfished_biomass: PerSpecies[Positive] | None = None
    years: Annotated[int, Field(ge=1)] = 3  # over which biomass is averaged
    ban_level: NonNegative = 0.2
    species_detection: bool = False
    buffer: PerSpecies[NonNegative] = 0.0


class _Status(NamedTuple):
    """By species. Without species detection, its own status is infinite."""

    guild: Array
    own: Array
    banned: Mask


class _GuildRule:
    advises = "effort"

    def __init__(self, options: GuildOptions, species: Sequence[str]) -> None:
        self._common, given = options, options.unfished_biomass
        self._guild_of = np.array(_guild_of(options.guilds, species))
        self._buffer = by_species("buffer", options.buffer, species, 0.0)
        if self._buffer.any() and not options.species_detection:
            raise InputError("buffer acts on single species. Set species_detection = true too.")
        self._unfished = (
            None if given is None else by_species("unfished_biomass", given, species, None)
        )
        self.needs = frozenset({"forecast", "per_recruit"} if given is None else ())
        self._levels = [Levels("unfished_biomass", "B100%", species)] if given is None else []

    def steering_levels(self) -> Sequence[Levels]:
        return self._levels

    def _status(self, assessment: Assessment) -> _Status:
        options, series, unfished = self._common, assessment.series.biomass, self._unfished
        if unfished is None:
            series, forecast = assessment.series.ssb, assessment.forecast
            unfished = forecast.ssb_per_recruit(np.zeros(series.shape[1])) * forecast.mean_recruits
        recent = series[-options.years :].mean(axis=0)
        if not np.isfinite(recent).all():
            raise ValueError(f"The assessment's recent biomass is {recent}.")
        together = np.equal.outer(self._guild_of, self._guild_of)
        guild = ratio(together @ recent, together @ unfished)
        own = ratio(recent, unfished) if options.species_detection else np.full(len(guild), np.inf)
        return _Status(guild, own, np.minimum(guild, own) <= options.ban_level)


def _guild_of(guilds: dict[str, list[str]], species: Sequence[str]) -> list[str]:
    found: dict[str, str] = {}
    for guild, members in guilds.items():
        check_names(f"guilds.{guild}", "species", members, species)
        if guild in species and guild not in members:
            raise InputError(f"guilds.{guild}: that is a species outside it. Choose another name.")
        for name in members:
            if found.setdefault(name, guild) != guild:
                raise InputError(f"guilds: {name} is in both {found[name]} and {guild}. Keep one.")
    return [found.get(name, name) for name in species]


class Effort(Options):
    """The ends of a ramp."""

    least: NonNegative = 0.0
    most: NonNegative = 0.2

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if self.least > self.most:
            raise ValueError("least must not be above most.")
        return self


class Gear(Effort):
    """A gear without guilds does not fish."""

    guilds: list[str] = Field(default_factory=list)


class GuildRampOptions(GuildOptions, Effort):
    """Effort is `least` up to a status of `limit`, and `most` from `trigger` on.

    `gears` names all the operating model's gears, in its order; each may have its own `least`
    and `most`. Without it, all gears get one effort, which follows the weakest guild.
    """

    limit: NonNegative = 0.1
    trigger: Positive = 0.4
    gears: dict[str, Gear] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _hand_down_ends(cls, given: object) -> object:
        if not isinstance(given, dict) or not isinstance(given.get("gears"), dict):
            return given
        ends = {name: given[name] for name in Effort.model_fields if name in given}
        own = {k: ends | v if isinstance(v, dict) else v for k, v in given["gears"].items()}
        return given | {"gears": own}

    @model_validator(mode="after")
    def _ramp_has_width(self) -> Self:
        if self.limit >= self.trigger:
            raise ValueError("limit must be below trigger.")
        return self


class GuildRamp(_GuildRule):
    """Each gear's effort falls in a line with the status of its weakest guild."""

    Options = GuildRampOptions

    def __init__(self, options: GuildRampOptions, species: Sequence[str]) -> None:
        super().__init__(options, species)
        self._limit, self._trigger, guilds = options.limit, options.trigger, self._guild_of.tolist()
        for name, gear in options.gears.items():
            check_names(f"gears.{name}.guilds", "guild", gear.guilds, guilds)
        self.gears = tuple(options.gears)
        for_all = Gear(guilds=guilds, least=options.least, most=options.most)
        self._gears = list(options.gears.values()) or [for_all]

    def advise(self, assessment: Assessment, past: Sequence[Advice]) -> Advice:
        status = self._status(assessment)
        weakest = np.minimum(status.guild, status.own - self._buffer)
        effort = [self._effort(g, weakest[np.isin(self._guild_of, g.guilds)]) for g in self._gears]
        return Advice("effort", np.array(effort), status.banned)

    def _effort(self, gear: Gear, status: Array) -> float:
        if not len(status):
            return 0.0
        return float(np.interp(status.min(), (self._limit, self._trigger), (gear.least, gear.most)))


class GuildStepOptions(GuildOptions):
    """A status up to a threshold gets that threshold's effort. Above them all, the last holds."""

    thresholds: list[NonNegative] = Field(default=[0.1, 0.2, 0.3, 0.4, 1.0], min_length=1)
    efforts: list[NonNegative] = Field(default=[0.0, 0.05, 0.1, 0.15, 0.2])

    @model_validator(mode="after")
    def _steps_in_order(self) -> Self:
        if any(low >= high for low, high in pairwise(self.thresholds)):
            raise ValueError("thresholds must rise from first to last.")
        if len(self.efforts) != len(self.thresholds):
            raise ValueError(f"give {len(self.thresholds)} efforts, one for each threshold.")
        if self.ban_level > self.thresholds[-1]:
            raise ValueError("ban_level must not be above the last threshold.")
        return self


class GuildStep(_GuildRule):
    """All gears' effort moves in steps with the status of the weakest guild."""

    Options = GuildStepOptions

    def __init__(self, options: GuildStepOptions, species: Sequence[str]) -> None:
        super().__init__(options, species)
        self._thresholds, self._efforts = np.array(options.thresholds), np.array(options.efforts)

    def advise(self, assessment: Assessment, past: Sequence[Advice]) -> Advice:
        status, thresholds = self._status(assessment), self._thresholds[:, None]
        reached = (status.guild <= thresholds) | (status.own <= thresholds + self._buffer)
        reached[-1] = True
        return Advice("effort", self._efforts[[reached.any(axis=1).argmax()]], status.banned)
