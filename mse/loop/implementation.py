"""How the catch that is taken, and the catch that is reported, depart from the advice."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mse.arrays import Array
from mse.contracts import Biology, Observations, Options, PerSpecies, Streams, by_species
from mse.contracts.options import NonNegative


class ImplementationOptions(Options):
    """Reported catch is the advice times a lognormal factor of mean `implementation_bias`.

    `unreported_catch` is taken on top, as a share of that, and no assessment sees it.
    """

    implementation_bias: PerSpecies[NonNegative] = 1.0
    implementation_sd: PerSpecies[NonNegative] = 0.0
    unreported_catch: PerSpecies[NonNegative] = 0.0


class Implementation:
    def __init__(self, options: ImplementationOptions, species: Sequence[str]) -> None:
        self._species = species
        self._bias = by_species("implementation_bias", options.implementation_bias, species, 1.0)
        self._sd = by_species("implementation_sd", options.implementation_sd, species, 0.0)
        self._hidden = by_species("unreported_catch", options.unreported_catch, species, 0.0)
        self.any = bool((self._bias != 1).any() or self._sd.any() or self._hidden.any())

    def taken(self, catch: Array, year: int, streams: Streams) -> Array:
        catch = catch * self._bias * (1 + self._hidden)
        if not self._sd.any():
            return catch
        normals = [streams.normal(f"implementation/{name}", year) for name in self._species]
        return catch * np.exp(self._sd * normals - self._sd**2 / 2)

    def reported(self, observations: Observations, biology: Biology) -> Observations:
        if not self._hidden.any():
            return observations
        fleets = []
        for fleet, data in zip(biology.fleets, observations.fleets, strict=True):
            hidden = self._hidden[fleet.species] if fleet.kind == "fishery" else 0.0
            totals = replace(data.totals, value=data.totals.value / (1 + hidden))
            fleets.append(replace(data, totals=totals))
        return replace(observations, fleets=tuple(fleets))
