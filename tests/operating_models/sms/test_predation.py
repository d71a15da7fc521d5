from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mse.contracts import Series
from mse.errors import InputError
from operating_models.sms.parameters import Species
from operating_models.sms.predation import Sizes
from tests.operating_models.sms.small import built, first_year, fished, small

F = np.array([0.3, 0.2])
SPREAD = {name: {"cv": 0.15, "groups": 3} for name in ("Prey", "Hunter")}
AREAS = {
    "North": {
        "share": 0.4,
        "distribution": {"Prey": [0.9, 0.7], "Hunter": [[0.2], [0.5], [0.1, 0.3], [0.2]]},
        "vulnerability": {"Hunter": {"Prey": 2.0}},
        "fishing": {"Prey": 3.0},
    },
    "South": {
        "share": 0.6,
        "distribution": {"Prey": [0.1, 0.3], "Hunter": [[0.8], [0.5], [0.9, 0.7], [0.8]]},
    },
}


def course(**settings):
    model = built(small(**settings))
    return Series.of([*model.history, *fished(model, 4)[0]]).ssb


@pytest.fixture(scope="module")
def plain():
    return course()


@pytest.fixture(scope="module")
def intricate():
    return first_year(small(sizes=SPREAD, areas=AREAS, m2_from="mean"))


@pytest.mark.parametrize(
    "settings",
    [
        {"areas": {"All": {"share": 1, "fishing": {"Prey": 7}}}},
        {"areas": {"A": {"share": 0.3}, "B": {"share": 0.7}}},
        {"sizes": {"Prey": {"cv": 0.2, "groups": 1}, "Hunter": {"cv": 0}}},
        {"sizes": {"Prey": {"lengths": [5, 10, 15, 20, 24, 28], "key": np.eye(6).tolist()}}},
    ],
)
def test_a_split_that_changes_nothing(plain, settings):
    assert_allclose(course(**settings), plain, rtol=1e-11)


@pytest.mark.parametrize("settings", [{"areas": AREAS}, {"sizes": SPREAD}, {"m2_from": "mean"}])
def test_each_option_has_an_effect(plain, settings):
    assert np.abs(course(**settings) / plain - 1).max() > 1e-4


@given(st.tuples(st.floats(0, 3), st.floats(0, 3)))
def test_deaths_by_cause_sum_to_the_fall_in_numbers(intricate, f):
    outcome, layout = intricate.project_year(np.array(f)), intricate.parameters.layout
    numbers, z = outcome.numbers[0], outcome.z[0]
    later = numbers[1:] * layout.alive[:-1]
    assert_allclose((numbers * np.exp(-z))[:-1, layout.is_assessed], later[:, layout.is_assessed])
    fall = numbers * -np.expm1(-z)
    eaten = fall * outcome.m2[0] / np.where(z > 0, z, 1)
    natural = intricate.parameters.m1[0] * outcome.mean_numbers[0]
    assert_allclose(outcome.caught[0] + eaten + natural, fall, rtol=1e-12)


def test_from_mean_numbers_predators_eat_their_ration(intricate):
    outcome, layout = intricate.project_year(F, with_consumption=True), intricate.parameters.layout
    assert_allclose(
        outcome.consumption[0].sum(axis=0)[:-1], outcome.eaten[0].sum(axis=0), rtol=1e-11
    )
    assert_allclose(outcome.consumption[0, layout.slices[2]].sum(axis=1), [0, 20 * 500, 30 * 900])


def test_areas_add_up_as_separate_seas():
    areas = {"A": {"share": 0.25, "distribution": {"Prey": 0.8}, "fishing": {"Prey": 2}}}
    areas["B"] = {"share": 0.75, "distribution": {"Prey": 0.2}}
    whole, year = first_year(small(areas=areas)), first_year(small())
    layout, caught = year.parameters.layout, 0
    for share, of_prey, effort in (0.25, 0.8, 2 / 1.8), (0.75, 0.2, 1 / 1.8):
        part = replace(
            year,
            parameters=replace(
                year.parameters, other_numbers=year.parameters.other_numbers * share
            ),
            suitability=(year.suitability[0], year.suitability[1] * share),
            numbers=whole.numbers * layout.by_class([of_prey, share]),
        )
        caught += part.project_year(F * [effort, 1]).caught[0, 0]
    assert_allclose(whole.project_year(F).caught[0, 0], caught, rtol=1e-12)


def test_size_groups_follow_the_paper_s_equations():
    sizes = {"Prey": {"lengths": [10, 20], "key": [[3, 1]] * 6}}
    year = first_year(small(sizes=sizes, other_predators={}))
    prey, hunter = year.parameters.layout.slices
    weight, key = year.parameters.weight[0, 0], np.array([0.75, 0.25])
    own, w = weight[hunter][1:, None, None], weight[prey][1:, None] * np.array([1, 8]) / 2.75
    suit = np.exp(-(np.log(own / w / 40) ** 2) / (2 * 1.5**2)) * (own / w >= 3)
    fish = year.numbers[prey][1:, None] * key
    food = 1e6 + (suit * fish * w).sum(axis=(1, 2), keepdims=True)
    m2 = (year.numbers[hunter][1:, None, None] * 0.75 * own**0.8 * suit / food).sum(axis=0)
    z = m2 + 0.3 / 4
    mean = fish * -np.expm1(-z) / z
    dead = (mean * z).sum(axis=1)
    at_age = -np.log(1 - dead / fish.sum(axis=1)) * (mean * m2).sum(axis=1) / dead
    assert_allclose(year.project_year(0 * F).m2[0, 0, prey][1:], at_age, rtol=1e-10)


def test_the_mesh_correction_undoes_selection():
    lengths, true = np.array([8.0, 10, 12]), np.array([[0.6, 0.3, 0.1], [0.2, 0.3, 0.5]])
    seen = true * [0.1, 0.5, 0.9]
    sizes = Sizes(lengths=list(lengths), key=seen.tolist(), mesh={"l50": 10, "range": 2})
    key, weight = sizes.by_age(Species(name="Fish", last_age=1))
    assert_allclose(key, true)
    assert_allclose((key * weight).sum(axis=1), 1)


@pytest.mark.parametrize(
    ("predator", "by_size"),
    [
        (
            {"size_slope": 0.4, "size_factor": {"Prey": 1.2}, "size_log_sd": 0.9},
            lambda own, r: np.exp(-((np.log(r / 40**1.2 / own**0.4) / 0.9) ** 2) / 2) * (r >= 3),
        ),
        (
            {"preference": "uniform", "size_ratio": 100, "ratio_range": [10, 60]},
            lambda own, r: (r >= 10) & (r <= 60),
        ),
        (
            {"preference": "constrained", "size_ratio": 100, "ratio_range": [10, 60]}
            | {"range_slopes": [0.5, 0.8]},
            lambda own, r: (r >= 10 * own**0.5) & (r <= 60 * own**0.8),
        ),
    ],
)
def test_size_preferences(predator, by_size):
    overlap = {"Prey": [1, 1, 1, 0.5], "other_food": [1, 1, 1, 3]}
    settings = small(predator | {"overlap": overlap, "other_food_slope": 0.2}, other_predators={})
    year = first_year(settings)
    prey, own = (year.parameters.weight[0, 3, place] for place in year.parameters.layout.slices)
    expected = 0.5 * by_size(own[:, None], own[:, None] / prey)
    assert 0 < (expected > 0).mean() < 1
    assert_allclose(year.suitability[0][3, 0], expected, rtol=1e-11)
    assert_allclose(year.suitability[1][3, 0], 3e6 * own**0.2)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"areas": {"A": {"share": 0.5}}}, "sum to 0.5"),
        ({"areas": {"A": {"share": 1, "distribution": {"Prey": 0.5}}}}, "distribution of Prey"),
        ({"areas": {"A": {"share": 1, "fishing": {"Seal": 2}}}}, "areas.A: fishing: unknown"),
        ({"sizes": {"Prey": {"lengths": [9], "key": [[1]]}}}, "sizes.Prey: key: give 6 rows"),
        ({"sizes": {"Prey": {"cv": 0.1, "mesh": {"l50": 1, "range": 1}}}}, "observed key"),
        ({"predator": {"prey": {"Pray": 1}}}, "species.Hunter: prey.*Did you mean 'Prey'"),
        ({"predator": {"overlap": {"Prey": [1, 2]}}}, "give 4 values"),
        ({"predator": {"preference": "uniform"}}, "size_ratio can only be used"),
        ({"predator_abundance": {"Hunter": 2}}, "unknown other predator 'Hunter'"),
        ({"like_years": [2020, 2021]}, "can only be used with data"),
        ({"recruitment": {"curve": "ricker"}}, "give steepness"),
    ],
)
def test_settings_that_cannot_work_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        built(small(**settings))
