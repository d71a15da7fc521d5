from types import SimpleNamespace

import numpy as np
import pytest

from hcrs.herring import HerringThreshold
from mse.contracts import Projection
from operating_models.herring.reader import replayed

TON = 0.90718


def advice(forecast, species=("Herring",), **settings):
    rule = HerringThreshold(HerringThreshold.Options(**settings), species)
    return rule.advise(SimpleNamespace(forecast=forecast), []).values


def with_biomass(*tonnes):
    return SimpleNamespace(project=lambda f: Projection(f, np.array(tonnes) * np.exp(-f)))


@pytest.mark.parametrize(
    ("short_tons", "rate"),
    [
        (0, 0),
        (24_999.99, 0),
        (25_000, 0.12),
        (25_001, 0.120004),
        (35_000, 0.16),
        (44_999, 0.199996),
        (45_000, 0.2),
        (45_001, 0.2),
        (1e6, 0.2),
    ],
)
def test_the_rate_at_and_around_each_breakpoint(short_tons, rate):
    tonnes = short_tons * TON
    assert advice(with_biomass(tonnes)) == pytest.approx([rate * tonnes], rel=1e-12)


def test_each_species_can_have_its_own_settings():
    settings = {"threshold": 5000, "denominator": 5000, "intercept": 0.08, "slope": 0.02}
    settings = {name: {"b": value} for name, value in (settings | {"max_rate": 0.11}).items()}
    for tonnes, catch in (4999, 0), (5000, 500), (6000, 624), (10_000, 1100):
        values = advice(with_biomass(tonnes, tonnes), ("a", "b"), **settings)
        assert values == pytest.approx([0, catch])


@pytest.mark.parametrize(
    ("run", "short_tons", "precision"), [("ls_2016", 15673.0, 0.05), ("her_2019", 12013.8238, 5e-5)]
)
def test_the_published_sitka_harvest_levels(reference, run, short_tons, precision):
    forecast = replayed(reference / "herring_sitka" / run).forecast()
    assert advice(forecast)[0] / TON == pytest.approx(short_tons, abs=precision)
