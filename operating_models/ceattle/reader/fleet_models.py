"""A fleet's selectivity and catchability settings in fleet_control."""

import math
from dataclasses import replace
from typing import Any

from mse.contracts.fleet_model import Catchability, Selectivity, SelectivityForm, Variation
from mse.tables import NON_NEGATIVE, POSITIVE, Cell, Range
from operating_models.ceattle.reader.control import Species
from operating_models.ceattle.reader.fleet_control import FleetEntry

_FORMS: dict[int, SelectivityForm] = {
    0: "fixed",
    1: "logistic",
    2: "nonparametric",
    3: "double_logistic",
    4: "descending_logistic",
    5: "cumulative",
}
_OTHER_FORMS = {6: "AR1 by age and year", 7: "AR1 by age, year and cohort", 8: "double normal"}
_VARIATIONS: dict[int, Variation] = {
    0: "none",
    1: "independent",
    2: "independent",
    3: "blocks",
    4: "random_walk",
    5: "rising_random_walk",
}
# What the later fleets of a group take from its first.
_SHARED = {"flat_from_age", "decline_penalty", "curvature_penalty", "variation", "variation_sd"}

Options = dict[str, Any]
_Q_FORMS = {0: "fixed", 1: "free", 2: "prior", 3: "analytic"}
_OTHER_Q_FORMS = {4: "a power equation", 5: "linear in a covariate", 6: "AR1 fitted to a covariate"}
_Q_VARIATIONS = {0: "none", 1: "independent", 2: "independent", 4: "random_walk"}


def _group_of(fleet: FleetEntry, column: str) -> str | None:
    index = None if fleet[column].blank else fleet[column].integer()
    return None if index is None else str(index)


def without_unread(options: Options) -> Options:
    """What could not be read has been reported, and defaults let reading go on."""
    return {
        name: value
        for name, value in options.items()
        if value is not None and not (isinstance(value, float) and math.isnan(value))
    }


class Selectivities:
    """Reads fleets in order, since the first of a Selectivity_index owns the parameters."""

    def __init__(self) -> None:
        self._owners: dict[str, tuple[FleetEntry, Species, Selectivity]] = {}

    def of(self, fleet: FleetEntry, species: Species) -> Selectivity | None:
        code = fleet["Selectivity"].choice(_FORMS, unsupported=_OTHER_FORMS)
        if code is None:
            return None
        form = _FORMS[code]
        if form == "fixed":  # it has no parameters to share
            return Selectivity(form=form)
        group = _group_of(fleet, "Selectivity_index")
        options: Options = {"form": form, "group": group} | _scaling(fleet, species)
        if group in self._owners:
            if not self._agrees(fleet, species, form, group):
                return None
            shared = self._owners[group][2].model_dump(include=_SHARED)
            return Selectivity(**without_unread(options | shared))
        selectivity = Selectivity(**without_unread(options | _parameters(fleet, species, form)))
        if group is not None:
            self._owners[group] = fleet, species, selectivity
        return selectivity

    def _agrees(self, fleet: FleetEntry, species: Species, form: str, group: str) -> bool:
        owner, its_species, selectivity = self._owners[group]
        shapes = {(len(one.ages), one.n_sexes) for one in (species, its_species)}
        if form != selectivity.form:
            fault = (
                f"whose Selectivity is {owner['Selectivity'].text}, not {fleet['Selectivity'].text}"
            )
        elif len(shapes) > 1:
            fault = "whose species has another number of ages or sexes"
        else:
            return True
        fleet["Selectivity_index"].refuse(
            f"{group} is shared with {owner}, {fault}. Allowed: an index of its own, or that of "
            "a fleet with the same form, ages and sexes."
        )
        return False


def _parameters(fleet: FleetEntry, species: Species, form: SelectivityForm) -> Options:
    options = _penalties(fleet) if form == "nonparametric" else _variation(fleet, form)
    if form in ("nonparametric", "cumulative") and not fleet["Nselages"].blank:
        count = fleet["Nselages"].integer(Range(1))
        if count is not None:
            options["flat_from_age"] = species.ages[min(count, len(species.ages)) - 1]
    return options


def _variation(fleet: FleetEntry, form: SelectivityForm) -> Options:
    cell, options, unsupported = fleet["Time_varying_sel"], _VARIATIONS, {}
    if form == "cumulative":
        unsupported = dict.fromkeys((4, 5), "a random walk in Selectivity 5")
        options = {code: name for code, name in options.items() if code not in unsupported}
    variation = _VARIATIONS[cell.choice(options, 0, unsupported) or 0]
    if form == "descending_logistic" and variation == "rising_random_walk":
        cell.note("5 varies the rising limb, and Selectivity 4 has none, so it stays constant.")
        return {}
    if variation in ("none", "blocks"):
        return {"variation": variation}
    return {"variation": variation, "variation_sd": fleet["Sel_sd_prior"].number(POSITIVE)}


def _penalties(fleet: FleetEntry) -> Options:
    """Older files have no columns for them, and use Time_varying_sel and Sel_sd_prior."""
    decline, curvature = fleet["Sel_curve_pen1"], fleet["Sel_curve_pen2"]
    varying = fleet["Time_varying_sel"]
    number = varying.number(NON_NEGATIVE, default=0.0)
    is_option = number in _VARIATIONS
    if (decline.absence and number != 1) or (_unset(decline) and number and not is_option):
        decline, curvature = varying, fleet["Sel_sd_prior"] if _unset(curvature) else curvature
    elif is_option and number and (number == 1 or number != decline.peek()):
        varying.refuse(
            f"Time_varying_sel {varying.text} (variation in time) is not supported for "
            "Selectivity 2. Allowed: 0 (none)."
        )
    elif number > 1 and number != decline.peek():
        varying.note(f"the penalty on decline is that of Sel_curve_pen1, {decline.text}.")
    options = {}
    for name, cell in (("decline_penalty", decline), ("curvature_penalty", curvature)):
        default = Selectivity.model_fields[name].default
        if cell.blank:
            cell.note(f"there is no {name.replace('_', ' ')}, so {default:g} is used.")
        options[name] = cell.number(NON_NEGATIVE, default)
    return options


def _unset(cell: Cell) -> bool:
    """Rceattle fills columns that an older file lacks with 0."""
    return cell.blank or cell.peek() == 0


def _first_age(fleet: FleetEntry, ages: range) -> int | None:
    """Later versions count bins from 1."""
    age, position = fleet["Age_first_selected"], fleet["Bin_first_selected"]
    if not age.blank:
        return age.integer(Range(0, ages[-1], meaning="an age"))
    count = None if position.blank else position.integer(Range(0, len(ages)))
    return ages[count - 1] if count else None


def _at_most_last(cell: Cell, ages: range) -> Cell:
    if not cell.peek() > ages[-1]:
        return cell
    cell.note(f"{cell.text} is beyond the last age, so {ages[-1]} is used.")
    return replace(cell, value=float(ages[-1]))


def _scaling(fleet: FleetEntry, species: Species) -> Options:
    """The first selected age, and the ages at which selectivity is 1."""
    ages = species.ages
    first_age, peak = _first_age(fleet, ages), _at_most_last(fleet["Age_max_selected"], ages)
    options: Options = {"first_age": first_age if first_age in ages else None}
    if peak.blank:
        return options
    if peak.peek() < ages[0]:
        if peak.peek() >= 0:
            peak.note(f"{peak.text} is below the first age, so the maximum is scaled to 1.")
        return options | {"scaling": "maximum"}
    meaning = "a selected age; or blank for no scaling, or negative for the maximum"
    lower = peak.integer(Range(max(ages[0], first_age or 0), ages[-1], meaning=meaning))
    if lower is None:
        return options
    upper, cell = lower, _at_most_last(fleet["Age_max_selected_upper"], ages)
    if not cell.blank and not cell.peek() <= 0:
        upper = cell.integer(Range(lower, ages[-1], meaning="from Age_max_selected on")) or lower
    return options | {"scaling": "ages", "scaling_ages": (lower, upper)}


class Catchabilities:
    """Reads surveys in order, since the first of a Q_index owns the parameters."""

    def __init__(self) -> None:
        self._owners: dict[str, tuple[FleetEntry, Catchability]] = {}

    def of(self, fleet: FleetEntry, has_index: bool) -> Catchability:
        if fleet.kind == "fishery":
            return Catchability()
        cell, group = fleet["Estimate_q"], _group_of(fleet, "Q_index")
        owner, shared = self._owners.get(group or "", (None, Catchability(form="fixed")))
        if not has_index and (owner or cell.blank):
            return shared
        code = None if cell.blank and owner else cell.choice(_Q_FORMS, unsupported=_OTHER_Q_FORMS)
        if code is None:
            return shared
        form = _Q_FORMS[code]
        if owner is None or (form != shared.form and "analytic" in (form, shared.form)):
            # An analytic q is each fleet's own, so there is nothing to share with it.
            options = {"form": form, "group": group}
            catchability = Catchability(
                **without_unread(options | _q_parameters(fleet, has_index, code))
            )
            if group is not None and (owner is None or shared.form == "analytic"):
                self._owners[group] = fleet, catchability
            return catchability
        if form != shared.form:
            cell.note(f"q is shared with {owner}, so it is as that one has it: {shared.form}.")
        elif shared.form == "fixed" and abs(fleet["Q_prior"].peek() - shared.value) > 0:
            fleet["Q_prior"].note(f"q is {shared.value:g}, as the Q_index is that of {owner}.")
        return shared


def _q_parameters(fleet: FleetEntry, has_index: bool, code: int) -> Options:
    form = _Q_FORMS[code]
    options: Options = {"value": _q_value(fleet, needed=has_index and form in ("fixed", "prior"))}
    if form == "prior":
        options["prior_sd"] = fleet["Q_sd_prior"].number(POSITIVE)
    if form in ("free", "prior"):
        variation = fleet["Time_varying_q"].choice(_Q_VARIATIONS, 0, {3: "time blocks"})
        if variation:
            options["variation"] = _Q_VARIATIONS[variation]
            options["variation_sd"] = fleet["Time_varying_q_sd_prior"].number(POSITIVE)
    return options


def _q_value(fleet: FleetEntry, needed: bool) -> float | None:
    """Where q is estimated without a prior, this is only a starting value."""
    cell, log = fleet["Q_prior"], fleet["Log_q_prior"]
    if cell.blank and not log.blank:
        return math.exp(log.number(Range(-60, 60)))
    if not needed and (cell.blank or cell.peek() == 0):
        return None
    return cell.number(POSITIVE)
