"""From the items of Hydra's files to parameters, in thousands of fish, kg and yearly rates."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from mse.arrays import Array, Mask, ratio
from mse.contracts.options import check_names
from mse.dynamics.recruitment import StockRecruit
from mse.errors import InputError, located
from operating_models.hydra.fishing import Gears
from operating_models.hydra.observables import PISCIVORES, PLANKTIVORES
from operating_models.hydra.options import (
    CATCH_LOG_SD,
    MOST_STEPS,
    SURVEY_LOG_SD,
    TEMPERATURE,
    Covariates,
    Form,
    HydraFileOptions,
    Oddities,
)
from operating_models.hydra.parameters import (
    Community,
    Effects,
    Growth,
    LengthBiology,
    Parameters,
    SampledFleet,
    bin_weights,
)
from operating_models.hydra.predation import Feeding, size_preference
from operating_models.hydra.reader.files import Items, read_items
from operating_models.hydra.recruitment import FORMS, Recruitment

_THOUSAND = 1000.0  # the files count millions of fish, and weigh them in grams
_HOURS = 24 * 365
_LEAST_Q = 1e-29  # smaller ones are placeholders
_PROCESSES = ("recruitment", "maturity", "growth")
_GUILDS = {1: PISCIVORES, 2: PLANKTIVORES}
RULE_NOT_APPLIED = (
    "The file's own control rule is not applied: the history follows its effort. Use the rules "
    "guild_ramp and guild_step for the projection."
)


def read_parameters(path: Path, settings: HydraFileOptions) -> Parameters:
    dat, items = read_items(path, settings.area)
    life, gear_names, covariates = biology_in(items, settings, dat)
    species = life.species
    gears, effort = _gears(items, gear_names, life)
    forms = _forms(items, settings, species)
    return Parameters(
        life=life,
        vulnerability=items["food web"].T,
        gears=gears,
        recruitment=tuple(_recruitment(items, s, form) for s, form in enumerate(forms)),
        fleets=tuple(_fleets(items, gears)),
        recruitment_sd=items["recruitment sigma"],
        community=community_in(items, life, settings.oddities),
        first_year=1 if settings.first_year is None else settings.first_year,
        initial=items["initial numbers"] * items["scale of initial numbers"] * _THOUSAND,
        covariates=covariates,
        effort=effort,
        notes=_notes(items),
    )


def biology_in(
    items: Items, settings: HydraFileOptions, dat: Path
) -> tuple[LengthBiology, tuple[str, ...], Covariates]:
    """With the gears' names and the covariates."""
    n_species, n_gears, _ = items["discarded fraction"].shape
    species = _names("species_names", settings.species_names, n_species, "", dat)
    gear_names = _names("gear_names", settings.gear_names, n_gears, "gear ", dat)
    covariates = {TEMPERATURE: items["temperature"]} | {
        f"{process}_{i}": values
        for process in _PROCESSES
        for i, values in enumerate(items[f"{process} covariates"], 1)
    }
    with located(str(dat)):
        return _life(items, species, covariates, settings.oddities), gear_names, covariates


def _names(setting: str, given: list[str] | None, n: int, stem: str, dat: Path) -> tuple[str, ...]:
    if given is None:
        return tuple(f"{stem}{i}" for i in range(1, n + 1))
    if len(given) != n or len(set(given) - {"", "survey"}) != n:
        raise InputError(f"{setting}: give {n} different names, in the order of {dat}.")
    return tuple(given)


def _effects(items: Items, process: str, sign: Array | float) -> Effects:
    weights = items[f"{process} covariate weights"].T * sign
    return {f"{process}_{i}": own for i, own in enumerate(weights, 1) if own.any()}


def _life(
    items: Items, species: tuple[str, ...], covariates: Covariates, odd: Oddities
) -> LengthBiology:
    edges = np.pad(items["bin widths"].cumsum(axis=1), ((0, 0), (1, 0)))
    lengths, growth = (edges[:, :-1] + edges[:, 1:]) / 2, _growth(items)
    a, b = items["length-weight a"] / _THOUSAND, items["length-weight b"]
    weight = items["weight factor"] * bin_weights(edges, a, b)
    # In the estimation version, growth of type 3 ends in the bin that holds Linf.
    may_end = (items["growth type"] == 3) & ("number of surveys" in items)
    fastest = max(float(items["phimax"]), _fastest(growth, edges, covariates, species, may_end), 1)
    steps = int(fastest + 0.5)  # the files' rates per step are for this many
    logit = items["maturity nu"][:, None] + items["maturity omega"][:, None] * lengths
    if odd.first_species_matures_last:
        logit[0, :-1], logit[0, -1] = -np.inf, np.inf
    eggs = items["fecundity d"][:, None] * lengths ** items["fecundity h"][:, None]
    return LengthBiology(
        species=species,
        edges=edges,
        weight=weight,
        steps=steps if odd.rescaled_growth else int(np.ceil(fastest)),
        growth=growth,
        growth_divisor=float(fastest) if odd.rescaled_growth else float(np.ceil(fastest)),
        maturity_logit=logit,
        maturity_effects=_effects(items, "maturity", -1.0),
        fecundity=items["fecundity theta"] * eggs * items["female fraction"][:, None] / _THOUSAND,
        m1=items["M1"] * steps,
        feeding=_feeding(items, weight, a[:, None] * lengths ** b[:, None], odd),
        residency=items["resident fraction"],
        outside_survival=(1 - items["outside death fraction"]) ** steps,
        frozen_outside=odd.frozen_outside,
        short_first_year=odd.short_first_year,
    )


def _growth(items: Items) -> Growth:
    kind = items["growth type"]
    is_power = kind <= 2
    return Growth(
        is_power=is_power,
        scale=np.where(is_power, items["growth psi"], items["Linf"]),
        pace=np.where(is_power, items["growth kappa"], items["K"]),
        effects=_effects(items, "growth", np.where(is_power, -1.0, 1.0) * (kind % 2 == 0)),
    )


def _fastest(
    growth: Growth, edges: Array, covariates: Covariates, names: tuple[str, ...], may_end: Mask
) -> float:
    rates = growth.rates(edges, covariates)[..., :-1]
    ended = (may_end & (growth.pace > 0) & (growth.scale > 0))[:, None] & (rates == 0)
    sound = (((rates > 0) | ended) & (rates <= MOST_STEPS)).all(axis=(0, 2))
    if not sound.all():
        raise InputError(
            *(
                f"species {names[s]} cannot grow through its bins. Its "
                + (
                    "psi and kappa must be above 0"
                    if growth.is_power[s]
                    else f"K must be above 0, its Linf above {edges[s, -2]:g} cm in every year"
                )
                + f", and no bin may take under 1/{MOST_STEPS} of a year."
                for s in np.flatnonzero(~sound)
            )
        )
    return float(rates.max(initial=0.0))


def _feeding(items: Items, weight: Array, mid_weight: Array, odd: Oddities) -> Feeding:
    centre, sd = items["preferred weight ratio"], items["size preference sd"]
    if odd.preference_as_density:
        height = np.exp(sd**2 / 2 - centre) / (sd * np.sqrt(2 * np.pi))
        preference = size_preference(mid_weight, centre - sd**2, sd) * height[:, None, None, None]
    elif (centre > 0).all():
        preference = size_preference(weight, np.log(centre), sd)
    else:
        raise InputError("without preference_as_density, preferred weight ratios must be above 0.")
    hourly = items["intake alpha"][:, None] * items["stomach content"].transpose(1, 0, 2)
    return Feeding(
        food_web=items["food web"].T > 0,
        preference=preference,
        ration=hourly * _HOURS / _THOUSAND,
        per_degree=items["intake beta"],
        other_food=np.full(len(weight), items["other food"]),
    )


def _gears(items: Items, names: tuple[str, ...], life: LengthBiology) -> tuple[Gears, Array]:
    """With the effort by (year, gear), as nominal F."""
    q, multiplier = items["fishery q"], items["effort multiplier"][:, None]
    caught = q >= _LEAST_Q
    targets = caught & (items["target flag"] == 1)
    averaged = np.where(targets.any(axis=0), targets, caught)
    mean_q = ratio((q * averaged).sum(axis=0), averaged.sum(axis=0), otherwise=1.0)
    by_length = items["selectivity d"][..., None] * life.lengths[:, None]
    gears = Gears(
        names=names,
        q=q * multiplier / mean_q,
        caught=caught & (multiplier > 0),
        targets=targets,
        logit=items["selectivity c"][..., None] + by_length,
        discarded=items["discarded fraction"],
        discard_survival=items["survival of discards"],
    )
    return gears, items["effort"].T * mean_q


def _forms(items: Items, settings: HydraFileOptions, species: tuple[str, ...]) -> list[Form]:
    chosen = settings.recruitment_form
    if isinstance(chosen, str):
        return [chosen] * len(species)
    check_names("recruitment_form", "species", chosen, species)
    kinds = zip(species, items["recruitment type"], strict=True)
    return [chosen.get(name, FORMS[kind - 1]) for name, kind in kinds]


def _recruitment(items: Items, s: int, form: Form) -> Recruitment:
    sign = {"deriso_schnute": -1.0, "beverton_holt": -1.0, "mean": 0.0}.get(form, 1.0)
    effects = {k: float(own[s]) for k, own in _effects(items, "recruitment", sign).items()}
    factor = StockRecruit(
        curve="mean",
        alpha=1.0,
        sd=float(items["recruitment sigma"][s]) * bool(items["recruitment noise switch"][s]),
        autocorrelation=float(items["autocorrelation of survey, recruitment and catch"][1]),
    )
    if form == "mean":
        level, known = items["log mean recruitment"][s], items["recruitment deviations"][s]
        alpha = float(np.exp(level)) * _THOUSAND
        return Recruitment(form=form, alpha=alpha, factor=factor, known=np.exp(known))
    alpha, shape, beta = items["recruitment parameters"][FORMS.index(form), :, s].tolist()
    beta *= _THOUSAND if form == "segmented" else 1.0  # there it is a slope, as alpha is
    return Recruitment(
        form=form,
        alpha=alpha * _THOUSAND,
        shape=shape,
        beta=beta,
        factor=factor,
        file_effects=effects,
    )


def _fleets(items: Items, gears: Gears) -> Iterator[SampledFleet]:
    survey_sd, catch_sd = items["survey sigma"].tolist(), items["catch sigma"].tolist()
    for s, q in enumerate(items["survey q"].tolist()):
        for g in np.flatnonzero(gears.kills[s]).tolist():
            yield SampledFleet(species=s, gear=g, log_sd=catch_sd[s][g] or CATCH_LOG_SD)
        yield SampledFleet(species=s, q=q, log_sd=survey_sd[s] or SURVEY_LOG_SD)


def community_in(items: Items, life: LengthBiology, odd: Oddities) -> Community:
    least = life.lengths[:, -1:] if odd.top_bin_is_large else items["large-fish length"]
    return Community(
        guilds=tuple(_GUILDS.get(g, f"guild {g}") for g in items["guild of each species"].tolist()),
        counts_as_predator=items["predator flag"] != 0,
        is_large=life.lengths >= least,
        unfished_biomass=items["B0"],
        low_level=float(items["landing-ban level"]),
        buffer=items["species buffers"],
        window=int(items["indicator window"]),
    )


def _notes(items: Items) -> tuple[str, ...]:
    survey, _, catch = items["autocorrelation of survey, recruitment and catch"]
    notes = {
        RULE_NOT_APPLIED: items["assessment switch"] != 0,
        f"The file's autocorrelation of survey ({survey:g}) and catch ({catch:g}) errors is not "
        "applied. Set autocorrelation under the scenario's observations.": survey or catch,
        f"Where the files give no observation error, the log sd is {SURVEY_LOG_SD} for surveys and "
        f"{CATCH_LOG_SD} for catches.": not items["survey sigma"].all()
        or not items["catch sigma"].all(),
    }
    return tuple(text for text, applies in notes.items() if applies)
