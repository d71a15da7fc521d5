"""A small made-up herring run, as LS or HER files.

The stock is worked out here in the files' own units, apart from the code under test.
"""

import re
from types import SimpleNamespace

import numpy as np

FIRST_DATA_YEAR, FIRST_YEAR, LAST_YEAR, BREAK = 1993, 1995, 2016, 2005
AGES = np.arange(3, 9)
YEARS = np.arange(FIRST_YEAR, LAST_YEAR + 1)
TON = 0.90718
M = (0.5, 0.35)
SLOPES, INTERCEPTS = (200.0, 215.0), (2000.0, 2600.0)
MATURITY = 1 / (1 + np.exp(-1.6 * (AGES - 3.6)))
SELECTIVITY = 1 / (1 + np.exp(-1.5 * (AGES - 4.4)))
INITIAL = np.array([210.0, 90.0, 70.0, 25.0, 30.0])
WEIGHT = np.array([75.0, 98.0, 122.0, 143.0, 160.0, 182.0])
RATES = 0.22 + 0.1 * np.sin(YEARS / 2)


def stock(kind, closed=()):
    """Millions, grams and short tons, by model year. No catch is taken in the `closed` years."""
    rng = np.random.default_rng(4)
    recruits = 300 * np.exp(rng.normal(0, 0.6, len(YEARS)))
    weight = WEIGHT * np.exp(rng.normal(0, 0.03, (len(YEARS), 1)))
    catch_weight = weight * np.linspace(1.08, 1.0, len(AGES))
    numbers, rows = np.append(0.0, INITIAL), []
    for y, year in enumerate(YEARS):
        numbers[0] = recruits[y]
        rate = SELECTIVITY * RATES[y] * (year not in closed)
        caught = numbers * (1 - np.exp(-rate) if kind == "her_f" else rate)
        spawners = MATURITY * numbers - caught * (1 if kind == "ls" else MATURITY)
        block = int(year >= BREAK if kind == "ls" else year > BREAK)
        eggs = 0.5e-6 * spawners @ (SLOPES[block] * weight[y] - INTERCEPTS[block])
        rows.append((numbers, caught, spawners, eggs))
        left = (numbers - caught) * np.exp(-M[int(year + 1 >= BREAK if kind == "ls" else block)])
        numbers = np.append(0.0, left[:-1])
        numbers[-1] += left[-1]
    numbers, caught, spawners, eggs = map(np.array, zip(*rows, strict=True))
    return SimpleNamespace(
        numbers=numbers,
        caught=caught,
        spawners=spawners,
        eggs=eggs,
        weight=weight,
        catch_weight=catch_weight,
        catch=(caught * catch_weight).sum(axis=1) / TON,
        ssb=(spawners * weight).sum(axis=1),
    )


def write_run(folder, kind, closed=()):
    """Writes the .dat, .ctl and .par files of an "ls" or "her" run, and returns the folder.

    "her_f" is HER in the mode that estimates F.
    """
    true, rng = stock(kind, closed), np.random.default_rng(5)

    def sample(fish):
        noisy = fish * np.exp(rng.normal(0, 0.15, fish.shape))
        total = noisy.sum(axis=1, keepdims=True)
        return np.divide(noisy, total, out=np.full(fish.shape, -9.0), where=total > 0)

    tables = {
        "catch": true.catch,
        "spawner weight": true.weight,
        "catch weight": np.where(true.catch[:, None] > 0, true.catch_weight, -9),
        "catch composition": sample(true.caught),
        "spawner composition": sample(true.spawners),
        "eggs": true.eggs * np.exp(rng.normal(0, 0.15, len(YEARS))),
        "milt": np.full(len(YEARS), -9),
    }
    earlier = FIRST_YEAR - FIRST_DATA_YEAR
    tables = {name: np.concatenate([rows[:earlier], rows]) for name, rows in tables.items()}
    folder.mkdir(parents=True, exist_ok=True)
    for name, entries in (_ls if kind == "ls" else _her)(true, tables).items():
        (folder / name).write_text("".join(_entry(*item) for item in entries.items()))
    if kind == "her_f":
        edit(folder / "bay.ctl", "other", 2, "1")
        with (folder / "her.par").open("a") as par:
            par.write(_entry("log_ft_pars", np.where(np.isin(YEARS, closed), -30, np.log(RATES))))
    return folder


def _entry(label, values):
    rows = (" ".join(f"{value:.12g}" for value in row) for row in np.atleast_2d(values))
    return f"# {label}:\n" + "\n".join(rows) + "\n"


def _ls(true, tables):
    ctl = {
        "ages": len(AGES),
        "years": [FIRST_DATA_YEAR, LAST_YEAR, FIRST_YEAR, LAST_YEAR],
        "rule": [25000, 20000],
        "past thresholds": np.full(len(YEARS), 25000),
        "forecast weights": WEIGHT,
        "fecundity": [2, FIRST_YEAR, BREAK, LAST_YEAR, *SLOPES, *INTERCEPTS],
        "mortality": [2, FIRST_YEAR, BREAK, LAST_YEAR],
        "maturity": [1, FIRST_YEAR, LAST_YEAR],
        "selectivity": [1, FIRST_YEAR, LAST_YEAR],
        "phases": [1, 2, 1, 1, 2, 3, 4, 3, 1],
        "objective weights": [1, 1, 0.001],
        "egg weights": 1 / (0.15 * tables["eggs"]) ** 2,
        "milt weights": tables["milt"],
        "end": 42,
    }
    par = {"init_age_3": true.numbers[:, 0], "init_pop": INITIAL}
    par |= {"log_alpha": np.log(0.015), "log_beta": np.log(1.6e-5), "M": M}
    par |= {"mat_a": 3.6, "mat_b": 1.6, "gs_a": 4.4, "gs_b": 1.5, "md_c": 400}
    return {"bay.ctl": ctl, "bay.dat": tables | {"end": 42}, "model.par": par}


def _her(true, tables):
    year = np.arange(FIRST_DATA_YEAR, LAST_YEAR + 1)
    log_sd = {"catch": [0.05], "eggs": [0.15], "milt": [0.0]}
    dat = {
        "dimensions": [FIRST_DATA_YEAR, LAST_YEAR, FIRST_YEAR, LAST_YEAR, AGES[0], AGES[-1]],
        "fecundity": [2, BREAK, LAST_YEAR, *SLOPES, *INTERCEPTS],
    }
    for name, rows in tables.items():
        dat[name] = np.column_stack([year, rows, np.tile(log_sd.get(name, []), (len(year), 1))])
    ctl = {
        "leading": [
            [-1, -5, 1, 2, 0, 0, 0],
            [5, -6, 12, 1, 0, 0, 0],
            [6, -6, 12, 1, 0, 0, 0],
            [6, -6, 12, 2, 0, 0, 0],
            [1.5, 0, 12, 2, 1, 1.5, 0.5],
            [3, 0, 200, -2, 4, 1.1, 1.1],
        ],
        "maturity": [1, 3, 4.5, 2, LAST_YEAR],
        "mortality": [1, 2, 2, BREAK, LAST_YEAR],
        "selectivity": [1, 1, 1, 4, 0.5, 0, 0, 2, FIRST_YEAR, LAST_YEAR],
        "other": [8, TON, 0, 25000, 0.2, 20000, 0.3, 1, 5],
        "end": 999,
    }
    return {"bay.ctl": ctl, "bay.dat": dat | {"end": 999}, "her.par": _her_parameters(true)}


def _her_parameters(true):
    alive = np.exp(-M[0] * np.arange(1, len(AGES)))
    alive[-1] /= 1 - np.exp(-M[0])
    logs = [np.log(M), np.log(INITIAL / alive), np.log(np.append(true.numbers[:, 0], 300))]
    theta = [*(log.mean() for log in logs), np.log(340), 1.5, 3]
    return {f"theta[{i}]": value for i, value in enumerate(theta, 1)} | {
        "log_rinit_devs": logs[1] - theta[1],
        "log_rbar_devs": logs[2] - theta[2],
        "mat_params[1]": [3.6, 3.6 + np.log(19) / 1.6],
        "log_m_devs": logs[0] - theta[0],
        "log_slx_pars[1]": np.log([4.4, 1 / 1.5]),
    }


def peel(path, n_years):
    """Cuts the last years from a HER .par file."""
    yearly = r"(# log_(?:rbar_devs|ft_pars):\n.*?)" + rf"(?: \S+){{{n_years}}}\n"
    path.write_text(re.sub(yearly, r"\1\n", path.read_text()))


def edit(path, label, position, value):
    """Replaces one number of a written file, counted from 0 after the line `# label:`."""
    before, mark, after = path.read_text().partition(f"# {label}:\n")
    word = list(re.finditer(r"\S+", after))[position]
    path.write_text(before + mark + after[: word.start()] + value + after[word.end() :])
