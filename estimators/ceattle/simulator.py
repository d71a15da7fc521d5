"""A CEATTLE fit taken as the truth: data simulated from it, and refits to them."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from estimators.ceattle.model import Model, history_of
from estimators.ceattle.predictions import overall_m2
from estimators.ceattle.simulator_sampling import FleetDesign
from estimators.ceattle.standalone import StandaloneOptions, describe, first_fit, parameter_rows
from estimators.ceattle.system_fit import SystemFit, fit_system, stacked_series
from mse.arrays import Array, Ints
from mse.contracts import Dataset, FitStatus, Series, Streams
from mse.contracts.trial import Quantities, Recovery, Trial
from mse.contracts.truth import QUANTITIES
from operating_models.ceattle.system import History

_MOST_REDRAWS = 50


class CeattleSimulator:
    """Diets stay as they are, since CEATTLE takes them as known."""

    @np.errstate(all="ignore")
    def __init__(self, data: Path | Dataset, options: StandaloneOptions) -> None:
        fitted, notes = first_fit(data, options)
        model = fitted.parts[0].model
        self._dataset, self._settings = model.dataset, model.settings
        self._parts = [(part.model.members, part.solution.x) for part in fitted.parts]
        self._history, self._designs = fitted.history, _designs(fitted)
        self.description = describe(data, options)
        self.species = model.dataset.biology.species
        self.truth = _estimates(fitted)
        unconverged = (f"The fit behind the truth did not converge. {p}" for p in fitted.problems)
        self.notes = (*unconverged, *fitted.warnings, *notes)

    @np.errstate(all="ignore")
    def simulate(self, streams: Streams, error_scale: float, redraw_recruitment: bool) -> Trial:
        history, truth = self._history, self.truth
        if redraw_recruitment:
            history, truth = self._redrawn(streams)
        # An estimated standard deviation is as much smaller as the errors are.
        parameters = {
            label: value + np.log(error_scale) * label.startswith("log_sd[")
            for label, value in truth.parameters.items()
        }
        truth = replace(truth, parameters=parameters)
        fleets = tuple(design.sample(history, streams, error_scale) for design in self._designs)
        observations = replace(self._dataset.observations, fleets=fleets)
        return Trial(truth=truth, dataset=Dataset(self._dataset.biology, observations))

    @np.errstate(all="ignore")
    def refit(self, trial: Trial) -> Recovery:
        fitted = fit_system(trial.dataset, self._settings)
        return Recovery(
            estimates=_estimates(fitted),
            standard_errors=_standard_errors(fitted),
            status=FitStatus.NOT_CONVERGED if fitted.problems else FitStatus.CONVERGED,
            max_gradient=max(part.solution.max_gradient for part in fitted.parts),
        )

    def _redrawn(self, streams: Streams) -> tuple[History, Quantities]:
        """Yearly deviations from their penalty, under the fitted F and initial numbers.

        Recruitments that cannot feed the predators have no history, and are drawn again.
        """
        models = [Model(self._dataset, self._settings, members) for members, _ in self._parts]
        generators = [streams.generator(f"recruitment/{name}", 0) for name in self.species]
        for _ in range(_MOST_REDRAWS):
            values: dict[str, float] = {}
            for model, (members, x) in zip(models, self._parts, strict=True):
                parameters = model.tape.parameters
                parameters.x = x
                for s in set(members) & set(range(len(self.species))):
                    deviations = parameters["recruit_dev", self.species[s]].value
                    sd = self._settings.recruitment_sd[s]
                    deviations[:] = generators[s].normal(sd**2 / 2, sd, len(deviations))
                model.tape.move_to(parameters.x)
                values |= zip(parameters.labels(), parameters.x.tolist(), strict=True)
            history = history_of(models)
            if np.isfinite(history.m2).all():
                return history, _quantities(_stacked(history), history.series.years, values)
        raise RuntimeError(f"None of {_MOST_REDRAWS} draws of recruitment feeds the predators.")


def _designs(fitted: SystemFit) -> list[FleetDesign]:
    designs = {}
    for model in (part.model for part in fitted.parts):
        parameters = model.tape.parameters
        for i, taped in model.fleets.items():
            key = "log_precision", taped.fleet.name
            dispersed = key in parameters.blocks
            designs[i] = FleetDesign(
                position=i,
                real=model.dataset.observations.fleets[i],
                model=taped.model,
                log_sd=fitted.log_sd[i],
                precision=float(np.exp(parameters[key].value[0])) if dispersed else None,
            )
    return [designs[i] for i in sorted(designs)]


def _stacked(history: History) -> Array:
    """(quantity, year, species): the series, then M2 if there is predation."""
    series, m2 = stacked_series(history), overall_m2(history)
    return series if m2 is None else np.concatenate([series, m2[None]])


def _quantities(stacked: Array, years: Ints, parameters: dict[str, float]) -> Quantities:
    return Quantities(
        series=Series(years=years, **dict(zip(QUANTITIES, stacked, strict=False))),
        m2=stacked[-1] if len(stacked) > len(QUANTITIES) else None,
        parameters=parameters,
    )


def _estimates(fitted: SystemFit) -> Quantities:
    values = {row["label"]: row["value"] for row in parameter_rows(fitted)}
    return _quantities(_stacked(fitted.history), fitted.history.series.years, values)


def _standard_errors(fitted: SystemFit) -> Quantities | None:
    errors = fitted.errors_of(_stacked)
    if errors is None:
        return None
    by_label = {row["label"]: row["se"] for row in parameter_rows(fitted)}
    return _quantities(errors, fitted.history.series.years, by_label)
