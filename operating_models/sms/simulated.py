"""A history simulated from life-history parameters."""

from dataclasses import replace

import numpy as np

from mse.arrays import Array
from mse.dynamics.life_history import life_relations, spread, years_to_settle
from mse.dynamics.model_curves import recruitment_curves
from mse.dynamics.projection import RecruitmentDraw
from mse.dynamics.spin_up import continued, history_draws, spin_up
from operating_models.sms.conditioning import SmsConditioning
from operating_models.sms.groups import grouped
from operating_models.sms.history import replay
from operating_models.sms.invented import Invented
from operating_models.sms.options import SmsOptions
from operating_models.sms.preference import suitabilities
from operating_models.sms.year import Year


def simulated(options: SmsOptions) -> SmsConditioning:
    """From the unfished equilibrium, through a lifespan at the first year's F, to the history."""
    made, n_years = Invented(options), options.history_years
    f = np.column_stack([spread(life.fishery.F, n_years) for life in options.species.values()])
    covariates = options.covariate_history(n_years)
    lifespan = max(life.last_age for life in options.species.values()) + 1
    mortalities = (life.natural_mortality for life in options.species.values())
    year = _unfished(options, made, years_to_settle(lifespan, mortalities))
    per_recruit = year.ssb(year.recruits) / year.recruits
    relations = life_relations(options.recruitment, options.species, per_recruit, covariates)
    by_name = dict(zip(options.species, relations, strict=True))
    years = range(made.system.first_year, made.system.first_year + n_years)
    draws = history_draws(by_name, covariates, years, lifespan, options.history_seed)
    first, *ends = spin_up(_step, year, draws, f)
    history = replay(
        made.system.followed_by(made.system, n_years - 1),
        made.preference,
        year.groups,
        first.numbers,
        np.array([own.recruits for own in ends]),
        made.pattern * made.layout.by_class(f)[:, None],
        on_mean=year.on_mean,
        with_meals=True,
    )
    # What a single-species assessor would take as M.
    total_m = history.system.m1 + history.m2.mean(axis=0)
    history = replace(history, system=replace(history.system, total_m=total_m))
    following = Year.after(history, made.preference, year.groups, on_mean=year.on_mean)
    return SmsConditioning(
        history=history,
        preference=made.preference,
        next_year=replace(following, pattern=made.pattern),
        never_fished=spin_up(_step, year, draws, 0 * f)[-1].numbers,
        recruitment=continued(draws[-1]),
        curves=recruitment_curves(relations, [0] * len(relations), made_history=True),
        gears=made.gears(),
        observations=None,
        notes=("Made from life-history parameters, with a simulated history.",),
    )


def _step(survivors: Year, draw: RecruitmentDraw, f: Array) -> Year:
    """The next survivors keep the record of this year's recruits."""
    year = survivors.recruited(draw)
    return year.advance(f, year.recruits)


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
