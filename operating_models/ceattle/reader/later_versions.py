"""What Rceattle 4 and 5 add to the input: words in place of codes, and options that are refused."""

from collections.abc import Mapping
from dataclasses import replace

from mse.contracts import FleetData, FleetModel
from mse.tables import Book, Cell, Problems, Row, name_key
from operating_models.ceattle.reader import layouts
from operating_models.ceattle.reader.control import Species

_VARIATIONS = {"off": 0, "iid": 1, "ar1": 2, "block": 3, "randomwalk": 4}
_LOG_SDS = {"fixed": 0, "estimated": 1, "analytical": 2}
_WORDS: dict[str, Mapping[str, int | None]] = {
    "Fleet_type": {"off": 0, "fishery": 1, "survey": 2},
    "Selectivity": {"fixed": 0, "logistic": 1, "nonparametric": 2, "doublelogistic": 3}
    | {"descendinglogistic": 4, "hake": 5, "2dar1": 6, "3dar1": 7, "doublenormal": 8},
    "Time_varying_sel": _VARIATIONS | {"randomwalkascending": 5},
    "Age_max_selected": {"max": -1, "off": None, "none": None},
    "Age_max_selected_upper": {"off": None, "none": None},
    "Estimate_q": {"fixed": 0, "estimated": 1, "estimatedwithprior": 2, "analytical": 3}
    | {"powerequation": 4, "environmental": 5, "ar1": 6},
    "Time_varying_q": _VARIATIONS,
    "Estimate_index_sd": _LOG_SDS,
    "Estimate_catch_sd": _LOG_SDS,
    "Comp_loglike": {"multinomialafsc": -1, "multinomial": 0, "dirichletmultinomial": 1},
}
_PENALTY_FORMS = "Sel_shape_sd", "Sel_curvature_sd", "Sel_pen_first_bin", "Sel_pen_last_bin"


def coded(row: Row, setting: str) -> Cell:
    """A cell of fleet_control, with its code in place of a word."""
    cell, words = row[setting], _WORDS.get(setting, {})
    if (word := name_key(cell.value)) not in words:
        return cell
    code = words[word]
    return replace(cell, value=None if code is None else float(code))


def refuse_options(row: Row, species: Species, model: FleetModel, data: FleetData) -> None:
    """Those that would change the fleet's likelihood, and so must not be passed over."""

    def only(setting: str, *allowed: str) -> None:
        cell = row[setting]
        if not cell.blank and name_key(cell.value) not in map(name_key, allowed):
            cell.refuse(f"{cell.text} is not supported. Allowed: {', '.join([*allowed, 'blank'])}.")

    if len(data.totals.year) and coded(row, "Fleet_type").peek() == 2:
        only("Index_distribution", "Lognormal", "0")
    if model.selectivity.form != "fixed":
        only("Selectivity_dimension", "Age")
    if model.selectivity.scaling != "none" and species.n_sexes == 2:
        only("Sel_norm_scope", "AcrossSexes", "1")
    if model.selectivity.form == "nonparametric":
        only("Sel_shape_mode", "Directional", "0")
        for setting in _PENALTY_FORMS:
            only(setting)
    if model.selectivity.variation != "none":
        only("Sel_start_year", species.settings.cell("styr").text)
    if bins := [c.shares.shape[1] // (1 + (c.sexes == "joint")) for c in data.compositions]:
        only("Comp_accum_young", "0", "1")
        if not row["Comp_accum_old"].peek() >= max(bins):
            only("Comp_accum_old", "0")


def note_tables(book: Book, problems: Problems) -> None:
    table = book.table(layouts.AGE_AT_LENGTH, Problems(), needed=False)
    if any(row["Year"].peek() > 0 for row in table.rows):
        problems.notes.add(table.sheet.place, "conditional ages at length are not fitted.")
