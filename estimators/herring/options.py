"""The options of the herring estimator."""

from typing import Annotated, Literal

from mse.contracts import Options
from mse.errors import InputError
from mse.fitting.options import DiagnosticOptions, LoopOptions, always
from operating_models.herring.options import HerringFileOptions
from operating_models.herring.parameters import Blocks, Form, LsControls, Structure


class Estimation(Options):
    """What is not set is as in the run's control file, or else HER with M estimated.

    Breaks are the first years of the blocks after the first.
    """

    objective: Form | None = None
    estimate_m: bool | None = None
    estimate_f: bool | None = None
    mortality_breaks: list[int] | None = None
    maturity_breaks: list[int] | None = None
    selectivity_breaks: list[int] | None = None

    @property
    def breaks(self) -> dict[str, list[int]]:
        given = {name: getattr(self, f"{name}_breaks") for name in Blocks._fields}
        return {name: sorted(set(years)) for name, years in given.items() if years is not None}

    def changes(self, run: Structure) -> bool:
        """Whether the model may be another than the run's own."""
        same = self.objective in (None, run.form) and self.estimate_f in (None, run.estimates_f)
        return not same or self.estimate_m is not None or bool(self.breaks)

    def check(self, first_year: int, last_year: int, structure: Structure | None) -> None:
        problems = [
            f"{name}_breaks: {year} is not allowed. Give {first_year + 1} to {last_year}."
            for name, years in self.breaks.items()
            for year in years
            if not first_year < year <= last_year
        ]
        controls = structure and structure.controls
        held = controls.fixed.keys() if isinstance(controls, LsControls) else set()
        if held & {"init_pop", "init_age_3"} and self.objective != "her":
            problems.append(
                "the .ctl file gives numbers of fish a negative phase. Make it positive."
            )
        if self.estimate_f and (self.objective or (structure and structure.form)) == "ls":
            problems.append('estimate_f: only HER estimates F. Set objective = "her" too.')
        if problems:
            raise InputError(*problems)


class EstimatorOptions(LoopOptions, Estimation):
    pass


class FileOptions(DiagnosticOptions, Estimation, HerringFileOptions):
    """The last two follow HER's original program where its files do not tell how it ran."""

    predation: Annotated[bool, always(False, "the herring models have none.")] = False
    milt_constant: bool | None = None
    missing_compositions: Literal["skipped", "flat"] = "skipped"
