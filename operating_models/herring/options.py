"""The options of the herring operating model."""

from typing import Annotated

from pydantic import Field

from mse.contracts import DataFile, Options
from mse.dynamics.drivers import DriverOptions
from mse.dynamics.like_years import LikeYearsOptions
from mse.fitting.conditioning import ConditioningOptions
from operating_models.herring.dynamics import DEFAULT_MAX_F
from operating_models.herring.observables import SPECIES


class HerringOptions(ConditioningOptions, LikeYearsOptions, DriverOptions):
    """`data` is the folder of an LS or HER run, or observations in the common schema to fit.

    The Ricker curve of the run or fit holds unless another is set.
    """

    data: DataFile
    max_f: Annotated[float, Field(gt=0, le=10)] = DEFAULT_MAX_F


class HerringFileOptions(Options):
    """The files do not name their stock."""

    species_names: Annotated[
        list[Annotated[str, Field(min_length=1)]], Field(min_length=1, max_length=1)
    ] = Field(default_factory=lambda: [SPECIES])
