"""A small, made-up data set in Rceattle's layout: two species, one of which eats the other.

    book = two_species()
    put(book, "catch_data", "Catch", -5, Fleet_code=1, Year=2003)
    path = save_xlsx(book, tmp_path / "data.xlsx")

A book is a dict of tables by sheet name. A table is a list of rows, the header first.
"""

import csv
import dataclasses
from pathlib import Path

import numpy as np
import openpyxl

SPECIES = ("Silverling", "Snapjaw")
YEARS = range(2001, 2021)
N_AGES = (5, 7)
WEIGHT = ([0.02, 0.06, 0.11, 0.16, 0.2], [0.15, 0.5, 1.1, 1.8, 2.6, 3.3, 4.0])
MATURITY = ([0, 0.4, 0.9, 1, 1], [0, 0.1, 0.4, 0.8, 1, 1, 1])
M1 = (0.35, 0.2)
MEAN_RECRUITS = (400_000, 8_000)
OTHER_FOOD = 200_000
TEMPERATURE = [round(6 + float(np.sin(0.9 * y)), 2) for y in range(len(YEARS))]
FORAGING_DAYS = 200
BIOENERGETICS = {
    "Ceq": 2,
    "Cindex": 1,
    "Pvalue": 1,
    "fday": 1,
    "CA": 0.08,
    "CB": -0.25,
    "Qc": 2.4,
    "Tco": 12,
    "Tcm": 19,
    "Tcl": 30,
    "CK1": 5,
    "CK4": 17,
}
# name, Fleet_type, species from 0, age at half selection
FLEETS = (
    ("Silverling seine", 1, 0, 2.3),
    ("Snapjaw trawl", 1, 1, 3.2),
    ("Silverling survey", 2, 0, 1.6),
    ("Snapjaw survey", 2, 1, 2.0),
)
_WIDTH = max(N_AGES)


def two_species(seed=1):
    """Simulated with predation. It can be fitted with or without."""
    rng = np.random.default_rng(seed)
    numbers, total_mortality, fishing, diet = _simulate(rng)
    return {
        "control": _control(),
        "fleet_control": _fleet_control(),
        **_observations(rng, numbers, total_mortality, fishing),
        **_biology(),
        **_predation(diet),
    }


def save_xlsx(book, path):
    workbook = openpyxl.Workbook(write_only=True)
    for name, rows in book.items():
        sheet = workbook.create_sheet(name)
        for row in rows:
            sheet.append(row)
    workbook.save(path)
    return Path(path)


def save_csv(book, folder, encoding="utf-8", delimiter=",", decimal="."):
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    for name, rows in book.items():
        with (folder / f"{name}.csv").open("w", encoding=encoding, newline="") as file:
            csv.writer(file, delimiter=delimiter).writerows(
                [str(v).replace(".", decimal) if isinstance(v, float) else v for v in row]
                for row in rows
            )
    return folder


def plain(data):
    """What a reader returned as nested lists, to compare with ==. Notes are left out."""
    if dataclasses.is_dataclass(data):
        return {name: plain(value) for name, value in vars(data).items() if name != "notes"}
    if isinstance(data, dict):
        return {name: plain(value) for name, value in data.items()}
    if isinstance(data, tuple):
        return [plain(item) for item in data]
    return np.round(data * 1.0, 10).tolist() if isinstance(data, np.ndarray) else data


def rows_where(book, sheet, **where):
    header, *rows = book[sheet]
    return [row for row in rows if all(row[header.index(k)] == v for k, v in where.items())]


def put(book, sheet, column, value, **where):
    """Set a column, added if it is new, in the matching rows. Returns the first cell's address."""
    table = book[sheet]
    if column not in table[0]:
        for row in table:
            row.append(column if row is table[0] else None)
    position, rows = table[0].index(column), rows_where(book, sheet, **where)
    for row in rows:
        row[position] = value
    first = next(i for i, row in enumerate(table) if row is rows[0])
    return f"{openpyxl.utils.get_column_letter(position + 1)}{first + 1}"


def drop_rows(book, sheet, **where):
    unwanted = {id(row) for row in rows_where(book, sheet, **where)}
    book[sheet] = [row for row in book[sheet] if id(row) not in unwanted]


def drop_column(book, sheet, column):
    position = book[sheet][0].index(column)
    for row in book[sheet]:
        del row[position]


def _selectivity(fleet):
    _, _, species, midpoint = FLEETS[fleet]
    return 1 / (1 + np.exp(-2 * (np.arange(1, N_AGES[species] + 1) - midpoint)))


def _ration(temperature):
    """Snapjaw's, in kg a year."""
    b = BIOENERGETICS
    span = b["Tcm"] - b["Tco"]
    z, w = np.log(b["Qc"]) * span, np.log(b["Qc"]) * (span + 2)
    x, v = z**2 * (1 + np.sqrt(1 + 40 / w)) ** 2 / 400, (b["Tcm"] - temperature) / span
    grams = b["CA"] * (1000 * np.array(WEIGHT[1])) ** (1 + b["CB"]) * v**x * np.exp(x * (1 - v))
    return grams * FORAGING_DAYS / 1000


def _simulate(rng):
    """Numbers, Z and F by year and species, and Snapjaw's mean diet by its age and its prey's."""
    suitability = np.outer([0, 0.2, 0.5, 0.8, 1, 1, 1], [0.3, 0.1, 0.03, 0, 0])
    now = [MEAN_RECRUITS[s] * np.exp(-(M1[s] + 0.1) * np.arange(N_AGES[s])) for s in (0, 1)]
    numbers, total_mortality, fishing, diets = [], [], [], []
    for y, temperature in enumerate(TEMPERATURE):
        f = [(0.28 + 0.14 * np.sin(0.35 * y - 1 - s)) * _selectivity(s) for s in (0, 1)]
        z = [M1[s] + f[s] for s in (0, 1)]
        for _ in range(30):
            prey, predators = (now[s] * -np.expm1(-z[s]) / z[s] for s in (0, 1))
            eaten = suitability * prey * WEIGHT[0]
            food = eaten.sum(axis=1) + OTHER_FOOD * (1 - suitability.sum(axis=1))
            z[0] = M1[0] + f[0] + (predators * _ration(temperature) / food) @ suitability
        numbers.append(now)
        total_mortality.append(z)
        fishing.append(f)
        diets.append(eaten / food[:, None])
        alive = [now[s] * np.exp(-z[s]) for s in (0, 1)]
        recruits = MEAN_RECRUITS * np.exp(rng.normal(0, 0.4, 2))
        now = [np.r_[recruits[s], alive[s][:-2], alive[s][-2:].sum()] for s in (0, 1)]
    return numbers, total_mortality, fishing, np.mean(diets, axis=0)


def _padded(values):
    return [*values, *[None] * (_WIDTH - len(values))]


def _numbered(stem):
    return [f"{stem}{n}" for n in range(1, _WIDTH + 1)]


def _control():
    return [
        ["Object", *SPECIES],
        ["nspp", 2, None],
        ["styr", YEARS[0], None],
        ["endyr", YEARS[-1], None],
        ["projyr", 2040, None],
        ["nsex", 1, 1],
        ["spawn_month", 0, 3],
        ["nages", *N_AGES],
        ["minage", 1, 1],
        ["nlengths", 3, 3],
        ["pop_wt_index", 1, 2],
        ["ssb_wt_index", 1, 2],
        ["sigma_rec_prior", 0.5, 0.5],
        ["other_food", OTHER_FOOD, OTHER_FOOD],
        ["estDynamics", 0, 0],
    ]


def _fleet_control():
    fleets = []
    for code, (name, kind, species, _) in enumerate(FLEETS, start=1):
        survey = {"Q_index": code, "Estimate_q": 0, "Q_prior": 1, "Q_sd_prior": 0}
        survey |= {"Time_varying_q": 0, "Time_varying_q_sd_prior": 0, "Estimate_index_sd": 0}
        fleets.append(
            {"Fleet_name": name, "Fleet_code": code, "Fleet_type": kind, "Species": species + 1}
            | {"Selectivity_index": code, "Selectivity": 1, "Time_varying_sel": 0}
            | dict.fromkeys(("Nselages", "Sel_curve_pen1", "Sel_curve_pen2", "Sel_sd_prior"))
            | {"Age_first_selected": 1, "Age_max_selected": None, "Comp_loglike": 0}
            | {"Weight1_Numbers2": 1, "Weight_index": species + 1}
            | {"Age_transition_index": species + 1}
            | (survey if kind == 2 else dict.fromkeys(survey))
            | {"Index_sd_prior": None, "Estimate_catch_sd": 0, "Catch_sd_prior": None}
            | {"Comp_weights": 1, "proj_F_prop": int(kind == 1)}
        )
    return [list(fleets[0]), *(list(fleet.values()) for fleet in fleets)]


def _observations(rng, numbers, total_mortality, fishing):
    fleet = ["Fleet_name", "Fleet_code", "Species"]
    when = ["Year", "Month", "Selectivity_block"]
    catch, index = [[*fleet, *when, "Catch", "Log_sd"]], [[*fleet, *when, "Observation", "Log_sd"]]
    ages = [[*fleet, "Sex", "Age0_Length1", "Year", "Month", "Sample_size", *_numbered("Comp_")]]
    for f, (name, kind, s, _) in enumerate(FLEETS):
        table, month, log_sd = (catch, 0, 0.05) if kind == 1 else (index, 6, 0.15)
        for y, year in enumerate(YEARS):
            n, z = numbers[y][s], total_mortality[y][s]
            seen = n * np.exp(-z / 2) * _selectivity(f)
            if kind == 1:
                seen = n * fishing[y][s] / z * -np.expm1(-z)
            total = float(seen @ WEIGHT[s] * np.exp(rng.normal(-(log_sd**2) / 2, log_sd)))
            table.append([name, f + 1, s + 1, year, month, 1, round(total, 1), log_sd])
            counts = rng.multinomial(200, seen / seen.sum()).tolist()
            ages.append([name, f + 1, s + 1, 0, 0, year, month, 200, *_padded(counts)])
    fixed = [[*fleet, "Sex", "Year", *_numbered("Comp_")]]
    return {"catch_data": catch, "index_data": index, "comp_data": ages, "emp_sel": fixed}


def _biology():
    ages, lengths = _numbered("Age"), ["Length1", "Length2", "Length3"]
    book = {
        "NByageFixed": [["Species_name", "Species", "Sex", "Year", *ages]],
        "age_trans_matrix": [["Age_transition_index", "Species", "Sex", "Age", *lengths]],
        "age_error": [["Species", "True_age", *_numbered("Obs_age")]],
        "weight": [["Wt_name", "Wt_index", "Species", "Sex", "Year", *ages]],
        "maturity": [["Species", *ages]],
        "sex_ratio": [["Species", *ages]],
        "M1_base": [["Species", "Sex", *ages]],
    }
    for s, n_ages in enumerate(N_AGES):
        for a, exact in enumerate(np.eye(n_ages).tolist()):
            book["age_trans_matrix"].append([s + 1, s + 1, 0, a + 1, n_ages - a, 2, a])
            book["age_error"].append([s + 1, a + 1, *_padded(exact)])
        book["weight"].append([SPECIES[s], s + 1, s + 1, 0, 0, *_padded(WEIGHT[s])])
        book["maturity"].append([s + 1, *_padded(MATURITY[s])])
        book["sex_ratio"].append([s + 1, *_padded([0.5] * n_ages)])
        book["M1_base"].append([s + 1, 0, *_padded([M1[s]] * n_ages)])
    return book


def _predation(diet):
    header = ["Pred", "Prey", "Pred_sex", "Prey_sex", "Pred_age", "Prey_age", "Year", "Sample_size"]
    return {
        "bioenergetics_control": [
            ["Object", *SPECIES],
            *([name, value, value] for name, value in BIOENERGETICS.items()),
        ],
        "env_data": [["Year", "Temperature"], *map(list, zip(YEARS, TEMPERATURE, strict=True))],
        "ration_data": [
            ["Species", "Sex", "Year", *_numbered("Age")],
            *([s + 1, 0, 0, *_padded([FORAGING_DAYS] * N_AGES[s])] for s in (0, 1)),
        ],
        "diet_data": [
            [*header, "Stomach_proportion_by_weight"],
            *(
                [2, 1, 0, 0, predator + 1, prey + 1, 0, 20, round(float(share), 6)]
                for (predator, prey), share in np.ndenumerate(diet)
                if share > 0
            ),
        ],
    }
