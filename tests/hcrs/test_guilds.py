from types import SimpleNamespace

import numpy as np
import pytest

from hcrs.guilds import GuildRamp, GuildStep
from mse.contracts.options import validated
from mse.errors import InputError

SPECIES = "Cod", "Hake", "Herring", "Skate"
COMMON = {"guilds": {"hunters": ["Cod", "Hake"]}, "unfished_biomass": 1000.0, "years": 1}
GEARS = {
    "trawl": {"guilds": ["hunters", "Skate"], "least": 0.02, "most": 0.32},
    "seine": {"guilds": ["Herring"]},
    "idle": {},
}
DETECTION = {"species_detection": True, "buffer": {"Hake": 0.125}}


def advice(plugin, biomass, **settings):
    rule = plugin(validated(plugin.Options, COMMON | settings), SPECIES)
    series = SimpleNamespace(biomass=np.atleast_2d(biomass).astype(float))
    return rule.advise(SimpleNamespace(series=series), [])


@pytest.mark.parametrize(
    ("tonnes", "effort"),
    [
        (0, 0.02),
        (99, 0.02),
        (100, 0.02),
        (101, 0.021),
        (250, 0.17),
        (399, 0.319),
        (400, 0.32),
        (401, 0.32),
    ],
)
def test_the_ramp_follows_each_gears_weakest_guild(tonnes, effort):
    for biomass in [tonnes, tonnes, 900, 900], [900, 900, 900, tonnes], [0, 2 * tonnes, 900, 900]:
        found = advice(GuildRamp, biomass, gears=GEARS, most=0.5)
        assert found.kind == "effort"
        assert found.values == pytest.approx([effort, 0.5, 0])


@pytest.mark.parametrize(
    ("hake", "effort"),
    [
        (0, 0.02),
        (101, 0.02),
        (224, 0.02),
        (225, 0.02),
        (226, 0.021),
        (524, 0.319),
        (525, 0.32),
        (526, 0.32),
    ],
)
def test_a_buffer_moves_a_species_ramp_but_never_below_the_least_effort(hake, effort):
    found = advice(GuildRamp, [2000, hake, 900, 900], gears=GEARS, **DETECTION)
    assert found.values[0] == pytest.approx(effort)


def test_without_gears_one_effort_follows_the_weakest_guild():
    assert advice(GuildRamp, [900, 900, 250, 900]).values == pytest.approx([0.1])


@pytest.mark.parametrize("plugin", [GuildRamp, GuildStep])
@pytest.mark.parametrize(("tonnes", "banned"), [(199, True), (200, True), (201, False)])
def test_bans_at_and_around_their_level(plugin, tonnes, banned):
    assert advice(plugin, [0, 2 * tonnes, 900, 900]).banned.tolist() == [
        banned,
        banned,
        False,
        False,
    ]
    assert not advice(plugin, [900, tonnes, 900, 900]).banned.any()
    detected = advice(plugin, [900, tonnes, 900, 900], **DETECTION)
    assert detected.banned.tolist() == [False, banned, False, False]


STEPS = {"thresholds": [0.125, 0.25, 0.5], "efforts": [0.01, 0.1, 0.3]}


@pytest.mark.parametrize(
    ("tonnes", "effort"),
    [
        (0, 0.01),
        (124, 0.01),
        (125, 0.01),
        (126, 0.1),
        (249, 0.1),
        (250, 0.1),
        (251, 0.3),
        (499, 0.3),
        (500, 0.3),
        (501, 0.3),
    ],
)
def test_the_steps_follow_the_weakest_guild_or_species(tonnes, effort):
    assert advice(GuildStep, [900, 900, tonnes, 900], **STEPS).values.tolist() == [effort]
    biomass = [2000, tonnes + 125, 900, 900]
    assert advice(GuildStep, biomass, **STEPS, **DETECTION).values.tolist() == [effort]
    assert advice(GuildStep, biomass, **STEPS).values.tolist() == [0.3]


def test_status_is_the_mean_of_the_last_years():
    biomass = np.array([[0.0], [100], [250], [400]]) * np.ones(4)
    assert advice(GuildRamp, biomass, years=3).values == pytest.approx([0.1])


def test_without_unfished_biomass_status_is_of_ssb():
    rule = GuildRamp(GuildRamp.Options(), ["Cod"])
    forecast = SimpleNamespace(ssb_per_recruit=lambda f: 2 + f, mean_recruits=np.array([500.0]))
    series = SimpleNamespace(ssb=np.array([[250.0]]), biomass=np.array([[900.0]]))
    assert rule.needs == {"forecast", "per_recruit"}
    assert rule.advise(
        SimpleNamespace(series=series, forecast=forecast), []
    ).values == pytest.approx([0.1])


@pytest.mark.parametrize(
    ("plugin", "settings", "message"),
    [
        (GuildRamp, {"limit": 0.4}, "limit must be below trigger"),
        (GuildRamp, {"gears": {"net": {"least": 0.3}}}, "least must not be above most"),
        (GuildRamp, {"gears": {"net": {"guilds": ["hunter"]}}}, "Did you mean 'hunters'"),
        (GuildRamp, {"guilds": {"a": ["Cod"], "b": ["Cod"]}}, "Cod is in both a and b"),
        (GuildRamp, {"guilds": {"Cod": ["Hake"]}}, "that is a species outside it"),
        (GuildRamp, {"buffer": 0.1}, "species_detection"),
        (GuildStep, {"unfished_biomass": {"Cod": 1.0}}, "give a value for Hake"),
        (GuildStep, {"thresholds": [0.4, 0.3], "efforts": [0, 1]}, "must rise"),
        (GuildStep, {"efforts": [0.1]}, "give 5 efforts"),
        (GuildStep, {"ban_level": 2.0}, "above the last threshold"),
    ],
)
def test_mistakes_are_named(plugin, settings, message):
    with pytest.raises(InputError, match=message):
        advice(plugin, [1, 1, 1, 1], **settings)
