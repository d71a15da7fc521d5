"""The faults that users of other MSE tools have met inside the year loop."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from estimators.ceattle import CeattleEstimator
from mse.contracts import Advice, FitStatus, Options, Streams
from mse.dynamics.projection import ProjectedModel
from mse.loop.replicate import run_replicate
from tests.experiments import ASSESSED, PERFECT, assert_same, pairing, replicate, small_model


class ScriptOptions(Options):
    catches: list[list[float]]


class Scripted:
    Options = ScriptOptions
    advises = "catch"

    def __init__(self, options, species):
        self.catches = options.catches

    def advise(self, assessment, past):
        return Advice("catch", np.array(self.catches[len(past) % len(self.catches)]))


def scripted(*catches, estimator="perfect"):
    return {"estimator": estimator, "rule": {"type": Scripted, "catches": list(catches)}}


class FailsIn2027(CeattleEstimator):
    def assess(self, evidence):
        assessment = super().assess(evidence)
        failed = assessment.advice_year == 2027
        return replace(assessment, status=FitStatus.NOT_CONVERGED) if failed else assessment


def test_different_seeds_share_no_replicate():
    """Pitfall 1: seeds made as seed + replicate."""
    draws = {
        Streams(seed, r).normal("recruitment/Cod", 2030) for seed in (1, 2) for r in range(500)
    }
    assert len(draws) == 1000


def test_policies_meet_the_same_recruitment():
    """Pitfall 2."""
    runs = [replicate(p) for p in (PERFECT, ASSESSED, PERFECT | {"rule": "no_fishing"})]
    assert np.ptp(runs[0]["recruits"][:, 0]) > 0
    for other in runs[1:]:
        np.testing.assert_array_equal(other["recruits"], runs[0]["recruits"])
        np.testing.assert_array_equal(other["ssb_unfished"], runs[0]["ssb_unfished"])


def test_the_assessment_interval_does_not_shift_observation_noise():
    """Pitfall 3. Under the same catches, the same years must get the same assessments."""
    policy = scripted([20_000, 5_000], estimator={"type": "ceattle", "tolerance": 1e-8})
    yearly, sparse = replicate(policy), replicate(policy | {"assessment_interval": 2})
    np.testing.assert_allclose(sparse["ssb_estimate"][::2], yearly["ssb_estimate"][::2], rtol=1e-7)
    assert sparse["fit_status"][:, 0].tolist() == [0, 1, 0, 1, 0]
    assert np.isnan(sparse["ssb_estimate"][1::2]).all()


def test_the_quota_stands_between_assessments():
    advice = replicate(PERFECT | {"assessment_interval": 3})["advice"]
    assert (advice[0] == advice[2]).all()
    assert (advice[2] != advice[3]).all()


@pytest.mark.parametrize("fallback", ["last_advice", "no_fishing"])
def test_a_failed_fit_keeps_its_replicate_under_the_fallback(fallback):
    """Pitfall 8."""
    run = replicate(ASSESSED | {"estimator": FailsIn2027, "fallback": fallback})
    assert run["fit_status"][:, 0].tolist() == [0, 2, 0, 0, 0]
    expected = run["advice"][0] if fallback == "last_advice" else 0
    np.testing.assert_array_equal(run["advice"][1], expected)
    assert np.isfinite(run["ssb"]).all()


def test_feasible_quotas_are_caught_exactly():
    run = replicate(scripted([50_000, 10_000], [1e-3, 0]))
    np.testing.assert_allclose(run["catch"], run["advice"], rtol=1e-9)
    assert not run["shortfall"].any()


def test_a_quota_above_the_biomass_is_capped_and_its_shortfall_stored():
    """Pitfalls 9 and 10."""
    run = replicate(scripted([1e12, 5_000]), years=12)
    assert all(np.isfinite(run[name]).all() and (run[name] >= 0).all() for name in ("ssb", "catch"))
    np.testing.assert_allclose(run["F"][:, 0], 3.0, rtol=0.01)
    np.testing.assert_allclose(run["shortfall"][:, 0], 1e12 - run["catch"][:, 0])
    np.testing.assert_allclose(run["catch"][:, 1], 5_000, rtol=1e-9)


def test_a_fishery_can_close_and_reopen():
    """Pitfall 11."""
    policy = scripted([0, 0], [0, 6_000], [30_000, 6_000], estimator="ceattle")
    run = replicate(policy, years=6)
    assert (run["fit_status"] == 0).all()
    assert run["catch"][:, 0] == pytest.approx([0, 0, 30_000] * 2)
    own, streams = pairing(policy), Streams(1, 1)
    truth, _ = own.model.advance(own.model.start(streams), Advice("catch", np.zeros(2)), streams)
    fishery = own.observer.observe(truth, streams).fleets[0]
    assert (fishery.totals.value.tolist(), fishery.compositions) == ([0], ())


def test_a_tiny_implementation_error_has_a_tiny_effect():
    """Pitfall 12."""
    exact, noisy = replicate(ASSESSED), replicate(ASSESSED | {"implementation_sd": 1e-5})
    assert (exact["catch"] != noisy["catch"]).all()
    np.testing.assert_allclose(noisy["ssb"], exact["ssb"], rtol=1e-4)


def test_with_perfect_information_realised_f_is_the_target():
    """Pitfall 13."""
    rule = {"type": "constant_f", "F": {"Prey": 0.33, "Hunter": 0.11}}
    run = replicate(PERFECT | {"rule": rule})
    np.testing.assert_allclose(run["F"], [[0.33, 0.11]] * 5, rtol=1e-12)
    np.testing.assert_allclose(run["advice"], run["catch"], rtol=1e-12)


def test_an_estimator_sees_nothing_of_the_advice_year():
    """Pitfall 14."""
    seen = []

    class Spy(CeattleEstimator):
        def assess(self, evidence):
            years = [data.totals.year.max() for data in evidence.observations.fleets]
            seen.append((max(years), evidence.biology.last_year, evidence.truth))
            return super().assess(evidence)

    replicate(ASSESSED | {"estimator": Spy}, years=2)
    assert seen == [(2025, 2025, None), (2026, 2026, None)]


@pytest.mark.parametrize("policy", [PERFECT, ASSESSED])
def test_a_catch_cap_acts_only_where_it_binds(policy):
    """Pitfall 15."""
    free = replicate(policy)
    assert_same(replicate(policy | {"catch_cap": 1e9}), free)
    capped = replicate(policy | {"catch_cap": 10_000})
    np.testing.assert_allclose(capped["advice"].sum(axis=1), 10_000, rtol=1e-14)
    np.testing.assert_allclose(capped["catch"].sum(axis=1), 10_000, rtol=1e-9)
    assert capped["advice"][0] / free["advice"][0] == pytest.approx(
        10_000 / free["advice"][0].sum()
    )


def test_the_unfished_comparison_keeps_historical_fishing():
    """Pitfall 16. Prey spawn on 1 January, before any projected fishing."""
    fished, closed = replicate(), replicate(PERFECT | {"rule": "no_fishing"})
    assert fished["ssb_unfished"][0, 0] == fished["ssb"][0, 0]
    np.testing.assert_array_equal(fished["ssb_unfished"], closed["ssb"])
    assert (fished["ssb"][:, 1] < fished["ssb_unfished"][:, 1]).all()


@pytest.mark.parametrize("extra", [{}, {"implementation_sd": 0.3}, {"catch_cap": 10_000}])
def test_a_perfect_estimator_has_no_error(extra):
    """Pitfall 19."""
    run = replicate(PERFECT | extra)
    np.testing.assert_array_equal(run["ssb_estimate"], run["ssb"])


@pytest.mark.parametrize("catches", [[np.nan, 1.0], [-1.0, 1.0], [1.0]])
def test_impossible_advice_is_an_error_and_the_fallback_holds(catches):
    own = pairing(scripted([1.0, 1.0]))
    own.rule.catches = [catches]
    record = run_replicate(own, Streams(1, 1))
    assert (record.arrays["fit_status"] == FitStatus.RULE_ERROR).all()
    assert record.failures[0].stage == "rule"
    np.testing.assert_allclose(record.arrays["catch"][0], own.model.history[-1].catch)


def test_the_never_fished_stock_is_the_closed_one_where_the_history_had_no_fishing():
    model = small_model()
    for species in model["species"].values():
        species["fishery"]["F"] = [1e-12, 1e-12]
    run = replicate(model=model)
    np.testing.assert_allclose(run["ssb_never_fished"], run["ssb_unfished"], rtol=1e-6)
    fished = replicate()
    assert fished["ssb_never_fished"][0, 1] > 1.5 * fished["ssb_unfished"][0, 1]


def test_a_model_that_cannot_replay_its_history_has_no_never_fished_stock(monkeypatch):
    own = pairing()
    monkeypatch.delattr(ProjectedModel, "start_never_fished")
    bare = SimpleNamespace(**{k: getattr(own.model, k) for k in dir(own.model) if k[0] != "_"})
    record = run_replicate(replace(own, model=bare), Streams(1, 1))
    assert not record.failures and np.isnan(record.arrays["ssb_never_fished"]).all()
