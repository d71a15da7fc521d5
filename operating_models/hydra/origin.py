"""What a projection starts from: a system, its history and its future recruitment."""

from mse.contracts import by_species
from mse.dynamics.recruitment import StockRecruit, SystemRecruitment
from mse.dynamics.recruitment_fit import RecruitHistory, stock_recruit
from mse.errors import located
from operating_models.hydra.bridge import Bridge
from operating_models.hydra.cohorts import ssb_per_recruit
from operating_models.hydra.history import recruitment_noise, replay
from operating_models.hydra.native import read_system
from operating_models.hydra.options import LAST_AGE, HydraOptions
from operating_models.hydra.quotas import MixedFishery
from operating_models.hydra.recorder import Recorder
from operating_models.hydra.recruitment import Recruitment
from operating_models.hydra.simulated import simulated


class Origin:
    def __init__(self, options: HydraOptions) -> None:
        system = read_system(options.data.path, options) if options.data else simulated(options)
        noise, self.deviations = recruitment_noise(system, options.history_seed)
        self.system, self.past = system, replay(system, noise)
        last_ages = by_species("last_age", options.last_age, system.life.species, LAST_AGE)
        self.bridge = Bridge(system, self.past, last_ages.astype(int).tolist())
        self.recorder = Recorder(system, self.bridge)
        self.fishery = MixedFishery(
            gears=system.gears,
            pattern=system.gears.pattern(system.nominal_f),
            last_effort=system.effort[-1],
            stop=options.stop,
            max_f=options.max_f,
        )
        replaced = self._replaced(options.recruitment) if options.data else {}
        self.recruitment = tuple(
            Recruitment.of(replaced[s]) if s in replaced else own
            for s, own in enumerate(system.recruitment)
        )
        for s, relation in replaced.items():
            self.deviations[s] = relation.last_deviation
        relations = (replaced.get(s, own) for s, own in enumerate(system.recruitment))
        described = zip(system.life.species, relations, strict=True)
        self.notes = [*system.notes, *(f"Recruitment of {k}: {text}." for k, text in described)]
        self.notes += self.bridge.crowded_plus_groups()

    def _replaced(self, given: SystemRecruitment) -> dict[int, StockRecruit]:
        """The experiment's own curves, completed from the history."""
        system, series, species = self.system, self.past.series, self.system.life.species
        rates, relations = system.life.rates(system.covariates), {}
        per_recruit = ssb_per_recruit(rates, system.n_years - 1, self.bridge.mean_m2)
        for s, (name, own) in enumerate(zip(species, given.each(species), strict=True)):
            if given.is_set_for(name):
                history = RecruitHistory(
                    years=series.years,
                    ssb=series.ssb[:, s],
                    recruits=series.recruits[:, s],
                    first_age=1,
                    covariates=system.covariates,
                )
                with located(f"recruitment of {name}"):
                    relations[s] = stock_recruit(own, history, per_recruit[s])
        return relations
