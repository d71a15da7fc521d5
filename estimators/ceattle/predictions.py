"""The history that a fit implies, and what it predicts of the observations and of predation."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from estimators.ceattle.data import FitInputs
from estimators.ceattle.likelihood import Likelihood, TapedFleet
from estimators.ceattle.options import FileOptions
from estimators.ceattle.predation import diagnostics
from estimators.ceattle.recruitment.reporting import curve_points
from mse.arrays import Array, changed, ratio
from mse.cautions import Caution
from mse.contracts import AgesAtLength, Biology, Compositions, Totals
from mse.contracts.fit import CompositionFit, Meaning, TotalsFit
from mse.contracts.trial import Quantities
from mse.dynamics.classes import Classes
from mse.dynamics.predation import diet_shares
from mse.dynamics.spr import spr_points
from mse.fitting.checked_fit import CheckedFit
from mse.fitting.data import fit_to_compositions, fit_to_totals
from operating_models.ceattle.conditioning import fitted_recruitment
from operating_models.ceattle.dynamics import History
from operating_models.ceattle.parameters import Parameters

_FAINT = 0.1
_LEAST_ANCHORING = 0.5  # the peak selectivity of a survey whose q is given
_MEANINGS = {
    "log_sigma_R": Meaning("Random effects", "Sd of log recruitment"),
    "log_sel_dev_sd": Meaning("Random effects", "Sd of selectivity's deviations"),
    "log_M1_dev_sd": Meaning("Random effects", "Sd of the innovations in log M"),
    **{
        f"{prefix}_atanh_rho_{axis}": Meaning(
            "Random effects", f"Correlation of {process} between {axis}s", "atanh"
        )
        for prefix, process in (("M1", "M"), ("sel", "selectivity"))
        for axis in ("year", "age")
    },
    **{
        f"sel_rho_{axis}": Meaning(
            "Random effects", f"Partial correlation of selectivity by {axis}", "plain"
        )
        for axis in ("year", "age", "cohort")
    },
    "log_alpha": Meaning("Recruitment", "α of the fitted curve"),
    "log_beta": Meaning("Recruitment", "β of the fitted curve"),
    "recruit_effect": Meaning("Recruitment", "Effect on log recruitment", "plain"),
    "recruit_dev": Meaning("Recruitment", "Deviation of log recruitment", "plain"),
    "log_F_init": Meaning("First year", "F before the first year"),
    "log_M1": Meaning("Natural mortality", "M without predation (per year)"),
    "M1_effect": Meaning("Natural mortality", "Effect on log M", "plain"),
    "M1_dev": Meaning("Natural mortality", "Deviation of log M", "plain"),
    "log_K": Meaning("Growth", "K (per year)"),
    "log_L1": Meaning("Growth", "Length at the first age"),
    "log_Linf": Meaning("Growth", "L∞"),
    "log_richards_m": Meaning("Growth", "Richards' m"),
    "log_length_sd_first": Meaning("Growth", "Sd of length at the first age"),
    "log_length_sd_last": Meaning("Growth", "Sd of length at the last age"),
    "log_size_a": Meaning("Suitability", "Size preference a"),
    "log_size_b": Meaning("Suitability", "Size preference b"),
    "log_diet_precision": Meaning("Suitability", "Precision of the diets"),
    "log_q": Meaning("Fleets", "Catchability"),
    "q_effect": Meaning("Fleets", "Effect on log catchability", "plain"),
    "q_dev": Meaning("Fleets", "Deviation of log catchability", "plain"),
    "log_sd": Meaning("Fleets", "Log sd of the observations"),
    "log_precision": Meaning("Fleets", "Precision of the compositions"),
    "log_precision_age_at_length": Meaning("Fleets", "Precision of the ages at length"),
}


def history_of(likelihoods: Sequence[Likelihood]) -> History:
    """The whole system, at the point where each likelihood was last evaluated."""
    biology = likelihoods[0].dataset.biology
    numbers, z, m1, m2 = _side_by_side(likelihoods)
    fleets, feeding = all_fleets(likelihoods), likelihoods[0].population.predation
    for growth in (own for likelihood in likelihoods for own in likelihood.growth.values()):
        biology = growth.applied(biology, [fleet.model.growth_month for fleet in fleets])
    fleet_f, q = np.zeros((2, len(numbers), len(fleets)))
    for i, fleet in enumerate(fleets):
        q[:, i] = fleet.q()
        if fleet.log_f is not None:
            fleet_f[:, i] = fleet.f()
    parameters = Parameters(
        biology=biology,
        m1=m1,
        selectivity=tuple(fleet.curve.by_year() for fleet in fleets),
        q=q,
        length_selectivity={
            i: fleet.lengths.selectivity(fleet.stock.n_sexes)
            for i, fleet in enumerate(fleets)
            if fleet.lengths is not None
        },
        q_effects={
            i: dict(
                zip(
                    fleet.model.catchability.covariates, fleet.q_effects.value.tolist(), strict=True
                )
            )
            for i, fleet in enumerate(fleets)
            if fleet.q_effects is not None
        },
        suitability=None if feeding is None else feeding.suitability(),
        preferences=() if feeding is None else feeding.size_preferences(),
        **_processes(likelihoods, m1),
    )
    history = History(
        parameters=parameters,
        numbers=numbers,
        m2=m2,
        fleet_f=fleet_f,
        recruitment_sd=_estimated_recruitment_sd(likelihoods),
    )
    return changed(history, {"z": z})  # which it would otherwise work out again


def _side_by_side(likelihoods: Sequence[Likelihood]) -> list[Array]:
    """Copies of N, Z, M1 and M2, by year and the classes of all species."""
    by_species = {}
    for own in likelihoods:
        nodes = own.abundance.numbers, own.abundance.z, own.population.m1, own.population.m2
        for species, place in zip(own.members, own.population.classes.slices, strict=True):
            by_species[species] = [node.value[:, place] for node in nodes]
    in_order = map(by_species.__getitem__, sorted(by_species))
    return [np.concatenate(parts, axis=1) for parts in zip(*in_order, strict=True)]


def _estimated_recruitment_sd(likelihoods: Sequence[Likelihood]) -> tuple[float, ...]:
    if "recruitment" not in likelihoods[0].settings.random:
        return ()
    deviates = {k: each for own in likelihoods for k, each in own.tape.recruit_deviates.items()}
    return tuple(deviates[name].sd() for name in likelihoods[0].dataset.biology.species)


def _processes(likelihoods: Sequence[Likelihood], m1: Array) -> dict[str, Any]:
    """The fields of Parameters that tell how M and recruitment go on, and what went before."""
    populations = [likelihood.population for likelihood in likelihoods]
    cohorts = [pair for own in populations for pair in own.cohorts.items()]
    varying = tuple(filter(None, (m.varying() for own in populations for m in own.mortality)))
    usual = m1.copy() if varying else m1
    for own in varying:
        place = Classes(likelihoods[0].dataset.biology.stocks).slices[own.species]
        usual[:, place] = own.usual.ravel()
    return {
        "varying_m": varying,
        "usual_m1": usual if varying else None,
        "recruitment": {s: found for s, own in cohorts if (found := own.recruitment())},
        "unfished_starts": {s: start for s, own in cohorts if (start := own.unfished_start())},
    }


def details(
    fit: CheckedFit[FitInputs, Likelihood, History], options: FileOptions
) -> dict[str, Any]:
    history, parameters = fit.history, fit.history.parameters
    biology, observed = parameters.biology, fit.inputs.dataset.observations.fleets
    prey = enumerate(biology.species if parameters.suitability is not None else ())
    relations = fitted_recruitment(options.recruitment, history)
    with_m = {m.stock.name for own in fit.likelihoods for m in own.population.mortality}
    return {
        "biology": biology,
        "totals": tuple(
            totals_fit(history, i, data.totals, log_sd)
            for i, (data, log_sd) in enumerate(zip(observed, fit.log_sd, strict=True))
            if len(data.totals.year)
        ),
        "compositions": tuple(
            rows
            for i, taped in enumerate(all_fleets(fit.likelihoods))
            for rows in composition_fits(history, i, taped)
        ),
        "selectivity": {
            fleet.name: curve.reshape(fleet.weight.shape)
            for fleet, curve in zip(biology.fleets, parameters.selectivity, strict=True)
        },
        "meanings": _meanings(biology),
        "natural_mortality": {
            name: parameters.classes.of(s, parameters.m1)
            for s, name in enumerate(biology.species)
            if name in with_m
        },
        "length_at_age": {
            biology.species[s]: growth.first_day.age_length.value.copy()
            for own in fit.likelihoods
            for s, growth in own.growth.items()
        },
        "m2": {name: parameters.classes.of(s, history.m2) for s, name in prey},
        "overall_m2": overall_m2(history),
        "eaten": eaten_by_predator(history),
        "stomach_residuals": stomach_residuals(fit.likelihoods[0]),
        "reference_points": spr_points(history.forecast()) | curve_points(fit.likelihoods, history),
        "stock_recruit": dict(zip(biology.species, relations, strict=True)),
    }


def _meanings(biology: Biology) -> dict[str, Meaning]:
    return _MEANINGS | {
        f"log_phi_prey_{k}": Meaning("Suitability", f"Preference φ for {prey.name}", "vanishing")
        for k, prey in enumerate(biology.food_web, 1)
    }


def quantities(likelihoods: Sequence[Likelihood]) -> Quantities:
    history = history_of(likelihoods)
    return Quantities(series=history.series, m2=overall_m2(history))


def estimated_log_sd(likelihoods: Sequence[Likelihood]) -> list[float | None]:
    return [
        None if taped.sd is None or taped.model.log_sd == "given" else float(taped.sd.value[0])
        for taped in all_fleets(likelihoods)
    ]


def all_fleets(likelihoods: Sequence[Likelihood]) -> list[TapedFleet]:
    taped = {i: fleet for own in likelihoods for i, fleet in own.fleets.items()}
    return [taped[i] for i in sorted(taped)]


def totals_fit(history: History, fleet: int, totals: Totals, log_sd: float | None) -> TotalsFit:
    parameters = history.parameters
    own, y = parameters.biology.fleets[fleet], totals.year - parameters.biology.first_year
    fish = history.seen_by(fleet, y, totals.month)
    seen = fish.sum(axis=1) if own.in_numbers else (fish * own.weight[y].reshape(fish.shape)).sum(1)
    rows = totals if log_sd is None else replace(totals, log_sd=np.full(len(y), log_sd))
    return fit_to_totals(own, rows, seen * parameters.q[y, fleet] if own.kind == "survey" else seen)


def fish_sampled(history: History, fleet: int, rows: Compositions) -> Array:
    """By (row, class), or for true lengths by (row, sex and length bin)."""
    parameters = history.parameters
    y = rows.year - parameters.biology.first_year
    fish, aged = history.seen_by(fleet, y, rows.month), isinstance(rows, AgesAtLength)
    if fleet not in parameters.length_selectivity or not (aged or rows.axis == "length"):
        return fish
    shares = parameters.selected_lengths(fleet, slice(None))
    if isinstance(rows, AgesAtLength):
        return fish * shares[y, :, :, rows.length_bin].reshape(fish.shape)
    by_age = fish.reshape(len(y), *shares.shape[1:3])
    return np.einsum("ixa,ixab->ixb", by_age, shares[y]).reshape(len(y), -1)


def composition_fits(history: History, fleet: int, taped: TapedFleet) -> list[CompositionFit]:
    fits, model = [], taped.model
    for sample in taped.samples:
        weight = 1.0 if sample.form == "dirichlet_multinomial" else sample.weight
        rows, binning, observed = sample.rows, sample.binning, sample.observed
        binned = fish_sampled(history, fleet, rows) @ binning
        first = max((model.fold_ages or (0, 0))[0], taped.stock.first_age)
        per_sex = binning.shape[1] // (taped.stock.n_sexes if rows.sexes == "joint" else 1)
        bins = (first if rows.axis == "age" else 1) + np.arange(per_sex)
        folded, shares = replace(rows, shares=observed), ratio(binned, binned.sum(1, keepdims=True))
        fit = fit_to_compositions(taped.fleet, folded, bins, shares, weight)
        if sample.log_precision is not None:  # the multinomial size that has the same variance
            n, theta = fit.sample_size, np.exp(sample.log_precision.value[0])
            fit = replace(fit, sample_size=(1 + n * theta) / (1 + theta))
        if isinstance(rows, AgesAtLength):
            fit = _over_lengths(fit)
        fits.append(fit)
    return fits


def faint_selectivity(likelihood: Likelihood) -> list[str]:
    """Deviations of a logit do more where it is low, so their penalty can pull its level down."""
    faint = [
        taped.fleet.name
        for taped in likelihood.fleets.values()
        if taped.model.selectivity.form == "logit" and taped.curve.node.value.max() < _FAINT
    ]
    if not faint:
        return []
    return [
        f"The selectivity of {', '.join(faint)} is below {_FAINT:g} at every age, and F or q is as "
        "much larger. Only their product is determined. Make it random, or use another form."
    ]


def unanchored_scales(likelihoods: Sequence[Likelihood]) -> list[Caution]:
    """A q that is fixed, or has a prior, sets a stock's size only if some age is fully selected."""
    return [
        Caution(
            "A survey's q is fixed or has a prior, but its selectivity is low at every age",
            f"{taped.fleet.name} (at most {peak:.2f})",
            "The given q then does not limit the stock's size, which may be many times too large. "
            'Set that fleet\'s selectivity.scaling to "maximum", and compare the fits.',
        )
        for likelihood in likelihoods
        for taped in likelihood.fleets.values()
        if taped.fleet.kind == "survey"
        and taped.model.catchability.form in ("fixed", "prior")
        and taped.model.selectivity.form != "fixed"
        and (peak := taped.curve.node.value.max()) < _LEAST_ANCHORING
    ]


def _over_lengths(fit: CompositionFit) -> CompositionFit:
    """Each year's ages, of all the fish aged, and as predicted from their lengths."""
    years = np.unique(fit.year)
    fish = (years[:, None] == fit.year) * fit.sample_size
    shares = ratio(fish, fish.sum(axis=1, keepdims=True))
    observed, predicted = shares @ fit.observed, shares @ fit.predicted
    return replace(
        fit,
        year=years,
        observed=observed,
        predicted=predicted,
        sample_size=fish.sum(axis=1),
        given_length=True,
        variance_given_length=shares @ np.nan_to_num(fit.means[2] ** 2 * fit.sample_size),
    )


def stomach_residuals(likelihood: Likelihood) -> dict[str, Any] | None:
    predation = likelihood.population.predation
    if predation is None or predation.stomachs is None:
        return None
    return diagnostics.residuals(predation.stomachs, likelihood.dataset.biology)


def diet_warnings(likelihood: Likelihood) -> list[str]:
    own = likelihood.population.predation
    if own is None or own.preferences is None or own.stomachs is None:
        return []
    return diagnostics.warnings(own.preferences, own.stomachs, likelihood.dataset.biology)


def overall_m2(history: History) -> Array | None:
    """Tonnes eaten over mean biomass, by (year, species)."""
    if history.parameters.suitability is None:
        return None
    biomass = history.mean_numbers * history.parameters.weight
    return ratio(history.by_species(biomass * history.m2), history.by_species(biomass))


def eaten_by_predator(history: History) -> dict[str, Array]:
    """Tonnes by (year, managed prey), for each species that eats any."""
    parameters = history.parameters
    if parameters.suitability is None:
        return {}
    biomass, demand = (
        history.mean_numbers * parameters.weight,
        history.mean_numbers * parameters.ration,
    )
    years = zip(biomass, map(parameters.feeding, range(len(biomass))), strict=True)
    diets = np.array([diet_shares(b, own.suitability, own.other_food) for b, own in years if own])
    flows = history.by_species(diets * demand[..., None])
    eaten = {
        s.name: flows[:, p].sum(axis=1)
        for s, p in zip(parameters.stocks, parameters.classes.slices, strict=True)
    }
    return {name: tonnes for name, tonnes in eaten.items() if tonnes.any()}
