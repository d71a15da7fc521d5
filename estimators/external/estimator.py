"""The plug-in: data out, the program, and results back."""

import os
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from estimators.external.forecast import AgeForecast
from estimators.external.options import DATA, ExternalOptions
from estimators.external.program import Program, ProgramError, output
from estimators.external.results import Results
from mse.contracts import Assessment, Biology, Dataset, Evidence, FitStatus, Streams
from mse.contracts.truth import QUANTITIES
from mse.datasets.files import write_dataset
from mse.errors import InputError

_WITH_AGES = frozenset({"forecast", "per_recruit", "f_at_age"})
_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_MOST_PROBLEMS = 3


class ExternalEstimator:
    """Your own program, in any language: it reads the data as CSV files and writes its results."""

    Options = ExternalOptions
    needs = frozenset({"catch"})

    def __init__(self, options: ExternalOptions, biology: Biology) -> None:
        self._program = Program(options)
        self._has_ages, self._points = options.numbers_at_age, options.reference_points
        self.gives = frozenset({"biomass", *self._points, *(_WITH_AGES if self._has_ages else ())})
        self.f_scale = "the program's own" if self._has_ages else "catch over biomass"

    def assess(self, evidence: Evidence) -> Assessment:
        streams, year = evidence.streams or Streams(0, 0), evidence.observations.last_year
        label = f"replicate-{streams.replicate}-data-{year}"
        with TemporaryDirectory(prefix="mse-", ignore_cleanup_errors=True) as folder:
            scratch = Path(folder)
            dataset = Dataset(evidence.biology, evidence.observations)
            write_dataset(dataset, scratch / DATA, check=False)  # a check would double the cost
            try:
                self._program.run(scratch, _environment(streams, year))
                assessment = self._read(scratch, evidence.biology)
            except ProgramError as fault:
                kept = self._program.keep(scratch, label)
                error = ProgramError(f"{self._program.name} {str(fault).rstrip('.')}. {kept}")
                error.add_note(output(scratch))
                raise error from None
            if assessment.status != FitStatus.CONVERGED:
                self._program.keep(scratch, label)
            return assessment

    def _read(self, scratch: Path, biology: Biology) -> Assessment:
        try:
            return self._assessment(Results(scratch, biology), biology)
        except InputError as error:
            faults = " ".join(error.problems[:_MOST_PROBLEMS]).replace(f"{scratch}{os.sep}", "")
            raise ProgramError(f"left results that cannot be used: {faults}") from None

    def _assessment(self, results: Results, biology: Biology) -> Assessment:
        each = [FitStatus.CONVERGED if ok else FitStatus.NOT_CONVERGED for ok in results.converged]
        assessment = Assessment(
            series=results.series(QUANTITIES if self._has_ages else ("biomass",)),
            status=max(each),
            species_status=tuple(each),
            max_gradient=results.max_gradient,
        )
        if not results.converged.any():
            return assessment
        assessment = replace(assessment, reference_points=results.reference_points(self._points))
        if not self._has_ages:
            return assessment
        numbers, f = results.at_age()
        if unfished := [
            name for name, own in zip(biology.species, f, strict=True) if not own.any()
        ]:
            raise InputError(
                f"at_age.csv: the F of {', '.join(unfished)} is 0 at every age. After a closed "
                "year, give the selectivity there, and an F of 0 in series.csv."
            )
        with np.errstate(invalid="ignore"):  # a stock that did not converge is all NaN
            forecast = AgeForecast.after(biology, assessment.series, numbers, f)
        return replace(assessment, forecast=forecast)


def _environment(streams: Streams, year: int) -> dict[str, str]:
    """Each worker has one core, and a program that draws random numbers needs a seed."""
    seed = streams.generator("external", year).integers(2**31 - 1)
    return {name: os.environ.get(name, "1") for name in _THREADS} | {"MSE_SEED": str(seed)}
