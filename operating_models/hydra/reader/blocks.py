"""The estimation version's blocks of parameters: their files, and the system that they describe."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.special import expit, log_expit, logit

from mse.arrays import Array, Mask, ratio
from mse.dynamics.recruitment import StockRecruit
from mse.errors import InputError
from mse.tables import Range, admb
from operating_models.hydra.fishing import Gears
from operating_models.hydra.parameters import (
    Community,
    LengthBiology,
    OriginalModel,
    Parameters,
    Structure,
)
from operating_models.hydra.reader.files import Items
from operating_models.hydra.recruitment import Recruitment

Blocks = Mapping[str, Array]

THOUSAND = 1000.0  # the files count millions of fish
LOG_UNCAUGHT_Q = float(np.log(1e-15))
SURVEY_Q_BOUNDS = -30.0, 2.0
# Where each block's phase stands among the 17.
PHASES = {
    "ln_yr1N": 0,
    "ln_avg_recruitment": 2,
    "ln_recsigma": 3,
    "avg_F": 4,
    "recruitment_devs": 5,
    "F_devs": 6,
    "ln_fishery_q": 7,
    "fishsel_pars": 8,
    "ln_survey_q": 9,
    "survey_selpars": 10,
    "ln_M1ann": 13,
    "ln_otherFood_base": 14,
    "otherFood_dev": 15,
    "logit_vuln": 16,
}
_LOG = Range(-700, 700, meaning="a logarithm")
_ALLOWED = dict.fromkeys(PHASES, _LOG) | {"logit_vuln": Range()}


def _shapes(items: Items) -> dict[str, tuple[int, ...]]:
    """In the order of the .pin."""
    (n_species, n_gears, n_bins), eats = items["discarded fraction"].shape, items["food web"]
    n_years, n_surveys = int(items["number of years"]), int(items["number of surveys"])
    n_q = int(items["caught flag"].sum()) - n_gears
    return {
        "ln_yr1N": (n_species, n_bins),
        **{f"recruitment_{name}": (n_species,) for name in ("alpha", "shape", "beta")},
        "ln_avg_recruitment": (n_species,),
        "recruitment_devs": (n_species, n_years - 1),
        "ln_recsigma": (n_species,),
        "avg_F": (n_gears,),
        "F_devs": (n_gears, n_years),
        "logit_vuln": (int(eats.sum()),),
        "fishsel_pars": (2, n_gears),
        "ln_fishery_q": (n_q, n_years if items["yearly-q flag"] else 1),
        "ln_survey_q": (n_surveys, n_species),
        "survey_selpars": (2, n_surveys),
        "ln_M1ann": (n_species,),
        "ln_otherFood_base": (1,),
        "otherFood_dev": (max(int(eats.any(axis=0).sum()) - 1, 0),),
    }


def read_pin(path: Path, items: Items) -> Blocks:
    """By position. As in the original, numbers that are left over are ignored."""
    numbers = admb.Numbers(path)
    found = {
        name: numbers.array(name, *shape, allowed=_ALLOWED.get(name, Range()))
        for name, shape in _shapes(items).items()
    }
    numbers.check()
    return {name: found[name] for name in PHASES}


def read_par(par: admb.Parameters, items: Items) -> Blocks:
    shapes = _shapes(items)
    try:
        return {
            name: par.array(name, *shapes[name], allowed=_ALLOWED[name])
            if all(shapes[name])
            else np.zeros(shapes[name])
            for name in PHASES
        }
    except InputError as error:
        hint = f"{par.path}: if it is from another run, remove it."
        raise InputError(*error.problems, hint) from None


def own_q(caught: Mask) -> Mask:
    """(gear, species): where q is a parameter. It is 1 on a gear's first species."""
    return caught & (caught.cumsum(axis=1) > 1)


def selectivity(pair: Array, lengths: Array) -> Array:
    """Logistic in length, from ln L50 and ln of the cm from 50% to 95%, over its largest value."""
    logs = log_expit(np.log(19) * (lengths - np.exp(pair[0])) / np.exp(pair[1]))
    return np.exp(logs - logs[..., -1:])


@np.errstate(invalid="ignore")
def life_at(life: LengthBiology, values: Blocks) -> LengthBiology:
    """M1 per step = 1 − (1 − M)^(1 / steps). Other food is the base times a predator's factor."""
    m1 = life.steps * (1 - (1 - np.exp(values["ln_M1ann"])) ** (1 / life.steps))
    log_other_food = np.full(len(m1), values["ln_otherFood_base"][0])
    log_other_food[np.flatnonzero(life.feeding.is_predator)[1:]] += values["otherFood_dev"]
    feeding = replace(life.feeding, other_food=np.exp(log_other_food))
    return replace(life, m1=np.repeat(m1[:, None], life.shape[1], axis=1), feeding=feeding)


def parameters_at(structure: Structure, model: OriginalModel, values: Blocks) -> Parameters:
    """Over as many years as `values` have."""
    life, n_years = life_at(structure.life, values), values["F_devs"].shape[1]
    vulnerability = np.zeros(life.feeding.food_web.shape)
    vulnerability[life.feeding.food_web] = expit(values["logit_vuln"])
    gears, nominal_f = _gears(structure, model, values)
    effort, sd = ratio(nominal_f.sum(axis=1), gears.q.sum(axis=0)), np.exp(values["ln_recsigma"])
    levels = THOUSAND * np.exp(values["ln_avg_recruitment"] - sd**2 / 2)
    no_noise = StockRecruit(curve="mean", alpha=1.0)
    return Parameters(
        life=life,
        vulnerability=vulnerability,
        gears=gears,
        recruitment=tuple(
            Recruitment(form="mean", alpha=level, factor=no_noise, known=np.exp(np.append(0, own)))
            for level, own in zip(levels.tolist(), values["recruitment_devs"], strict=True)
        ),
        fleets=tuple(
            own
            if own.gear is not None
            else replace(
                own,
                q=float(np.exp(values["ln_survey_q"][own.survey, own.species])),
                selectivity=selectivity(
                    values["survey_selpars"][:, own.survey], life.lengths[own.species]
                ),
            )
            for own in model.fleets.values()
        ),
        recruitment_sd=sd,
        community=Community.of(life, life.species),
        first_year=structure.first_year,
        initial=np.exp(values["ln_yr1N"]) * model.initial_scale * THOUSAND,
        covariates={name: x[:n_years] for name, x in structure.covariates.items()},
        effort=effort,
        targeting=ratio(nominal_f, effort[:, None] * gears.q),
    )


def _gears(structure: Structure, model: OriginalModel, values: Blocks) -> tuple[Gears, Array]:
    """With nominal F = q × exp(avg_F + F_devs) by (year, species, gear). q is the last year's."""
    by_year, caught = np.exp(values["avg_F"][:, None] + values["F_devs"]), model.caught
    met = caught.copy()
    for own in model.fleets.values():
        if own.gear is not None:
            met[own.gear, own.species] = True
    q = np.repeat(
        np.where(caught, 1.0, met * np.exp(LOG_UNCAUGHT_Q))[..., None], by_year.shape[1], 2
    )
    q[own_q(caught)] = np.exp(values["ln_fishery_q"])
    curves = [selectivity(pair, structure.life.lengths) for pair in values["fishsel_pars"].T]
    gears = Gears(
        names=structure.gears,
        q=q[..., -1].T / (q[..., -1].sum(axis=1) / caught.sum(axis=1)),
        caught=met.T,
        targets=caught.T,
        logit=logit(np.stack(curves, axis=1)),
        discarded=model.discarded,
        discard_survival=model.discard_survival,
    )
    return gears, (q * by_year[:, None]).T
