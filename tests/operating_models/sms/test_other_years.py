"""What key runs of other years have, and the comparison with a run's own results."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mse
from estimators.sms.likelihood import Likelihood
from mse.fitting.curvature import jacobian
from operating_models.sms import Sms
from operating_models.sms.dynamics import replay
from operating_models.sms.reader import read, read_fitted
from tests.operating_models.sms import made_up as m
from tests.operating_models.sms.small import built, fished
from tests.sms_files import write_run


def options(old, new):
    def change(text):
        assert text.count(old) == 1
        return text.replace(old, new)

    return {"run_ms3.dat": change}


def history(folder):
    return replay(*read_fitted(folder))


def at_stored(run):
    likelihood = Likelihood(run)
    likelihood.effects.assign(run.stored)
    likelihood.tape.forward()
    return likelihood


def assert_right_gradient(tape):
    x, directions = (
        tape.parameters.x,
        np.random.default_rng(0).normal(size=(3, len(tape.parameters.x))),
    )
    slopes = jacobian(lambda t: np.array(tape.evaluate(x + t @ directions)[0]), np.zeros(3))
    assert_allclose(directions @ tape.evaluate(x)[1], slopes, rtol=1e-5)


def test_a_species_that_is_no_prey_is_still_food(made_up_folder, tmp_path):
    write_run(tmp_path, options("3 1 2 0 3 0 0 1 2", "3 1 2 0 3 0 0 0 2"))
    own, usual = history(tmp_path), history(made_up_folder)
    layout = own.parameters.layout
    sprat = layout.slices[3]
    assert_allclose(own.m2[0, 0], usual.m2[0, 0], rtol=1e-13)
    assert own.m2[0, 0, sprat].max() > 0.01
    assert_allclose((own.z - own.f)[..., sprat], 0.09 * (layout.alive + 0 * own.z)[..., sprat])
    assert not own.eaten[..., sprat].any()
    likelihood = at_stored(read(tmp_path))
    fitted = likelihood.population.history()
    assert_allclose(fitted.published_series.F, own.published_series.F, rtol=1e-10)
    assert_allclose(fitted.numbers, own.numbers, rtol=1e-10)
    assert_right_gradient(likelihood.tape)


@pytest.mark.parametrize("mode", "01")
def test_stored_vulnerabilities_mean_predation(made_up_folder, tmp_path, mode):
    write_run(tmp_path, options("2 # mode", mode))
    (tmp_path / "run_ms3.dat").rename(tmp_path / "SMS.dat")
    assert_array_equal(history(tmp_path).numbers, history(made_up_folder).numbers)
    assert any("mode 2 is used" in note for note in Sms.check(tmp_path))


def test_unused_stomachs_get_a_note(tmp_path):
    write_run(tmp_path, options("2 # mode", "0") | {"sms.par": None})
    assert "stomach data are not used" in Sms.check(tmp_path)[0]


@pytest.mark.parametrize("row", ["0.01 2 -1\n", "0.01 2 -1 1\n"])
@pytest.mark.parametrize("end", ["", "-999 # check"])
def test_ration_multipliers_of_either_layout(made_up_folder, tmp_path, row, end):
    (write_run(tmp_path) / "cons_multiplier_options.in").write_text(row * m.P + end)
    assert_array_equal(history(tmp_path).numbers, history(made_up_folder).numbers)


def test_without_shares_in_the_area_all_fish_are_inside(tmp_path):
    ones = " 1" * (4 * m.Y * m.Q * m.A)
    given = write_run(tmp_path / "given", {"n_proportion_m2.in": lambda _: ones})
    absent = write_run(tmp_path / "absent", {"n_proportion_m2.in": None})
    assert_array_equal(history(absent).numbers, history(given).numbers)


def test_discards_change_only_the_landings(made_up_folder, tmp_path):
    write_run(tmp_path, options("0.1 0.2\n0 0 0 0", "0.1 0.2\n1 0 0 0"))
    cells = m.Y * m.Q * m.A
    (tmp_path / "proportion_landed.in").write_text(" 0.6" * cells + " 1" * 3 * cells)
    assert_array_equal(history(tmp_path).catch, history(made_up_folder).catch)
    model = built({"data": tmp_path})
    for truth in model.history[-1], fished(model, 1, [0.3] * 4)[0][0]:
        assert_allclose(truth.extras["landings"], truth.catch * [0.6, 1, 1, 1])


def test_sigma_method_1_takes_the_variance_of_the_residuals(tmp_path):
    write_run(tmp_path, options("\n0 0 0 0\n1\n0 # Nbar", "\n1 0 0 0\n1\n0 # Nbar"))
    run = read(tmp_path)
    fisheries = tuple(replace(own, variance_limits=(0.03, 2)) for own in run.fisheries)
    likelihood = at_stored(replace(run, fisheries=fisheries))
    assert not any("catch_variance" in label for label in likelihood.tape.parameters.labels())
    variances = []
    for name, term in zip(run.species, likelihood.catches, strict=True):
        groups = [term.residuals[term.group == g] for g in np.unique(term.group)]
        variances += (own := [max(e.var(), 0.03) for e in groups])
        expected = sum((np.log(v) + e**2 / v).sum() / 2 for e, v in zip(groups, own, strict=True))
        assert likelihood.tape.components()["Catch", name] == pytest.approx(expected)
    assert min(variances) == 0.03 < max(variances)
    assert_right_gradient(likelihood.tape)


def test_what_an_earlier_stage_estimates_is_not_held(made_up_folder, tmp_path):
    write_run(tmp_path, options("2 2 2 -1 -1 2 2 2 -1", "-2 -2 2 -1 -1 2 2 -2 -1"))
    assert "log_vulnerability" in read(tmp_path).feeding.held
    (tmp_path / "run_ms1.dat").write_text((made_up_folder / "run_ms3.dat").read_text())
    assert not read(tmp_path).feeding.held


def test_the_assessor_takes_the_m_of_prey_from_the_run(made_up_folder):
    truth = m.made_up()
    suffered = (truth.m1 + truth.m2)[2, :, :, 1:].sum(axis=1)
    for biology in built({"data": made_up_folder}).biology, Sms.read(made_up_folder).biology:
        cod, saithe = (stock.natural_mortality[:, 0] for stock in biology.stocks[:2])
        assert_allclose(cod[7], suffered[5:10].mean(axis=0))
        assert_allclose(cod[m.Y - 3 :] - suffered[-5:].mean(axis=0), 0, atol=1e-12)
        assert_allclose(saithe, 0.36)
    given = built({"data": made_up_folder, "assessed_m": "file"}).biology
    assert_allclose(given.stocks[0].natural_mortality, 0.36)


def with_results(folder, sprat=1.0):
    ssb = m.made_up().ssb * np.array([1, 1, 1, 1, 1, sprat])[:, None]
    rows = [
        f"{s + 1} {year}  NA {ssb[s, y]:.6g}" for s in m.STOCKS for y, year in enumerate(m.YEARS)
    ]
    text = "\r\n".join(["Species.n Year  Rec SSB", *rows, "6 2017 NA 5"])
    (write_run(folder) / "Summary_table_raw.out").write_text(text)
    return folder


def test_a_replay_says_that_it_matches_the_original(tmp_path, recwarn):
    comparison = mse.hindcast(with_results(tmp_path), model="sms").attrs["comparison"]
    assert comparison.agrees and not recwarn
    assert comparison.text in built({"data": tmp_path}).notes


def test_a_history_that_differs_from_the_original_is_warned_of(tmp_path):
    with_results(tmp_path, sprat=1 / 1.06)
    scenario = {"operating_model": {"type": "sms", "data": str(tmp_path)}}
    policy = {"estimator": "perfect", "rule": "no_fishing"}
    experiment = {"scenarios": {"a": scenario}, "policies": {"b": policy}}
    experiment["metrics"] = {"f_target": 0.3, "ssb_target": 1e4}
    for command in (
        lambda: mse.hindcast(tmp_path, model="sms"),
        lambda: mse.check(experiment),
    ):
        with pytest.warns(UserWarning, match=r"replay differs .*: Sprat \(SSB \+6.0% in"):
            command()


@pytest.mark.parametrize(
    "text", ["", "Species.n Year SSB\n3 2001 x", "Species.n Year SSB\n3 1900 5"]
)
def test_unreadable_results_are_a_note(tmp_path, text):
    (write_run(tmp_path) / "summary_table_raw.out").write_text(text)
    assert "results are not compared" in Sms.check(tmp_path)[0]
