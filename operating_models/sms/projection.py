"""Carrying an SMS system from the start of one year to the start of the next.

Survivors and stocks are both a `Year`, whose numbers on 1 January never include its recruits.
"""

from dataclasses import replace

import numpy as np

from mse.arrays import Array
from mse.contracts import Advice, Projection, Truth
from mse.dynamics.drivers import Forcing
from mse.dynamics.mortality import f_for_catch
from mse.dynamics.projection import RecruitmentDraw
from operating_models.sms import bridge
from operating_models.sms.conditioning import SmsConditioning
from operating_models.sms.system import Layout
from operating_models.sms.year import Year


def recruited(year: Year, draw: RecruitmentDraw) -> Year:
    """Recruits come from the SSB of their own 1 January."""
    return replace(year, recruits=draw.recruits(year.ssb(np.zeros(len(draw.relations)))))


def abundance_factors(layout: Layout, forcing: Forcing) -> Array:
    """(projected year, class): what the numbers of other predators are multiplied by."""
    factors = np.ones((len(forcing.recruitment), layout.size))
    for name, by_year in forcing.predator_abundance.items():
        factors[:, layout.slices[layout.names.index(name)]] = by_year[:, None]
    return factors


class SmsPopulation:
    def __init__(self, conditioning: SmsConditioning, forcing: Forcing, max_f: float) -> None:
        self._conditioning, self._forcing = conditioning, forcing
        layout = conditioning.history.system.layout
        self._abundance = abundance_factors(layout, forcing)
        is_fished = layout.by_stock(conditioning.next_year.pattern.sum(axis=0)) > 0
        self._highest_f = np.where(is_fished, max_f, 0.0)

    def first_survivors(self, never_fished: bool) -> Year:
        own = self._conditioning
        numbers = own.never_fished if never_fished else own.next_year.numbers
        return replace(own.next_year, numbers=numbers, hidden_ages=1)

    def recruit(self, survivors: Year, draw: RecruitmentDraw) -> Year:
        """The new year also takes its own M and other predators."""
        base = self._conditioning.next_year.system
        row = self._forcing.row(draw.year - base.first_year)
        factor = base.layout.by_class(self._forcing.natural_mortality[row])
        system = replace(
            base,
            first_year=draw.year,
            m1=base.m1 * factor,
            total_m=base.total_m * factor,
            given=base.given * self._abundance[row],
        )
        return recruited(replace(survivors, system=system), draw)

    def forecast(self, stocks: Year) -> Year:
        return stocks

    def project_year(self, stocks: Year, advice: Advice, calm: bool) -> tuple[Truth, Year]:
        if advice.kind == "F":
            f = np.minimum(advice.values, self._highest_f)
        else:
            f = f_for_catch(stocks.catch, advice.values, self._highest_f)
        lived = stocks.lived(f, with_meals=True)
        truth = replace(bridge.truths(lived, self._conditioning.gears)[0], F=f)
        n_years = truth.year - self._conditioning.history.system.first_year + 1
        mean = stocks.mean_recruits + (stocks.recruits - stocks.mean_recruits) / n_years
        return truth, replace(stocks, numbers=lived.next_numbers, mean_recruits=mean)

    def steady_year(self, draw: RecruitmentDraw, f: Array, year: Year) -> tuple[Projection, Year]:
        """A year on the way to an equilibrium, which needs no surveys and no diets."""
        lived = year.lived(np.minimum(f, self._highest_f))
        later = recruited(replace(year, numbers=lived.next_numbers), draw)
        return Projection(lived.catch[0], year.ssb(year.recruits)), later
