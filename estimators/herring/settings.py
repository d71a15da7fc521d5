"""The options, and how they change a run's customary design."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import field_validator

from estimators.herring.her import usual_controls
from estimators.herring.model import Setup, rough_ssb
from mse.arrays import Ints
from mse.contracts import Options, Stock
from mse.errors import InputError
from mse.fitting.options import DiagnosticOptions
from operating_models.herring.operating_model import HerringFileOptions
from operating_models.herring.run import Blocks, Curves, Design, Form, HerControls, LsControls, Run


class Estimation(Options):
    """What is not set is as in the run's control file, or else HER with M estimated.

    Breaks are the first years of the blocks after the first.
    """

    objective: Form | None = None
    estimate_m: bool | None = None
    mortality_breaks: list[int] | None = None
    maturity_breaks: list[int] | None = None
    selectivity_breaks: list[int] | None = None

    @property
    def breaks(self) -> dict[str, list[int]]:
        given = {name: getattr(self, f"{name}_breaks") for name in Blocks._fields}
        return {name: sorted(set(years)) for name, years in given.items() if years is not None}

    def check(self, first_year: int, last_year: int, design: Design | None) -> None:
        problems = [
            f"{name}_breaks: {year} is not allowed. Give {first_year + 1} to {last_year}."
            for name, years in self.breaks.items()
            for year in years
            if not first_year < year <= last_year
        ]
        controls = design and design.controls
        held = controls.fixed.keys() if isinstance(controls, LsControls) else set()
        if held & {"init_pop", "init_age_3"} and self.objective != "her":
            problems.append(
                "the .ctl file gives numbers of fish a negative phase. Make it positive."
            )
        if problems:
            raise InputError(*problems)


class EstimatorOptions(Estimation):
    """A `verdict` of "full" computes each refit's Hessian."""

    verdict: Literal["quick", "full"] = "quick"


class FileOptions(DiagnosticOptions, Estimation, HerringFileOptions):
    predation: bool = False

    @field_validator("predation")
    @classmethod
    def _none(cls, predation: bool) -> bool:
        if predation:
            raise ValueError("the herring models have none. Leave it off.")
        return predation


def setup_of(run: Run, options: Estimation, stock: Stock | str) -> Setup:
    """`stock` is what the assessor assumes of it, or with native files only its name."""
    mortality = None
    if options.estimate_m is False:
        if isinstance(stock, str):
            raise InputError("estimate_m: to hold M, give it a negative phase in the .ctl file.")
        mortality = stock.natural_mortality.mean(axis=(1, 2))
    controls = run.design.controls
    if options.objective not in (None, run.design.form):
        controls = LsControls() if options.objective == "ls" else usual_controls(run)
    blocks: dict[str, Ints] = {
        name: np.searchsorted(years, run.data.years, side="right")
        for name, years in options.breaks.items()
    }
    freed = {*blocks, *(["mortality"] if options.estimate_m else [])}
    if isinstance(controls, LsControls):
        controls = _freed_ls(controls, freed)
    else:
        controls = _freed_her(controls, blocks, bool(options.estimate_m))
    design = replace(run.design, controls=controls, blocks=run.design.blocks._replace(**blocks))
    return Setup(
        run=replace(run, design=design),
        species=stock if isinstance(stock, str) else stock.name,
        size=10 ** max(np.floor(np.log10(rough_ssb(run))), 0.0),
        mortality=mortality,
    )


def _freed_ls(controls: LsControls, freed: set[str]) -> LsControls:
    owner = {"M": "mortality", "mat": "maturity", "gs": "selectivity"}
    fixed = {k: x for k, x in controls.fixed.items() if owner.get(k.split("_")[0]) not in freed}
    return replace(controls, fixed=fixed)


def _freed_her(controls: HerControls, blocks: Mapping[str, Ints], estimate_m: bool) -> HerControls:
    """New blocks are all estimated, from the start of the first old one."""

    def curves(name: str) -> Curves:
        old: Curves = getattr(controls, name)
        return Curves(old.start[:1], np.ones(1, dtype=bool)) if name in blocks else old

    log_m = controls.leading["log_M"]
    return replace(
        controls,
        leading={**controls.leading, "log_M": log_m._replace(free=log_m.free or estimate_m)},
        maturity=curves("maturity"),
        selectivity=curves("selectivity"),
        mortality_varies=controls.mortality_varies or "mortality" in blocks,
    )
