"""The same data saved in other ways give the same result."""

import numpy as np
import pandas as pd
import pytest
import rdata

from mse.errors import InputError
from operating_models.ceattle.reader import read
from tests.workbooks import SPECIES, plain, put, save_csv, save_xlsx, two_species

SETTINGS = ("control", "bioenergetics_control")


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return plain(read(save_xlsx(two_species(), tmp_path_factory.mktemp("clean") / "a.xlsx")))


def shouting(name, rows):
    if name in SETTINGS:
        return [[f" {row[0].upper()} ", *row[1:]] for row in rows]
    return [[c if c == "Temperature" else f" {c.upper()} " for c in rows[0]], *rows[1:]]


def title_and_blank_rows(name, rows):
    return [[f"Table of {name}"], ["Updated", 2021], [], *rows[:2], [], *rows[2:], [], ["Ends"]]


def indented(name, rows):
    return [[None, None, *row] for row in rows]


def columns_reversed(name, rows):
    return rows if name in SETTINGS else [row[::-1] for row in rows]


def rows_reversed(name, rows):
    return rows if name == "fleet_control" else [rows[0], *rows[:0:-1]]


def notes_among_the_columns(name, rows):
    notes = ["Notes", *(["checked", None, None] * len(rows))]
    return [[*row[:-1], note, row[-1]] for row, note in zip(rows, notes, strict=False)]


def numbers_as_text(name, rows):
    return [["NA" if value is None else f" {value}" for value in row] for row in rows]


def decimal_commas(name, rows):
    return [[str(v).replace(".", ",") if isinstance(v, float) else v for v in row] for row in rows]


def row_names(name, rows):
    return [[number or "", *row] for number, row in enumerate(rows)]


def one_column_for_each_fleet(name, rows):
    return list(map(list, zip(*rows, strict=True))) if name == "fleet_control" else rows


@pytest.mark.parametrize("save", [save_xlsx, save_csv])
@pytest.mark.parametrize(
    "change",
    [
        shouting,
        title_and_blank_rows,
        indented,
        columns_reversed,
        rows_reversed,
        notes_among_the_columns,
        numbers_as_text,
        decimal_commas,
        row_names,
        one_column_for_each_fleet,
    ],
)
def test_tables_as_people_lay_them_out(tmp_path, clean, change, save):
    book = {f" {name.upper()}": change(name, rows) for name, rows in two_species().items()}
    assert plain(read(save(book, tmp_path / "data"), predation=True)) == clean


@pytest.mark.parametrize(
    "form",
    [
        {"encoding": "utf-8-sig"},
        {"encoding": "utf-16", "delimiter": "\t"},
        {"encoding": "cp1252", "delimiter": ";", "decimal": ","},
        {"delimiter": ";"},
    ],
)
def test_csv_folders(tmp_path, clean, form):
    assert plain(read(save_csv(two_species(), tmp_path, **form))) == clean


def test_older_names(tmp_path, clean):
    older = {"catch_data": "fsh_biom", "index_data": "srv_biom", "weight": "wt"}
    older |= {"maturity": "pmature", "ration_data": "Pyrs", "diet_data": "UobsWtAge"}
    book = {older.get(name, name): rows for name, rows in two_species().items()}
    header = book["fleet_control"][0]
    header[header.index("Estimate_index_sd")] = "Estimate_survey_sd"
    book["control"][0][0] = None
    assert plain(read(save_xlsx(book, tmp_path / "a.xlsx"))) == clean


def test_later_names_and_words_for_codes(tmp_path):
    book = two_species()
    settings = {"Selectivity": 2, "Nselages": 3, "Age_max_selected": 4, "Estimate_q": 2}
    settings |= {"Q_prior": 0.7, "Q_sd_prior": 0.2, "Time_varying_q": 4, "Weight1_Numbers2": 2}
    for column, value in (settings | {"Time_varying_q_sd_prior": 0.3}).items():
        put(book, "fleet_control", column, value, Fleet_code=3)
    expected = plain(read(save_csv(book, tmp_path)))
    words = {"Fleet_type": "Survey", "Selectivity": "NonParametric", "Time_varying_sel": "Off"}
    words |= {"Estimate_q": "Estimated-with-prior", "Time_varying_q": "RandomWalk"}
    words |= {"Comp_loglike": "Multinomial", "Selectivity_dimension": "Age", "Comp_accum_old": 5}
    for column, value in words.items():
        put(book, "fleet_control", column, value, Fleet_code=3)
    later = {"Nselages": "N_sel_bins", "Age_max_selected": "Sel_norm_bin1"}
    later |= {"Age_first_selected": "Bin_first_selected", "Estimate_q": "Catchability"}
    later |= {"Q_prior": "Catchability_init", "Q_sd_prior": "Catchability_prior_sd"}
    later |= {"Weight1_Numbers2": "Observation_units", "Comp_loglike": "Comp_distribution"}
    later |= {"Q_index": "Catchability_index", "proj_F_prop": "Proj_F_proportion"}
    book["fleet_control"][0] = [later.get(name, name) for name in book["fleet_control"][0]]
    put(book, "control", "Object", "sigma_rec", Object="sigma_rec_prior")
    assert plain(read(save_csv(book, tmp_path))) == expected


def as_r_list(book):
    elements = {"spnames": np.array(SPECIES)}
    for name, (header, *rows) in book.items():
        if name in SETTINGS:
            for label, *values in rows:
                elements[label] = np.array([v for v in values if v is not None], dtype=float)
        elif rows:
            frame = pd.DataFrame(rows, columns=header)
            words = [column for column in header if column.endswith("_name")]
            elements[name] = frame.astype({c: "category" if c in words else float for c in header})
    return elements


def test_an_r_list(tmp_path, clean):
    elements = as_r_list(two_species())
    rdata.write_rda(tmp_path / "a.rda", {"data": elements})
    assert plain(read(tmp_path / "a.rda")) == clean
    elements["nsex"][1] = 3
    elements["catch_data"].loc[2, "Catch"] = -4
    rdata.write_rda(tmp_path / "a.rda", {"data": elements})
    with pytest.raises(InputError) as raised:
        read(tmp_path / "a.rda")
    first, second = raised.value.problems
    assert "a.rda, element 2 (nsex): 3 is not allowed" in first
    assert "a.rda, table 'catch_data', row 3 (Catch): -4 is not allowed" in second
