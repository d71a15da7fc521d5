"""Warnings where what was imported does not agree with the original, or with common sense."""

import numpy as np

from mse.contracts import Dataset
from mse.dynamics.estimates import estimated_series, reported_differences
from mse.errors import InputError

_WORRYING, _LARGEST = 0.05, 1e100
_LEAST_TONNES, _MOST_TONNES, _MOST_KG = 1000.0, 2e8, 1000.0
_UNITS = "Numbers must be in thousands and weights in kg: see --multiplier and --weight-multiplier."


def check_finite(dataset: Dataset) -> None:
    gaps = [share for own in reported_differences(dataset) for share, _ in own.values()]
    sizes = np.concatenate([gaps, *(np.ravel(own) for own in estimated_series(dataset))])
    if not (sizes < _LARGEST).all():
        raise InputError("some of its numbers are beyond any real size. The file may be damaged.")


def disagreements(dataset: Dataset) -> list[str]:
    advice = {"catch": "The history keeps the catch that the estimates imply."}
    return [
        f"{quantity} from the imported estimates differs from the original's figure by up to "
        f"{share:.0%}, in {year}. " + advice.get(quantity, "Check the units and the biology.")
        for stock in reported_differences(dataset)
        for quantity, (share, year) in stock.items()
        if share > _WORRYING
    ]


def odd_units(dataset: Dataset, shortfall: float) -> list[str]:
    """`shortfall` is the factor that the source itself suggests is missing, or else NaN."""
    if shortfall > 2 or shortfall < 0.5:
        return [f"its units or catches suggest a multiplier of {shortfall:g}. {_UNITS}"]
    for series in estimated_series(dataset):
        if not _LEAST_TONNES < (most := series.biomass.max()) < _MOST_TONNES:
            return [f"its largest biomass is {most:,.0f} t, which is unusual. {_UNITS}"]
    if (heaviest := max(stock.weight.max() for stock in dataset.biology.stocks)) > _MOST_KG:
        return [f"its fish weigh up to {heaviest:,.0f} kg. {_UNITS}"]
    return []
