"""The herring stock in the common schema: a fishery, and the egg survey as an index of SSB."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mse.arrays import Array, Ints, Mask, ratio, to_length
from mse.contracts import (
    Biology,
    Catchability,
    Compositions,
    Details,
    Fleet,
    FleetData,
    FleetModel,
    FleetTruth,
    Observations,
    Sampling,
    Selectivity,
    Stock,
    StockDetails,
    Totals,
    Truth,
)
from mse.contracts.truth import QUANTITIES
from mse.dynamics.samples import age_compositions, sampling_of
from operating_models.herring.dynamics import History, Season, shares_of
from operating_models.herring.parameters import Data

SPECIES, FISHERY, SURVEY = "Herring", "Fishery", "Egg survey"
# Trillions. The survey's q, so that its weights are fecundities in kg of a typical spawner.
EGGS_PER_TONNE = 1e-4
_SAMPLE_SIZES = 5.0, 1000.0


def biology(history: History, name: str = SPECIES, n_projected: int = 0) -> Biology:
    """With the history's own mortality and maturity. Projected years take the forecast weights."""
    inputs, data = history.inputs, history.inputs.data
    n_years = len(data.years) + n_projected

    def by_year(values: Array) -> Array:
        return np.ascontiguousarray(to_length(values, n_years)[:, None])

    weight = by_year(np.vstack([data.weight, inputs.forecast_weight]))
    mortality = by_year(history.mortality[:, None] * np.ones(len(data.ages)))
    maturity = by_year(history.maturity)
    stock = Stock(
        name=name,
        first_age=data.first_age,
        weight=weight,
        spawning_weight=weight,
        maturity=maturity[:, 0],
        female_share=np.ones(len(data.ages)),  # herring SSB counts both sexes
        natural_mortality=mortality,
        residual_mortality=mortality,
    )
    blocks = inputs.structure.blocks.over(n_years).selectivity
    fishery = Fleet(
        name=FISHERY,
        species=0,
        kind="fishery",
        weight=by_year(data.catch_weight),
        model=FleetModel(selectivity=Selectivity(variation="blocks" if np.ptp(blocks) else "none")),
        selectivity_blocks=blocks,
    )
    survey = Fleet(
        name=SURVEY,
        species=0,
        kind="survey",
        weight=by_year(np.vstack([data.fecundity, inputs.forecast_fecundity])) / EGGS_PER_TONNE,
        model=FleetModel(
            selectivity=Selectivity(form="fixed"),
            catchability=Catchability(form="fixed", value=EGGS_PER_TONNE),
        ),
        fixed_selectivity=maturity,
    )
    return Biology(
        first_year=data.first_year,
        stocks=(stock,),
        fleets=(fishery, survey),
        structure=inputs.structure,
    )


def sample_sizes(history: History) -> Array:
    """Of catch and spawners. The files give none."""
    return np.clip(np.round(effective_sizes(history)), *_SAMPLE_SIZES)


def effective_sizes(history: History) -> Array:
    """n = Σ p (1 − p) / Σ (observed − p)²: the multinomial sizes that match the residuals."""
    data, sizes = history.inputs.data, []
    for observed, predicted in (
        (data.catch_shares, history.catch_shares),
        (data.spawner_shares, history.spawner_shares),
    ):
        rows = sampled(observed)
        squares = ((shares_of(observed[rows]) - predicted[rows]) ** 2).sum()
        sizes.append((predicted * (1 - predicted))[rows].sum() / max(squares, 1e-30))
    return np.array(sizes)


def sampled(shares: Array) -> Mask:
    """The years with a whole composition."""
    return shares.sum(axis=1) > 0


def observations(data: Data, sizes: Array) -> Observations:
    fishery = FleetData(
        totals=_totals(data, data.catch, data.catch_log_sd).where(data.catch >= 0),
        compositions=_compositions(data, data.catch_shares, sizes[0]),
    )
    survey = FleetData(
        totals=_totals(data, data.eggs, data.egg_log_sd).where(data.surveyed),
        compositions=_compositions(data, data.spawner_shares, sizes[1]),
    )
    return Observations(last_year=int(data.years[-1]), fleets=(fishery, survey))


def _totals(data: Data, value: Array, log_sd: Array) -> Totals:
    month = np.zeros(len(value))
    return Totals(year=data.years, month=month, value=value, log_sd=log_sd, fitted=value > 0)


def _compositions(data: Data, shares: Array, size: float) -> tuple[Compositions, ...]:
    rows = sampled(shares)
    compositions = age_compositions(data.years[rows], shares_of(shares[rows]), size)
    return (compositions,) if rows.any() else ()


def sampling(data: Data, sizes: Array) -> list[Sampling]:
    """As precise as in a median year of the history."""
    log_sds = float(np.median(data.catch_log_sd)), float(np.median(data.egg_log_sd[data.surveyed]))
    each = zip(log_sds, sizes.tolist(), (data.catch_shares, data.spawner_shares), strict=True)
    return [
        sampling_of(log_sd, size) if sampled(shares).any() else Sampling(log_sd=log_sd)
        for log_sd, size, shares in each
    ]


def details(ages: Ints, season: Season, mortality: float) -> Details:
    """The pulse fishery's F at age is −ln(1 − the share caught)."""
    own = StockDetails(
        axis="age",
        classes=ages.astype(float),
        numbers=season.numbers[None],
        weight=season.weight[None],
        F=-np.log1p(-season.taken)[None],
        M1=mortality,
        M2=0.0,
    )
    return Details(stocks=[own])


def truth(
    year: int,
    season: Season,
    fecundity: Array,
    exponential: bool,
    details: Callable[[], Details] | None = None,
) -> Truth:
    """A year's totals, with the catch at age and the eggs (Martell 2016, T1.11) to be sampled."""
    # Nothing in LS keeps a fitted history's numbers at age above 0.
    caught, spawners = np.maximum(season.caught, 0.0), np.maximum(season.spawners, 0.0)
    if exponential:  # HER still predicts the catch's ages from N s, and not from C
        selected = -season.numbers * np.log1p(-season.taken)
        caught = selected * ratio(caught.sum(keepdims=True), selected.sum(keepdims=True))
    totals: dict[str, Any] = {
        name: np.array([getattr(season, name)]) for name in (*QUANTITIES, "catch")
    }
    return Truth(
        year=year,
        fleets=(
            FleetTruth(total=float(season.catch), at_age=caught[None]),
            FleetTruth(total=float(season.spawners.dot(fecundity)), at_age=spawners[None]),
        ),
        extras={"mature_biomass": np.array([season.mature_biomass])},
        details=details,
        **totals,
    )
