"""mse init, mse list and mse check-plugin."""

import numpy as np
import pytest

import mse
from mse.contracts import Advice
from mse.experiment.loading import load
from mse.registry import METHODS, installed
from operating_models.ceattle import Ceattle
from tests.experiments import experiment, small_model
from tests.workbooks import save_xlsx, two_species


class Sound:
    advises = "catch"

    def __init__(self, options, species):
        self.calls = 0

    def advise(self, assessment, past):
        return Advice("catch", 0.1 * assessment.series.biomass[-1])


class Counting(Sound):
    def advise(self, assessment, past):
        self.calls += 1
        return Advice("catch", self.calls * np.ones(2))


class Random(Sound):
    def advise(self, assessment, past):
        return Advice("catch", np.random.default_rng().random(2))


class OneNumber(Sound):
    def advise(self, assessment, past):
        return Advice("catch", 5.0)


class Poaching(Ceattle):
    def advance(self, state, advice, streams):
        return super().advance(state, Advice(advice.kind, 1.1 * advice.values), streams)


def test_init_never_overwrites(tmp_path, command):
    name = tmp_path / 'my "study" 1.5'
    assert command("init", name)[0] == 0
    assert mse.check(f"{name}.toml")
    code, text = command("init", name)
    assert code == 2 and "exists already" in text


def test_init_finds_the_data_from_the_experiments_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_xlsx(two_species(), tmp_path / "Køb.xlsx")
    assert 'data = "../Køb.xlsx"' in mse.init("studies/a", data="Køb.xlsx").read_text("utf-8")
    with pytest.raises(mse.InputError, match="other"):
        mse.init("b", data="other.xlsx")
    assert not (tmp_path / "b.toml").exists()


def test_list_shows_options_and_defaults(command):
    assert "alpha = 0.05" in command("list")[1]
    assert "linf (required)" in command("list", "index_rfb")[1]
    assert '"last_assessment"' in command("list", "experiment")[1]
    assert all(command("list", name)[0] == 0 for kind in METHODS for name in installed(kind))
    assert "Did you mean 'shortcut'" in command("list", "shortcat")[1]


def test_a_listed_experiment_can_be_saved_and_used(command, tmp_path):
    (tmp_path / "mine.toml").write_text(command("list", "demo")[1], "utf-8")
    assert load(tmp_path / "mine.toml").given == load("demo").given
    assert "highest yearly probability" in command("list", "risk_3")[1]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (r'data = "C:\Users\me\data.xlsx"', "In a path, write /"),
        ("rule = “npfmc_tier3”", "straight quotation marks"),
        ("rule = npfmc_tier3", "Put text in quotation marks.\n    rule = npfmc_tier3"),
        ("predation = TRUE", "lower case"),
        ("at_least = 0,5", "like 1000.5"),
        ("[metrics]", "given twice"),
        ("replicates = 5", "above the first"),
    ],
)
def test_slips_in_an_experiment_come_with_their_fix(tmp_path, line, message):
    path = mse.init(tmp_path / "study")
    path.write_text(f"{path.read_text('utf-8')}{line}\n", "utf-8")
    with pytest.raises(mse.InputError, match=message):
        load(path)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("pass", "takes options and one more argument"),
        ("def __init__(self, options, species): options.rate", r"'rate' \(.*rule.py, line 4\)"),
        ("class Options: rate = 1", "must derive from mse.contracts.Options"),
        ("import my_helpers", "line 4.*only what is installed"),
    ],
)
def test_slips_in_a_local_rule_are_explained(tmp_path, line, message):
    text = f"class Rule:\n  advises = 'catch'\n  def advise(self, a, past): ...\n  {line}\n"
    (tmp_path / "rule.py").write_text(text)
    with pytest.raises(mse.InputError, match=message):
        mse.check_plugin(f"{tmp_path / 'rule.py'}:Rule", on=experiment())


def test_a_sound_rule_passes_the_contract_check():
    assert "a replicate leaves no trace on the next" in mse.check_plugin(Sound, on=experiment())


@pytest.mark.parametrize(
    ("plugin", "message"),
    [(Counting, "keep no state"), (Random, "same seed"), (OneNumber, "there are 2 species")],
)
def test_a_faulty_rule_is_told_what_it_breaks(plugin, message):
    with pytest.raises(mse.InputError, match=message):
        mse.check_plugin(plugin, on=experiment())


def test_an_operating_model_is_held_to_its_quota():
    options = {key: value for key, value in small_model().items() if key != "type"}
    assert "the forecast is exact" in mse.check_plugin(Ceattle, options)
    with pytest.raises(mse.InputError, match="no more is caught than the quota"):
        mse.check_plugin(Poaching, options)


@pytest.mark.parametrize(
    ("name", "kind"),
    [("standard", None), ("shortcut", None), ("index", None), ("ceattle", "estimator")],
)
def test_built_in_plug_ins_keep_their_contracts(name, kind):
    assert "it can be sent to workers" in mse.check_plugin(name, kind=kind, on=experiment())
