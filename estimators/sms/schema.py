"""An SMS run made from data in the common schema, which have no seasons.

An SMS system's seasons come with its structure. For others a year is one step, or with predation
four alike, as M2 follows from the numbers at the start of each.
"""

from dataclasses import replace

import numpy as np

from estimators.sms.options import Common
from estimators.sms.schema_diets import feeding_of
from estimators.sms.schema_fleets import fishery_of, surveys_of
from mse.arrays import Array, ratio
from mse.contracts import Biology, Dataset, by_species
from mse.dynamics.classes import Classes
from mse.errors import InputError, located
from operating_models.sms.run import Fishery, Run, Spawning, Survey, variances_from
from operating_models.sms.structure import Habits, Structure
from operating_models.sms.system import Layout, Species, System

# As in the North Sea key run: enough to give recruits where no data do, and little more.
_RECRUITMENT_WEIGHT = 0.1
_LEAST_RECRUITMENT_SD = 0.2


def flat_ages(biology: Biology, options: Common) -> list[int]:
    """By stock, the last age with its own selectivity. Also refuses what SMS cannot represent."""
    if two_sexes := [stock.name for stock in biology.food_web if stock.n_sexes > 1]:
        raise InputError(f"SMS has one sex, and {', '.join(two_sexes)} two. Use ceattle.")
    given = by_species("flat_from_age", options.flat_from_age, biology.species, np.nan)
    ages = []
    for stock, age in zip(biology.stocks, given, strict=True):
        if stock.n_ages < 2 or not (np.isnan(age) or age in stock.ages):
            raise InputError(
                f"flat_from_age: {stock.name} has ages {stock.ages[0]} to {stock.ages[-1]}."
            )
        usual = stock.first_age + min(round(0.6 * (stock.n_ages - 1)), stock.n_ages - 2)
        ages.append(usual if np.isnan(age) else int(age))
    return ages


def run_of(dataset: Dataset, options: Common, predation: bool) -> Run:
    biology, flat = dataset.biology, flat_ages(dataset.biology, options)
    habits = _habits(biology, flat, predation)
    system, problems, notes = _system(biology, habits, predation), list[str](), list(dataset.notes)
    fisheries, surveys, feeding = [], [], None
    for s, name in enumerate(biology.species):
        with located(name, problems):
            fishery, weight = fishery_of(dataset, s, flat[s], habits[s].fishing)
            system.catch_weight[..., system.layout.slices[s]] = weight[:, None]
            fisheries.append(fishery)
            surveys += surveys_of(dataset, s, flat[s], system.layout.n_seasons, notes)
    if problems:
        raise InputError(*problems)
    if predation:
        feeding = feeding_of(dataset, system)
        eaten = feeding.known.vulnerability.sum(axis=0) > 0
        members = tuple(
            replace(own, prey=bool(e)) for own, e in zip(system.layout.members, eaten, strict=True)
        )
        system = replace(system, layout=Layout(members, system.layout.n_seasons, 0))
    spawning = Spawning(
        curve="mean",
        fitted=np.ones(biology.n_years, dtype=bool),
        variance_limits=variances_from(_LEAST_RECRUITMENT_SD),
        weight=_RECRUITMENT_WEIGHT,
    )
    return Run(
        system=system,
        fisheries=tuple(fisheries),
        surveys=tuple(surveys),
        spawning=tuple(
            replace(spawning, unseen=_unseen(fishery, [own for own in surveys if own.species == s]))
            for s, fishery in enumerate(fisheries)
        ),
        feeding=feeding,
        notes=tuple(notes),
    )


def _unseen(fishery: Fishery, surveys: list[Survey]) -> tuple[int, ...]:
    """The first year's ages that are older than any cohort with an observation of its own."""
    seen = [fishery.fitted.any(axis=1), *(np.isfinite(survey.index) for survey in surveys)]
    oldest = max((age - year).max() for year, age in map(np.nonzero, seen))
    return tuple(range(max(oldest, 0) + 1, fishery.fitted.shape[2]))


def _habits(biology: Biology, flat: list[int], predation: bool) -> list[Habits]:
    """By modelled species: an SMS system's own, or else seasons that are all alike."""
    stocks, known = biology.food_web if predation else biology.stocks, biology.structure
    if isinstance(known, Structure):
        own = [known.species.get(stock.name) for stock in stocks]
        pairs = zip(own, stocks, strict=True)
        fitting = [h for h, stock in pairs if h and h.weight.shape[1:] == (stock.n_ages,)]
        shapes = [(h.weight.shape, h.feeding.shape, h.fishing.shape) for h in fitting]
        if len(fitting) < len(own) or len({shape[0] for three in shapes for shape in three}) > 1:
            raise InputError("The SMS structure does not match the species and ages. Remove it.")
        return fitting
    n_seasons, habits = 4 if predation else 1, []
    for stock, age in zip(stocks, [*flat, *[0] * len(stocks)], strict=False):
        even = np.full((n_seasons, stock.n_ages), 1 / n_seasons)
        ages = max(stock.first_age, age - 1), min(age + 1, int(stock.ages[-1]))
        habits.append(
            Habits(
                plus_group=True,
                mean_f_ages=ages,
                weight=np.ones_like(even),
                feeding=even,
                fishing=even,
            )
        )
    return habits


def _system(biology: Biology, habits: list[Habits], predation: bool) -> System:
    stocks, n_seasons = biology.food_web[: len(habits)], len(habits[0].weight)
    species = tuple(
        Species(
            name=stock.name,
            first_age=stock.first_age,
            last_age=int(stock.ages[-1]),
            assessed=stock.name in biology.species,
            plus_group=own.plus_group,
            predator=stock.ration is not None,
            mean_f_ages=own.mean_f_ages,
        )
        for stock, own in zip(stocks, habits, strict=True)
    )
    layout = Layout(species, n_seasons, 0)

    def each(attribute: str) -> Array:
        parts = [getattr(stock, attribute) for stock in stocks]
        known = (0 * s.weight if x is None else x for s, x in zip(stocks, parts, strict=True))
        return np.repeat(Classes.join(known)[:, None], n_seasons, axis=1)

    weight = each("weight") * np.hstack([own.weight for own in habits])
    ssb_per_fish = Classes.join(stock.ssb_per_fish() for stock in stocks)
    m = each("residual_mortality" if predation else "natural_mortality") * layout.is_assessed
    system = System(
        layout=layout,
        first_year=biology.first_year,
        weight=weight,
        catch_weight=np.zeros_like(weight),
        maturity=ratio(ssb_per_fish[:, None], weight),
        m1=m / n_seasons,
        total_m=each("natural_mortality") * layout.is_assessed / n_seasons,
        inside=np.ones_like(weight),
        ration=each("ration") * np.hstack([own.feeding for own in habits]) * predation,
        given=each("numbers"),
    )
    if predation and not system.has_predation:
        raise InputError("predation: no species of this system has a ration. Turn it off.")
    return system
