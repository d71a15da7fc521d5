"""Stock status against the targets of SSB and F."""

from dataclasses import replace

import numpy as np

from mse.arrays import Array
from mse.reports.charts.axes import Axis, amounts, rows
from mse.reports.charts.parts import Chart, Line, Mark, Panel, box
from mse.reports.run.bars import bar_height, policy_names
from mse.reports.run.estimates import View
from mse.reports.run.samples import MEDIAN
from mse.reports.run.study import Study

# They differ in lightness too, for colour-blind readers and for print.
_QUADRANTS = {
    "kobe_green": ("#5ab4a0", "Green: SSB at or above target, F at or below"),
    "kobe_yellow": ("#f7efa0", "Yellow: SSB below target"),
    "kobe_orange": ("#f0b45a", "Orange: F above target"),
    "kobe_red": ("#a8322d", "Red: SSB below target and F above"),
}


def kobe(study: Study, view: View) -> Chart:
    chart = Chart("Kobe plot", study.subject(view), "", height=max(320, bar_height(study.policies)))
    doubt = study.target_doubt(view)
    if not study.has_targets(view):
        return replace(chart, note=doubt)
    ssb, f = study.targets(view.species)
    caption = (
        f"The targets are the true {ssb} for SSB and {f} for F. Left: the median in the last year, "
        f"with bars that hold 90% of the replicates. Right: all years and replicates. {doubt}"
    ).rstrip()
    panels = [_last_year(study, view), _shares(study, view)]
    return replace(chart, caption=caption, panels=panels, swatches=list(_QUADRANTS.values()))


def _last_year(study: Study, view: View) -> Panel:
    year, s = study.windows[view.window].stop - 1, study.species.index(view.species)
    ssb, f = (
        np.array([sample.levels[name][:, year, s] for sample in study.samples(view.scenario)])
        for name in ("ssb_ratio", "f_ratio")
    )
    x, y = _ratio_axis("SSB ÷ target SSB", ssb, 0), _ratio_axis("F ÷ target F", f, 0.04)
    corners = (1, x.end, y.start, 1), (0, 1, y.start, 1), (1, x.end, 1, y.end), (0, 1, 1, y.end)
    marks: list[Mark] = [
        box(*corner, fill, 0.3)
        for corner, (fill, _) in zip(corners, _QUADRANTS.values(), strict=True)
    ]
    badges = []
    for p in np.flatnonzero(np.isfinite(ssb + f)[:, MEDIAN]):
        badges.append(badge := replace(study.badges[p], x=ssb[p, MEDIAN], y=f[p, MEDIAN]))
        marks.append(Line(ssb[p, [0, -1]], [badge.y] * 2, badge.colour, 1))
        marks.append(Line([badge.x] * 2, f[p, [0, -1]], badge.colour, 1))
    return Panel(f"Status in {study.years[year]}", x, y, marks, badges)


def _ratio_axis(label: str, values: Array, room: float) -> Axis:
    """With a tick at the target, where there is space for one."""
    axis = amounts(label, [values, 2], room=room)
    ticks = dict(axis.ticks) | ({1.0: "1"} if axis.end < 20 else {})
    return replace(axis, ticks=tuple(sorted(ticks.items())))


def _shares(study: Study, view: View) -> Panel:
    marks, start = [], np.zeros(len(study.policies))
    for name, (fill, _) in _QUADRANTS.items():
        end = start + np.nan_to_num(study.estimate(name, view).value)
        marks += [
            box(start[p], end[p], p - 0.35, p + 0.35, fill) for p in np.flatnonzero(end - start)
        ]
        start = end
    x = amounts("Share of years (%)", [1], percent=True)
    return Panel("Time in each quadrant", x, rows(policy_names(study)), marks)
