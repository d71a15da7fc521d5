"""One replicate of a self-test: simulate, refit, and keep the truth beside the estimates."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mse.arrays import Array
from mse.contracts import FitStatus, Streams
from mse.contracts.fit import Fit
from mse.contracts.trial import Quantities, Recovery, Simulator, Trial
from mse.contracts.truth import QUANTITIES
from mse.experiment.schema import Choice
from mse.loop.record import Record
from mse.self_testing.design import Simulation

# After a quantity's name: its true value, its estimate and the estimate's standard error.
SUFFIXES = ("", "_estimate", "_se")


@dataclass(frozen=True)
class Refitting:
    """With an `estimator`, this is a cross-test. Only `compared` quantities are kept."""

    simulator: Simulator
    simulation: Simulation
    estimator: Choice | None
    compared: tuple[str, ...]

    def __call__(self, streams: Streams) -> Record:
        record, stage = Record(streams.replicate, self.blank()), "simulation"
        try:
            trial = self.trial(streams)
            self._put(record, "", trial.truth)
            stage = "refit"
            self._put_recovery(record, *self.refit(trial))
        except Exception as error:
            record.fail(int(self.simulator.truth.series.years[-1]), stage, error)
        return record

    def trial(self, streams: Streams) -> Trial:
        simulation = self.simulation
        return self.simulator.simulate(
            streams, simulation.error_scale, simulation.redraw_recruitment
        )

    def refit(self, trial: Trial) -> tuple[Recovery, tuple[str, ...]]:
        """With the species that the estimates are of."""
        if self.estimator is None:
            return self.simulator.refit(trial), self.simulator.species
        fit = self.estimator.plugin.fit(trial.dataset, self.estimator.options)
        return _recovery(fit), fit.species

    def blank(self) -> dict[str, NDArray[Any]]:
        """What a replicate stores if it gets nowhere."""
        truth, arrays = self.simulator.truth, dict[str, NDArray[Any]]()
        for name in self.compared:
            shape = (len(truth.parameters),) if name == "parameter" else truth.series.ssb.shape
            arrays |= {stored_name(name, suffix): np.full(shape, np.nan) for suffix in SUFFIXES}
        return arrays | {
            "fit_status": np.array(FitStatus.ERROR, dtype=np.int8),
            "max_gradient": np.array(np.nan),
        }

    def _put_recovery(self, record: Record, recovery: Recovery, species: tuple[str, ...]) -> None:
        self._put(record, "_estimate", recovery.estimates, species)
        if recovery.standard_errors is not None:
            self._put(record, "_se", recovery.standard_errors, species)
        record.arrays["max_gradient"][...] = recovery.max_gradient
        record.arrays["fit_status"][...] = recovery.status

    def _put(
        self, record: Record, suffix: str, given: Quantities, species: tuple[str, ...] = ()
    ) -> None:
        """By year, species and label, since another estimator may cover fewer of each."""
        truth, names = self.simulator.truth, self.simulator.species
        _, years, given_years = np.intersect1d(
            truth.series.years, given.series.years, return_indices=True
        )
        _, columns, given_columns = np.intersect1d(names, species or names, return_indices=True)
        for name, values in by_name(given).items():
            if name in self.compared:
                stored = record.arrays[name + suffix]
                stored[np.ix_(years, columns)] = values[np.ix_(given_years, given_columns)]
        if "parameter" in self.compared:
            row = [given.parameters.get(label, np.nan) for label in truth.parameters]
            record.arrays[stored_name("parameter", suffix)][:] = row


def stored_name(name: str, suffix: str) -> str:
    """`parameter` itself is the coordinate that holds the labels."""
    return "parameter_value" if (name, suffix) == ("parameter", "") else name + suffix


def by_name(quantities: Quantities) -> dict[str, Array]:
    """Each by (year, species)."""
    series = {name: getattr(quantities.series, name) for name in QUANTITIES}
    return series if quantities.m2 is None else series | {"M2": quantities.m2}


def _recovery(fit: Fit) -> Recovery:
    def parameters(column: str) -> dict[str, float]:
        return {row["label"]: row[column] for row in fit.parameters}

    errors = None
    if fit.standard_errors is not None:
        errors = Quantities(series=fit.standard_errors, parameters=parameters("se"))
    return Recovery(
        estimates=Quantities(series=fit.series, m2=fit.overall_m2, parameters=parameters("value")),
        standard_errors=errors,
        status=FitStatus.CONVERGED if fit.converged else FitStatus.NOT_CONVERGED,
        max_gradient=fit.max_gradient,
    )
