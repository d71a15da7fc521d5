"""Everything that a plug-in is written against."""

from mse.contracts.assessment import (
    Advice,
    AdviceKind,
    Assessment,
    Evidence,
    FitStatus,
    Forecast,
    Projection,
)
from mse.contracts.biology import Biology, Fleet, Stock
from mse.contracts.fleet_model import Catchability, FleetModel, Selectivity
from mse.contracts.levels import CatchLevel, FLevel, Levels, ReferencePoints, SsbLevel
from mse.contracts.metric import Metric
from mse.contracts.observations import (
    Compositions,
    Dataset,
    FleetData,
    Observations,
    Stomachs,
    Totals,
)
from mse.contracts.options import DataFile, Options, PerSpecies, by_species
from mse.contracts.plugins import Capability, Estimator, Observer, OperatingModel, Rule
from mse.contracts.streams import Streams
from mse.contracts.truth import CompositionSampling, FleetTruth, Sampling, Series, Truth

__all__ = [
    "Advice",
    "AdviceKind",
    "Assessment",
    "Biology",
    "Capability",
    "CatchLevel",
    "Catchability",
    "CompositionSampling",
    "Compositions",
    "DataFile",
    "Dataset",
    "Estimator",
    "Evidence",
    "FLevel",
    "FitStatus",
    "Fleet",
    "FleetData",
    "FleetModel",
    "FleetTruth",
    "Forecast",
    "Levels",
    "Metric",
    "Observations",
    "Observer",
    "OperatingModel",
    "Options",
    "PerSpecies",
    "Projection",
    "ReferencePoints",
    "Rule",
    "Sampling",
    "Selectivity",
    "Series",
    "SsbLevel",
    "Stock",
    "Stomachs",
    "Streams",
    "Totals",
    "Truth",
    "by_species",
]
