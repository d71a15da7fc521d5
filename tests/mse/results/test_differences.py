"""Settings against the record that an earlier release made of them."""

import dataclasses

import pytest
from pydantic import Field

from mse.contracts import Options
from mse.contracts.options import Changes
from mse.experiment.loading import load
from mse.results.differences import differences, reordered
from mse.results.outline import Outline
from mse.running.experiment import settings_of
from tests.experiments import experiment


class Step(Options):
    year: int
    gradual: bool = False


class Override(Changes):
    sd: float | None = None


@dataclasses.dataclass
class Ramp:
    start: float = 0.0
    power: float = 1.0


class Own:
    """A user's rule. The record is from before `cap`, `ages`, `gradual` and `power`."""

    advises = "catch"

    class Options(Options):
        steps: list[Step] = Field(default_factory=lambda: [Step(year=1)])
        by_name: dict[str, Step] = Field(default_factory=lambda: {"Prey": Step(year=2)})
        override: Override = Override()
        ramp: Ramp = Field(default_factory=Ramp)
        cap: float | None = 0.2
        ages: list[int] = Field(default_factory=list)

    def advise(self, evidence):
        raise NotImplementedError


def loaded(**options):
    return load(experiment({"own": {"estimator": "perfect", "rule": {"type": Own, **options}}}))


def changes(**options):
    record, now = settings_of(loaded()), loaded(**options)
    rule = (policy := record["policies"]["own"])["rule"]
    del rule["cap"], rule["ages"], rule["steps"][0]["gradual"], rule["by_name"]["Prey"]["gradual"]
    del rule["ramp"]["power"], record["seed"], policy["data_lag"], policy["fallback"]
    del record["scenarios"]["base"]["operating_model"]["species"]["Prey"]["survey"]["q_known"]
    return list(differences(record, settings_of(now), (), Outline.of(now.experiment)))


def test_a_new_option_at_its_default_is_no_change():
    assert changes() == []
    assert changes(cap=0.2, ages=[], steps=[{"year": 1, "gradual": False}]) == []


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"cap": 0.3}, "cap was not set, and is now 0.3"),
        ({"cap": None}, "cap was not set, and is now None"),
        ({"ramp": {"power": 2}}, "ramp.power was not set"),
        ({"steps": [{"year": 1, "gradual": True}]}, "steps.0.gradual was not set"),
        ({"steps": [{"year": 1}, {"year": 2}]}, "steps was [{'year': 1}]"),
        ({"by_name": {"Prey": {"year": 2}, "Hunter": {"year": 2}}}, "by_name.Hunter was not set"),
        ({"by_name": {}}, "by_name.Prey was {'year': 2}, and is now not set"),
        ({"override": {"sd": None}}, "override.sd was not set"),
    ],
)
def test_any_other_value_is_a_change(options, expected):
    [found] = changes(**options)
    assert found.startswith(f"policies.own.rule.{expected}")


def test_the_order_of_a_table_by_name_counts_and_that_of_options_does_not():
    steps = {"Prey": {"year": 1}, "Hunter": {"year": 2}}
    record, now = settings_of(loaded(by_name=steps)), loaded(by_name=dict(reversed(steps.items())))
    record["policies"]["own"] = dict(reversed(record["policies"]["own"].items()))
    assert list(reordered(record, settings_of(now), (), Outline.of(now.experiment))) == [
        "policies.own.rule.by_name was in the order Prey, Hunter, and is now Hunter, Prey"
    ]
