"""Each fleet's sampling, fitted to the imported history.

A survey sees q selectivity N exp(−Z month / 12). q is the geometric mean of observed ÷ predicted,
at each age where the selectivity is not given. A log sd or sample size of NaN is one that the
source does not state: it is taken from the residuals.
"""

from dataclasses import replace

import numpy as np

from mse.arrays import Array, Ints
from mse.contracts import Compositions, Dataset, Fleet, FleetData, Stock
from mse.contracts.estimates import StockEstimates
from mse.contracts.fleet_model import Catchability, Selectivity
from mse.dynamics.mortality import mean_numbers
from mse.importing.remarks import Remarks

LEAST_LOG_SD = 0.05  # a VPA fits its catches exactly, and no sampling does
SAMPLE_SIZES = 10.0, 200.0
# Without estimates there are no residuals.
ASSUMED_LOG_SD, ASSUMED_SAMPLE_SIZE = {"fishery": 0.1, "survey": 0.3}, 50.0
_FEWEST_YEARS = 3


class _History:
    """The best estimate of one stock, by (year, sex, age)."""

    def __init__(self, stock: Stock, estimates: StockEstimates, first_year: int) -> None:
        self.stock, self.first_year, self.numbers = stock, first_year, estimates.numbers[0]
        self.f = {name: own[0] for name, own in estimates.F.items()}
        self.z = stock.natural_mortality + sum(self.f.values())

    def seen(self, fleet: Fleet, years: Ints, months: Array) -> Array:
        """The catch in numbers, or the fish that a survey selects, by (row, sex, age)."""
        rows = years - self.first_year
        numbers, z = self.numbers[rows], self.z[rows]
        if fleet.kind == "fishery":
            return self.f[fleet.name][rows] * mean_numbers(numbers.ravel(), z.ravel()).reshape(
                z.shape
            )
        alive = numbers * np.exp(-z * months[:, None, None] / 12)
        return alive if fleet.fixed_selectivity is None else alive * fleet.fixed_selectivity[rows]

    def folded(self, fleet: Fleet, rows: Compositions) -> Array:
        """What a combined composition's bins would hold, by (row, age)."""
        seen = self.seen(fleet, rows.year, rows.month).sum(axis=1)
        return np.asarray(seen @ np.eye(self.stock.n_ages)[self.bins(fleet)])

    def bins(self, fleet: Fleet) -> Ints:
        ages = self.stock.ages
        return (
            ages.clip(*(fleet.model.fold_ages or (0, ages[-1]))).clip(ages[0], ages[-1]) - ages[0]
        )

    def residuals(self, fleet: Fleet, data: FleetData) -> Array:
        """ln(observed ÷ predicted) of the fitted totals."""
        totals = data.totals
        weight = 1.0 if fleet.in_numbers else fleet.weight[totals.year - self.first_year]
        predicted = (self.seen(fleet, totals.year, totals.month) * weight).sum(axis=(1, 2))
        ratios = np.log(totals.value / predicted)
        return np.asarray(ratios[totals.fitted & np.isfinite(ratios)])


def with_sampling(dataset: Dataset, remarks: Remarks) -> Dataset:
    biology, fleets, samples = dataset.biology, [], []
    histories = [
        _History(stock, own, biology.first_year)
        for stock, own in zip(biology.stocks, dataset.estimates, strict=False)
    ]
    for fleet, data in zip(biology.fleets, dataset.observations.fleets, strict=True):
        if not histories:
            data = _stated(data, ASSUMED_LOG_SD[fleet.kind], ASSUMED_SAMPLE_SIZE)
        elif fleet.kind == "fishery":
            fleet, data = _fishery(fleet, data, histories[fleet.species])
        elif fitted := _survey(fleet, data, histories[fleet.species]):
            fleet, data = fitted
        else:
            remarks.notes.append(
                f"{fleet.name} is left out: under {_FEWEST_YEARS} years fit the stock."
            )
            continue
        fleets.append(fleet)
        samples.append(data)
    return replace(
        dataset,
        biology=replace(biology, fleets=tuple(fleets)),
        observations=replace(dataset.observations, fleets=tuple(samples)),
    )


def _fishery(fleet: Fleet, data: FleetData, history: _History) -> tuple[Fleet, FleetData]:
    misses = history.residuals(fleet, data)
    log_sd = float(np.sqrt(np.mean(misses**2))) if len(misses) else 0.0
    if fleet.model.selectivity.form == "fixed":
        f = history.f[fleet.name]
        largest = f.max(axis=(1, 2), keepdims=True)
        shape = np.where(largest > 0, f / largest, f.sum(axis=0) / f.sum(axis=0).max())
        fleet = replace(fleet, fixed_selectivity=np.nan_to_num(shape, nan=1.0))
    return fleet, _stated(data, log_sd, _sample_size(fleet, data, history))


def _survey(fleet: Fleet, data: FleetData, history: _History) -> tuple[Fleet, FleetData] | None:
    """None if there is too little to fit."""
    if fleet.fixed_selectivity is None:
        if (at_age := _selectivity(fleet, data, history)) is None:
            return None
        fleet = replace(fleet, fixed_selectivity=at_age + 0 * history.numbers)
    logs = history.residuals(fleet, data)
    if len(logs) < _FEWEST_YEARS or not 0 < (q := float(np.exp(logs.mean()))) < np.inf:
        return None
    model = fleet.model.model_copy(update={"catchability": Catchability(value=q)})
    size = _sample_size(fleet, data, history)
    return replace(fleet, model=model), _stated(data, float(logs.std(ddof=1)), size)


def _selectivity(fleet: Fleet, data: FleetData, history: _History) -> Array | None:
    """Of an index of numbers at age. Its largest value is 1."""
    if (rows := _combined(data)) is None:
        return None
    counted = np.interp(rows.year, data.totals.year, data.totals.value)
    logs = np.log(rows.shares * counted[:, None] / history.folded(fleet, rows))
    known = np.isfinite(logs)
    if not known.any():
        return None
    q = np.exp(np.where(known, logs, 0).sum(axis=0) / known.sum(axis=0))
    return np.asarray(np.nan_to_num(q / np.nanmax(q))[history.bins(fleet)])


def _combined(data: FleetData) -> Compositions | None:
    return next((c for c in data.compositions if (c.axis, c.sexes) == ("age", "combined")), None)


def _sample_size(fleet: Fleet, data: FleetData, history: _History) -> float:
    """The harmonic mean of McAllister and Ianelli's (1997) effective sizes."""
    rows = _combined(data)
    if rows is None or not np.isnan(rows.sample_size).any():
        return ASSUMED_SAMPLE_SIZE
    rows = rows.where(np.isnan(rows.sample_size))
    expected = history.folded(fleet, rows)
    expected /= expected.sum(axis=1, keepdims=True)
    inverse = ((rows.shares - expected) ** 2).sum(axis=1) / (expected * (1 - expected)).sum(axis=1)
    if not (known := np.isfinite(inverse)).any():
        return ASSUMED_SAMPLE_SIZE
    return float(np.round(np.clip(1 / inverse[known].mean(), *SAMPLE_SIZES)))


def _stated(data: FleetData, log_sd: float, sample_size: float) -> FleetData:
    log_sds = np.nan_to_num(data.totals.log_sd, nan=max(log_sd, LEAST_LOG_SD))
    return FleetData(
        totals=replace(data.totals, log_sd=log_sds),
        compositions=tuple(
            replace(own, sample_size=np.nan_to_num(own.sample_size, nan=sample_size))
            for own in data.compositions
        ),
    )


def selectivity_model(stock: Stock, data: FleetData, kind: str) -> Selectivity:
    """What an assessment customarily makes of it. A fishery's ages are enough to estimate it."""
    if kind == "survey" or not data.compositions:
        return Selectivity(form="fixed")
    return Selectivity(form="nonparametric", flat_from_age=int(stock.ages[-2]))
