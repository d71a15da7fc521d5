"""The files of LS, the least-squares model."""

from collections.abc import Callable

import numpy as np

from mse.arrays import Array, Ints
from mse.errors import located
from mse.tables import NON_NEGATIVE, POSITIVE, Range
from mse.tables.admb import Numbers, Parameters
from operating_models.herring.dynamics import History, Ricker, ls_logistic
from operating_models.herring.parameters import (
    CATCH_LOG_SD,
    MILLION,
    MOST_BLOCKS,
    SHORT_TON,
    Blocks,
    Data,
    Inputs,
    LsControls,
    egg_log_sd,
)
from operating_models.herring.reader import items
from operating_models.herring.reader.items import KG, MISSING, Fecundity, Tables, Years

END = 42
FIRST_AGE = 3
# The parameters that each phase governs. The last is that of the mile-days, which do nothing.
_PHASES = (
    "init_pop",
    "M",
    "mat_a",
    "gs_a",
    "gs_b",
    "mat_b",
    "init_age_3",
    "log_alpha log_beta",
    "",
)


def read(ctl: Numbers, dat: Numbers, par: Callable[[], Parameters]) -> Inputs:
    """`par` is opened only for parameters with a negative phase, whose values are nowhere else."""
    n_ages = ctl.integer("number of ages", Range(2, 100))
    span = items.years(ctl)
    items.check_length(ctl, span, FIRST_AGE)
    rule = _rule(ctl, len(span.model), n_ages)
    ctl.array("past thresholds", len(span.model))
    forecast_weight = KG * ctl.array("forecast weights", n_ages, allowed=POSITIVE)
    n_blocks, fecundity_block = _blocks(ctl, "fecundity", span.data)
    fecundity = Fecundity.read(ctl, n_blocks)
    mortality, maturity, selectivity = (
        _blocks(ctl, of, span.model)[1] for of in ("mortality", "maturity", "selectivity")
    )
    controls = _controls(ctl, par)
    tables = Tables(dat, span, n_ages, dated=False)
    data = _data(tables, span, _egg_weights(ctl, span), fecundity, fecundity_block)
    modelled = data.over(span.model[0], span.model[-1])
    items.finish(ctl, dat, marker=END)
    # LS takes a year's survival from the block of the year after.
    blocks = Blocks(np.append(mortality[1:], mortality[-1]), maturity, selectivity)
    return Inputs(
        data=modelled,
        structure=items.structure(blocks, controls, data.weight, span),
        forecast_weight=forecast_weight,
        forecast_fecundity=fecundity.at(fecundity_block[span.modelled][-1], forecast_weight),
        rule=rule,
        notes=(*tables.notes, *_notes(modelled, rule)),
    )


def _rule(ctl: Numbers, n_years: int, n_ages: int) -> dict[str, float]:
    """Some stocks' files have no denominator. All that follows then stands a place earlier:
    the forecast weights, and a calendar year where the number of fecundity blocks would be."""
    threshold, after_weights = ctl.number("threshold", NON_NEGATIVE), n_years + n_ages
    if (
        ctl.peek(n_years) < ctl.peek(after_weights - 1)
        and ctl.peek(after_weights + 1) > MOST_BLOCKS
    ):
        return {}
    denominator = ctl.number("denominator of the harvest rule", POSITIVE)
    return {"threshold": SHORT_TON * threshold, "denominator": SHORT_TON * denominator}


def _notes(data: Data, rule: dict[str, float]) -> list[str]:
    notes, weights = [], data.egg_weight[data.surveyed]
    if not rule:
        notes.append("The harvest rule has no denominator, so a fit gives no harvest level.")
    if len(weights) > 1 and np.ptp(weights) == 0:
        log_sd = np.median(data.egg_log_sd[data.surveyed])
        notes.append(
            f"The egg weights are all {weights[0]:g}. Read as 1 / variance, they give a median "
            f"log-SE of {log_sd:.2f}, which standard errors and simulated surveys rest on."
        )
    return notes


def _blocks(ctl: Numbers, of: str, years: range) -> tuple[int, Ints]:
    """A listed break year is the first of the next block."""
    n_blocks = ctl.integer(f"number of {of} blocks", items.BLOCK_COUNT)
    listed = ctl.integers(f"years of the {of} blocks", n_blocks + 1, allowed=items.YEAR)
    ctl.refuse(np.append(False, np.diff(listed) < 0), "years in rising order")
    return n_blocks, np.searchsorted(listed[1:-1], years, side="right")


def _controls(ctl: Numbers, par: Callable[[], Parameters]) -> LsControls:
    phases = ctl.integers("phases", len(_PHASES))
    names = " ".join(name for name, phase in zip(_PHASES, phases, strict=True) if phase <= 0)
    with located(f"{ctl.place()}, which hold {', '.join(names.split())} at the .par file's values"):
        fixed = {name: par().array(name) for name in names.split()}
    of_catch, of_spawners, ricker = ctl.array("objective weights", 3, allowed=NON_NEGATIVE)
    return LsControls(catch_shares=of_catch, spawner_shares=of_spawners, ricker=ricker, fixed=fixed)


def _egg_weights(ctl: Numbers, span: Years) -> Array:
    weights = ctl.array("egg weights", len(span.data), allowed=NON_NEGATIVE, missing=MISSING)
    if not (weights[span.modelled] > 0).any():
        ctl.problems.append(f"{ctl.place()}: give at least one model year a weight above 0.")
    ctl.array("mile-day weights", len(span.data))
    return weights


def _data(
    tables: Tables, span: Years, egg_weight: Array, fecundity: Fecundity, block: Ints
) -> Data:
    catch = SHORT_TON * tables.catch(1)[:, 0]
    weights, compositions = tables.weights(catch), tables.compositions()
    eggs = tables.eggs(1)[:, 0]
    tables.milt(1)
    return Data(
        first_year=span.data[0],
        first_age=FIRST_AGE,
        catch=catch,
        catch_log_sd=np.full(len(catch), CATCH_LOG_SD),
        fecundity=fecundity.at(block, weights["weight"]),
        eggs=eggs,
        egg_log_sd=egg_log_sd(eggs, egg_weight),
        egg_weight=egg_weight,
        milt_log_sd=np.zeros(len(catch)),
        **weights,
        **compositions,
    )


def history(inputs: Inputs, par: Parameters) -> History:
    """Numbers and M are parameters as they stand. s is 1 at the last age (Martell 2016, T1.4)."""
    blocks, ages = inputs.structure.blocks, inputs.data.ages

    def curve(stem: str, block: Ints) -> Array:
        midpoint, slope = (items.by_block(par, f"{stem}_{part}", block)[:, None] for part in "ab")
        return ls_logistic(ages, midpoint, slope)

    selectivity = curve("gs", blocks.selectivity)
    alpha, beta = (float(np.exp(par.array(name, 1)[0])) for name in ("log_alpha", "log_beta"))
    return History(
        inputs=inputs,
        recruits=MILLION * par.array("init_age_3", len(inputs.data.years), allowed=NON_NEGATIVE),
        initial=MILLION * par.array("init_pop", len(ages) - 1, allowed=NON_NEGATIVE),
        selectivity=selectivity / selectivity[:, -1:],
        maturity=curve("mat", blocks.maturity),
        mortality=items.by_block(par, "M", blocks.mortality, POSITIVE),
        effort=np.empty(0),
        ricker=Ricker(MILLION * alpha, beta),
    )
