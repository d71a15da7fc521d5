"""The base of rules' options."""

from collections.abc import Sequence
from typing import Any

from mse.arrays import Array
from mse.contracts import Levels, Options, PerSpecies, by_species
from mse.contracts.options import NonNegative


class RuleOptions(Options):
    """`multiplier` scales the rule's target F or catch, and is the usual setting to tune."""

    multiplier: PerSpecies[NonNegative] = 1.0

    def numbers(self, species: Sequence[str], setting: str) -> Array:
        """Species left out of a table take the setting's default."""
        return by_species(setting, getattr(self, setting), species, self._default(setting))

    def levels(self, species: Sequence[str], *settings: str) -> list[Levels]:
        return [Levels(key, getattr(self, key), species, self._default(key)) for key in settings]

    def _default(self, setting: str) -> Any:
        field = type(self).model_fields[setting]
        return None if field.is_required() else field.default


def needs_of(*levels: Levels) -> frozenset[str]:
    return frozenset().union(*(own.names for own in levels))
