"""A survey's catchability settings in fleet_control."""

import math

from mse.contracts.fleet_model import Catchability
from mse.tables import POSITIVE, Range
from operating_models.ceattle.reader.fleet_control import FleetEntry
from operating_models.ceattle.reader.selectivity import Options, group_of, without_unread

_FORMS = {0: "fixed", 1: "free", 2: "prior", 3: "analytic"}
_OTHER_FORMS = {4: "a power equation", 5: "linear in a covariate", 6: "AR1 fitted to a covariate"}
_VARIATIONS = {0: "none", 1: "independent", 2: "independent", 4: "random_walk"}


class Catchabilities:
    """Reads surveys in order, since the first of a Q_index owns the parameters."""

    def __init__(self) -> None:
        self._owners: dict[str, tuple[FleetEntry, Catchability]] = {}

    def of(self, fleet: FleetEntry, has_index: bool) -> Catchability:
        if fleet.kind == "fishery":
            return Catchability()
        cell, group = fleet["Estimate_q"], group_of(fleet, "Q_index")
        owner, shared = self._owners.get(group or "", (None, Catchability(form="fixed")))
        if not has_index and (owner or cell.blank):
            return shared
        code = None if cell.blank and owner else cell.choice(_FORMS, unsupported=_OTHER_FORMS)
        if code is None:
            return shared
        form = _FORMS[code]
        if owner is None or (form != shared.form and "analytic" in (form, shared.form)):
            # An analytic q is each fleet's own, so there is nothing to share with it.
            options = {"form": form, "group": group}
            catchability = Catchability(
                **without_unread(options | _parameters(fleet, has_index, code))
            )
            if group is not None and (owner is None or shared.form == "analytic"):
                self._owners[group] = fleet, catchability
            return catchability
        if form != shared.form:
            cell.note(f"q is shared with {owner}, so it is as that one has it: {shared.form}.")
        elif shared.form == "fixed" and abs(fleet["Q_prior"].peek() - shared.value) > 0:
            fleet["Q_prior"].note(f"q is {shared.value:g}, as the Q_index is that of {owner}.")
        return shared


def _parameters(fleet: FleetEntry, has_index: bool, code: int) -> Options:
    form = _FORMS[code]
    options: Options = {"value": _value(fleet, needed=has_index and form in ("fixed", "prior"))}
    if form == "prior":
        options["prior_sd"] = fleet["Q_sd_prior"].number(POSITIVE)
    if form in ("free", "prior"):
        variation = fleet["Time_varying_q"].choice(_VARIATIONS, 0, {3: "time blocks"})
        if variation:
            options["variation"] = _VARIATIONS[variation]
            options["variation_sd"] = fleet["Time_varying_q_sd_prior"].number(POSITIVE)
    return options


def _value(fleet: FleetEntry, needed: bool) -> float | None:
    """Where q is estimated without a prior, this is only a starting value."""
    cell, log = fleet["Q_prior"], fleet["Log_q_prior"]
    if cell.blank and not log.blank:
        return math.exp(log.number(Range(-60, 60)))
    if not needed and (cell.blank or cell.peek() == 0):
        return None
    return cell.number(POSITIVE)
