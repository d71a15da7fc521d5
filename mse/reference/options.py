"""How reference points are defined."""

from collections.abc import Sequence
from functools import partial
from typing import Annotated, Any

from pydantic import AfterValidator, Field

from mse.contracts import Options, PerSpecies, by_species
from mse.contracts.levels import ALL_NAMES, proper_name
from mse.contracts.options import check_names
from mse.dynamics.recruitment import SystemRecruitment
from mse.errors import InputError

DEFAULT_FLOOR = 0.35
_STATIC = tuple(name for name in ALL_NAMES if name != "dynamic B0")


class Definitions(Options):
    """`floor` is the share of unfished SSB that multispecies MSY leaves of each stock.

    `predators_first` names the species whose FB40% is solved before the others'.
    """

    floor: PerSpecies[Annotated[float, Field(ge=0, lt=1)]] = DEFAULT_FLOOR
    predators_first: list[str] = Field(default_factory=list)

    def check(self, species: Sequence[str]) -> None:
        by_species("floor", self.floor, species, DEFAULT_FLOOR)
        check_names("predators_first", "species", self.predators_first, species)


class TrueDefinitions(Definitions):
    """`report` names the points to store, besides those that the metrics use."""

    report: list[Annotated[str, AfterValidator(partial(proper_name, allowed=_STATIC))]] = Field(
        default=["B0", "F40%", "B40%"]
    )


class AssessedDefinitions(Definitions):
    """Without `recruitment`, equilibria use mean recruitment, and MSY cannot be assessed."""

    recruitment: SystemRecruitment | None = None

    def check(self, species: Sequence[str]) -> None:
        super().check(species)
        each = self.recruitment.each(species) if self.recruitment else []
        if conflicts := dict.fromkeys(text for own in each for text in own.conflicts()):
            raise InputError(*conflicts).at("recruitment")
        if any(own.covariates for own in each):
            raise InputError("recruitment: reference points take no covariates.")

    def of(self, species: Sequence[str]) -> "AssessedDefinitions":
        """For some of the species."""

        def own(table: Any) -> Any:
            is_table = isinstance(table, dict)
            return {name: table[name] for name in species if name in table} if is_table else table

        curves = self.recruitment
        return AssessedDefinitions(
            floor=own(self.floor),
            predators_first=[name for name in self.predators_first if name in species],
            recruitment=curves and curves.model_copy(update={"species": own(curves.species)}),
        )
