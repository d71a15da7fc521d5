"""Made-up assessments, written as the original programs write them."""

import numpy as np

from tests.r_files import R

YEARS, AGES = np.arange(2001, 2013), np.arange(1, 6)
_RNG = np.random.default_rng(3)
SHAPE = len(YEARS), len(AGES)
N = 1e4 * np.exp(-0.6 * AGES) * _RNG.lognormal(0, 0.2, SHAPE)
F = _RNG.uniform(0.2, 0.5, (len(YEARS), 1)) * [0.1, 0.6, 1, 1, 1]
M, MATURITY = np.full(SHAPE, 0.2), np.tile([0, 0.5, 1, 1, 1], (len(YEARS), 1))
WEIGHT = 0.4 * AGES * _RNG.uniform(0.9, 1.1, SHAPE)
PF, PM = np.linspace(0.1, 0.3, len(YEARS))[:, None] + 0 * M, np.full(SHAPE, 0.4)
CAUGHT = N * F / (F + M) * (1 - np.exp(-F - M))
SSB = (N * np.exp(-PF * F - PM * M) * WEIGHT * MATURITY).sum(axis=1)
CATCH = (CAUGHT * 1.1 * WEIGHT).sum(axis=1)
Q, ERRORS = np.array([0.01, 0.02, 0.015]), np.tile([0.2, -0.2], len(YEARS) // 2)
INDEX = Q * (N * np.exp(-(F + M) / 2))[:, :3] * np.exp(ERRORS)[:, None]


def quant(values, ages=AGES, units="NA"):
    """From (year, age) or (iter, year, age)."""
    values = np.array(values, ndmin=3).T[:, :, None, None, None]
    labels = {"age": np.array(ages, str), "year": YEARS.astype(str)}
    return R(values, {"dimnames": labels, "units": units, "class": "FLQuant"})


def limits(**values):
    return R(list(values.values()), {"names": list(values)})


def fl_stock(**changes):
    tables = {"stock.n": N, "m": M, "mat": MATURITY, "stock.wt": WEIGHT, "catch.n": CAUGHT}
    tables |= {"catch.wt": 1.1 * WEIGHT, "harvest.spwn": PF, "m.spwn": PM}
    slots = {name: quant(values) for name, values in tables.items()}
    slots |= {"harvest": quant(F, units="f"), "catch": quant(CATCH[:, None], ["all"])}
    slots |= {"range": limits(plusgroup=5, minfbar=2, maxfbar=4), "name": "Cod", "class": "FLStock"}
    return R(None, slots | changes)


def fl_indices():
    def index(values, ages, kind, **span):
        when = limits(startf=0.4, endf=0.6, **span)
        slots = {"index": quant(values, ages), "type": kind, "range": when, "class": "FLIndex"}
        return R(None, slots)

    biomass = 0.5 * (N * np.exp(-(F + M) / 2) * WEIGHT)[:, 1:].sum(axis=1, keepdims=True)
    indices = {
        "Trawl": index(INDEX, AGES[:3], "number"),
        "Sonar": index(biomass, ["all"], "biomass", min=2, max=5),
        "Larvae": index(INDEX, AGES[:3], "partial"),
    }
    return R(indices, {"class": "FLIndices"})


def sam_fit(conf=(), pl=()):
    """Two fisheries, a survey at age and one of SSB. The last year has no catch."""
    parts = 0.25, 0.75
    rows = [
        (year, fleet, age, np.log(values[y, a]))
        for fleet, values in enumerate([parts[0] * CAUGHT, parts[1] * CAUGHT, INDEX], start=1)
        for y, year in enumerate(YEARS[: -1 if fleet < 3 else None])
        for a, age in enumerate(AGES[: values.shape[1]])
    ]
    rows = np.array(rows + [(y, 4, -1, np.log(3 * s)) for y, s in zip(YEARS, SSB, strict=True)])
    data = {"years": YEARS, "fleetTypes": [0, 0, 2, 3], "sampleTimes": [0, 0, 0.5, 0]}
    data |= {"aux": rows[:, :3], "logobs": rows[:, 3], "natMor": M, "propMat": MATURITY}
    data |= {"stockMeanWeight": WEIGHT, "propM": PM, "propF": np.dstack([PF, PF])}
    data |= {"catchMeanWeight": np.dstack([0.8 * WEIGHT, 1.2 * WEIGHT])[:-1]}
    keys = [[0, 1, 2, 2, 2], [3, 4, 5, 5, 5], [-1] * 5, [-1] * 5]
    settings = {"minAge": 1, "maxAge": 5, "fbarRange": [2, 4], "keyLogFsta": np.array(keys)}
    settings |= {"keyVarLogN": [0, 1, 1, 1, 1], "keyBiomassTreat": [-1, -1, -1, 0]}
    log_f = np.log(np.vstack([part * F.T[:3] for part in parts]))
    parameters = {"logN": np.log(N.T), "logF": log_f, "logSdLogN": np.log([0.7, 0.15])}
    fit = {
        "data": R(data, {"fleetNames": ["Nets", "Lines", "Trawl", "Eggs"]}),
        "conf": settings | dict(conf),
        "pl": parameters | dict(pl),
        "sdrep": {"value": R(np.log(SSB), {"names": ["logssb"] * len(YEARS)})},
    }
    return R(fit, {"class": "sam"})


def _lines(rows):
    return "".join(" ".join(map(str, np.ravel(np.array(row, dtype=object)))) + "\n" for row in rows)


def lowestoft(kind, values, shape=1):
    return f"Cod\n1 {kind}\n{YEARS[0]} {YEARS[-1]}\n1 5\n{shape}\n" + _lines(values)


def lowestoft_files():
    survey = f"Cod\n101\nTrawl\n{YEARS[0]} {YEARS[-1]}\n1 1 0.4 0.6\n1 3\n"
    return {
        "cn.dat": lowestoft(2, CAUGHT),
        "cw.dat": lowestoft(3, 1.1 * WEIGHT),
        "sw.dat": lowestoft(4, WEIGHT),
        "nm.dat": lowestoft(5, [0.2], shape=3),
        "mo.dat": lowestoft(6, [[0, 0.5, 1, 1, 1, 1, 1]], shape=2),
        "pf.dat": lowestoft(7, PF[:, 0], shape=5),
        "pm.dat": lowestoft(8, PM),
        "survey.dat": survey + _lines(np.column_stack([np.full(len(YEARS), 2), 2 * INDEX])),
    }


class Synthesis:
    """Two sexes in two areas, stepped season by season. Fish may recruit in the last season."""

    M = 0.25, 0.3
    years, ages = range(2001, 2007), np.arange(6)
    weight = 0.05 + 0.4 * ages
    output = weight * [0, 0, 0.5, 1, 1, 1]
    selectivity = np.array([0, 0.4, 1, 1, 0.9, 0.8])

    def __init__(self, n_seasons=1, late=False, forecast=True):
        self.n_seasons, self.late = n_seasons, late
        self.rows = {name: [] for name in ("numbers", "biomass", "catch", "series", "index")}
        self.ssb, self.catch = np.zeros((2, len(self.years)))
        for area in (1, 2):
            fish = np.tile(900.0 * area * np.exp(-0.4 * self.ages), (2, 1))
            for year in (*self.years, self.years.stop)[: len(self.years) + forecast]:
                fish = self._year(area, year, fish)

    def _year(self, area, year, fish):
        recruits, rows = 1000.0 * area + 50 * (year % 4), self.rows
        fish[:, 0], f = 0, 0.1 * (1 + year % 3) * self.selectivity
        z = (np.array(self.M)[:, None] + f) / self.n_seasons
        for season in range(1, self.n_seasons + 1):
            settled = recruits * (season == (self.n_seasons if self.late else 1))
            fish[:, 0] += settled
            caught = fish * f / self.n_seasons / z * (1 - np.exp(-z))
            for x in (1, 2):
                keys = f"{area} {x} {x} {year} {season}"
                rows["numbers"].append([f"{keys} B", *fish[x - 1]])
                rows["biomass"].append([f"{keys} B", *fish[x - 1] * self.weight])
                rows["catch"].append([f"{keys} 1 dead", *caught[x - 1]])
            ssb, dead = fish[0] @ self.output * (season == 1), (caught @ self.weight).sum()
            rows["series"].append([area, year, "TIME", season, ssb or "_", 2 * settled, dead, dead])
            if year in self.years:
                self.ssb[year - 2001] += ssb
                self.catch[year - 2001] += dead
                if (area, season) == (2, 1):
                    rows["index"].append([2, year, 1, 1, 0.3 * fish[:, 1:].sum(), 0.2, 1])
            fish = fish * np.exp(-z)
        older = np.roll(fish, 1, axis=1)
        older[:, -1] += fish[:, -1]
        return older

    def report(self):
        ages, keys, rows = " ".join(map(str, self.ages)), "Area Sex Morph Yr Seas", self.rows
        factors = [["Fecund NA 2001 1 1 1", *self.output]]
        for x in (1, 2):
            factors += [[f"bodywt {fleet} 2001 1 {x} {x}", *self.weight] for fleet in (1, 2)]
            factors += [[f"Asel2 2 2001 1 {x} {x}", *1 * (self.ages > 0)]]
        return f"""#V3.30.22;_safe
Data_File: cod.dat
Convergence_Level: 1e-05 is_final_gradient
NUMBERS_AT_AGE is listed here too

DEFINITIONS
N_seasons: {self.n_seasons}
Season_Durations: {f"{1 / self.n_seasons} " * self.n_seasons}
Spawn_month: 1
Spawn_seas: 1
N_areas: 2
Start_year: 2001
End_year: 2006
N_sexes: 2
Max_age: 5
Fecundity: 1
Fleet fleet_type area survey_units survey_error Fleet_name
1 1 1 1 0 Trawl
2 3 2 0 0 Sonar

PARAMETERS
Num Label Value
1 Eggs/kg_inter_Fem 1
2 Eggs/kg_slope_wt_Fem 0
3 SR_LN(R0) 9
4 SR_BH_steep 0.7
5 SR_sigmaR 0.6

DERIVED_QUANTITIES
Label Value
SSB_MSY 1500

TIME_SERIES
Area Yr Era Seas SpawnBio Recruit_0 dead(B):_1 retain(B):_1
1 1999 VIRG 1 5000 0 0 0
{_lines(rows["series"])}
SPAWN_RECRUIT Function: 3

INDEX_2
Fleet Yr Seas Month Obs SE Use
{_lines(rows["index"])}
FIT_AGE_COMPS
Fleet Yr Month Sexes Part Ageerr Nsamp_adj effN
1 2002 7 3 0 1 25 30

AGE_SELEX
Factor Fleet Yr Seas Sex Morph {ages}
{_lines(factors)}
 NUMBERS_AT_AGE report:35
{keys} Beg/Mid {ages}
{_lines(rows["numbers"])}
BIOMASS_AT_AGE
{keys} Beg/Mid {ages}
{_lines(rows["biomass"])}
CATCH_AT_AGE
{keys} Fleet Type {ages}
{_lines(rows["catch"])}
"""


SYNTHESIS_DATA = f"""2001 2006 # years
1 12 2 1 2 5 2 2
1 -1 1 1 0 Trawl
3 1 2 1 0 Sonar
2001 1 1 100 0.01
-9999 0 0 0 0
1 1 0 0  2 0 0 0
-9999 0 0 0 0
0 0 # no discards or mean weights
2 2 10 60
1 {"0 " * 14}
3 10 30 50
-9999 {"0 " * 11}
3 1 2 3 # age bins
1 {"-1 " * 6} {"0.5 " * 6}
{"0 " * 14} 3
2002 7 1 3 0 1 -1 -1 100  1 2 1 0 3 3
2003 7 1 3 1 1 -1 -1 100  9 0 0 9 0 0 # discards
2004 1 2 1 0 1 30 30 10  0 5 0 0 0 0 # ages at length
2004 1 -2 0 0 1 -1 -1 40  2 1 1 0 0 0
2005 1 -2 0 0 1 -1 -1 40  2 1 1 0 0 0
-9999 {"0 " * 14}
999
"""
