"""A refilled likelihood must give the results of a new one, to the last bit."""

import gc
import weakref
from dataclasses import replace

import numpy as np
import pytest

from mse.contracts import Dataset, Streams
from mse.experiment.loading import load
from mse.experiment.planning import plan
from mse.fitting import estimator, spares
from mse.fitting.tape import Tape
from mse.fitting.warm_start import WarmStart
from mse.loop.replicate import run_replicate
from tests.experiments import assert_same, pairing
from tests.herring_files import write_run

ANALYTIC = {"catchability": {"form": "analytic"}, "log_sd": "analytic", "fold_ages": [2, 4]}
WEIGHTED = {"composition": "offset_multinomial", "composition_weight": 0.5}
ESTIMATORS = {
    "sms": {"type": "sms"},
    "usual": {},
    "predation": {"predation": True},
    "other likelihoods": {"fleets": {"Prey survey": ANALYTIC, "Prey fishery": WEIGHTED}},
}


def loop(options=None, rule="npfmc_tier3"):
    return pairing({"estimator": {"type": "ceattle"} | (options or {}), "rule": rule}, years=4)


def run_after(monkeypatch, earlier, own):
    """Replicate 2's arrays, and how many likelihoods it refilled."""
    monkeypatch.setattr(estimator, "SPARES", spares.Spares())
    for other in earlier:
        run_replicate(other, Streams(1, 1))
    model, refilled = type(own.estimator.model), []
    refill = model.refill
    with monkeypatch.context() as patch:
        patch.setattr(model, "refill", lambda *a: refilled.append(refill(*a)) or refilled[-1])
        record = run_replicate(own, Streams(1, 2))
    assert not record.failures and (record.arrays["fit_status"] == 0).all()
    return record.arrays, sum(refilled)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_results_do_not_depend_on_what_ran_before(monkeypatch, name):
    own = loop(ESTIMATORS[name])
    (alone, never), (after, often) = (run_after(monkeypatch, e, own) for e in ([], [own]))
    assert never == 0 and often >= 2
    assert_same(alone, after)


@pytest.mark.parametrize("kind", ["her", "her_f"])
def test_a_refilled_herring_likelihood_gives_the_same_digits(monkeypatch, tmp_path, kind):
    truth = {"type": "herring", "data": str(write_run(tmp_path, kind))}
    policy = {"estimator": "herring", "rule": {"type": "constant_f", "F": 0.1}}
    given = {"scenarios": {"base": {"operating_model": truth}}, "policies": {"only": policy}}
    own = plan(load(given | {"years": 4})).pairings["base", "only"]
    (alone, never), (after, often) = (run_after(monkeypatch, e, own) for e in ([], [own]))
    assert never == 0 and often >= 2
    assert_same(alone, after)


def with_other_mortality(own):
    stocks = (replace(s, natural_mortality=1.2 * s.natural_mortality) for s in own.biology.stocks)
    return replace(own, biology=replace(own.biology, stocks=tuple(stocks)))


OTHERS = {
    "biology": with_other_mortality,
    "settings": lambda _: loop({"recruitment_sd": 0.4}),
    "closures": lambda _: loop(rule="no_fishing"),
}


@pytest.mark.parametrize("other", OTHERS)
def test_a_likelihood_of_another_form_is_not_refilled(monkeypatch, other):
    own = loop()
    assert run_after(monkeypatch, [OTHERS[other](own)], own)[1] == 0


def test_spares_stay_within_their_memory(monkeypatch):
    monkeypatch.setattr(spares, "MOST_BYTES", 0)
    own = loop()
    assert run_after(monkeypatch, [own], own)[1] == 0


def test_a_warm_start_that_lacks_a_parameter_gets_a_new_likelihood():
    """A spare's start for it would come from another replicate's data."""
    own, kept = loop(), spares.Spares()
    model, history = own.estimator.model, own.observer.history(Streams(1, 1))
    inputs = own.estimator.inputs(Dataset(own.biology.through(history.last_year), history))
    parameters = model.likelihood(inputs, (0,)).tape.parameters
    whole = WarmStart(parameters.x, parameters.layout(), None)
    partial = replace(whole, layout=whole.layout._replace(timeless=whole.layout.timeless[:-1]))
    first, second, third = (
        kept.likelihood(model, inputs, (0,), w) for w in (whole, whole, partial)
    )
    assert first is second and first is not third


@pytest.mark.parametrize("table", ["totals", "compositions"])
def test_every_field_of_a_fleets_data_is_in_its_design_but_the_observed_values(table):
    data = loop().observer.history(Streams(1, 1)).fleets[0]
    rows = data.totals if table == "totals" else data.compositions[0]
    for name, value in vars(rows).items():
        other = ~value if name == "fitted" else "other" if isinstance(value, str) else value + 1
        other = replace(rows, **{name: other})
        moved = replace(data, **{table: other if table == "totals" else (other,)})
        assert (spares.design(moved) == spares.design(data)) == (name in ("value", "shares")), name


def test_contents_tell_shapes_apart():
    weight = np.ones((4, 1, 6))
    stock = replace(loop().biology.stocks[0], weight=weight)
    same, other = (replace(stock, weight=w) for w in (weight.copy(), weight.reshape(4, 2, 3)))
    assert spares.contents([same]) == spares.contents([stock]) != spares.contents([other])


@pytest.mark.parametrize("name", ESTIMATORS)
def test_no_likelihood_outlives_the_spares(name, monkeypatch):
    """The garbage collector cannot break a cycle that runs through a tape's played calls."""
    tapes, start = [], Tape.__init__

    def noted(tape, *arguments, **settings):
        tapes.append(weakref.ref(tape))
        start(tape, *arguments, **settings)

    monkeypatch.setattr(Tape, "__init__", noted)
    with monkeypatch.context() as patched:
        patched.setattr(estimator, "SPARES", spares.Spares())
        run_replicate(loop(ESTIMATORS[name]), Streams(1, 1))
    gc.collect()
    assert tapes and not any(tape() for tape in tapes)
