"""What a CEATTLE fit estimates, whether it conditions an operating model or assesses it."""

from typing import Any

from pydantic import Field

from mse.contracts import Options, PerSpecies
from mse.contracts.options import Positive


class Estimation(Options):
    """`estimate_m` is true, or names species. The prior on M is lognormal, and applies where
    `m_prior_sd` is given; its median defaults to the mean over ages of the assumed M.

    `fleets` changes fleets' customary models, by name, as in FleetModel.
    """

    estimate_m: bool | list[str] = False
    m_prior: PerSpecies[Positive] = Field(default_factory=dict)
    m_prior_sd: PerSpecies[Positive] = Field(default_factory=dict)
    recruitment_sd: PerSpecies[Positive] = Field(default_factory=dict)
    fleets: dict[str, dict[str, Any]] = Field(default_factory=dict)


class FitOptions(Estimation):
    predation: bool = False
