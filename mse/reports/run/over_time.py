"""Charts of trajectories, from a sample of the replicates."""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil

import numpy as np

from mse.arrays import Array, ratio
from mse.reports.charts.axes import amounts, calendar
from mse.reports.charts.parts import Chart, Dots, Line, Mark, Panel, band
from mse.reports.palette import GREY, INK
from mse.reports.run.estimates import View
from mse.reports.run.samples import MEDIAN, MOST_DOTS, SINGLES
from mse.reports.run.sentences import unfished_in_words
from mse.reports.run.study import Study

_RECENT = 10  # years of history beside each policy's projection
_BANDS = (
    "The thick line is the median, and the bands hold 50% and 90% of the replicates. Thin lines "
    f"are up to {SINGLES} single replicates, the same for every policy."
)
_M2 = (
    "M2 is the biomass that the modelled predators eat over the stock's mean biomass. For young "
    "fish the rate can be far higher."
)
# Title, axis label, and more for the caption.
_NAMED = {
    "ssb": ("Spawning stock biomass", "SSB ({unit})", "The dashed line is the limit (its median)."),
    "depletion": (
        "Depletion",
        "SSB ÷ unfished SSB",
        "1 is the unfished stock, and the dashed line is the limit.",
    ),
    "catch": ("Catch", "Catch (t a year)", ""),
    "F": ("Fishing mortality", "F (per year)", "F is {scale}."),
    "M2": ("Predation mortality", "M2 (per year)", _M2),
    "ssb_error": (
        "Assessment error by year",
        "SSB error (% of true)",
        "Above zero, the assessment behind that year's advice saw more fish than there were.",
    ),
}


def medians(study: Study, view: View) -> Chart:
    panels = [_medians(study, view, variable) for variable in ("ssb", "catch")]
    caption = (
        "Black is the history. Each coloured line is a policy's median, which is smoother than "
        "any one future will be."
    )
    return Chart("All policies together", study.subject(view, False), caption, panels, height=300)


def _medians(study: Study, view: View, variable: str) -> Panel:
    (title, label, _), (years, past) = _described(study, view, variable), study.past(variable, view)
    courses = [levels[MEDIAN] for levels in levels_of(study, view, variable)]
    marks: list[Mark] = [Line(years, past)]
    badges = []
    for badge, course in zip(study.badges, courses, strict=True):
        marks.append(Line([*years[-1:], *study.years], [*past[-1:], *course], badge.colour))
        if np.isfinite(course[-1]):
            badges.append(replace(badge, x=study.years[-1], y=course[-1]))
    x = calendar([*years, *study.years][0], study.years[-1], most=8, room=0.1)
    return Panel(title, x, amounts(label, [past, *courses]), marks, badges, ends_lines=True)


def trajectories(study: Study, view: View, variable: str) -> Chart:
    title, label, more = _described(study, view, variable)
    levels, s = levels_of(study, view, variable), study.species.index(view.species)
    if not np.nan_to_num(levels).any() and variable not in ("ssb", "catch", "F", "ssb_error"):
        note = "There is none in this projection."
        if variable == "depletion":
            note = "It is blank, since this stock has no unfished state to compare with."
        return Chart(title, study.subject(view, False), "", note=note)
    if variable == "depletion" and study.has_dynamic_unfished:
        more += f" {unfished_in_words(study)} So the ratio can fall while SSB rises."
    years, past = (values[-_RECENT:] for values in study.past(variable, view))
    samples, future = study.samples(view.scenario), np.array(study.years)
    singles = [sample.singles[variable][..., s] for sample in samples]
    limits = [own[MEDIAN] for own in levels_of(study, view, f"{variable}_limit")]
    x = calendar([*years, *future][0], future[-1], most=3)
    reach = [-0.05, 0.05] if variable == "ssb_error" else []
    y = amounts(label, [past, reach, *levels, *singles, *limits], bool(reach))
    panels = []
    for p, badge in enumerate(study.badges):
        marks = _fan(future, levels[p], singles[p], badge.colour)
        if len(past):
            marks.append(Line(years, past))
            marks.append(Line([years[-1], future[0]], [past[-1], levels[p][MEDIAN, 0]], GREY, 1))
        if limits or reach:
            marks.append(Line(future, limits[p] if limits else 0 * future, INK, 1, dashed=True))
        panels.append(Panel(badge, x, y, marks))
    caption = " ".join(filter(None, ["Black is recent history." * bool(len(past)), _BANDS, more]))
    return by_policy(study, view, title, caption, panels)


def _described(study: Study, view: View, variable: str) -> tuple[str, str, str]:
    if variable in _NAMED:
        title, label, more = _NAMED[variable]
        label = label.format(unit=study.ssb_unit(view.species))
        return title, label, more.format(scale=study.header["F"].attrs["scale"])
    about = study.header[variable].attrs
    units = {"1": "no unit", "1/year": "per year"}.get(about["units"], about["units"])
    return about["long_name"][:1].upper() + about["long_name"][1:], f"{variable} ({units})", ""


def levels_of(study: Study, view: View, variable: str) -> list[Array]:
    """For each policy, by (quantile, year)."""
    s, samples = study.species.index(view.species), study.samples(view.scenario)
    return [sample.levels[variable][..., s] for sample in samples if variable in sample.levels]


def _fan(years: Array, levels: Array, singles: Array, colour: str) -> list[Mark]:
    return [
        band(years, levels[0], levels[4], colour, 0.18),
        band(years, levels[1], levels[3], colour, 0.3),
        *(Line(years, single, INK, 0.6, 0.5) for single in singles),
        Line(years, levels[MEDIAN], colour, 2.2),
    ]


def rule_shapes(study: Study, view: View, as_rate: bool) -> Chart:
    unit, title = (
        study.ssb_unit(view.species),
        "Advised harvest rate" if as_rate else "Advised catch",
    )
    if as_rate and unit != "t":
        note = f"It is blank, since SSB is in {unit} and the catch in tonnes."
        return Chart(title, study.subject(view, False), "", note=note)
    dots = _dots(study, view)
    assessed = [np.isfinite(own["ssb_estimate"]).any() for own in dots]
    ssb = [own["ssb_estimate" if has else "ssb"] for own, has in zip(dots, assessed, strict=True)]
    advice = [own["advice"] for own in dots]
    if as_rate:
        advice = [ratio(catch, stock, np.nan) for catch, stock in zip(advice, ssb, strict=True)]
    x = amounts(f"Assessed SSB ({unit})", ssb)
    y = amounts("Advice (% of SSB)" if as_rate else "Advised catch (t)", advice, as_rate)
    unassessed = replace(x, label=f"True SSB ({unit}): none is assessed")
    panels = [
        Panel(badge, x if assessed[p] else unassessed, y, [Dots(ssb[p], advice[p], badge.colour)])
        for p, badge in enumerate(study.badges)
    ]
    caption = (
        f"Each dot is one year's advice in one replicate, for up to {MOST_DOTS} of them, after "
        "any caps and limits. Dots scatter because advice also depends on the ages in the stock."
    )
    if as_rate:
        caption = (
            "The same advice as a share of SSB. A rule that eases off as the stock falls slopes "
            "down to the left. Catch includes young fish, so the share can pass 100%. "
            f"Up to {MOST_DOTS} dots are drawn, chosen at random."
        )
    return by_policy(study, view, title, caption, panels)


def assessed_against_true(study: Study, view: View) -> Chart:
    dots, unit = _dots(study, view), study.ssb_unit(view.species)
    x = amounts(
        f"True SSB ({unit})", [own[name] for own in dots for name in ("ssb", "ssb_estimate")]
    )
    y, equal = replace(x, label=f"Assessed SSB ({unit})"), Line([0, x.end], [0, x.end], GREY, 1)
    panels = [
        Panel(badge, x, y, [equal, Dots(own["ssb"], own["ssb_estimate"], badge.colour)])
        for badge, own in zip(study.badges, dots, strict=True)
    ]
    caption = (
        "Each dot is one year's assessment in one replicate. Dots above the diagonal overstate "
        "the stock. A policy that assesses no SSB has no dots. "
        f"Up to {MOST_DOTS} dots are drawn, chosen at random."
    )
    return by_policy(study, view, "Assessed against true SSB", caption, panels)


def _dots(study: Study, view: View) -> list[dict[str, Array]]:
    s, samples = study.species.index(view.species), study.samples(view.scenario)
    return [{name: values[:, s] for name, values in own.dots.items()} for own in samples]


def by_policy(study: Study, view: View, title: str, caption: str, panels: Sequence[Panel]) -> Chart:
    counts = [sample.replicates for sample in study.samples(view.scenario)]
    subject = study.subject(view, False)
    if max(counts) < study.experiment["replicates"]:
        subject += f" · from the first {max(counts):,} replicates"
    columns = max(ceil(len(panels) / ceil(len(panels) / 4)), 3)
    return Chart(title, subject, caption, panels, columns, height=185)
