"""The estimates in sms.par, under this model's names and on its scales."""

from collections.abc import Iterator, Sequence
from itertools import count

import numpy as np

from mse.arrays import Array
from mse.errors import InputError
from mse.tables.admb import Parameters
from mse.tables.cells import ANY, POSITIVE, Range
from operating_models.sms.parameters import Fishery, Inputs
from operating_models.sms.predation import ALL_PREDATORS, Feeding, Values
from operating_models.sms.reader.at_age import file_order
from operating_models.sms.reader.control import Control
from operating_models.sms.reader.fisheries import season_span

_LOG = Range(-100, 100)


def read_values(par: Parameters, control: Control, run: Inputs, catch: Array) -> Values:
    """`catch` is by (year, season, class) as read: numbers are stored relative to its mean."""
    layout, names = run.parameters.layout, run.species
    mean_catch = layout.by_stock(catch.sum(axis=(0, 1))) / run.parameters.n_years
    if (mean_catch <= 0).any():
        raise InputError(f"{par.path}: its numbers are relative to catches, but a stock has none.")
    scale, values = 1 + np.log(mean_catch), Values()
    recruits = par.array("log_rec", len(names), run.parameters.n_years, allowed=_LOG)
    older = _split(par, "log_rec_older", [stock.last_age for stock in run.parameters.stocks], _LOG)
    for s, name in enumerate(names):
        values["log_recruits", name] = recruits[s] + scale[s]
        values["log_first_numbers", name] = older[s] + scale[s]
    for block, key, groups in (
        ("qq_ini", "log_q", [survey.q_group for survey in run.surveys]),
        ("qq_s2_ini", "log_index_variance", [survey.variance_group for survey in run.surveys]),
    ):
        parts = _split(par, block, [own.max() + 1 for own in groups], POSITIVE)
        values |= {(key, own.name): np.log(x) for own, x in zip(run.surveys, parts, strict=True)}
    values |= _fishing(par, control, run) | _recruitment(par, control, run)
    return values | (_feeding(par, control, run.feeding, layout.names) if run.feeding else {})


def _split(par: Parameters, name: str, sizes: Sequence[int], allowed: Range = ANY) -> list[Array]:
    values = par.array(name, int(sum(sizes)), allowed=allowed) if sum(sizes) else np.empty(0)
    return np.split(values, np.cumsum(sizes, dtype=int))[:-1]


def _fishing(par: Parameters, control: Control, run: Inputs) -> Values:
    values, row_numbers = Values(), count(1)
    years = par.array("F_y_ini", len(run.species), run.parameters.n_years - 1, allowed=POSITIVE)
    shapes = [(own.age_group.max() + 1, len(own.season_effect)) for own in run.fisheries]
    ages = _split(par, "log_F_a_ini", [a * b for a, b in shapes], _LOG)
    for s, (name, fishery) in enumerate(zip(run.species, run.fisheries, strict=True)):
        # The file holds a dead value for the first year of each period.
        first_of_period = np.diff(fishery.period, prepend=-1) > 0
        values["log_year_effect", name] = np.log(np.append(1, years[s])) * ~first_of_period
        values["log_age_effect", name] = ages[s].reshape(shapes[s]).T
        values["log_season_effect", name] = _season_effects(par, fishery, row_numbers)
        if fishery.empirical_variance:
            continue
        shape = control.n_seasons if fishery.seasonal_variance else 1, len(control.variance_ages[s])
        block = f"catch_s2_ini[{control.n_others + s + 1}]"
        values["log_catch_variance", name] = np.log(par.array(block, *shape, allowed=POSITIVE))
    return values


def _season_effects(par: Parameters, fishery: Fishery, row_numbers: Iterator[int]) -> Array:
    effect = fishery.season_effect
    result = np.zeros_like(effect)
    for group, period in np.ndindex(effect.shape[1], len(effect)):
        name, span = f"F_q_ini[{next(row_numbers)}]", season_span(effect[period, group] != 0)
        if np.isnan(effect[period, group]).any():
            result[period, group, span] = np.log(par.array(name, len(span), allowed=POSITIVE))
    return result


def _recruitment(par: Parameters, control: Control, run: Inputs) -> Values:
    values, n = Values(), len(run.species)
    alpha = par.array("SSB_R_alfa", n)
    variance = par.array("SSB_R_s2_ini", n, allowed=POSITIVE)
    betas = _split(par, "SSB_R_beta_ini", [own.estimates_beta for own in run.recruitment], POSITIVE)
    for s, (name, own) in enumerate(zip(run.species, run.recruitment, strict=True)):
        logged = own.curve in ("mean", "hockey_stick")
        if not logged and alpha[s] <= 0:
            raise InputError(f"{par.path} (SSB_R_alfa): {name} needs a value above 0.")
        values["log_alpha", name] = alpha[s : s + 1] if logged else np.log(alpha[s : s + 1])
        values["log_recruit_variance", name] = np.log(variance[s : s + 1])
        if own.estimates_beta:
            values["log_beta", name] = (
                betas[s] if logged else np.log(betas[s] / control.beta_scale[s])
            )
    return values


def _feeding(par: Parameters, control: Control, feeding: Feeding, names: Sequence[str]) -> Values:
    values, order = Values(), np.argsort(file_order(control))[: control.n_predators]
    vulnerability = _split(par, "vulnera", [len(feeding.prey_of(p)) for p in order], POSITIVE)
    slopes = _split(par, "init_stl_other_suit_slope", feeding.sloped[order].tolist())
    for p, own, slope in zip(order, vulnerability, slopes, strict=True):
        values["log_vulnerability", names[p]] = np.log(own)
        if len(slope):
            values["other_food_slope", names[p]] = slope
    for k, p in enumerate(order[feeding.lognormal[order]], 1):
        values["log_size_ratio", names[p]] = par.array(f"init_pref_size_ratio[{k}]", 1)
        variance = par.array(f"var_size_ratio_ini[{k}]", 1, allowed=POSITIVE)
        values["log_size_variance", names[p]] = np.log(variance)
    for k, p in enumerate(order[np.isfinite(feeding.precision_bounds[order, 0])], 1):
        if (block := f"Stom_var[{k}]") in par:  # a replay does not need it
            values["log_precision", names[p]] = np.log(par.array(block, 1, allowed=POSITIVE))
    if n_overlaps := int(feeding.overlap_number.max()) + 1:
        overlaps = par.array("init_season_overlap", n_overlaps, allowed=POSITIVE)
        values["log_overlap", ALL_PREDATORS] = np.log(overlaps)
    return values
