"""What an imported assessment's numbers and F imply, with its biology."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mse.arrays import Array
from mse.contracts import Dataset, Stock
from mse.contracts.estimates import StockEstimates
from mse.dynamics.mortality import mean_numbers


class EstimatedSeries(NamedTuple):
    """One stock's, by year. Biomass is on 1 January, and catch is of dead fish."""

    ssb: Array
    biomass: Array
    recruits: Array
    catch: Array
    F: Array


def estimated_series(dataset: Dataset, draw: int = 0) -> tuple[EstimatedSeries, ...]:
    """By stock, over the biology's years."""
    return tuple(_series(dataset, s, draw) for s in range(len(dataset.estimates)))


def _series(dataset: Dataset, species: int, draw: int) -> EstimatedSeries:
    stock, own = dataset.biology.stocks[species], dataset.estimates[species]
    weights = {fleet.name: fleet.weight for fleet in dataset.biology.fleets}
    numbers, by_fleet = own.numbers[draw], {name: f[draw] for name, f in own.F.items()}
    f = sum(by_fleet.values(), np.zeros(numbers.shape))
    z = stock.natural_mortality + f
    mean = mean_numbers(numbers.flatten(), z.flatten()).reshape(z.shape)
    caught = sum((part * mean * weights[name] for name, part in by_fleet.items()), 0 * f)
    spawners = numbers * np.exp(-z * stock.spawn_month / 12)
    return EstimatedSeries(
        ssb=(spawners * stock.ssb_per_fish()).sum(axis=(1, 2)),
        biomass=(numbers * stock.weight).sum(axis=(1, 2)),
        recruits=numbers[:, :, 0].sum(axis=1),
        catch=caught.sum(axis=(1, 2)),
        F=stock_f(f, stock, own.f_ages),
    )


def stock_f(at_age: Array, stock: Stock, f_ages: tuple[int, int] | None) -> Array:
    """From F by (..., sex, age): the mean over `f_ages`, or without them the largest."""
    if f_ages is None:
        return np.asarray(at_age.max(axis=(-2, -1)))
    first, last = (age - stock.first_age for age in f_ages)
    return np.asarray(at_age[..., first : last + 1].mean(axis=(-2, -1)))


def f_measures(species: Sequence[str], estimates: Sequence[StockEstimates]) -> str:
    """What the stocks' F means."""
    texts = [
        "the mean over ages {} to {}".format(*own.f_ages) if own.f_ages else "the largest at age"
        for own in estimates
    ]
    if len(set(texts)) == 1:
        return texts[0]
    return ", ".join(f"{text} for {name}" for name, text in zip(species, texts, strict=True))


def reported_differences(dataset: Dataset) -> list[dict[str, tuple[float, int]]]:
    """By stock and quantity, the largest as a share of the original's own figure, and its year."""
    result: list[dict[str, tuple[float, int]]] = []
    for own, series in zip(dataset.estimates, estimated_series(dataset), strict=True):
        result.append({})
        for quantity, ours in series._asdict().items():
            if len(known := np.flatnonzero(own.reported.get(quantity, np.zeros(0)) > 0)):
                gaps = np.abs(ours[known] / own.reported[quantity][known] - 1)
                year = dataset.biology.first_year + int(known[gaps.argmax()])
                result[-1][quantity.replace("ssb", "SSB")] = float(gaps.max()), year
    return result


def reported_gaps(dataset: Dataset) -> list[str]:
    """By stock, how far the recomputed series are from the original's own figures."""
    notes = []
    for name, own in zip(dataset.biology.species, reported_differences(dataset), strict=False):
        if gaps := [f"{100 * gap:.2g}% in {quantity}" for quantity, (gap, _) in own.items()]:
            notes.append(f"{name} differs from the original by at most {', '.join(gaps)}.")
    return notes
