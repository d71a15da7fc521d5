"""What the fitting estimators share in the loop: warm starts, F scales and status by species."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mse.contracts import Evidence, FitStatus, Streams
from mse.contracts.optional import HasFScale
from mse.fitting.refitting import Memory
from mse.fitting.tape import Tape
from mse.registry import find
from tests import hydra_files
from tests.experiments import pairing, small_model
from tests.herring_files import write_run

FITTERS = "ceattle", "sms", "hydra", "herring"
F = np.array([0.2, 0.2])


def first_evidence(estimator, model):
    own = pairing({"estimator": estimator, "rule": "no_fishing"}, model=model)
    history = own.observer.history(Streams(1, 1))
    biology = own.biology.through(history.last_year)
    return own.estimator, Evidence(observations=history, biology=biology)


@cache
def two_stocks(name):
    model = small_model()
    del model["species"]["Hunter"]["predator"], model["species"]["Hunter"]["spawn_month"]
    estimator, evidence = first_evidence(name, model)
    return estimator, evidence, estimator.assess(evidence)


def with_prey_index(evidence, factor):
    fleets = list(evidence.observations.fleets)
    totals = fleets[1].totals
    fleets[1] = replace(fleets[1], totals=replace(totals, value=totals.value * factor))
    return replace(evidence, observations=replace(evidence.observations, fleets=tuple(fleets)))


def on_evaluating(monkeypatch, action):
    def watched(tape, played=Tape.evaluate.fget):
        return lambda x: action(tape, x) or played(tape)(x)

    monkeypatch.setattr(Tape, "evaluate", property(watched))


def breaking(fault):
    def action(tape, x):
        if any(owner == "Prey" for _, owner in tape.parameters.blocks):
            if fault == "raises":
                raise np.linalg.LinAlgError
            tape.move_to(x * np.nan)
            return np.inf, x * np.nan
        return None

    return action


@pytest.mark.parametrize("name", FITTERS)
def test_an_estimator_states_its_models_f_scale(name):
    assert isinstance(find("estimator", name), HasFScale)
    assert find("estimator", name).f_scale == find("operating_model", name).f_scale


@pytest.mark.parametrize("warm", [False, True])
@pytest.mark.parametrize("fault", ["raises", "not finite"])
@pytest.mark.parametrize("name", ["ceattle", "sms"])
def test_one_stocks_failure_leaves_the_other_sound(monkeypatch, name, fault, warm):
    """Pitfall 26."""
    estimator, evidence, sound = two_stocks(name)
    assert sound.species_status == (FitStatus.CONVERGED, FitStatus.CONVERGED)
    with monkeypatch.context() as patch:
        on_evaluating(patch, breaking(fault))
        found = estimator.assess(replace(evidence, memory=sound.memory if warm else None))
    failure = FitStatus.ERROR if fault == "raises" else FitStatus.NOT_CONVERGED
    assert (found.status, found.species_status) == (failure, (failure, FitStatus.CONVERGED))
    assert found.max_gradient[1] < 1e-4
    for read in (
        lambda own: own.series.ssb,
        lambda own: own.series.F,
        lambda own: np.array(own.forecast.project(F)),
        lambda own: own.forecast.ssb_per_recruit(F),
    ):
        assert np.isfinite(read(found)).all()
        assert_allclose(read(found)[..., 1], read(sound)[..., 1], rtol=1e-9)
    later = estimator.assess(replace(evidence, memory=found.memory))
    assert later.status == FitStatus.CONVERGED
    assert_allclose(later.series.ssb, sound.series.ssb, rtol=1e-9)


def test_an_infinite_observation_fails_only_its_own_stock():
    estimator, evidence, sound = two_stocks("ceattle")
    found = estimator.assess(with_prey_index(evidence, np.inf))
    assert found.species_status[0] != found.species_status[1] == FitStatus.CONVERGED
    assert_allclose(found.forecast.project(F).catch[1], sound.forecast.project(F).catch[1])


def test_an_error_in_every_stock_is_raised(monkeypatch):
    estimator, evidence, _ = two_stocks("ceattle")
    on_evaluating(monkeypatch, lambda tape, x: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        estimator.assess(evidence)


@pytest.fixture(scope="module", params=FITTERS)
def assessed(request, tmp_path_factory):
    name = request.param
    if name in ("ceattle", "sms"):
        return two_stocks(name)
    if name == "hydra":
        dataset = hydra_files.observed(hydra_files.model())
        estimator = find("estimator", name)(find("estimator", name).Options(), dataset.biology)
        evidence = Evidence(observations=dataset.observations, biology=dataset.biology)
    else:
        folder = write_run(tmp_path_factory.mktemp("runs") / "her", "her")
        estimator, evidence = first_evidence(name, {"type": name, "data": str(folder)})
    return estimator, evidence, estimator.assess(evidence)


def test_a_first_assessment_starts_from_the_pilots(monkeypatch, assessed):
    (estimator, evidence, sound), calls = assessed, []
    on_evaluating(monkeypatch, lambda tape, x: calls.append(x))
    estimator.assess(replace(evidence, memory=sound.memory))
    from_memory = len(calls)
    estimator.assess(replace(evidence, pilot=sound.memory))
    assert len(calls) == 2 * from_memory


def test_a_first_assessment_copes_with_a_cut_pilot(assessed):
    estimator, evidence, sound = assessed
    found = estimator.assess(replace(evidence, pilot=estimator.lend(sound.memory)))
    assert_allclose(found.series.ssb, sound.series.ssb, rtol=1e-9)


def test_a_useless_warm_start_is_followed_by_a_cold_one(assessed):
    estimator, evidence, sound = assessed
    useless = [Memory(replace(own.start, x=own.start.x * np.nan)) for own in sound.memory]
    found = estimator.assess(replace(evidence, memory=useless))
    assert found.status == FitStatus.CONVERGED
    assert_allclose(found.series.ssb, sound.series.ssb, rtol=1e-9)
