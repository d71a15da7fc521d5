"""An SMS system in the common schema: seasons are summed to years, and age 0 is left out."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mse.arrays import Array, Ints, ratio
from mse.contracts import Biology, Fleet, FleetModel, FleetTruth, Sampling, Stock, Truth
from operating_models.sms.history import History
from operating_models.sms.run import Survey
from operating_models.sms.structure import Structure
from operating_models.sms.system import Layout, System


@dataclass(frozen=True, kw_only=True)
class Gear:
    """A stock's fishery, or a survey with its catchability `q` by age."""

    name: str
    species: int
    model: FleetModel
    sampling: Sampling
    survey: Survey | None = None
    q: Array | float = 1.0
    in_numbers: bool = False
    periods: Ints | None = None  # by year of the history

    def seen(self, history: History) -> tuple[Array, Array]:
        """The catch or index by year, and numbers by (year, age). A catch includes age 0."""
        system, layout = history.system, history.system.layout
        place = layout.slices[self.species]
        shown = layout.seen_yearly[place]
        if self.survey is None:
            caught = history.caught[..., place]
            total = (caught * system.catch_weight[..., place]).sum(axis=(1, 2))
            return total, caught.sum(axis=1)[:, shown]
        fish = (self.survey.seen(history) * self.q)[:, shown]
        weight = 1.0 if self.in_numbers else system.weight[:, self.survey.season, place][:, shown]
        return (fish * weight).sum(axis=1), fish


def month_of(survey: Survey, layout: Layout) -> float:
    return 12 * (survey.season + (survey.start + survey.end) / 2) / layout.n_seasons


def truths(history: History, gears: Sequence[Gear]) -> list[Truth]:
    series, catch, diet = history.series, history.catch, diets(history)
    seen = [gear.seen(history) for gear in gears]
    extras = {}
    if history.system.has_predation:
        extras = {"eaten": history.yearly(history.eaten), "M2": history.biomass_m2}
    return [
        Truth(
            year=int(year),
            ssb=series.ssb[y],
            biomass=series.biomass[y],
            recruits=series.recruits[y],
            catch=catch[y],
            F=series.F[y],
            fleets=tuple(FleetTruth(total=float(t[y]), at_age=n[y, None]) for t, n in seen),
            diet=None if diet is None else diet[y],
            extras={name: values[y] for name, values in extras.items()},
        )
        for y, year in enumerate(series.years)
    ]


def diets(history: History) -> Array | None:
    """(year, predator, prey). Fish of age 0 count as other food; what eats nothing has NaN."""
    if history.meals is None:
        return None
    shown = np.flatnonzero(history.system.layout.seen_yearly)
    meals = history.meals[:, shown]
    return ratio(meals[..., shown], meals.sum(axis=2, keepdims=True), otherwise=np.nan)


def biology(
    history: History, system: System, pattern: Array, other_food: Array, gears: Sequence[Gear]
) -> Biology:
    """`system` is the history's, and then any years that are fished with `pattern`."""
    layout, n_past = system.layout, history.system.n_years
    taken = np.concatenate([history.caught, np.tile(pattern, (system.n_years - n_past, 1, 1))])
    catch_weight = np.where(
        taken.any(axis=1),
        ratio((taken * system.catch_weight).sum(axis=1), taken.sum(axis=1)),
        system.catch_weight.mean(axis=1),
    )
    stocks = [_stock(history, system, s, other_food[s]) for s in range(len(layout.names))]
    return Biology(
        first_year=system.first_year,
        stocks=tuple(stocks[: layout.n_assessed]),
        other_predators=tuple(stocks[layout.n_assessed :] if system.has_predation else ()),
        fleets=tuple(_fleet(system, gear, catch_weight) for gear in gears),
        structure=Structure.of(history.system, pattern, stocks),
    )


def ages_of(layout: Layout, species: int, by_class: Array) -> Array:
    """(year, sex, age), from (year, class)."""
    return np.ascontiguousarray(by_class[:, None, (layout.species == species) & layout.seen_yearly])


def _stock(history: History, system: System, s: int, other_food: float) -> Stock:
    layout, species = system.layout, system.layout.members[s]
    weight, ration = system.weight[:, 0], (system.ration * system.inside).sum(axis=1)
    numbers, spread = None, 1.0
    if species.assessed:
        spread = max(float(np.log(history.series.recruits[:, s]).std()), 0.1)
    else:
        # Numbers are the year's mean and do not decline, so the year's demand is kept.
        numbers, present = system.given.mean(axis=1), system.given.sum(axis=1)
        ration = ratio((system.given * system.ration).sum(axis=1), numbers)
        mean = ratio((system.given * system.weight).sum(axis=1), present)
        weight = np.where(present > 0, mean, system.weight.max(axis=1))
    own = ages_of(layout, s, weight)
    return Stock(
        name=species.name,
        first_age=max(species.first_age, 1),
        weight=own,
        spawning_weight=own,
        maturity=ages_of(layout, s, system.maturity[:, 0])[:, 0],
        female_share=np.ones(own.shape[2]),  # SSB counts both sexes
        natural_mortality=ages_of(layout, s, system.total_m.sum(axis=1)),
        residual_mortality=ages_of(layout, s, system.residual_m.sum(axis=1)),
        recruitment_sd=spread,
        ration=ages_of(layout, s, ration) if species.predator and system.has_predation else None,
        other_food=float(other_food) if species.predator else 0.0,
        numbers=None if numbers is None else ages_of(layout, s, numbers),
    )


def _fleet(system: System, gear: Gear, catch_weight: Array) -> Fleet:
    layout, survey = system.layout, gear.survey
    weight = catch_weight if survey is None else system.weight[:, survey.season]
    weight, fixed = ages_of(layout, gear.species, weight), None
    if survey is not None and gear.model.selectivity.form == "fixed":
        covered = (survey.q_group >= 0)[layout.seen_yearly[layout.slices[gear.species]]]
        fixed = np.ones_like(weight) * covered
    blocks = gear.periods
    if blocks is not None:
        blocks = blocks.take(np.arange(system.n_years), mode="clip")
    return Fleet(
        name=gear.name,
        species=gear.species,
        kind="fishery" if survey is None else "survey",
        weight=weight,
        in_numbers=gear.in_numbers,
        model=gear.model,
        fixed_selectivity=fixed,
        selectivity_blocks=blocks,
    )
