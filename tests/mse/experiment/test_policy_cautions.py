import numpy as np
import pytest
from pydantic import Field

from mse.contracts import Advice, FLevel, Options, PerSpecies, SsbLevel
from mse.contracts.levels import Level, levels_in
from mse.experiment.loading import load
from mse.experiment.planning import plan
from mse.experiment.policy_cautions import policy_cautions
from tests.experiments import experiment, small_model
from tests.hcrs.cod import cod

BEVERTON_HOLT = {"curve": "beverton_holt", "steepness": 0.6}


def hunted(**settings):
    """Hunter was fished hard throughout, so without fishing it would eat far more Prey."""
    model = small_model(**settings)
    hunter = model["species"]["Hunter"]
    hunter["fishery"]["F"], hunter["recruits"] = 1.0, 200_000
    model["species"]["Prey"]["fishery"]["F"] = 0.05
    return model


def overeaten():
    return hunted(
        recruitment={"species": {"Prey": {"curve": "beverton_holt", "alpha": 60, "beta": 3e-5}}}
    )


def warned(model, words, *policies):
    """For each policy, the subjects of its cautions of one kind."""
    named = {str(k): {"estimator": "perfect"} | own for k, own in enumerate(policies)}
    planned = plan(load(experiment(named, model=model)))
    found = (
        policy_cautions(planned.scenarios["base"], policy, planned.pairings["base", name])
        for name, policy in planned.experiment.policies.items()
    )
    return [[caution.subject for caution in own if words in caution.problem] for own in found]


def species(subjects):
    return [[subject.split(" (")[0] for subject in own] for own in subjects]


class Ramp(Options):
    trigger: SsbLevel | None = None


class OwnOptions(Options):
    F: PerSpecies[FLevel] = "F40%"
    ramp: Ramp = Field(default_factory=Ramp)
    label: str = "B40%"


class OwnRule:
    Options, advises, needs = OwnOptions, "F", frozenset({"per_recruit"})

    def __init__(self, options, species):
        self._n = len(species)

    def advise(self, assessment, past):
        return Advice("F", np.zeros(self._n))


def test_levels_are_found_in_tables_defaults_and_nested_options():
    options = OwnOptions(F={"Cod": 0.3}, ramp={"trigger": "0.5 b35%"})
    assert list(levels_in(options, ["Cod", "Sprat"])) == [
        Level("Cod", "F", 0.3, ""),
        Level("Sprat", "F", 1, "F40%"),
        Level("Cod", "ssb", 0.5, "B35%"),
        Level("Sprat", "ssb", 0.5, "B35%"),
    ]


def test_an_index_rule_that_starts_from_a_closed_year():
    stuck = [
        {"rule": "index_two_over_three"},
        {"rule": {"type": "index_rfb", "form": "rb"}},
        {"species_rules": {"Cod": "index_slope"}},
    ]
    free = [{"rule": {"type": "index_slope", "first_advice": 9000}}, {"rule": "npfmc_tier3"}]
    closed = cod(f=[0.3] * 19 + [0.0], history_years=20)
    assert warned(closed, "closed", *stuck, *free) == [["Cod (0 t in 2025)"]] * 3 + [[], []]
    assert warned(cod(), "closed", *stuck) == [[], [], []]


@pytest.mark.parametrize(("last_f", "held"), [(0.0, []), (0.001, ["Cod"]), (0.3, [])])
def test_a_limit_on_increases_that_starts_from_almost_nothing(last_f, held):
    model, policy = cod(f=[0.3] * 19 + [last_f], history_years=20), {"rule": "npfmc_tier3"}
    limited = policy | {"max_increase": 0.2}
    found = warned(model, "max_increase", limited, limited | {"min_catch": 5000}, policy)
    assert species(found) == [held, [], []]


def test_a_rule_that_steers_by_a_b40_near_b0():
    steering = [
        {"rule": "npfmc_tier3"},
        {"rule": {"type": "npfmc_tier3", "spr": 0.2}},
        {"rule": "hockey_stick"},
        {"rule": {"type": "hockey_stick", "trigger": {"Hunter": 1000}}},
        {"rule": "no_fishing", "species_rules": {"Prey": "npfmc_tier3"}},
        {"rule": "constant_spr", "max_decrease": 0.1, "suspend_limits_below": "0.5 B35%"},
        {"rule": {"type": OwnRule, "ramp": {"trigger": "B40%"}}},
    ]
    others = [
        {"rule": "constant_spr"},
        {"rule": {"type": "hockey_stick", "trigger": {"Prey": "0.4 B0"}}},
        {"rule": "npfmc_tier3", "species_rules": {"Prey": "constant_spr"}},
        {"rule": OwnRule},
    ]
    found = warned(hunted(), "B40%", *steering, *others)
    assert species(found) == [["Prey"]] * len(steering) + [[]] * len(others)
    assert len({subject for own in found for subject in own}) == 1
    assert warned(cod(), "B40%", steering[0]) == [[]]


def test_a_rule_that_steers_by_an_unfished_state_that_does_not_exist():
    policies = [{"rule": name} for name in ("sessf_tier1", "pfmc_40_10", "npfmc_tier3")]
    assert warned(overeaten(), "", *policies) == [["Prey"], ["Prey"], []]


def test_an_unfished_state_that_is_assessed_without_a_curve():
    sessf = {"estimator": "ceattle", "rule": "sessf_tier1"}
    flat = [
        sessf,
        sessf | {"rule": {"type": "constant_f", "F": "FB35%"}},
        sessf | {"rule": {"type": "pfmc_40_10", "unfished": "dynamic B0"}},
        sessf | {"reference_points": {"recruitment": {"sd": 0.5}}},
    ]
    sound = [
        sessf | {"reference_points": {"recruitment": BEVERTON_HOLT}},
        sessf | {"estimator": "shortcut"},
        sessf | {"rule": "npfmc_tier3"},
        sessf | {"rule": {"type": "sessf_tier1", "F": "F48%", "unfished": 200_000}},
    ]
    assert warned(cod(), "curve", *flat, *sound) == [["Cod"]] * 4 + [[]] * 4
    # Hunter's true recruitment is constant, so mean recruitment is right for it.
    assert warned(
        small_model(recruitment={"species": {"Prey": BEVERTON_HOLT}}), "curve", sessf
    ) == [["Prey"]]


def test_a_number_for_f_on_another_scale():
    model = next(iter(load("demo_sms").given["scenarios"].values()))["operating_model"]
    first, second = model["species"]
    number = {"estimator": "ceattle", "rule": {"type": "constant_f", "F": 0.31}}
    cases = [
        (number, [first, second]),
        (number | {"rule": {"type": "constant_f", "F": {first: 0, second: 0.3}}}, [second]),
        (number | {"rule": {"type": OwnRule, "F": {first: 0.3}}}, [first]),
        (number | {"rule": {"type": "ices_escapement", "escapement": 1000}}, [first, second]),
        (number | {"f_ages": {first: [1, 2]}}, [second]),
        (number | {"f_ages": [1, 2]}, []),
        (number | {"rule": "hockey_stick"}, []),
        (number | {"estimator": "sms"}, []),
        (number | {"estimator": "perfect"}, []),
    ]
    policies, expected = zip(*cases, strict=True)
    assert warned(model, "scale", *policies) == list(expected)
