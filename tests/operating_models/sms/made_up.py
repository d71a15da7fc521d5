"""A made-up SMS run with the North Sea's options, and a plain-loop calculation of it.

Nothing here uses the package, so its numbers are an independent answer. Species are in the files'
order: two other predators, two assessed predators, and two more stocks.
"""

from functools import cache
from itertools import product
from math import exp, floor, lgamma, log

import numpy as np

NAMES = ["Gull", "Porpoise", "Cod", "Saithe", "N. sandeel", "Sprat"]
YEARS = list(range(2001, 2017))
S, OTHERS, P, Y, Q, A, REC = 6, 2, 4, len(YEARS), 4, 6, 2
STOCKS = range(OTHERS, S)
LAST = [1, 2, 5, 5, 3, 3]
FIRST_FISHED = {2: 0, 3: 2, 4: 0, 5: 1}
LAST_SELECTED = {2: 3, 3: 3, 4: 2, 5: 2}
PLUS = {2: 1, 3: 1, 4: 1, 5: 0}
PREY = {2: 1, 3: 0, 4: 1, 5: 1}
CURVE = {2: 1000, 3: 3, 4: 1, 5: 2}
ALPHA, BETA = {2: 4.0, 3: 10.0, 4: 400.0, 5: 700.0}, {4: 6.0, 5: 20.0}  # beta × 1e6
ANNUAL = {2: 1, 3: 1, 4: 0, 5: 0}
SEASON_AGES = {2: [0, 1], 3: [2], 4: [0, 1], 5: [1]}
VARIANCE_AGES = {2: [0, 2], 3: [2], 4: [0, 1], 5: [1]}
PERIODS = {2: [2001, 2009], 3: [2001], 4: [2001, 2010], 5: [2001]}
RECRUIT_WEIGHT = {2: 0.9, 3: 1.0, 4: 0.5, 5: 0.5}
SELECTION, LARGEST_PREY = [0, 4, 1, 0], [5, 50, 0.5, 0.5]
OTHER_FOOD, SLOPE, ETA, SIZE_VARIANCE = [5e5, 5e5, 6e5, 1e6], [0, 0, 0.3, 0], 4.5, 2.0
VULNERABILITY = {(0, 4): 1.0, (0, 5): 0.6, (1, 2): 2.0, (1, 5): 0.5}
VULNERABILITY |= {(2, 2): 2.5, (2, 4): 1.5, (2, 5): 2.0, (3, 4): 0.5, (3, 5): 0.8}
OVERLAPS, PRECISION = [0.6, 1.8], {0: 0.9, 2: 1.5}
LENGTH_WEIGHT = [(0.01, 1), (0.01, 1), *[(1e-8, 3)] * 4]
PREDATOR_LENGTHS = [[80.0], [4000.5], [250.7, 400.0, 550.0, 750.0], [450.0, 650.0]]
STOMACH_YEARS = [2003, 2006, 2008, 2012, 2014]
# Species, then as in fleet_info.dat.
SURVEYS = [
    (2, 2001, 2017, 0.0, 0.0, 1, 5, 3, 1, [1, 3]),
    (2, 2004, 2017, 0.0, 1.0, 0, 2, 1, 3, [0]),
    (3, 1999, 2016, 0.2, 0.6, 2, 5, 2, 2, [2]),
    (4, 2001, 2016, 0.5, 0.5, 0, 3, 2, 4, [0, 1]),
    (5, 2001, 2016, 0.9, 1.0, 1, 3, 2, 2, [1]),
    (5, 2005, 2016, 0.0, 0.0, 0, 0, 0, 3, [0]),
]
CATCH_VARIANCE, INDEX_VARIANCE, RECRUIT_VARIANCE = 0.03, 0.06, 0.2


def alive(s, q, a):
    return a <= LAST[s] and not (a == 0 and q < REC)


def group(starts, value):
    return sum(start <= value for start in starts) - 1


class MadeUp:
    """The truth, data drawn from it, and the objective at the truth."""

    def __init__(self):
        self.rng = np.random.default_rng(3)
        self._givens()
        self._fishing()
        self._stomach_cells()
        self._live()
        self.objective = self._catches() + self._indices() + self._recruitment() + self._diets()

    def _givens(self):
        rng, age = self.rng, np.arange(A) + (np.arange(Q)[:, None] + 0.5) / Q
        heaviest = np.array([0, 0, 12, 8, 0.03, 0.025])[:, None, None, None]
        growth = np.array([1, 1, 0.25, 0.25, 0.6, 0.7])[:, None, None, None]
        wobble = rng.uniform(0.9, 1.1, (S, Y, Q, A))
        self.weight = (heaviest * (1 - np.exp(-growth * (age + 0.1))) ** 3 * wobble).round(6)
        self.weight[0], self.weight[1] = 0.8, np.array([-1, 30, 50, -1, -1, -1])
        self.catch_weight = (1.1 * self.weight).round(6)
        self.maturity = np.broadcast_to([0, 0.2, 0.7, 1, 1, 1], (S, Y, Q, A))
        self.m1, self.m = np.full((S, Y, Q, A), 0.05), np.full((S, Y, Q, A), 0.09)
        self.inside = np.ones((S, Y, Q, A))
        self.inside[3, :, :2], self.inside[5, :, :, 3] = 0.5, 0.8
        self.given = np.full((OTHERS, Y, Q, A), -1.0)
        self.given[0, :, 1:3, 1], self.given[1, :, :, 1:3] = 500, rng.integers(20, 40, (Y, Q, 2))
        self.ration = np.array([[(25, 0)] * Q, [(200, 0)] * Q, [(0.7, 0.8)] * Q, [(0.5, 1.0)] * Q])
        self.ration[2, 1, 0] = 0.9
        self.overlap_codes = np.ones((P, Q, S + 1))
        self.overlap_codes[2, 1:3, 0], self.overlap_codes[2:, 1, 5] = -1, -2
        self.overlap_codes[0, 1, 5] = 3
        self.size_lines = np.zeros((4, P, S - OTHERS))
        self.size_lines[::2] = -99
        self.size_lines[:, 1, 0], self.size_lines[:, 1, 3] = (2, 0.3, 7, 0.1), (7, 0, 9.5, 0)

    def _fishing(self):
        rng = self.rng
        self.open_years, self.open_ages = np.ones((S, Y, Q), int), np.ones((S, Q, A), int)
        self.open_ages[4, [0, 3]], self.open_ages[5, 1] = 0, 0
        self.open_years[4, 5, 2], self.open_years[5, 7], self.open_years[4, -1, 2] = 0, 0, 0
        self.year_effect = rng.uniform(0.5, 1.6, (S, Y)).round(4)
        self.age_effect, self.season_rows = {}, []
        self.f = np.zeros((S, Y, Q, A))
        for s in STOCKS:
            ages = np.arange(FIRST_FISHED[s], LAST_SELECTED[s] + 1)
            by_age = -0.8 - 0.9 * (ages[-1] - ages)[:, None]
            self.age_effect[s] = (by_age + rng.normal(0, 0.2, len(PERIODS[s]))).round(4)
            by_season = {}
            for g, k in product(range(len(SEASON_AGES[s])), range(len(PERIODS[s]))):
                seasons = [q for q in range(Q) if self.fished(s, q, SEASON_AGES[s][g])]
                row = rng.uniform(0.15, 0.5, seasons[-1] - seasons[0]).round(4)
                self.season_rows.append((s, row))
                effects = [*row, 1 / (len(row) + 1)]
                by_season[g, k] = {q: effects[q - seasons[0]] for q in seasons}
            for y, q, a in product(range(Y), range(Q), range(FIRST_FISHED[s], LAST[s] + 1)):
                k = group(PERIODS[s], YEARS[y])
                self.f[s, y, q, a] = (
                    (1 if YEARS[y] in PERIODS[s] else self.year_effect[s, y])
                    * by_season[group(SEASON_AGES[s], a), k].get(q, 0)
                    * exp(self.age_effect[s][min(a, LAST_SELECTED[s]) - FIRST_FISHED[s], k])
                    * self.open_years[s, y, q]
                )

    def fished(self, s, q, a):
        return alive(s, q, a) and a >= FIRST_FISHED[s] and self.open_ages[s, q, a]

    def _stomach_cells(self):
        """Length class l holds ages l − 1 and l. The second class of sandeel is filled in."""
        self.samples, self.ratios = [], {}
        for year, q, p in product(STOMACH_YEARS, range(Q), range(P)):
            for size, length in enumerate(PREDATOR_LENGTHS[p], 3):
                own, cells = LENGTH_WEIGHT[p][0] * length ** LENGTH_WEIGHT[p][1], []
                for s in (s for s in STOCKS if (p, s) in VULNERABILITY):
                    for cls in (1, 2, 3):
                        w = round(0.6 * self.weight[s, YEARS.index(year), q, cls], 6)
                        kind = 3 if (s, cls, q) == (4, 2, 0) else 1 + cls % 2
                        cells.append({"prey": s, "class": cls, "weight": w, "type": kind})
                        if kind <= 2:
                            self.ratios.setdefault((p, s), []).append(own / w)
                sample = {"year": year, "q": q, "p": p, "size": size, "length": length}
                level = int(self.rng.integers(40, 90))
                self.samples.append(sample | {"weight": own, "cells": cells, "level": level})

    def overlap(self, p, q, column):
        code = self.overlap_codes[p, q, column]
        return OVERLAPS[int(-code) - 1] if code < 0 else code

    def suitability(self, p, q, s, own, w, in_stomach=False):
        if (p, s) not in VULNERABILITY or w > LARGEST_PREY[p] * own:
            return 0.0
        r, seen = own / w, self.ratios[p, s]
        inside = max(min(seen), 1 / LARGEST_PREY[p]) <= r <= max(seen)
        if SELECTION[p] == 4:
            u = self.size_lines[:, p, s - OTHERS]
            inside = u[0] + u[1] * log(own) <= log(r) <= u[2] + u[3] * log(own)
        bell = exp(-((log(r) - ETA) ** 2) / (2 * SIZE_VARIANCE)) if SELECTION[p] == 1 else 1.0
        return VULNERABILITY[p, s] * self.overlap(p, q, s + 1) * bell * (inside or in_stomach)

    def other_food(self, p, q, own):
        smallest = LENGTH_WEIGHT[p][0] * floor(min(PREDATOR_LENGTHS[p])) ** LENGTH_WEIGHT[p][1]
        return OTHER_FOOD[p] * self.overlap(p, q, 0) * (own / smallest) ** SLOPE[p]

    def curve(self, s, ssb):
        if CURVE[s] == 1:
            return ALPHA[s] * ssb * exp(-BETA[s] * ssb / 1e6)
        if CURVE[s] == 2:
            return ALPHA[s] * ssb / (1 + BETA[s] * ssb / 1e6)
        return exp(ALPHA[s]) * (1 if CURVE[s] == 3 else min(ssb, CURVE[s]))

    def _live(self):
        n = self.numbers = np.zeros((S, Y + 1, Q, A))
        self.m2, self.z, self.ssb = np.zeros((S, Y, Q, A)), np.zeros((S, Y, Q, A)), np.zeros((S, Y))
        for s, level in zip(STOCKS, (6e4, 3e4, 8e6, 6e6), strict=True):
            n[s, 0, 0, 1 : LAST[s] + 1] = level * np.exp(-0.7 * np.arange(LAST[s]))
        for y, q in product(range(Y), range(Q)):
            for s in STOCKS if q == REC else ():
                self.ssb[s, y] = (n[s, y, 0] * self.weight[s, y, 0] * self.maturity[s, y, 0]).sum()
                noise = exp(self.rng.normal(0, RECRUIT_VARIANCE**0.5))
                n[s, y, q, 0] = self.curve(s, self.ssb[s, y]) * noise
            self._eat(y, q)
            for s, a in product(STOCKS, range(A)):
                if alive(s, q, a):
                    natural = self.m1[s, y, q, a] + self.m2[s, y, q, a]
                    z = self.f[s, y, q, a] + (natural if PREY[s] else self.m[s, y, q, a])
                    self.z[s, y, q, a], left = z, n[s, y, q, a] * exp(-z)
                    if q < Q - 1:
                        n[s, y, q + 1, a] = left
                    elif a < LAST[s] or PLUS[s]:
                        n[s, y + 1, 0, min(a + 1, LAST[s])] += left
        self.caught = self.f * n[:, :Y] * -np.expm1(-self.z) / np.where(self.z > 0, self.z, 1)

    def _eat(self, y, q):
        present, weight = self.numbers[:, y, q] * self.inside[:, y, q], self.weight[:, y, q]
        present[:OTHERS] = self.given[:, y, q]
        prey = [(s, a) for s in STOCKS for a in range(A) if alive(s, q, a)]
        for p, b in product(range(P), range(A)):
            if alive(p, q, b) and present[p, b] > 0:
                own = weight[p, b]
                suit = {(s, a): self.suitability(p, q, s, own, weight[s, a]) for s, a in prey}
                food = self.other_food(p, q, own) + sum(
                    present[k] * weight[k] * suit[k] for k in prey
                )
                demand = present[p, b] * self.ration[p, q, 0] * own ** self.ration[p, q, 1]
                for s, a in prey:
                    self.m2[s, y, q, a] += demand * suit[s, a] / food

    def _observe(self, true, variance):
        seen = float(f"{true * exp(self.rng.normal(0, variance**0.5)):.6g}")
        return seen, 0.5 * log(variance) + log(seen / true) ** 2 / (2 * variance)

    def _catches(self):
        """Annual catches stand in the first quarter, even at age 0."""
        self.catch, total = np.zeros((S, Y, Q, A)), 0.0
        for s, y, q, a in product(STOCKS, range(Y), range(Q), range(A)):
            true = (
                self.caught[s, y, :, a].sum() * (q == 0) if ANNUAL[s] else self.caught[s, y, q, a]
            )
            if true > 0:
                self.catch[s, y, q, a], term = self._observe(true, CATCH_VARIANCE)
                total += term
        self.catch[5, 7, 0, 2] = 55.0  # in a closure, so it is not fitted
        return total

    def _indices(self):
        self.index_rows, total = [], 0.0
        for s, first, last, start, stop, young, old, last_q, season, _ in SURVEYS:
            rows = np.column_stack(
                [np.full(last - first + 1, 1e-3), np.full((last - first + 1, old - young + 1), 5e4)]
            )
            true = {}
            for year, a in product(range(max(first, YEARS[0]), last + 1), range(young, old + 1)):
                y, q = year - YEARS[0], season - 1
                if y < Y or (q == 0 and start == stop):
                    z = self.z[s, y, q, a] if y < Y else 0.0
                    during = (
                        -np.expm1(-z * (stop - start)) / (z * (stop - start)) if stop > start else 1
                    )
                    fish = self.numbers[s, y, q, a] * exp(-z * start) * during
                    true[year - first, 1 + a - young] = 0.5 * (1 + min(a, last_q)) * fish
            for cell, index in true.items():
                rows[cell] = self._observe(index * 1e-3, INDEX_VARIANCE)[0]
            rows[4, 1], rows[6, 0] = -1, -1
            lowest = 1 + rows[:, 1:].shape[1] // 2
            rows[np.where(rows[:, lowest] > 0, rows[:, lowest], np.inf).argmin(), lowest] = 0
            for (row, column), index in true.items():
                younger = rows[:, 1 : column + 1]
                value = rows[row, column] or younger[younger > 0].min()
                if value > 0 and rows[row, 0] > 0:
                    miss = log(value / rows[row, 0] / index)
                    total += 0.5 * log(INDEX_VARIANCE) + miss**2 / (2 * INDEX_VARIANCE)
            self.index_rows.append(rows)
        return total

    def _recruitment(self):
        """Cod's relation is fitted from 2003, and saithe's without 2005."""
        total = 0.0
        for s, y in product(STOCKS, range(Y)):
            if not ((s == 2 and y < 2) or (s, y) == (3, 4)):
                miss = log(self.numbers[s, y, REC, 0] / self.curve(s, self.ssb[s, y]))
                term = 0.5 * log(RECRUIT_VARIANCE) + miss**2 / (2 * RECRUIT_VARIANCE)
                total += RECRUIT_WEIGHT[s] * term
        return total

    def _diets(self):
        """Cod's smallest size is not included in 2003. Gulls lack one concentration."""
        total = 0.0
        for i, sample in enumerate(self.samples):
            p, q, y, own = sample["p"], sample["q"], YEARS.index(sample["year"]), sample["weight"]
            food, used = {-1: self.other_food(p, q, own)}, {}
            for cell in sample["cells"]:
                s, w, cell["share"] = cell["prey"], cell["weight"], 1e-3
                if cell["type"] <= 2 and w / own <= LARGEST_PREY[p]:
                    n = self.numbers[s, y, q] * self.inside[s, y, q]
                    at_length = 0.3 * n[cell["class"] - 1] + 0.7 * n[cell["class"]]
                    suit = self.suitability(p, q, s, own, w, in_stomach=True)
                    food[s] = food.get(s, 0) + w * suit * at_length
                    used.setdefault(s, []).append(cell)
            sample["concentration"] = -1 if p == 2 or i == 0 else 60.0
            alpha = PRECISION[p] * min(sample["level"], 80) - 1 if p in PRECISION else 60.0
            expected = np.array(list(food.values())) / sum(food.values())
            shares = dict(zip(food, self.rng.dirichlet(alpha * expected).clip(1e-5), strict=True))
            sample["other"] = shares[-1]
            for s, cells in used.items():
                for cell in cells:
                    cell["share"] = shares[s] / len(cells)
            if (p, sample["size"], sample["year"]) != (2, 3, 2003):
                pairs = zip(alpha * expected, shares.values(), strict=True)
                total += sum(lgamma(a) - (a - 1) * log(x) for a, x in pairs) - lgamma(alpha)
        return total


@cache
def made_up():
    return MadeUp()
