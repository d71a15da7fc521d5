"""What the grids say, in sentences and a table."""

from collections.abc import Iterator, Sequence
from math import ceil, isfinite, log10

import numpy as np
import pandas as pd

from mse.cautions import listed
from mse.metrics.f_ranges import ABOVE, BELOW, Reading
from mse.metrics.intervals import margin_of
from mse.reports.grids.ranges import Curve, main_curves
from mse.reports.grids.sheets import Sheet, best_cell, meeting, total_catch
from mse.reports.page import Table, formatted
from mse.reports.run.sentences import in_all, tonnes
from mse.reports.run.study import Study

_MOST_ROWS = 60


def best_cells_in_words(study: Study, grids: Sequence[Sheet]) -> list[str]:
    """For the grids of policies, in the scenario that the decision rests on."""
    cells = {own: best_cell(study, own, study.basis) for own in grids if own.dimension == "policy"}
    best = {own: int(own.places[cell]) for own, cell in cells.items() if cell}
    view, meets, sentences = total_catch(study, study.basis), meeting(study, study.basis), []
    catch = study.compared_with([*best.values()]).estimate("system_yield", view)
    for sheet, cell in cells.items():
        members = sheet.places[sheet.places >= 0]
        if cell is None:
            sentences.append(f"Grid {sheet.name}: no cell is shown to meet the objectives.")
            continue
        p, good = best[sheet], members[meets[members]]
        text = (
            f"Grid {sheet.name}: {len(good):,} of its {len(members):,} cells "
            f"meet{'s' * (len(good) == 1)} the objectives. The best is {sheet.settings_at(cell)}, "
            f"with {tonnes(catch.value[p])} a year{in_all(study)} in {study.span(view.window)}."
        )
        if catch.count[p] > 1 and (ties := int((~catch.apart[p, good]).sum()) - 1):
            others = "other of them is" if ties == 1 else "others of them are"
            text += f" {ties:,} {others} within Monte Carlo error of that catch."
        if edges := list(_edges(sheet, cell)):
            text += f" It is at the grid's edge in {listed(edges)}, so a better may lie beyond."
        sentences.append(text)
    return sentences


def _edges(sheet: Sheet, cell: tuple[int, ...]) -> Iterator[str]:
    for (name, values), i in zip(sheet.axes.items(), cell, strict=True):
        if sheet.is_numeric(name) and i in (0, len(values) - 1) and values[i] != 0:
            yield name


def ranges_shown(study: Study, scenarios: Sequence[str], species: Sequence[str]) -> Table:
    """The scenario that the decision rests on comes first."""
    order = {name: i for i, name in enumerate(scenarios)}
    chosen = [own for own in main_curves(study) if own.scenario in order and own.species in species]
    chosen.sort(key=lambda own: (order[own.scenario], species.index(own.species)))
    replicates, skipped = study.header.sizes["replicate"], len(study.scenarios) == 1
    factor = float(margin_of(np.ones(1), np.array([replicates]))[0])
    headings = ["Scenario", "Species", "Grid", "Fmsy", "Range: lower", "Range: upper"]
    headings += ["F at 5% risk", "Precautionary Fmsy (range)", "MSY (t)"]
    rows = [_row(own, factor)[skipped:] for own in chosen[:_MOST_ROWS]]
    return Table(headings[skipped:], rows, labels=3 - skipped)


def ranges_in_words(study: Study, shown: Table) -> str:
    risk = study.metrics[study.risk_objective.metric]
    text = (
        f"From the mean catch and {risk.heading.lower()} of {study.span(study.last_window)}, "
        "interpolated between the grid's points. F is the rule's setting, and not the F that "
        "results. Fmsy gives the most catch, and its range at least 95% of that. The precautionary "
        "values are capped at the same row's F at 5% risk. ± is half of the 95% Monte Carlo "
        "interval, and leaves out the error of a coarse grid."
    )
    if (total := len(main_curves(study))) > len(shown.rows):
        text += f" These are {len(shown.rows)} of {total:,} rows."
    return f"{text} f_ranges.csv has every slice of every grid."


def ranges_for_terminal(study: Study) -> list[str]:
    table = ranges_shown(study, [study.basis], study.species)
    if not table.rows:
        return []
    text = pd.DataFrame(table.rows, columns=table.headings).to_string(index=False)
    return ["", f"Ranges of F in {study.span(study.last_window)}, as in f_ranges.csv:", text]


def _row(curve: Curve, factor: float) -> list[str]:
    f, found = curve.sheet.axes[curve.setting], curve.readings
    digits = max(3, ceil(2 - log10(f[-1])))

    def written(own: Reading, with_error: bool = True) -> str:
        if not isfinite(own.value):
            return {ABOVE: f"> {f[-1]:g}", BELOW: f"< {f[0]:g}"}.get(own.note, "–")
        error = f" ±{factor * own.mc_error:.{digits}f}"
        return f"{own.value:.{digits}f}" + error * (with_error and isfinite(own.mc_error))

    fmsy, low, high = (
        written(found[f"{k}_precautionary"], False) for k in ("Fmsy", "Flower", "Fupper")
    )
    has_range = isfinite(found["Fmsy_precautionary"].value)
    return [
        curve.scenario,
        curve.species,
        curve.sheet.name + f" ({curve.held})" * bool(curve.held),
        *(written(found[name]) for name in ("Fmsy", "Flower", "Fupper", "Fp05")),
        fmsy + f" ({low} to {high})" * has_range,
        formatted(float(f"{found['MSY'].value:.3g}"), ",.0f"),
    ]
