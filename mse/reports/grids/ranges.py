"""The ranges of F along each grid over a rule's F, and warnings of those that it misses."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from mse.arrays import Array, ratio
from mse.cautions import Caution
from mse.metrics.f_ranges import ABOVE, BELOW, COARSE, NEAR_EDGE, Reading, readings
from mse.metrics.scoring import WEIGHTED
from mse.metrics.standard import breach
from mse.reports.grids.sheets import Cell, Sheet, focus, once_a_study, sheets
from mse.reports.run.study import Study

_FEWEST_POINTS = 3
_RESAMPLES, _MOST_GROUPS = 200, 100
_MOST_SLICES = 6
_LARGE_DRIFT = 0.1
_NAMES = {"Fmsy": "Fmsy", "Flower": "lower end", "Fupper": "upper end", "Fp05": "F at 5% risk"}
_COLUMNS = ["scenario", "grid", "setting", "species", "window", "quantity", *Reading._fields]


@dataclass(frozen=True)
class Curve:
    """One species along one setting of F. The grid's other settings are as in `cell`."""

    sheet: Sheet
    setting: str
    cell: Cell
    scenario: str
    species: str
    readings: dict[str, Reading]
    drift: float  # of SSB over the window, near the precautionary Fmsy, if clear of chance

    @property
    def held(self) -> str:
        return self.sheet.settings_at(self.cell, without=(self.setting,))

    def passes(self, cell: Cell, along: set[str]) -> bool:
        """Whether it has that cell's values of these settings."""
        own = zip(self.sheet.axes, self.cell, cell, strict=True)
        return all(a == b for name, a, b in own if name in along and name != self.setting)


def f_settings(study: Study, sheet: Sheet, species: str) -> list[str]:
    """The axes that set this species' F."""
    if sheet.dimension != "policy":
        return []
    own = study.experiment["policies"][study.policies[sheet.places.max()]]["species_rules"]
    rule = f"species_rules.{species}" if species in own else "rule"
    named = (name for name in (f"{rule}.F", f"{rule}.F.{species}") if name in sheet.axes)
    return [k for k in named if sheet.is_numeric(k) and len(sheet.axes[k]) >= _FEWEST_POINTS]


@once_a_study
def curves(study: Study) -> list[Curve]:
    found: list[Curve] = []
    for sheet in sheets(study):
        settings = [(name, own) for name in study.species for own in f_settings(study, sheet, name)]
        if settings:
            means = {p: _resampled(study, p) for p in sheet.places[sheet.places >= 0].tolist()}
            for scenario, (species, setting) in product(study.scored_scenarios, settings):
                found += _along(study, sheet, means, scenario, species, setting)
    return found


def _along(
    study: Study,
    sheet: Sheet,
    means: dict[int, dict[str, Array]],
    scenario: str,
    species: str,
    setting: str,
) -> Iterator[Curve]:
    axis, s, rankable = (
        [*sheet.axes].index(setting),
        study.species.index(species),
        _rankable(study, scenario),
    )
    for cell in np.ndindex(sheet.places.take([0], axis).shape):
        line = sheet.places[(*cell[:axis], slice(None), *cell[axis + 1 :])].tolist()
        usable = [p >= 0 and rankable[p] and np.isfinite(means[p][scenario][0, 0, s]) for p in line]
        if sum(usable) < _FEWEST_POINTS:
            continue
        f = np.array(sheet.axes[setting])[usable]
        own = np.stack([means[p][scenario][..., s] for p in np.array(line)[usable]], axis=2)
        # In a partial run, a resample can miss every replicate that a policy has.
        catch, risk, drift = own[:, np.isfinite(own[0]).all(axis=1)].astype(float)
        found = readings(f, catch, risk)
        near = [found[k].value for k in ("Fmsy_precautionary", "Fmsy", "Fp05")]
        change = drift[:, np.abs(f - next(filter(np.isfinite, near), f[0])).argmin()]
        is_clear = len(change) > 1 and abs(change[0]) > 2 * change.std()
        yield Curve(sheet, setting, cell, scenario, species, found, float(change[0] * is_clear))


@once_a_study
def _rankable(study: Study, scenario: str) -> list[bool]:
    return list(study.rankable(scenario))


def _resampled(study: Study, p: int) -> dict[str, Array]:
    """By scenario: catch, risk and the drift of SSB, by (quantity, sample, species).

    Every policy and scenario gets the same resamples, so their shared luck cancels.
    """
    n = min(study.header.sizes["replicate"], _MOST_GROUPS)
    draws = np.random.default_rng(0).multinomial(n, np.full(n, 1 / n), _RESAMPLES * (n > 1))
    weights, means = np.vstack([np.ones(n), draws]), {}
    for scenario in study.scenarios:
        sums, counts = np.tensordot(weights, _grouped(study, scenario, p, n), (1, 1)).swapaxes(0, 1)
        means[scenario] = ratio(sums, counts, np.nan)
    if WEIGHTED in study.scored_scenarios:
        shares = [study.experiment["scenarios"][k]["weight"] for k in study.reference_set]
        means[WEIGHTED] = np.average([means[k] for k in study.reference_set], 0, shares)
    return {
        name: np.array([x[:, 0], x[:, 3:].max(1), ratio(x[:, 2], x[:, 1], 1.0) - 1], np.float32)
        for name, x in means.items()
    }


def _grouped(study: Study, scenario: str, p: int, n: int) -> Array:
    """Sums and counts for `n` groups of replicates, which bounds the memory of a resample.

    They are by (group, row, species). The rows are the catch, the SSB of the window's first and
    last halves, and the breaches whose highest mean is the risk.
    """
    years, metric = study.windows[study.last_window], study.risk_objective.metric
    half, start, total = (years.stop - years.start + 1) // 2, 0, np.zeros(0)
    for run in study.scores.batches_of(scenario, study.policies[p]):
        part = {name: values[:, years] for name, values in run.items()}
        breaches = breach(part) if metric == "risk_3" else study.metrics[metric].of(part)[:, None]
        yearly = part["catch"], part["ssb"][:, :half], part["ssb"][:, -half:]
        rows = np.hstack([*(own.mean(axis=1, keepdims=True) for own in yearly), breaches])
        total = total if start else np.zeros((2, n, *rows.shape[1:]))
        groups = (start + np.arange(len(rows))) % n
        np.add.at(total[0], groups, np.nan_to_num(rows))
        np.add.at(total[1], groups, np.isfinite(rows))
        start += len(rows)
    return total


@once_a_study
def main_curves(study: Study) -> list[Curve]:
    """Another species' F is held at the best cell's, and so is all else if that has many values."""
    held = {}
    for sheet in sheets(study):
        of_f = {own for name in study.species for own in f_settings(study, sheet, name)}
        slices = np.prod([len(own) for name, own in sheet.axes.items() if name not in of_f])
        held[sheet] = of_f if slices <= _MOST_SLICES else set(sheet.axes)
    return [c for c in curves(study) if c.passes(focus(study, c.sheet, c.scenario), held[c.sheet])]


def ranges_table(study: Study) -> pd.DataFrame:
    """With a column for each other setting of the grids."""
    rows, window = [], study.last_window
    for curve in curves(study):
        axes = zip(curve.sheet.axes.items(), curve.cell, strict=True)
        held = {name: values[i] for (name, values), i in axes if name != curve.setting}
        about = curve.scenario, curve.sheet.name, curve.setting, curve.species, window
        rows += [
            dict(zip(_COLUMNS, (*about, name, *own), strict=True)) | held
            for name, own in curve.readings.items()
        ]
    table = pd.DataFrame(rows) if rows else pd.DataFrame(columns=_COLUMNS)
    return study.scores.with_settings(table)


def range_cautions(study: Study) -> list[Caution]:
    found = []
    for curve in main_curves(study):
        scenario, grid = curve.scenario * (curve.scenario != WEIGHTED), curve.sheet.name
        notes = {words: curve.readings[name].note for name, words in _NAMES.items()}
        if missed := [f"{k} is {note}" for k, note in notes.items() if note in (ABOVE, BELOW)]:
            subject = f"{curve.species} ({', '.join(missed).replace(' the grid', '')})"
            advice = "It is left blank. Add values of F on that side, and run the same command."
            problem = "A grid of F does not bracket a value that is read from it"
            found.append(Caution(problem, subject, advice, scenario, grid))
        if near := [words for words, note in notes.items() if note == NEAR_EDGE]:
            advice = "Its error is understated. Widen the grid, or add replicates."
            problem = f"A value that is read from a grid of F is {NEAR_EDGE}"
            subject = f"{curve.species} ({', '.join(near)})"
            found.append(Caution(problem, subject, advice, scenario, grid))
        if curve.readings["Fp05"].note == COARSE:
            advice = "It is less sure than its Monte Carlo error says. Add values of F around it."
            subject = f"{curve.species} ({curve.readings['Fp05'].value:.2g})"
            found.append(
                Caution(f"The F at 5% risk lies {COARSE}", subject, advice, scenario, grid)
            )
        if abs(curve.drift) > _LARGE_DRIFT:
            advice = (
                "They are not long-term values. Project further, and end the windows with one "
                "that starts later."
            )
            problem = "SSB is still changing in the years that Fmsy and its range are read from"
            subject = f"{curve.species} ({curve.drift:+.0%} from their first half to their last)"
            found.append(Caution(problem, subject, advice, scenario, grid))
    return found
