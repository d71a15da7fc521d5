"""Observations of a CEATTLE history, in the rows of real data and under the fit's likelihood."""

from dataclasses import dataclass, replace

import numpy as np

from estimators.ceattle.data import Inputs
from estimators.ceattle.likelihood import Likelihood, TapedFleet
from estimators.ceattle.predictions import all_fleets, history_of, quantities, totals_fit
from mse.arrays import Array
from mse.contracts import Compositions, Dataset, FleetData, FleetModel, Streams, Totals
from mse.contracts.trial import Quantities, Trial
from mse.dynamics.binning import binning_matrix, bins_by_sex
from mse.fitting.checked_fit import CheckedFit
from mse.fitting.uncertainty import with_parameters
from mse.observing import errors
from operating_models.ceattle.dynamics import History

_MOST_REDRAWS = 50


class CeattleSampler:
    """Diets stay as they are, since CEATTLE takes them as known."""

    def __init__(self, fit: CheckedFit[Inputs, Likelihood, History]) -> None:
        self._inputs, self._history = fit.inputs, fit.history
        self._designs = [_design(fit, *pair) for pair in enumerate(all_fleets(fit.likelihoods))]
        self._estimates = [optimum.solution.x for optimum in fit.optima]
        self.species = fit.inputs.dataset.biology.species
        self.truth = with_parameters(quantities(fit.likelihoods), fit.likelihoods)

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
        real = self._inputs.dataset
        dataset = Dataset(real.biology, replace(real.observations, fleets=fleets))
        return Trial(truth=truth, dataset=dataset, native=self._inputs._replace(dataset=dataset))

    def _redrawn(self, streams: Streams) -> tuple[History, Quantities]:
        """Yearly deviations from their penalty, under the fitted F and initial numbers.

        Recruitments that cannot feed the predators have no history, and are drawn again.
        """
        dataset, settings, sets = self._inputs
        likelihoods = [Likelihood(dataset, settings, members) for members in sets]
        generators = [streams.generator(f"recruitment/{name}", 0) for name in self.species]
        for _ in range(_MOST_REDRAWS):
            for likelihood, x in zip(likelihoods, self._estimates, strict=True):
                parameters = likelihood.tape.parameters
                parameters.x = x
                for s in set(likelihood.members) & set(range(len(self.species))):
                    deviations = parameters["recruit_dev", self.species[s]].value
                    sd = settings.recruitment_sd[s]
                    deviations[:] = generators[s].normal(sd**2 / 2, sd, len(deviations))
                likelihood.tape.move_to(parameters.x)
            history = history_of(likelihoods)
            if np.isfinite(history.m2).all():
                return history, with_parameters(quantities(likelihoods), likelihoods)
        raise RuntimeError(f"None of {_MOST_REDRAWS} draws of recruitment feeds the predators.")


@dataclass(frozen=True)
class FleetDesign:
    """One fleet's real rows, and the errors that the fit ascribes to them."""

    position: int
    real: FleetData
    model: FleetModel
    log_sd: float | None  # where the fit estimates it
    precision: float | None  # per fish sampled, where compositions are Dirichlet-multinomial

    def sample(self, history: History, streams: Streams, error_scale: float) -> FleetData:
        return FleetData(
            totals=self._totals(history, streams, error_scale),
            compositions=tuple(
                self._compositions(history, kind, streams, error_scale)
                for kind in range(len(self.real.compositions))
            ),
        )

    def _totals(self, history: History, streams: Streams, error_scale: float) -> Totals:
        """Closures stay closed. An estimated sd is not passed on, as a refit must find it."""
        real = self.real.totals
        if not len(real.year):
            return real
        expected = totals_fit(history, self.position, real, self.log_sd)
        rng = streams.generator(f"totals of fleet {self.position}", 0)
        sd = expected.log_sd * error_scale
        value = expected.predicted * np.exp(sd * rng.standard_normal(len(sd)) - sd**2 / 2)
        value = np.where(real.value > 0, value, real.value)
        return replace(real, value=value, log_sd=real.log_sd * error_scale)

    def _compositions(
        self, history: History, kind: int, streams: Streams, error_scale: float
    ) -> Compositions:
        """Bins are drawn before any folding of ages, which keeps the distribution's form."""
        real, biology = self.real.compositions[kind], history.parameters.biology
        fleet = biology.fleets[self.position]
        bins = bins_by_sex(biology.stocks[fleet.species], fleet, real.axis, real.sexes)
        seen = history.seen_by(self.position, real.year - biology.first_year, real.month)
        fish = seen @ binning_matrix(bins, real.sexes)
        rng = streams.generator(f"compositions {kind} of fleet {self.position}", 0)
        sizes, shares = real.sample_size / error_scale**2, real.shares.copy()
        for row in np.flatnonzero(fish.sum(axis=1) > 0):
            shares[row] = self._draw(rng, fish[row] / fish[row].sum(), sizes[row])
        return replace(real, sample_size=sizes, shares=shares)

    def _draw(self, rng: np.random.Generator, shares: Array, size: float) -> Array:
        if size == 0:
            return shares
        if self.precision is not None:
            shares = errors.dirichlet(rng, shares, self.precision * size)
        else:
            # A weighted likelihood is that of so many more or fewer fish.
            size *= self.model.composition_weight or 1.0
        return errors.multinomial(rng, shares, size)


def _design(fit: CheckedFit[Inputs, Likelihood, History], i: int, taped: TapedFleet) -> FleetDesign:
    real, log = fit.inputs.dataset.observations.fleets[i], taped.log_precision
    precision = None if log is None else float(np.exp(log.value[0]))
    return FleetDesign(i, real, taped.model, fit.log_sd[i], precision)
