"""One stock as ICES assessments hold it, which SAM, FLR and Lowestoft files share.

There is one sex, and SSB counts all mature fish. Tables are by (year, age).
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from mse.arrays import Array, Ints, Mask
from mse.contracts import (
    Biology,
    Compositions,
    Dataset,
    Fleet,
    FleetData,
    FleetModel,
    Observations,
    Stock,
    Totals,
)
from mse.contracts.estimates import StockEstimates
from mse.datasets.reading import MOST_YEARS
from mse.datasets.stocks import OLDEST
from mse.errors import InputError
from mse.importing.remarks import Remarks
from mse.importing.sampling import selectivity_model, with_sampling
from mse.tables import name_key, spans
from mse.tables.sheet import as_text

_MOST_MISSING = 0.1  # of a year's index, going by the ages' usual shares


@dataclass(frozen=True, kw_only=True)
class Fishery:
    name: str
    weight: Array
    numbers: Array  # as observed; NaN is missing
    tonnes: Array | None = None  # by year, if they are stated
    f: Array | None = None  # draw, year, age


@dataclass(frozen=True, kw_only=True)
class Index:
    """Over its own years and ages. A value of NaN or up to 0 is missing."""

    name: str
    years: Ints
    ages: Ints  # of the columns, or those that a total of biomass covers
    values: Array  # year, column
    time: float  # as a share of the year
    measure: Literal["numbers", "ssb", "biomass"] = "numbers"
    plus_group: bool = False


@dataclass(frozen=True, kw_only=True)
class IcesStock:
    name: str
    years: range
    ages: range
    weight: Array
    maturity: Array
    m: Array
    f_before_spawning: Array  # shares
    m_before_spawning: Array
    fisheries: Sequence[Fishery]
    indices: Sequence[Index] = ()
    numbers: Array | None = None  # draw, year, age
    f_ages: tuple[int, int] | None = None
    survival_sd: Array | None = None
    reported: Mapping[str, Array] = field(default_factory=dict)


def span_of(what: Literal["years", "ages"], values: Iterable[float]) -> range:
    """They must be whole and follow one another."""
    given = list(values)
    first = int(given[0]) if given and abs(given[0]) < 10_000 else 0
    span = range(first, first + len(given))
    fits = len(span) <= MOST_YEARS if what == "years" else 0 <= first < span.stop <= OLDEST
    if list(span) != given or len(span) < 2 or not fits:
        shown = ", ".join(f"{value:g}" for value in given[:12]) + ", ..." * (len(given) > 12)
        raise InputError(f"the {what} ({shown}) must be two or more whole numbers in a row.")
    return span


def dataset_of(source: IcesStock, remarks: Remarks) -> Dataset:
    _check(source)
    stock, fleets, data = _stock(source), list[Fleet](), list[FleetData]()
    taken: set[str] = set()
    for fishery in source.fisheries:
        weight = _catch_weight(fishery.weight, source.weight)
        name = _new_name(fishery.name, taken)
        fleets.append(Fleet(name=name, species=0, kind="fishery", weight=weight[:, None]))
        data.append(_catches(fishery, weight, np.array(source.years)))
    for index in source.indices:
        fleet = Fleet(
            name=_new_name(index.name, taken), species=0, kind="survey", weight=stock.weight
        )
        if survey := _survey(fleet, index, source, stock, remarks):
            fleets.append(survey[0])
            data.append(survey[1])
        else:
            remarks.notes.append(
                f"{fleet.name} is left out: it has none of the stock's years and ages."
            )
    estimates: tuple[StockEstimates, ...] = ()
    if source.numbers is not None:
        named = zip(fleets, source.fisheries, strict=False)
        own = StockEstimates(
            numbers=source.numbers[:, :, None],
            F={fleet.name: own.f[:, :, None] for fleet, own in named if own.f is not None},
            f_ages=source.f_ages,
            survival_sd=source.survival_sd,
            reported=source.reported,
        )
        estimates = (own,)
    modelled = (_modelled(*pair, stock, bool(estimates)) for pair in zip(fleets, data, strict=True))
    biology = Biology(first_year=source.years[0], stocks=(stock,), fleets=tuple(modelled))
    observations = Observations(last_year=source.years[-1], fleets=tuple(data))
    return with_sampling(Dataset(biology, observations, (), estimates), remarks)


def _check(source: IcesStock) -> None:
    tables = {
        "stock weight": (source.weight, np.inf),
        "maturity": (source.maturity, 1.0),
        "natural mortality": (source.m, np.inf),
        "the share of F before spawning": (source.f_before_spawning, 1.0),
        "the share of M before spawning": (source.m_before_spawning, 1.0),
        "numbers at age": (source.numbers, np.inf),
        **{f"F of {own.name}": (own.f, np.inf) for own in source.fisheries},
    }
    problems = []
    for name, (values, most) in tables.items():
        if values is None:
            continue
        good = np.isfinite(values) & (values >= 0) & (values <= most + 1e-9)
        years, ages = np.nonzero(~good.reshape(-1, *good.shape[-2:]).all(axis=0))
        if len(years):
            problems.append(
                f"{name} is missing{', above 1' * (most == 1)} or below 0, at ages "
                f"{spans(ages + source.ages[0])} in {spans(years + source.years[0])}. Fill it in."
            )
    if (
        source.f_ages
        and not source.ages[0] <= source.f_ages[0] <= source.f_ages[1] <= source.ages[-1]
    ):
        problems.append(
            f"the ages of mean F, {source.f_ages}, must rise, within {spans(source.ages)}."
        )
    if problems:
        raise InputError(*problems)


def _stock(source: IcesStock) -> Stock:
    """Spawning is at the last year's mean share of F, and spawning weight makes up the rest."""
    month = min(round(12 * float(source.f_before_spawning[-1].mean()), 10), 12.0)
    time = month / 12
    f = sum(own.f[0] for own in source.fisheries if own.f is not None)
    early = (source.f_before_spawning - time) * f + (source.m_before_spawning - time) * source.m
    return Stock(
        name=as_text(source.name) or "Stock",
        first_age=source.ages[0],
        weight=source.weight[:, None],
        spawning_weight=(source.weight * np.exp(-early))[:, None],
        maturity=source.maturity.clip(max=1),
        female_share=np.ones(len(source.ages)),
        natural_mortality=source.m[:, None],
        residual_mortality=source.m[:, None],
        spawn_month=month,
    )


def _new_name(name: str, taken: set[str]) -> str:
    new = name = as_text(name) or "Survey"
    number = 1
    while name_key(new) in taken:
        new = f"{name} {(number := number + 1)}"
    taken.add(name_key(new))
    return new


def _catch_weight(weight: Array, stock_weight: Array) -> Array:
    """A gap takes the mean of that age's other years, or else the stock's weight."""
    known = np.isfinite(weight) & (weight >= 0)
    usual = np.where(known, weight, 0).sum(axis=0) / (known & (weight > 0)).sum(axis=0)
    return np.where(known, weight, np.where(usual > 0, usual, stock_weight))


def _positive(values: Array) -> Array:
    return np.where(np.isfinite(values) & (values > 0), values, 0.0)


def _catches(fishery: Fishery, weight: Array, years: Ints) -> FleetData:
    numbers = _positive(fishery.numbers)
    tonnes = (numbers * weight).sum(axis=1)
    if fishery.tonnes is not None:
        tonnes = np.where(_positive(fishery.tonnes) > 0, fishery.tonnes, tonnes)
    closed = (fishery.numbers == 0).all(axis=1)
    if fishery.f is not None:
        closed = ~fishery.f[0].any(axis=1)
    data = _samples(years, 0.0, tonnes, numbers, tonnes > 0)
    return replace(data, totals=data.totals.where((tonnes > 0) | closed))


def _samples(years: Ints, month: float, totals: Array, at_age: Array, fitted: Mask) -> FleetData:
    months, unstated = np.full(len(years), month), np.full(len(years), np.nan)
    ages = Compositions(
        year=years,
        axis="age",
        sexes="combined",
        month=months,
        sample_size=np.where(fitted, unstated, 0.0),
        shares=at_age / at_age.sum(axis=1, keepdims=True),
    ).where(at_age.sum(axis=1) > 0)
    return FleetData(
        totals=Totals(year=years, month=months, value=totals, log_sd=unstated, fitted=fitted),
        compositions=(ages,) if at_age.any(axis=0).sum() > 1 else (),
    )


def _survey(
    fleet: Fleet, index: Index, source: IcesStock, stock: Stock, remarks: Remarks
) -> tuple[Fleet, FleetData] | None:
    """Ages beyond the stock's join its plus group."""
    if not 0 <= index.time <= 1:
        raise InputError(f"the time of {fleet.name}, {index.time:g}, must be from 0 to 1 year.")
    values, ages, month = _positive(index.values), stock.ages, round(12 * index.time, 10)
    if index.measure == "numbers":
        belongs = index.ages.clip(max=ages[-1])[:, None] == ages
        values, unknown = values @ belongs, ~(index.values >= 0) @ belongs
    kept = np.isin(index.years, source.years) & values.any(axis=1)
    if not kept.any():
        return None
    years, values = index.years[kept], values[kept]
    if index.measure != "numbers":
        selected = np.isin(ages, index.ages) + 0 * stock.weight
        if index.measure == "ssb":
            fleet = replace(fleet, weight=stock.spawning_weight)
            selected, month = stock.maturity[:, None], stock.spawn_month
        data = _samples(years, month, values[:, 0], 0 * values, values[:, 0] > 0)
        return replace(fleet, fixed_selectivity=selected), data
    # A total that lacks an age is too low, so it is kept but not fitted.
    shares, unknown = values / values.sum(axis=1, keepdims=True), unknown[kept] & (values == 0)
    usual = np.nan_to_num(shares.sum(axis=0) / (~unknown).sum(axis=0))
    whole = unknown @ usual <= _MOST_MISSING
    if not whole.all():
        remarks.notes.append(
            f"{fleet.name} lacks main ages in {spans(years[~whole])}, which are not fitted."
        )
    seen = values.any(axis=0)
    oldest, fold = int(ages[seen][-1]), None
    if index.plus_group and oldest < ages[-1]:
        seen, fold = seen | (ages > oldest), (int(ages[0]), oldest)
    data = _samples(years, month, values.sum(axis=1), values, whole)
    # With one age there is no shape to fit, and without estimates nothing to fit it to.
    known = not data.compositions or source.numbers is None
    fleet = replace(
        fleet,
        in_numbers=True,
        model=FleetModel(fold_ages=fold),
        fixed_selectivity=seen + 0 * stock.weight if known else None,
    )
    return fleet, data


def _modelled(fleet: Fleet, data: FleetData, stock: Stock, estimated: bool) -> Fleet:
    form, fold = selectivity_model(stock, data, fleet.kind), fleet.model.fold_ages
    if fleet.kind == "survey" and data.compositions and not estimated:
        seen = stock.ages[data.compositions[0].shares.any(axis=0)].tolist()
        shape = {"form": "nonparametric", "first_age": seen[0], "flat_from_age": seen[-1]}
        form, fold = form.model_copy(update=shape), (seen[0], seen[-1])
        fleet = replace(fleet, fixed_selectivity=None)
    elif form.form == "fixed" and fleet.fixed_selectivity is None and not estimated:
        fleet = replace(fleet, fixed_selectivity=np.ones(stock.weight.shape))
    return replace(fleet, model=FleetModel(selectivity=form, fold_ages=fold))
