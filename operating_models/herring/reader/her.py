"""The files of HER, the likelihood model."""

from typing import Any, get_args

import numpy as np

from mse.arrays import Array, Ints
from mse.tables import NON_NEGATIVE, POSITIVE, SHARE, Range, spans
from mse.tables.admb import Numbers, Parameters
from operating_models.herring import dynamics
from operating_models.herring.dynamics import History, Ricker
from operating_models.herring.parameters import (
    CATCH_LOG_SD,
    DEVIATION_SD,
    LEADING,
    MILLION,
    Blocks,
    Curves,
    Data,
    HerControls,
    Inputs,
    Leading,
    Prior,
    egg_weight,
)
from operating_models.herring.reader import items
from operating_models.herring.reader.items import Fecundity, Tables, Years
from operating_models.herring.reader.outputs import HerOutputs

END = 999
_PRIORS: tuple[Prior, ...] = get_args(Prior)


def read(ctl: Numbers, dat: Numbers, outputs: HerOutputs) -> Inputs:
    span, notes = _peeled(items.years(dat), outputs)
    first_age = dat.integer("youngest age", Range(1, 99))
    items.check_length(dat, span, first_age)
    n_ages = dat.integer("plus age", Range(first_age + 1, 100)) - first_age + 1
    leading = {name: _leading(ctl, name) for name in LEADING}
    maturity, maturity_blocks = _maturity(ctl, span.model)
    mortality_varies, n_mortality_blocks, mortality_blocks = _mortality(ctl, span.model)
    selectivity, selectivity_blocks = _selectivity(ctl, span.model)
    ton, rule, other = _other_controls(ctl)
    tables = Tables(dat, span, n_ages, dated=True)
    all_data = _data(dat, tables, span, first_age, ton, other["estimates_f"])
    items.finish(ctl, dat, marker=END)
    data = all_data.over(span.model[0], span.model[-1])
    blocks = Blocks(mortality_blocks, maturity_blocks, selectivity_blocks)
    controls = HerControls(
        leading=leading,
        maturity=maturity,
        selectivity=selectivity,
        mortality_varies=mortality_varies,
        mortality_blocks=n_mortality_blocks,
        # Without a report, the mode is the best guide to which program it was.
        milt_constant=not (other["estimates_f"] if outputs.later is None else outputs.later),
        **other,
    )
    return Inputs(
        data=data,
        structure=items.structure(blocks, controls, all_data.weight, span),
        forecast_weight=data.weight[-1],
        forecast_fecundity=data.fecundity[-1],
        rule=rule,
        notes=(*notes, *tables.notes),
    )


def _peeled(span: Years, outputs: HerOutputs) -> tuple[Years, list[str]]:
    """A retrospective run has the full .dat and .ctl files, and only its outputs end early."""
    n_years = outputs.n_years
    if not 0 < n_years < len(span.model) or outputs.last_data_year not in (None, span.data[-1]):
        return span, []
    note = (
        f"The run's outputs end in {span.model[n_years - 1]}, so it is read as retrospective. "
        f"To fit through {span.model[-1]}, remove its .par and .rep files."
    )
    return span._replace(model=span.model[:n_years]), [note]


def _leading(ctl: Numbers, name: str) -> Leading:
    item = f"theta {LEADING.index(name) + 1}, {name}"
    start, lower, upper = ctl.array(f"start and bounds of {item}", 3).tolist()
    place, free = ctl.place(), ctl.integer(f"phase of {item}") > 0
    prior = _PRIORS[ctl.integer(f"prior type of {item}", Range(0, len(_PRIORS) - 1))]
    p1, p2 = ctl.array(f"prior of {item}", 2).tolist()
    positive = [prior in ("beta", "gamma"), prior != "uniform"]
    ctl.refuse(free & np.array(positive) & (np.array([p1, p2]) <= 0), "a number above 0")
    if free and not (lower <= start <= upper and lower < upper):
        ctl.problems.append(f"{place}: give a start, then a bound below it and one above it.")
    if start <= 0 and (name == "precision" or (free and prior in ("lognormal", "gamma"))):
        ctl.problems.append(f"{place}: found {start:g}. Allowed: a start above 0.")
    return Leading(start, lower, upper, free, prior, p1, p2)


def _ended_blocks(file: Numbers, ends: Array | Ints, years: range) -> Ints:
    """A listed year is the last of its block."""
    if (np.diff(ends) < 0).any() or ends[-1] < years[-1]:
        file.problems.append(
            f"{file.place()}: the blocks end in {', '.join(f'{end:g}' for end in ends)}. Give "
            f"rising years, the last of them {years[-1]} or later."
        )
    return np.minimum(np.searchsorted(ends, years), len(ends) - 1)


def _maturity(ctl: Numbers, years: range) -> tuple[Curves, Ints]:
    n_blocks = ctl.integer("number of maturity blocks", items.BLOCK_COUNT)
    rows = ctl.array("maturity blocks", n_blocks, 4)
    ctl.refuse((rows <= rows[:, :1]) & (np.arange(4) == 1), "an age at 95% above the age at 50%")
    return Curves(rows[:, :2], rows[:, 2] > 0), _ended_blocks(ctl, rows[:, 3], years)


def _mortality(ctl: Numbers, years: range) -> tuple[bool, int, Ints]:
    ctl.integer("mortality type", Range(1, 1, meaning="blocks; a spline is not supported"))
    varies = ctl.integer("phase of the mortality deviations") > 0
    n_blocks = ctl.integer("number of mortality blocks", items.BLOCK_COUNT)
    return varies, n_blocks, _ended_blocks(ctl, ctl.integers("mortality blocks", n_blocks), years)


def _selectivity(ctl: Numbers, years: range) -> tuple[Curves, Ints]:
    n_blocks = ctl.integer("number of selectivity blocks", items.BLOCK_COUNT)
    rows, column = ctl.array("selectivity blocks", n_blocks, 9), np.arange(9)
    ctl.refuse((rows != 1) & (column == 1), "type 1 (logistic); no other is supported")
    ctl.refuse((rows <= 0) & np.isin(column, (2, 3)), "a midpoint and a spread above 0")
    year = np.array(years)[:, None]
    inside = (rows[:, 7] <= year) & (year <= rows[:, 8])
    if (unclear := inside.sum(axis=1) != 1).any():
        ctl.problems.append(
            f"{ctl.place()}: put each of {spans(year[unclear, 0].tolist())} in exactly one block."
        )
    starts = np.log(np.maximum(rows[:, 2:4], 1e-10))
    return Curves(starts, rows[:, 6] > 0), inside.argmax(axis=1)


def _other_controls(ctl: Numbers) -> tuple[float, dict[str, float], dict[str, Any]]:
    count = ctl.integer(
        "number of other controls", Range(6, 100, meaning="the drafts of 2015 are not supported")
    )
    ton = ctl.number("tonnes per unit of catch", POSITIVE)
    mode = ctl.integer("mode", Range(0, 1, meaning="0 conditions on catch, and 1 estimates F"))
    rule = {
        "threshold": ton * ctl.number("threshold", NON_NEGATIVE),
        "max_rate": ctl.number("largest harvest rate", SHARE),
        "denominator": ton * ctl.number("denominator of the harvest rule", POSITIVE),
    }
    mortality_sd, deviation_sd = ctl.number("sd of mortality deviations", POSITIVE), DEVIATION_SD
    if count > 6:
        ctl.number("sd of recruitment deviations in early phases")
    if count > 7:
        deviation_sd = ctl.number("sd of recruitment deviations", POSITIVE)
    ctl.array("further controls", max(count - 8, 0))
    sds = {"mortality_sd": mortality_sd, "deviation_sd": deviation_sd}
    return ton, rule, sds | {"estimates_f": mode == 1}


def _data(
    dat: Numbers, tables: Tables, span: Years, first_age: int, ton: float, estimates_f: bool
) -> Data:
    n_blocks = dat.integer("number of fecundity blocks", items.BLOCK_COUNT)
    ends = dat.integers("fecundity blocks", n_blocks)
    block = np.zeros(len(span.data), dtype=np.int64)
    block[span.modelled] = _ended_blocks(dat, ends, span.model)
    fecundity = Fecundity.read(dat, n_blocks)
    catch, catch_log_sd = tables.catch(2, needed=not estimates_f).T
    weights, compositions = tables.weights(catch), tables.compositions()
    eggs, log_sd = tables.eggs(2).T.copy()
    tables.refuse(np.outer((eggs > 0) & ~(log_sd > 0), [False, True]), "a log-SE above 0")
    return Data(
        first_year=span.data[0],
        first_age=first_age,
        catch=ton * catch,
        catch_log_sd=np.where(catch_log_sd > 0, catch_log_sd, CATCH_LOG_SD),
        fecundity=fecundity.at(block, weights["weight"]),
        eggs=eggs,
        egg_log_sd=log_sd,
        egg_weight=egg_weight(eggs, log_sd),
        milt_log_sd=np.nan_to_num(tables.milt(2)[:, 1]),
        **weights,
        **compositions,
    )


def history(inputs: Inputs, par: Parameters) -> History:
    """M = exp(θ1 + deviation), by block (her.tpl, calcNaturalMortality). The first year's N is
    exp(θ2 + deviation) × survivorship, and R is exp(θ3 + deviation) (Martell 2016, T2.3, T2.4)."""
    blocks, ages, n_years = inputs.structure.blocks, inputs.data.ages, len(inputs.data.years)
    theta = [float(par.array(f"theta[{i}]", 1)[0]) for i in range(1, 6)]

    def pairs(name: str, block: Ints) -> Array:
        rows = [par.array(f"{name}[{k + 1}]", 2) for k in range(block.max() + 1)]
        return np.array(rows)[block].T[..., None]

    maturity = dynamics.her_maturity(ages, *pairs("mat_params", blocks.maturity))
    midpoint, spread = np.exp(pairs("log_slx_pars", blocks.selectivity))
    mortality = np.exp(theta[0] + items.by_block(par, "log_m_devs", blocks.mortality))
    alive = [dynamics.survivorship(mortality[0], a, len(ages)) for a in range(1, len(ages))]
    per_recruit = dynamics.unfished_ssb_per_recruit(mortality, maturity, inputs.mean_weight)
    log_f = par.array("log_ft_pars", n_years) if inputs.structure.estimates_f else np.empty(0)
    return History(
        inputs=inputs,
        recruits=MILLION * np.exp(theta[2] + par.array("log_rbar_devs", n_years + 1)[:-1]),
        initial=MILLION * np.exp(theta[1] + par.array("log_rinit_devs", len(alive))) * alive,
        selectivity=dynamics.her_selectivity(ages, midpoint, spread),
        maturity=maturity,
        mortality=mortality,
        effort=np.exp(log_f),
        ricker=Ricker(*dynamics.her_ricker(theta[3], theta[4], per_recruit)),
    )
