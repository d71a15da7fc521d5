"""A made-up accepted assessment, whose history follows the Baranov equation exactly."""

import numpy as np

from mse.contracts import (
    Biology,
    Compositions,
    Dataset,
    Fleet,
    FleetData,
    Observations,
    Stock,
    Totals,
)
from mse.contracts.estimates import StockEstimates

YEARS = np.arange(1991, 2021)


def assessed(name="Cod", n_sexes=1, n_draws=1, seed=0, **settings):
    rng, ages = np.random.default_rng(seed), np.arange(1, 9)
    shape = len(YEARS), n_sexes, len(ages)
    weight = 5 * (1 - np.exp(-0.3 * ages)) ** 3 * rng.uniform(0.9, 1.1, shape)
    m, maturity = np.full(shape, 0.2), np.tile(1 / (1 + np.exp(6 - 2.0 * ages)), (shape[0], 1))
    f = rng.uniform(0.2, 0.5, (shape[0], 1, 1)) / (1 + np.exp(5 - 2.0 * ages)) + 0 * m
    numbers = np.empty(shape)
    numbers[0] = 1e4 * np.exp(-0.45 * (ages - 1))
    numbers[:, :, 0] = 1e4 * rng.lognormal(0, 0.4, (shape[0], 1))
    for y in range(1, shape[0]):
        left = numbers[y - 1] * np.exp(-m[y - 1] - f[y - 1])
        numbers[y, :, 1:] = left[:, :-1]
        numbers[y, :, -1] += left[:, -1]
    stock = Stock(
        name=name,
        first_age=1,
        weight=weight,
        spawning_weight=weight,
        maturity=maturity,
        female_share=np.full(len(ages), 1 / n_sexes),
        natural_mortality=m,
        residual_mortality=m,
        spawn_month=3.0,
    )
    fleets = (
        Fleet(name=f"{name} trawl", species=0, kind="fishery", weight=weight),
        Fleet(name=f"{name} survey", species=0, kind="survey", weight=weight),
    )
    caught = numbers * f / (f + m) * -np.expm1(-f - m)
    seen = 0.01 * numbers * np.exp(-(f + m) / 2) / (1 + np.exp(3 - 2.0 * ages))
    data = _sampled(caught, weight, 0.0, 0.05, rng), _sampled(seen, weight, 6.0, 0.2, rng)
    spread = np.append(1, rng.lognormal(0, 0.2, n_draws - 1))[:, None, None, None]
    estimates = StockEstimates(
        numbers=numbers * spread, F={fleets[0].name: f / spread}, **{"f_ages": (3, 6)} | settings
    )
    biology = Biology(first_year=int(YEARS[0]), stocks=(stock,), fleets=fleets)
    return Dataset(biology, Observations(last_year=int(YEARS[-1]), fleets=data), (), (estimates,))


def _sampled(numbers, weight, month, log_sd, rng):
    each = np.ones(len(YEARS))
    totals = Totals(
        year=YEARS,
        month=month * each,
        value=(numbers * weight).sum(axis=(1, 2)) * rng.lognormal(0, log_sd, len(YEARS)),
        log_sd=log_sd * each,
        fitted=each > 0,
    )
    at_age = numbers.sum(axis=1)
    ages = Compositions(
        year=YEARS,
        axis="age",
        sexes="combined",
        month=month * each,
        sample_size=200 * each,
        shares=rng.multinomial(200, at_age / at_age.sum(axis=1, keepdims=True)) / 200,
    )
    return FleetData(totals=totals, compositions=(ages,))
