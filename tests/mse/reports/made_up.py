"""Stores of made-up trajectories, of any size, with no model behind them."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from mse.contracts import FitStatus
from mse.experiment.loading import load
from mse.loop.record import FROM_TRUTH, VARIABLES, Record
from mse.reference.stored import SolvedPoints, as_group
from mse.results.grid_settings import with_coordinates
from mse.results.job import Job
from mse.results.layout import DIMENSIONS
from mse.running.experiment import settings_of
from mse.running.run import run_job
from mse.storage.groups import placeholder
from tests.experiments import ASSESSED, experiment

FIRST_YEAR, PAST = 2031, 30
RATES = {"</script><script>alert(1)</script>": 0.05, "=SUM(1)": 0.15, "$x$": 0.6}
SPECIES = ["<script>", '$\\b{$ & "co"']
SCENARIOS = {
    "base": (1.0, "reference", 3.0),
    "<!--": (0.9, "reference", 1.0),
    "../poor": (0.3, "robustness", 1.0),
}
EXTRAS = {"eaten": "tonnes", "M2": "1/year", "choke": "tonnes", "over_quota": "tonnes"}


@dataclass(frozen=True)
class Fishery:
    """Noisy stocks, of which the first half are eaten. SSB falls as `rate` rises."""

    shape: tuple
    rate: float
    productivity: float = 1.0

    def __call__(self, streams):
        record = Record.blank(streams.replicate, self.shape, EXTRAS)
        for name, values in self.arrays(streams.replicate).items():
            record.arrays[name][:] = values
        return record

    def arrays(self, replicate):
        luck, own = (
            np.random.default_rng(replicate),
            np.random.default_rng([replicate, int(1e4 * self.rate)]),
        )
        years, species = self.shape
        unfished = (
            1e5 * 1.5 ** np.arange(species) * np.exp(luck.normal(0, 0.1, self.shape).cumsum(0))
        )
        ramp = np.minimum(np.arange(1, years + 1) / 5, 1)[:, None]
        pressure = ramp * self.rate / self.productivity * np.linspace(3, 4, species)
        ssb = unfished * np.exp(-pressure + own.normal(0, 0.2, self.shape))
        estimate = ssb * np.exp(own.normal(0, 0.2, self.shape))
        advice, m2 = self.rate * estimate, 0.3 * (np.arange(species) < species / 2) * ssb / unfished
        choke = 0.1 * advice * (own.random(self.shape) < self.rate)
        return {
            "ssb": ssb,
            "biomass": 2 * ssb,
            "recruits": ssb,
            "ssb_unfished": unfished,
            "catch": advice - choke,
            "advice": advice,
            "F": (advice - choke) / ssb,
            "ssb_estimate": estimate,
            "shortfall": choke,
            "choke": choke,
            "over_quota": choke / 9,
            "M2": m2,
            "eaten": 2 * ssb * m2,
            "fit_status": FitStatus.NOT_CONVERGED * (own.random(self.shape) < 0.02),
        }


def made_up(
    folder,
    rates,
    species,
    scenarios=None,
    *,
    years=6,
    replicates=8,
    fmsy=0.3,
    task=Fishery,
    grid=None,
    **settings,
):
    """`rates` are by policy, and `scenarios` give each one's productivity, role and weight."""
    scenarios, shape = scenarios or {"base": (1.0, "reference", 1.0)}, (years, len(species))
    settings["metrics"] = {"unfished": "dynamic"} | settings.get("metrics", {})
    given = experiment(
        dict.fromkeys(rates, ASSESSED), years=years, replicates=replicates, **settings
    )
    base = given["scenarios"]["base"]
    given["scenarios"] = {k: base | {"role": r, "weight": w} for k, (_, r, w) in scenarios.items()}
    labels = list(scenarios), list(rates), range(1, replicates + 1), FIRST_YEAR + np.arange(years)
    ones = np.ones(len(species))
    points = {"Fmsy": fmsy * ones, "Bmsy": 4e4 * 1.5 ** np.arange(len(species)), "MSY": 1e4 * ones}
    history = _history(list(scenarios), species)
    solved = SolvedPoints(points | {"B0": 2.5 * points["Bmsy"]}, history["ssb"].values[0])
    template = _template(dict(zip(DIMENSIONS, map(list, (*labels, species)), strict=True)))
    job = Job(
        template=with_coordinates(template, {"scenarios": {}, "policies": grid or {}}),
        tasks={
            (k, p): task(shape, rates[p], own[0]) for k, own in scenarios.items() for p in rates
        },
        seed=1,
        settings=settings_of(load(given)),
        groups={
            "history": history,
            "reference": as_group(dict.fromkeys(scenarios, solved), species),
        },
    )
    run_job(job, folder, workers=1, scheduler=None, overwrite=False, progress=False)
    return folder


def _template(labels):
    shape = [len(own) for own in labels.values()]
    units = {name: own for name, (own, _) in VARIABLES.items()} | EXTRAS
    variables = {
        name: (
            DIMENSIONS,
            placeholder(shape, np.int8 if name == "fit_status" else float),
            {"units": own, "long_name": name, "scale": "catch over SSB"},
        )
        for name, own in units.items()
    }
    return xr.Dataset(variables, labels, {"notes": "{}", "cautions": "[]"})


def _history(scenarios, species):
    arrays = Fishery((PAST, len(species)), 0.05).arrays(0)
    variables = {name: (DIMENSIONS[3:], arrays[name]) for name in (*FROM_TRUTH, *EXTRAS)}
    years = np.arange(FIRST_YEAR - PAST, FIRST_YEAR)
    return xr.Dataset(variables, {"year": years, "species": species}).expand_dims(
        scenario=scenarios
    )
