"""The SMS operating model."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from mse.arrays import Array
from mse.contracts import Advice, AdviceKind, Biology, Dataset, Projection, Series, Streams, Truth
from mse.contracts.optional import RecruitmentCurve
from mse.contracts.options import check_names
from mse.contracts.truth import PREDATION_EXTRAS
from mse.dynamics.drivers import Drivers
from mse.dynamics.equilibria import CALM, Equilibrium, SteadyRun
from mse.dynamics.mortality import f_for_catch
from mse.errors import InputError, located
from operating_models.sms import bridge
from operating_models.sms.observed import dataset
from operating_models.sms.options import ReplayOptions, SmsOptions
from operating_models.sms.origin import conditioned
from operating_models.sms.reader import read, read_fitted
from operating_models.sms.reader.assemble import PARAMETER_FILE
from operating_models.sms.reader.folder import Folder
from operating_models.sms.simulated import simulated
from operating_models.sms.structure import Structure
from operating_models.sms.world import State, World, recruited
from operating_models.sms.year import Year


class Sms:
    """Ages, seasons and size-selective predation, from an SMS key run or life histories."""

    Options = SmsOptions
    FileOptions = ReplayOptions
    Structure = Structure
    accepts: frozenset[AdviceKind] = frozenset({"catch", "F"})
    f_scale = "the seasons' summed F, averaged over the species' customary ages"

    def __init__(self, options: SmsOptions, n_years: int) -> None:
        self._options = options
        self._origin = origin = conditioned(options) if options.data else simulated(options)
        past, first = origin.history.system, origin.next_year.system.first_year
        species = [stock.name for stock in past.stocks]
        self._years = range(first, first + n_years)
        covariates = options.covariate_history(past.n_years)
        self._drivers = Drivers(options, species, covariates, self._years)
        self._abundance = self._expected_abundance()
        fished = past.layout.by_stock(origin.next_year.pattern.sum(axis=0)) > 0
        self._highest_f = np.where(fished, options.max_f, 0.0)
        self.history = bridge.truths(origin.history, origin.gears)
        self.biology = self._biology(covariates)
        self.sampling = tuple(gear.sampling for gear in origin.gears)
        self.real_observations = origin.observations
        self.extras = PREDATION_EXTRAS if past.has_predation else {}
        relations = zip(species, origin.recruitment, strict=True)
        self.notes = [*origin.notes, *(f"Recruitment of {k}, at age 0: {v}." for k, v in relations)]

    @staticmethod
    def read(path: Path) -> Dataset:
        run, values = read_fitted(path)
        return dataset(run, values, run.replay(values, with_meals=True))

    @staticmethod
    def check(path: Path) -> list[str]:
        if Folder(path).has(PARAMETER_FILE):
            return list(read_fitted(path)[0].notes)
        return [*read(path).notes, f"Without {PARAMETER_FILE}, it can be fitted but not replayed."]

    @staticmethod
    def hindcast(path: Path, options: ReplayOptions) -> tuple[tuple[str, ...], Series]:
        run, values = read_fitted(path)
        return run.species, run.replay(values).published_series

    def start(self, streams: Streams) -> State:
        return self._start(self._origin.next_year.numbers, streams)

    def start_never_fished(self, streams: Streams) -> State:
        return self._start(self._origin.never_fished, streams)

    def _start(self, numbers: Array, streams: Streams) -> State:
        origin, layout = self._origin, self._origin.history.system.layout
        abundance = np.ones_like(self._abundance) if streams.calm else self._abundance.copy()
        for name, course in () if streams.calm else self._options.predator_abundance.items():
            noise = course.noise(f"abundance of {name}", self._years, streams) - course.sd**2 / 2
            abundance[:, layout.slices[layout.names.index(name)]] *= np.exp(noise)[:, None]
        return World(
            base=replace(origin.next_year, numbers=numbers, hidden_ages=1),
            recruitment=origin.recruitment,
            n_past=len(self.history),
            forcing=self._drivers.draw(streams),
            abundance=abundance,
        ).start(streams)

    def recruitment_curves(self) -> tuple[RecruitmentCurve, ...]:
        return self._origin.curves

    def ssb_limits(self) -> Array:
        return np.array([self._origin.blim.get(name, np.nan) for name in self.biology.species])

    def equilibrium(self) -> Equilibrium:
        """A calm run that leaves out the surveys and the diets."""
        origin, covariates = self._origin, self._drivers.baseline.covariates_at(0)

        def step(f: Array, year: Year) -> tuple[Projection, Year]:
            lived = year.lived(np.minimum(f, self._highest_f))
            older = replace(year, numbers=lived.next_numbers)
            later, _ = recruited(older, origin.recruitment, 0.0 * f, covariates, CALM, 0)
            return Projection(lived.catch[0], year.ssb(year.recruits)), later

        return SteadyRun(step, self.start(CALM).year, origin.history.series.ssb.max(axis=0))

    def forecast(self, state: State) -> Year:
        return state.year

    def advance(self, state: State, advice: Advice, streams: Streams) -> tuple[Truth, State]:
        year = state.year
        if advice.kind == "F":
            f = np.minimum(advice.values, self._highest_f)
        else:
            f = f_for_catch(year.catch, advice.values, self._highest_f)
        lived = year.lived(f, with_meals=True)
        truth = replace(bridge.truths(lived, self._origin.gears)[0], F=f)
        return truth, state.world.after(state, lived.next_numbers, streams)

    def _expected_abundance(self) -> Array:
        """(projected year, class)."""
        layout, courses = self._origin.history.system.layout, self._options.predator_abundance
        others = layout.names[layout.n_assessed :]
        check_names("predator_abundance", "other predator", courses, others)
        abundance = np.ones((len(self._years), layout.size))
        for name, course in courses.items():
            with located(f"predator_abundance.{name}"):
                factors = course.expected(name, self._years, 1.0)
                if factors[0] < 0:
                    raise InputError("these are factors on its numbers, so give 0 or more.")
            abundance[:, layout.slices[layout.names.index(name)]] = factors.clip(0)[:, None]
        return abundance

    def _biology(self, covariates: dict[str, Array]) -> Biology:
        """The assessor knows the other predators' expected numbers, and no change in M."""
        origin, year = self._origin, self._origin.next_year
        system = origin.history.system.followed_by(year.system, len(self._years))
        system.given[len(self.history) :] *= self._abundance[:, None]
        other_food = origin.preference.other_food
        biology = bridge.biology(origin.history, system, year.pattern, other_food, origin.gears)
        future = self._drivers.expected.covariates
        return replace(
            biology, covariates={k: np.append(x, future[k]) for k, x in covariates.items()}
        )
