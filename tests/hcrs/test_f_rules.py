"""Each rule at and around its breakpoints. Unfished SSB is 1,000 t throughout."""

from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

from hcrs.constant import ConstantCatch, ConstantF, ConstantSpr
from hcrs.hockey_stick import HockeyStick
from hcrs.ices import Escapement, IcesMsy
from hcrs.npfmc import Tier3
from hcrs.pfmc import FortyTen
from hcrs.sessf import Tier1
from mse import InputError
from tests.assessments import M, advice, advised, assessment, catch, f_at_spr
from tests.experiments import replicate
from tests.hcrs.cod import cod

RECRUITS = 1000 * -np.expm1(-M)


def test_constant_rules():
    given = assessment(5.0, points={"Fmsy": 0.3, "MSY": 80.0})
    assert advised(ConstantF, given, F=0.2, multiplier=0.5) == approx(0.1)
    assert advised(ConstantF, given, F="0.75 fmsy") == approx(0.225)
    assert advised(ConstantCatch, given, catch={"Cod": 70}) == 70
    assert advised(ConstantCatch, given, catch="50% MSY") == 40
    assert advised(ConstantSpr, given, spr=0.3) == approx(f_at_spr(0.3))
    assert advised(ConstantSpr, given, spr=1) == 0


@pytest.mark.parametrize(
    ("ssb", "share"),
    [(0, 0), (19, 0), (20, 0), (21, 1 / 380), (210, 0.5), (399, 379 / 380), (400, 1), (401, 1)],
)
def test_tier3_and_its_overfishing_limit(ssb, share):
    given = advice(Tier3, assessment(ssb))
    assert given.values[0] == approx(share * f_at_spr(0.4), abs=1e-10)
    assert given.overfishing_limit[0] == approx(catch(ssb, share * f_at_spr(0.35)), abs=1e-8)


@pytest.mark.parametrize(
    ("ssb", "share"), [(199.99, 0), (200, 0), (200.01, 180.01 / 380), (400, 1)]
)
def test_tier3_closure(ssb, share):
    given = advice(Tier3, assessment(ssb), closure=0.2)
    assert given.values[0] == approx(share * f_at_spr(0.4))
    assert given.overfishing_limit[0] > 0


def test_tier3_uses_the_ssb_that_its_own_f_leaves():
    given = assessment(300, spawning_time=0.5)
    f, forecast = advised(Tier3, given), given.forecast
    status = 300 * np.exp(-0.5 * (M + f)) / (400 * np.exp(-0.5 * M))
    full = f / ((status - 0.05) / 0.95)
    assert forecast.ssb_per_recruit(full) / forecast.ssb_per_recruit(0) == approx(0.4)


def test_tier3s_overfishing_limit_is_ramped_on_the_ssb_that_it_leaves():
    policy = {"estimator": "perfect", "rule": "npfmc_tier3"}
    run = replicate(policy, model=cod(8, history_years=150), years=1)
    assert run["overfishing_limit"][0, 0] == approx(11_916, abs=0.5)


def test_fishing_stops_at_a_closure_that_it_would_cross():
    f = advised(Tier3, assessment(202, spawning_time=0.5), closure=0.2)
    assert 202 * np.exp(-0.5 * f) == approx(200)


@pytest.mark.parametrize(
    ("ssb", "f"), [(99, 0.02), (100, 0.02), (101, 0.021), (250, 0.17), (399, 0.319), (401, 0.32)]
)
def test_hockey_stick(ssb, f):
    options = {"F": 0.32, "F_min": 0.02, "limit": 100, "trigger": "0.4 B0"}
    assert advised(HockeyStick, assessment(ssb, points={"B0": 1000}), **options) == approx(f)


@pytest.mark.parametrize(("ssb", "f"), [(99.9, 0), (100, 0.3), (100.1, 0.3)])
def test_a_hockey_stick_without_width_is_a_step(ssb, f):
    assert advised(HockeyStick, assessment(ssb), F=0.3, limit=100, trigger=100) == f


@pytest.mark.parametrize(
    ("ssb", "h"),
    [(0, 0), (99, 0), (100, 0), (101, 4 / 303), (250, 0.8), (399, 1196 / 1197), (400, 1), (401, 1)],
)
def test_forty_ten_cuts_catch_and_not_f(ssb, h):
    given = advice(FortyTen, assessment(ssb, points={"B0": 1000, "F45%": 0.2}))
    assert given.overfishing_limit[0] == approx(catch(ssb, 0.2))
    assert given.values[0] == approx(catch(ssb, 0.2) * 0.939102 * h, rel=1e-6, abs=1e-12)


@pytest.mark.parametrize(
    ("m", "waited", "sigma"),
    [
        (0.1, 0, 0.5),
        (0.1, 1, 0.5),
        (0.15, 5, 0.65),
        (0.16, 5, 0.6664),
        (0.5, 12, 1.93),
        (0.5, 13, 2),
    ],
)
def test_forty_ten_is_more_cautious_as_the_assessment_ages(m, waited, sigma):
    stock = SimpleNamespace(natural_mortality=np.full((1, 1, 1), m), maturity=np.ones((1, 1)))
    given = assessment(intermediate_years=waited, biology=SimpleNamespace(stocks=[stock]))
    expected = catch(1000, 0.2) * np.exp(-0.12566135 * sigma)
    assert advised(FortyTen, given, F=0.2, unfished=1000) == approx(expected)


def test_forty_ten_ages_with_the_geometric_mean_of_both_sexes_mortality():
    """Gulf of Alaska arrowtooth flounder, in the seventh year of advice."""
    mortality = np.array([[[0.2, 0.2], [0.35, 0.35]]])
    stock = SimpleNamespace(natural_mortality=mortality, maturity=np.ones((1, 2)))
    given = assessment(intermediate_years=6, biology=SimpleNamespace(stocks=[stock]))
    allowed = advised(FortyTen, given, F=0.2, sigma=1, p_star=0.4, unfished=1000)
    assert allowed / catch(1000, 0.2) == approx(0.652, abs=5e-4)


@pytest.mark.parametrize(("year", "buffer"), [(2023, 0.874), (2024, 0.865), (2032, 0.803)])
def test_forty_ten_gives_the_councils_buffers_for_category_2_data_through_2020(year, buffer):
    stock = SimpleNamespace(natural_mortality=np.full((1, 1, 1), 0.1), maturity=np.ones((1, 1)))
    given = assessment(intermediate_years=year - 2021, biology=SimpleNamespace(stocks=[stock]))
    share = advised(FortyTen, given, F=0.2, sigma=1, unfished=1000) / catch(1000, 0.2)
    assert share == approx(buffer, abs=5e-4)


@pytest.mark.parametrize(
    ("ssb", "continuous", "original"),
    [
        (199, 0, 0),
        (200, 0, 0),
        (201, 0.15 / 150, 0.001),
        (275, 0.075, 0.075),
        (349, 0.149, 0.149),
        (350, 0.15, 0.15),
        (900, 0.15, 0.15),
    ],
)
def test_sessf_tier1(ssb, continuous, original):
    given = assessment(ssb, points={"B0": 1000, "FB48%": 0.15, "FB40%": 0.24})
    assert advised(Tier1, given) == approx(continuous)
    expected = original if ssb >= 350 else 1.2 * original  # its ramp aims at 0.24, not 0.2
    assert advised(Tier1, given, form="original") == approx(expected)


@pytest.mark.parametrize(("ssb", "f"), [(0, 0), (250, 0.15), (499, 0.2994), (500, 0.3), (501, 0.3)])
def test_ices_msy(ssb, f):
    assert advised(IcesMsy, assessment(ssb, points={"Fmsy": 0.3}), btrigger=500) == approx(f)


@pytest.mark.parametrize(
    ("ssb", "below_blim", "f"),
    [
        (600, "zero", 0.3),
        (599, "zero", 0),
        (599, "ramp", 0.2995),
        (600, "rebuild", 0.3),
        (599, "rebuild", np.log(599 / (600 - RECRUITS)) - M),
        (500, "rebuild", 0),
    ],
)
def test_ices_msy_below_blim(ssb, below_blim, f):
    options = {"F": 0.4, "btrigger": 800, "blim": 600, "below_blim": below_blim}
    assert advised(IcesMsy, assessment(ssb), **options) == approx(f)


@pytest.mark.parametrize("unconstrained", [-0.01, 0, 0.01, 0.49, 0.5, 0.51])
def test_escapement(unconstrained):
    ssb = (500 - RECRUITS) * np.exp(M + unconstrained)
    f = advised(Escapement, assessment(ssb), escapement=500, F_cap=0.5)
    assert f == approx(np.clip(unconstrained, 0, 0.5), abs=1e-9)


@pytest.mark.parametrize(
    ("rule", "options", "message"),
    [
        (ConstantF, {"F": "Fmys"}, "Did you mean 'Fmsy'"),
        (ConstantF, {"F": "B0"}, "unknown reference point"),
        (ConstantF, {"F": "F140%"}, "percentage"),
        (ConstantF, {"F": -1}, "0 or more"),
        (ConstantF, {"F": True}, "Give a number"),
        (ConstantF, {"F": {"Cdo": 1}}, "Did you mean 'Cod'"),
        (FortyTen, {"lower": 0.5}, "below upper"),
        (Tier1, {"limit": 0.5}, "below breakpoint"),
        (Tier3, {"overfishing_spr": 0.5}, "at most spr"),
        (IcesMsy, {}, "btrigger: this setting is required"),
    ],
)
def test_unusable_settings_are_refused(rule, options, message):
    with pytest.raises(InputError, match=message):
        advice(rule, assessment(), **options)
