"""Estimators that give little, or their own reference points, and one for each species."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import mse
from estimators.ceattle import CeattleEstimator
from mse import InputError
from mse.contracts import Advice, Assessment, FitStatus, Series, Streams
from mse.loop.replicate import run_pilot, run_replicate
from operating_models.ceattle import Ceattle
from tests.experiments import ASSESSED, PERFECT, experiment, pairing, replicate, small_model

BIOMASS = {"Prey": 100_000.0, "Hunter": 20_000.0}
FMSY = {"Prey": 0.2, "Hunter": 0.1}
AT_FMSY = {"type": "constant_f", "F": "Fmsy"}


class OnlyBiomass:
    gives = frozenset({"biomass", "Fmsy", "Bmsy"})

    def __init__(self, options, biology):
        self.species = biology.species

    def assess(self, evidence):
        assert len(evidence.observations.fleets) == len(evidence.biology.fleets)
        biomass = np.array([[BIOMASS[name] for name in self.species]])
        blank, years = np.nan * biomass, np.array([evidence.observations.last_year])
        series = Series(years=years, biomass=biomass, ssb=blank, recruits=blank, F=blank)
        points = {"FMSY": [FMSY[name] for name in self.species], "Bmsy": 2 * biomass[0]}
        return Assessment(series=series, reference_points=points | {"Bpa": biomass[0] / 50})


class RaisesIn2027(OnlyBiomass):
    def assess(self, evidence):
        if evidence.observations.last_year == 2026:
            raise RuntimeError("no fit")
        return super().assess(evidence)


class TakesBpa:
    advises = "catch"

    def __init__(self, options, species):
        pass

    def advise(self, assessment, past):
        return Advice("catch", assessment.reference_points["Bpa"])


@pytest.mark.parametrize(
    ("rule", "catch"),
    [
        (AT_FMSY, [20_000, 2_000]),
        ({"type": "constant_f", "F": 0.05}, [5_000, 1_000]),
        ({"type": "hockey_stick", "F": "0.5 Fmsy", "trigger": "Bmsy"}, [5_000, 500]),
        ({"type": "ices_msy", "btrigger": "0.625 Bmsy"}, [16_000, 1_600]),
        (TakesBpa, [2_000, 400]),
    ],
)
@pytest.mark.parametrize("lag", [0, 1])
def test_biomass_alone_makes_f_a_harvest_rate(rule, catch, lag):
    run = replicate({"estimator": OnlyBiomass, "rule": rule, "advice_lag": lag}, years=2)
    np.testing.assert_allclose(run["advice"], [catch] * 2)
    np.testing.assert_allclose(run["ssb_estimate"], [[100_000, 20_000]] * 2)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("npfmc_tier3", "needs per_recruit"),
        ("hockey_stick", "needs B40%, F40%, .* Its reference points are Bmsy, Fmsy"),
        ({"type": "ices_escapement", "escapement": 1000}, "needs later_years"),
    ],
)
def test_what_biomass_alone_cannot_serve_is_refused(rule, message):
    with pytest.raises(InputError, match=message):
        pairing({"estimator": OnlyBiomass, "rule": rule})


def test_an_estimators_own_point_stands_and_the_rest_are_computed():
    class OwnF40(CeattleEstimator):
        def assess(self, evidence):
            return replace(super().assess(evidence), reference_points={"F40%": [0.0, np.nan]})

    policy = ASSESSED | {"rule": {"type": "constant_f", "F": "F40%"}}
    usual, own = (replicate(policy | {"estimator": x}, years=1) for x in ("ceattle", OwnF40))
    assert own["advice"][0] == approx([0, usual["advice"][0, 1]])


def test_a_point_that_was_promised_and_not_given_is_named():
    class Forgets(OnlyBiomass):
        def assess(self, evidence):
            return replace(super().assess(evidence), reference_points={"Fmsy": [0.1, np.nan]})

    record = run_replicate(pairing({"estimator": Forgets, "rule": AT_FMSY}), Streams(1, 1))
    assert "gave no Fmsy for Hunter" in record.failures[0].message


def test_stocks_that_are_fitted_apart_anyway_get_the_same_advice():
    together = replicate(ASSESSED, years=3)
    apart = replicate(ASSESSED | {"species_estimators": {"Hunter": "ceattle"}}, years=3)
    for name in "advice", "ssb_estimate", "fit_status":
        np.testing.assert_allclose(apart[name], together[name], rtol=1e-7)


@pytest.mark.parametrize(
    "extra",
    [
        {"rule": {"type": "constant_f", "F": "FB40%"}},
        {"rule": {"type": "constant_f", "F": 0.2}, "f_ages": [3, 5]},
        {"rule": AT_FMSY, "advice_lag": 1},
    ],
)
def test_each_species_gets_the_advice_of_its_own_estimator(extra):
    curves = {"curve": "beverton_holt", "steepness": 0.8, "species": {"Prey": {"steepness": 0.7}}}
    policy = ASSESSED | extra | {"reference_points": {"recruitment": curves}}
    model = small_model(recruitment={"curve": "beverton_holt", "steepness": 0.8})
    assessed, perfect, mixed = (
        replicate(policy | own, years=1, model=model)["advice"][0]
        for own in ({}, {"estimator": "perfect"}, {"species_estimators": {"Hunter": "perfect"}})
    )
    assert mixed == approx([assessed[0], perfect[1]], rel=1e-6)


def test_estimators_and_rules_of_different_kinds_mix():
    rule = {"type": "constant_f", "F": {"Prey": "F40%", "Hunter": "Fmsy"}}
    policy = ASSESSED | {"rule": rule, "species_estimators": {"Hunter": OnlyBiomass}}
    assert replicate(policy, years=2)["advice"][:, 1] == approx(2_000)
    policy = {"species_estimators": {"Hunter": "index", "Prey": "perfect"}, "advice_lag": 1}
    rules = {"Hunter": "index_slope", "Prey": "npfmc_tier3"}
    run = replicate(policy | {"species_rules": rules}, years=3)
    assert (run["advice"] > 0).all() and np.isnan(run["ssb_estimate"][:, 1]).all()
    assert run["ssb_estimate"][0, 0] == approx(run["ssb"][0, 0])


@pytest.mark.parametrize("rules", [{}, {"Prey": "npfmc_tier3"}])
def test_an_estimator_that_raises_takes_only_its_own_species_with_it(rules):
    rule = {"type": "constant_f", "F": {"Hunter": "Fmsy"} | ({} if rules else {"Prey": "F40%"})}
    policy = ASSESSED | {"rule": rule, "species_rules": rules, "fallback_factor": 0.5}
    record, sound = (
        run_replicate(pairing(policy | {"species_estimators": {"Hunter": own}}), Streams(1, 1))
        for own in (RaisesIn2027, OnlyBiomass)
    )
    assert [(f.year, f.message) for f in record.failures] == [(2027, "RuntimeError: no fit")]
    assert record.arrays["fit_status"][1].tolist() == [FitStatus.CONVERGED, FitStatus.ERROR]
    assert record.arrays["advice"][1] == approx([sound.arrays["advice"][1, 0], 1_000])


def test_each_estimator_has_its_own_memory_and_pilot():
    seen = []

    class Counts(OnlyBiomass):
        def assess(self, evidence):
            seen.append((evidence.memory, evidence.pilot))
            return replace(super().assess(evidence), memory=(evidence.memory or 0) + 1)

        def lend(self, memory):
            return -memory

    policy = ASSESSED | {"rule": "no_fishing", "species_estimators": {"Hunter": Counts}}
    own = pairing(policy, years=3)
    memories, _ = run_pilot(own, 1)
    assert not run_replicate(replace(own, pilot_memory=memories), Streams(1, 1)).failures
    assert seen[3:] == [(None, 1), (1, -2), (2, -3)]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"species_estimators": {"Huntr": "index"}}, "Did you mean 'Hunter'"),
        ({"species_estimators": {"Hunter": "index"}}, "which estimator index does not give"),
        ({"species_estimators": {"Hunter": "perfect"}, "estimator": None}, "give one for Prey"),
        ({"estimator": None}, "estimator: this setting is required"),
    ],
)
def test_a_wrong_assignment_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        pairing({key: own for key, own in (PERFECT | changes).items() if own})


class Bare:
    def __init__(self, forecast):
        self.project, self.mean_recruits = forecast.project, forecast.mean_recruits


class WithoutPerRecruit:
    """It takes only catch, and has none of the optional members."""

    accepts = frozenset({"catch"})

    def __init__(self, options, n_years):
        settings = small_model(recruitment={"curve": "beverton_holt", "steepness": 0.7})
        del settings["type"], settings["species"]["Hunter"]
        own = self._own = Ceattle(Ceattle.Options(**settings), n_years)
        for name in "biology", "sampling", "history", "real_observations", "f_scale", "extras":
            setattr(self, name, getattr(own, name))
        self.notes = ()

    def start(self, streams):
        return self._own.start(streams)

    def advance(self, state, advice, streams):
        assert advice.kind == "catch"
        return self._own.advance(state, advice, streams)

    def forecast(self, state):
        return Bare(self._own.forecast(state))


def test_an_operating_model_without_values_per_recruit_runs(tmp_path):
    model = {"type": WithoutPerRecruit}
    policies = {"msy": {"species_estimators": {"Prey": "perfect"}, "rule": AT_FMSY}}
    results = mse.run(experiment(policies, model=model, replicates=1), tmp_path, workers=1)
    full = WithoutPerRecruit(None, 5)._own
    fmsy = mse.reference.points.TruePoints(full, mse.reference.options.Definitions())["Fmsy"]
    np.testing.assert_allclose(results["F"], fmsy[0], rtol=1e-3)
    assert "perfect for Prey" in mse.report(tmp_path).read_text("utf-8")
    with pytest.raises(InputError, match="The operating model has no values per recruit"):
        pairing(PERFECT, model=model)
