"""The herring operating model."""

from pathlib import Path
from typing import Annotated

from pydantic import Field

from mse.contracts import (
    AdviceKind,
    DataFile,
    Dataset,
    Options,
    Series,
)
from mse.dynamics.drivers import DriverOptions, Forcing
from mse.dynamics.projection import ProjectedModel
from mse.dynamics.recruitment import SystemRecruitment
from operating_models.herring import bridge
from operating_models.herring.conditioning import HerringConditioning, conditioned
from operating_models.herring.projection import HerringPopulation
from operating_models.herring.reader import has_parameters, read, replayed
from operating_models.herring.run import Design
from operating_models.herring.year import DEFAULT_MAX_F


class HerringOptions(DriverOptions):
    """`data` is the folder of an LS or HER run. Its Ricker curve holds unless another is set."""

    data: DataFile
    recruitment: SystemRecruitment = Field(default_factory=SystemRecruitment)
    max_f: Annotated[float, Field(gt=0, le=10)] = DEFAULT_MAX_F


class HerringFileOptions(Options):
    """The files do not name their stock."""

    species_names: Annotated[
        list[Annotated[str, Field(min_length=1)]], Field(min_length=1, max_length=1)
    ] = Field(default_factory=lambda: [bridge.SPECIES])


class Herring(ProjectedModel[HerringConditioning]):
    """A pulse fishery before spawning, an egg survey and Ricker recruits, from LS or HER files."""

    Options = HerringOptions
    FileOptions = HerringFileOptions
    Structure = Design
    accepts: frozenset[AdviceKind] = frozenset({"catch", "F"})
    f_scale = "−ln(1 − catch ÷ mature biomass before the fishery)"

    def __init__(self, options: HerringOptions, n_years: int) -> None:
        past, self._max_f = replayed(options.data.path), options.max_f
        conditioning = conditioned(past, options.recruitment, options.data.written)
        super().__init__(options, n_years, conditioning, [bridge.SPECIES], {})
        data, sizes = past.run.data, bridge.sample_sizes(past)
        self.biology = bridge.biology(past, n_projected=n_years)
        self.sampling = bridge.sampling(data, sizes)
        self.real_observations = bridge.observations(data, sizes)
        self.extras = {"mature_biomass": "tonnes"}
        self.notes.append(
            f"Age samples count as {sizes[0]:g} fish from the catch and {sizes[1]:g} spawners, "
            "which matches the history's residuals."
        )

    def population(self, conditioning: HerringConditioning, forcing: Forcing) -> HerringPopulation:
        return HerringPopulation(conditioning, forcing, self._max_f)

    @staticmethod
    def read(path: Path) -> Dataset:
        past = replayed(path)
        observations = bridge.observations(past.run.data, bridge.sample_sizes(past))
        return Dataset(bridge.biology(past), observations, past.run.notes)

    @staticmethod
    def check(path: Path) -> list[str]:
        if has_parameters(path):
            return list(replayed(path).run.notes)
        return [*read(path).notes, "With no .par file, the run can be fitted but not replayed."]

    @staticmethod
    def hindcast(path: Path, options: HerringFileOptions) -> tuple[tuple[str, ...], Series]:
        return tuple(options.species_names), replayed(path).series
