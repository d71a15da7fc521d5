"""A history simulated from life-history parameters."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mse.arrays import Array
from mse.contracts import Streams
from mse.dynamics.life_history import life_relations, spread, years_to_settle
from mse.dynamics.model_curves import recruitment_curves
from mse.dynamics.recruitment import StockRecruit
from operating_models.sms.groups import grouped
from operating_models.sms.history import replay
from operating_models.sms.invented import Invented
from operating_models.sms.options import SmsOptions
from operating_models.sms.origin import Origin
from operating_models.sms.preference import suitabilities
from operating_models.sms.world import recruited
from operating_models.sms.year import Year


def simulated(options: SmsOptions) -> Origin:
    """From the unfished equilibrium, through a lifespan at the first year's F, to the history."""
    made, n_years = Invented(options), options.history_years
    f = np.column_stack([spread(life.fishery.F, n_years) for life in options.species.values()])
    covariates = options.covariate_history(n_years)
    lifespan = max(life.last_age for life in options.species.values()) + 1
    mortalities = (life.natural_mortality for life in options.species.values())
    year = _unfished(options, made, years_to_settle(lifespan, mortalities))
    per_recruit = year.ssb(year.recruits) / year.recruits
    relations = life_relations(options.recruitment, options.species, per_recruit, covariates)
    years, deviations = _lived(options, year, relations, f, lifespan)
    history = replay(
        made.system.followed_by(made.system, n_years - 1),
        made.preference,
        year.groups,
        years[0].numbers,
        np.array([own.recruits for own in years[:-1]]),
        made.pattern * made.layout.by_class(f)[:, None],
        on_mean=year.on_mean,
        with_meals=True,
    )
    # What a single-species assessor would take as M.
    total_m = history.system.m1 + history.m2.mean(axis=0)
    history = replace(history, system=replace(history.system, total_m=total_m))
    following = Year.after(history, made.preference, year.groups, on_mean=year.on_mean)
    ends = zip(relations, deviations.tolist(), strict=True)
    return Origin(
        history=history,
        preference=made.preference,
        next_year=replace(following, pattern=made.pattern),
        never_fished=_lived(options, year, relations, 0 * f, lifespan)[0][-1].numbers,
        recruitment=tuple(replace(relation, last_deviation=last) for relation, last in ends),
        curves=recruitment_curves(relations, [0] * len(relations), made_history=True),
        gears=made.gears(),
        observations=None,
        notes=("Made from life-history parameters, with a simulated history.",),
    )


def _lived(
    options: SmsOptions, year: Year, relations: Sequence[StockRecruit], f: Array, n_before: int
) -> tuple[list[Year], Array]:
    """The history's years and the one after, and its last deviations."""
    streams, deviations, years = Streams(options.history_seed, 0), np.zeros(len(relations)), []
    covariates = options.covariate_history(len(f))
    for y in range(-n_before, len(f)):
        climate = {name: float(values[max(y, 0)]) for name, values in covariates.items()}
        when = year.system.first_year + y
        year, deviations = recruited(year, relations, deviations, climate, streams, when)
        years.append(year)
        year = year.advance(f[max(y, 0)], year.recruits)
    return [*years[n_before:], year], deviations


def _unfished(options: SmsOptions, made: Invented, n_years: int) -> Year:
    groups = grouped(made.layout, options.sizes, options.areas, made.ration_exponent)
    recruits = np.array([life.recruits for life in options.species.values()])
    year = Year(
        system=made.system,
        groups=groups,
        suitability=suitabilities(made.system.weight[0], made.preference, groups),
        on_mean=options.m2_from == "mean",
        pattern=made.pattern,
        numbers=np.zeros(made.layout.size),
        recruits=recruits,
        mean_recruits=recruits,
        mean_m2=np.zeros_like(made.pattern),
    )
    for _ in range(n_years):
        year = year.advance(np.zeros(len(recruits)), recruits)
    return year
