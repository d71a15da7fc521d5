"""Alaska's threshold rule for herring."""

from collections.abc import Sequence

import numpy as np

from mse.contracts import Advice, Assessment, Options, PerSpecies, by_species
from mse.contracts.options import NonNegative, Positive, Share

SHORT_TON = 0.90718  # tonnes


class ThresholdOptions(Options):
    """From `threshold` up, the rate is `intercept` + `slope` × biomass ÷ `denominator`, and at
    most `max_rate`. Biomass is in tonnes. The defaults are Sitka Sound's."""

    threshold: PerSpecies[NonNegative] = 25_000 * SHORT_TON
    denominator: PerSpecies[Positive] = 20_000 * SHORT_TON
    intercept: PerSpecies[Share] = 0.02
    slope: PerSpecies[NonNegative] = 0.08
    max_rate: PerSpecies[Share] = 0.2


class HerringThreshold:
    """Alaska's herring rule: closed below a threshold, then a rising share of mature biomass."""

    Options = ThresholdOptions
    advises = "catch"
    needs = frozenset({"forecast"})

    def __init__(self, options: ThresholdOptions, species: Sequence[str]) -> None:
        self._threshold, self._denominator, self._intercept, self._slope, self._max_rate = (
            by_species(name, getattr(options, name), species, setting.default)
            for name, setting in ThresholdOptions.model_fields.items()
        )

    def advise(self, assessment: Assessment, past: Sequence[Advice]) -> Advice:
        # What would spawn if the fishery stayed closed is the mature biomass ahead of it.
        mature = assessment.forecast.project(np.zeros(len(self._threshold))).ssb
        rate = np.minimum(
            self._intercept + self._slope * mature / self._denominator, self._max_rate
        )
        return Advice("catch", np.where(mature < self._threshold, 0.0, rate * mature))
