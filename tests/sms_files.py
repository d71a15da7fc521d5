"""The made-up SMS run, written as a run's folder."""

from itertools import groupby, product
from math import log

import numpy as np

from tests.operating_models.sms import made_up as m


def write_run(folder, changes=None):
    """`changes` maps a file's name to a function of its text, or to None to leave it out."""
    run = m.made_up()
    files = _arrays(run) | _surveys(run) | _stomachs(run) | _key()
    files |= {"run_ms3.dat": _options(), "sms.par": _parameters(run)}
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        change = (changes or {}).get(name, str)
        if change is not None:
            (folder / name).write_text(change(text))
    return folder


def _lines(*parts):
    rows = []
    for part in parts:
        if isinstance(part, str):
            rows.append(part)
        elif np.size(part):
            table = np.atleast_2d(part)
            rows += [
                " ".join(f"{x:.15g}" for x in row) for row in table.reshape(-1, table.shape[-1])
            ]
    return "\n".join(rows) + "\n"


def _file(*parts):
    return _lines("# made up", *parts, "-999 # check")


def _names(names, width):
    padded = [name.replace(" ", "_").ljust(width, "_") for name in names]
    return _lines(*padded, "12345678901", "Please note: a fixed width")


def _each(table):
    return [table[s] for s in m.STOCKS]


def _ragged(table):
    return [len(own) for own in _each(table)], *_each(table)


def _options():
    species = [[m.LAST[s], 0, 0, 0, 0, 0, 2, 0, 0, 0, 0] for s in range(m.OTHERS)]
    for s in m.STOCKS:
        ages = m.LAST[s], m.FIRST_FISHED[s], m.LAST_SELECTED[s], 0, m.LAST[s], m.PLUS[s]
        species.append([*ages, s < m.P, m.PREY[s], m.CURVE[s], 0, 0])
    weights = [[0, 0, 0, 1, 1]] * m.OTHERS + [[1, 1, w, 1, 0] for w in _each(m.RECRUIT_WEIGHT)]
    first, last, four = m.YEARS[0], m.YEARS[-1], np.ones(4)
    return _lines(
        "0 0", "2 # mode", "1 # areas", [first, first, last, last, m.Q, m.Q, m.S, 0, 3, m.A - 1],
        species, "0", 1e6 * four, [2003, -1, -1, -1], -four, weights, np.ones(9), "0.1 0.2",
        0 * four, _each(m.ANNUAL), _each(m.ANNUAL), *_ragged(m.VARIANCE_AGES),
        *_ragged(m.SEASON_AGES), [[2, 4], [3, 5], [1, 2], [1, 2]], 0 * four, *_ragged(m.PERIODS),
        "1 1 1 1 # spline", first * four, "1 1", four, "0 0 0 0",
        "1", "0 # Nbar", "3 3 1", "4 # stomach distribution", "0 1 2", -four,
        m.SELECTION, four, four, 500 * four, four, np.array(m.SLOPE) != 0, 9e-9 * four, 80 * four,
        m.LARGEST_PREY, 2 * four, "0", [2, 2, 2, -1, -1, 2, 2, 2, -1],
    )  # fmt: skip


def _arrays(run):
    stocks, recruit_years = slice(m.OTHERS, None), np.ones((4, m.Y))
    recruit_years[1, 4] = 0
    seasons = [row if m.ANNUAL[s] else -np.ones(len(row)) for s, row in run.season_rows]
    return {
        "species_names.in": _names(m.NAMES, 11),
        "canum.in": _file(run.catch[stocks]),
        "weca.in": _file(run.catch_weight[stocks]),
        "west.in": _file(run.weight),
        "propmat.in": _file(run.maturity[stocks]),
        "natmor1.in": _file(run.m1[stocks]),
        "natmor.in": _file(run.m[stocks]),
        "n_proportion_m2.in": _file(run.inside[stocks]),
        "other_pred_N.in": _file(run.given),
        "consum_ab.in": _file(run.ration),
        "other_food.in": _file(m.OTHER_FOOD),
        "Length_weight_relations.in": _file(m.LENGTH_WEIGHT),
        "season_overlap.in": _file(run.overlap_codes),
        "pred_prey_size_range_param.in": _file(run.size_lines),
        "recruitment_years.in": _file(recruit_years),
        "zero_catch_year_season.in": _file(run.open_years[stocks]),
        "zero_catch_season_ages.in": _file(run.open_ages[stocks]),
        "F_q_ini.in": _file(*seasons),
    }


def _surveys(run):
    counts = [sum(survey[0] == s for survey in m.SURVEYS) for s in m.STOCKS]
    rows = [[*own[1:8], -1, own[8], len(own[9])] for own in m.SURVEYS]
    return {
        "fleet_info.dat": _file("0.2", counts, rows, *(own[9] for own in m.SURVEYS)),
        "fleet_names.in": _names([f"Survey {i}" for i in range(1, len(rows) + 1)], 26),
        "fleet_catch.in": _file(*run.index_rows),
    }


def _tree(paths):
    """Tables for the distinct starts of the paths, each row pointing into the next table."""
    tables = []
    for depth in range(1, len(paths[0])):
        children, rows = [key for key, _ in groupby(p[: depth + 1] for p in paths)], []
        for parent, own in groupby(children, lambda child: child[:-1]):
            first = rows[-1][2] + 1 if rows else 1
            rows.append([parent[-1], first, first + len(list(own)) - 1])
        tables.append(rows)
    return tables


def _stomachs(run):
    paths, spans, cells = [], [], []
    for own in run.samples:
        place = own["year"], own["q"] + 1, 1, own["p"] + 1, own["size"]
        prey = sorted({cell["prey"] + 1 for cell in own["cells"]})
        paths += [(*place, s) for s in (0, *prey)]
        spans += [[0, 0, 0], *([s, 1, 3] for s in prey)]
        cells.append([own["other"], 9999, 1, own["level"]])
        cells += [[c["share"], c["weight"], c["type"], own["level"]] for c in own["cells"]]
    tables = _tree(paths)
    labelled = [f"{a} {b} {c} 0500-0700" for a, b, c in tables[4]]
    counts = [*map(len, tables), len(spans)]
    included = np.ones((m.P, m.Q, 4, len(m.STOMACH_YEARS)))
    included[2, :, 0, 0] = -7
    names = "stomcon", "stomweight", "stomtype", "N_haul"
    return {
        f"{k}_at_length.in": _file(x) for k, x in zip(names, np.transpose(cells), strict=True)
    } | {
        "stom_struc_at_length.in": _file(counts, *tables[:4], *labelled, spans),
        "stom_pred_length_at_sizecl.in": _file([own["length"] for own in run.samples]),
        "stom_pred_dirchlet.in": _file([own["concentration"] for own in run.samples]),
        "incl_stom.in": _file(included),
    }


def _key():
    """Each age has 70% in the length class of its number, and 30% in the next."""
    cells = product(m.STOMACH_YEARS, range(m.Q), m.STOCKS, range(4))
    paths = [(year, q + 1, 1, s + 1, a) for year, q, s, a in cells if m.alive(s, q, a)]
    tables = [*_tree(paths), [[path[-1], path[-1], path[-1] + 1] for path in paths]]
    shares = np.tile([0.7, 0.3], (len(paths), 1))
    return {"alk_stom.in": _lines(list(map(len, tables)), *tables, shares, 100 * shares)}


def _parameters(run):
    scale = {s: 1 + log(run.catch[s].sum() / m.Y) for s in m.STOCKS}
    first = [np.log(run.numbers[s, 0, 0, 1 : m.LAST[s] + 1]) - scale[s] for s in m.STOCKS]
    blocks = {
        "log_rec": [np.log(run.numbers[s, : m.Y, m.REC, 0]) - scale[s] for s in m.STOCKS],
        "log_rec_older": first,
        "F_y_ini": [run.year_effect[m.OTHERS :, 1:]],
        "F_y_spline": [],
        "log_F_a_ini": _each(run.age_effect),
        "qq_ini": [0.5 * (1 + np.arange(own[5], own[7] + 1)) for own in m.SURVEYS],
        "qq_s2_ini": [[m.INDEX_VARIANCE] * len(own[9]) for own in m.SURVEYS],
        "SSB_R_alfa": [_each(m.ALPHA)],
        "SSB_R_beta_ini": [list(m.BETA.values())],
        "SSB_R_s2_ini": [[m.RECRUIT_VARIANCE] * 4],
        "vulnera": [list(m.VULNERABILITY.values())],
        "init_stl_other_suit_slope": [[m.SLOPE[2]]],
        "init_pref_size_ratio[1]": [[m.ETA]],
        "var_size_ratio_ini[1]": [[m.SIZE_VARIANCE]],
        "init_season_overlap": [m.OVERLAPS],
    }
    for k, (s, row) in enumerate(run.season_rows, 1):
        blocks |= {f"F_q_ini[{k}]": [np.ones(len(row)) if m.ANNUAL[s] else row]} if len(row) else {}
    for s in m.STOCKS:
        shape = 1 if m.ANNUAL[s] else m.Q, len(m.VARIANCE_AGES[s])
        blocks[f"catch_s2_ini[{s + 1}]"] = [np.full(shape, m.CATCH_VARIANCE)]
    blocks |= {f"Stom_var[{k}]": [[v]] for k, v in enumerate(m.PRECISION.values(), 1)}
    header = f"# Number of parameters = 1 Objective function value = {run.objective}\n"
    return header + "".join(_lines(f"# {name}:", *parts) for name, parts in blocks.items())
