import codecs

import numpy as np
import pytest

import mse
from mse.contracts import Streams
from mse.experiment.loading import load, shipped
from mse.experiment.planning import plan
from mse.loop.replicate import run_replicate
from mse.running.experiment import settings_of
from operating_models.ceattle import Ceattle
from tests.experiments import ASSESSED, PERFECT, assert_same, experiment, pairing, small_model
from tests.workbooks import put, save_xlsx, two_species


def problems(settings):
    with pytest.raises(mse.InputError) as caught:
        pairing(**settings) if "policy" in settings else load(settings)
    return str(caught.value)


def test_all_mistakes_are_reported_at_once_with_the_nearest_name():
    """Pitfall 5."""
    policies = {
        "a": PERFECT | {"rule": "constant_sp"},
        "b": PERFECT | {"rule": {"type": "constant_spr", "spr": 40}, "asessment_interval": 2},
        "c": {"rule": "no_fishing", "fallback": "nofishing"},
    }
    text = problems(experiment(policies, replicate=3, model=small_model(max_F=2)))
    for expected in (
        "unknown setting 'replicate'. Did you mean 'replicates'?",
        "scenarios.base.operating_model: unknown setting 'max_F'. Did you mean 'max_f'?",
        "policies.a.rule: unknown rule 'constant_sp'. Did you mean 'constant_spr'?",
        "Did you mean 'assessment_interval'?",
        "spr: 40 is not allowed",
        "policies.c.estimator: this setting is required",
        "Did you mean 'no_fishing'?",
    ):
        assert expected in text


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"policy": PERFECT | {"rule": {"type": "constant_f", "F": {"Prey": 0.1}}}}, "Hunter too"),
        ({"policy": PERFECT, "observations": {"fleets": {"Prey survy": {}}}}, "'Prey survey'"),
        ({"policy": PERFECT, "model": small_model(climate={"temp": 3})}, "'temperature'"),
        ({"policy": PERFECT, "model": small_model(recruitment={"curve": "ricker"})}, "steepness"),
        ({"policy": PERFECT, "model": {"type": "ceattle", "data": "none.xlsx"}}, "Use --data"),
        (
            {"policy": ASSESSED | {"estimator": {"type": "ceattle", "predation": True}}}
            | {"observations": {"stomachs": {"sampled": False}}},
            "needs diet, which this scenario does not observe",
        ),
    ],
)
def test_what_does_not_suit_the_system_is_refused_before_the_run(settings, message):
    assert message in problems(settings)


def test_scenarios_must_share_their_years():
    settings = experiment()
    settings["scenarios"]["other"] = {"operating_model": small_model(last_year=2000)}
    with pytest.raises(mse.InputError, match="its history ends in 2000"):
        mse.run(settings, "never written")


def test_common_settings_merge_unless_another_plug_in_is_chosen():
    common = {"estimator": "perfect", "rule": {"type": "npfmc_tier3", "alpha": 0.2}}
    own = {"a": {"rule": {"spr": 0.5}}, "b": {"rule": {"type": "constant_spr"}}}
    policies = load(experiment(own, all_policies=common)).experiment.policies
    assert policies["a"].rule.options.model_dump(include={"spr", "alpha"}) == {
        "spr": 0.5,
        "alpha": 0.2,
    }
    assert policies["b"].rule.written() == {"type": "constant_spr", "spr": 0.4, "multiplier": 1}


@pytest.mark.parametrize(
    "save",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", "\r\n").encode(),
    ],
)
def test_an_experiment_reads_the_same_however_it_was_saved(tmp_path, save):
    (tmp_path / "e.toml").write_bytes(save(shipped()["demo"].read_text(encoding="utf-8")))
    dumps = (load(source).experiment.model_dump() for source in (tmp_path / "e.toml", "demo"))
    assert next(dumps) == next(dumps)


@pytest.mark.parametrize(
    ("content", "message"), [(b"years = \n", "line 1"), (b"\ntitle = '\xe9'", "line 2.*UTF-8")]
)
def test_a_broken_file_is_refused_by_line(tmp_path, content, message):
    (tmp_path / "e.toml").write_bytes(content)
    with pytest.raises(mse.InputError, match=rf"e\.toml.*{message}"):
        load(tmp_path / "e.toml")


def test_a_policy_can_override_and_bias_the_assessors_biology():
    true = pairing().biology
    changes = {"natural_mortality": {"values": {"Prey": [0.9, 0.5]}, "bias": {"Hunter": 1.5}}}
    told = pairing(PERFECT | {"biology": changes | {"weight": {"bias": 2.0}}}).biology
    assert told.stocks[0].natural_mortality[-1, 0].tolist() == [0.9, 0.5, 0.5, 0.5, 0.5]
    np.testing.assert_allclose(told.stocks[1].natural_mortality, 0.3)
    np.testing.assert_allclose(told.fleets[3].weight, 2 * true.fleets[3].weight)


def test_natural_mortality_can_come_from_another_file(tmp_path):
    book = two_species()
    model = {"type": "ceattle", "data": str(save_xlsx(book, tmp_path / "truth.xlsx"))}
    put(book, "M1_base", "Age1", 0.77, Species=1)
    assumed = {"natural_mortality": {"file": str(save_xlsx(book, tmp_path / "other.xlsx"))}}
    own = pairing(PERFECT | {"biology": assumed}, model=model)
    assert own.biology.stocks[0].natural_mortality[-1, 0, :2].tolist() == [0.77, 0.35]
    assert own.model.biology.stocks[0].natural_mortality[-1, 0, 0] == 0.35


def test_assumed_biology_follows_an_edit_to_a_file_beside_the_named_one(tmp_path, monkeypatch):
    book, read = two_species(), Ceattle.read
    model = {"type": "ceattle", "data": str(save_xlsx(book, tmp_path / "truth.xlsx"))}
    monkeypatch.setattr(Ceattle, "read", lambda path: read(path.with_name("beside.xlsx")))
    policy = PERFECT | {"biology": {"natural_mortality": {"file": model["data"]}}}
    for m in 0.77, 0.88:
        put(book, "M1_base", "Age1", m, Species=1)
        save_xlsx(book, tmp_path / "beside.xlsx")
        assert pairing(policy, model=model).biology.stocks[0].natural_mortality[-1, 0, 0] == m


def test_projected_years_do_not_count_towards_the_years_that_ceattle_needs():
    paired = pairing(ASSESSED)
    short = paired.observer.history(Streams(1, 1)).through(paired.biology.first_year + 2)
    with pytest.raises(mse.InputError, match="5 years or more, not 3"):
        paired.estimator.check(paired.biology, short)


@pytest.mark.parametrize(
    ("common", "own"),
    [
        ({"autocorrelation": 0.5}, {"species": {"Prey": {"autocorrelation": 0.0}}}),
        ({"surveys": {"bias": 2.0}}, {"fleets": {"Prey survey": {"bias": 1.0}}}),
    ],
)
def test_the_record_of_an_experiment_tells_a_default_from_what_is_inherited(common, own):
    def given(settings):
        if "surveys" in settings:
            return experiment({"only": ASSESSED}, observations=settings)
        return experiment({"only": ASSESSED}, model=small_model(recruitment=settings))

    ((group, names),) = own.items()
    inheriting = given(common | {group: {name: {} for name in names}})
    record = settings_of(load(inheriting))
    assert record != settings_of(load(given(common | own)))
    runs = (plan(load(x)).pairings["base", "only"] for x in (inheriting, record))
    assert_same(*(run_replicate(paired, Streams(1, 1)).arrays for paired in runs))
