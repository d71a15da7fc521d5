"""The quick verdict, on quadratics whose curvature is known and on troubled assessments."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from benchmarks import convergence
from mse.contracts import FitStatus
from mse.fitting.convergence import full_check, verdict
from mse.fitting.likelihoods import normal
from mse.fitting.optimiser import Solution
from mse.fitting.parameters import Block
from mse.fitting.quick_check import quick_check
from mse.fitting.recruit_penalty import penalty_pull
from mse.fitting.tape import Deviates, Tape
from tests import hydra_files
from tests.experiments import replicate, small_model


def quadratic(value, hessian, slope, d_value):
    d_value += hessian @ value + slope
    return value @ hessian @ value / 2 + slope @ value


def at_optimum(hessian, supposed):
    """A stock's scale comes first. One more parameter presses hard on its bound."""
    tape, n = Tape(), len(hessian)
    add = tape.parameters.add
    add(Block(name="log_size", owner="Cod", scale=("Cod", 1.0)), 0.0)
    add(Block(name="shape", owner="Cod", axes={"entry": range(n - 1)}), 0.0)
    held = add(Block(name="log_F", owner="Trawl", lower=0.0, scale=("Cod", -1.0)), 0.0)
    tape.term(("Bound", ""), quadratic, [held], np.eye(1), np.full(1, 50.0))
    free = tape.parameters._node(slice(n), (n,))
    tape.term(("Data", ""), quadratic, [free], hessian, np.zeros(n))
    inverse = np.eye(n + 1)
    inverse[:n, :n] = supposed
    return tape, Solution(np.zeros(n + 1), 0.0, np.zeros(n + 1), inverse, evaluations=5)


def test_a_determined_fit_passes_in_a_few_evaluations():
    hessian = np.diag(np.linspace(10, 1000, 40))
    tape, solution = at_optimum(hessian, np.linalg.inv(hessian) * np.resize([0.8, 1.2], 40))
    calls = []
    tape.term(("Count", ""), lambda: calls.append(1) or 0.0, [])
    assert quick_check(tape, solution, 1e-4).converged
    assert 1 <= len(calls) <= 3


@pytest.mark.parametrize("supposed", [0.01, 100.0])
def test_an_active_bound_does_not_hide_a_loose_scale(supposed):
    tape, solution = at_optimum(np.diag([1e-3, 10, 10]), np.diag([supposed, 0.1, 0.1]))
    (problem,) = quick_check(tape, solution, 1e-4).problems
    assert "scale of Cod" in problem


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("first", range(1, 7))
def test_a_ridge_that_the_search_never_moved_along_is_found(first, sign):
    hessian = 100 * np.eye(30)
    hessian[first, first + 1] = hessian[first + 1, first] = 100 * sign
    tape, solution = at_optimum(hessian, np.eye(30) / 100)
    (problem,) = quick_check(tape, solution, 1e-4).problems
    assert f"shape[Cod, entry {first}]" in problem


@pytest.mark.parametrize("supposed", [0.01, 1.0, 100.0])
@pytest.mark.parametrize("least", [-1.0, 0.0, 0.9e-4, 1.1e-4, 0.1, 0.12, 10.0])
@pytest.mark.parametrize("of_scale", [True, False])
def test_a_verdict_without_covariance_is_the_full_checks(least, supposed, of_scale):
    """On both sides of the least curvature, and of the loosest scale, which is at 1 / 9."""
    turn = np.linalg.qr(np.random.default_rng(1).normal(size=(4, 4)))[0]
    turned = turn @ np.diag([10 if of_scale else least, 3, 20, 500]) @ turn.T
    hessian = block_diag(least if of_scale else 10, turned)
    tape, solution = at_optimum(hessian, supposed * np.linalg.inv(hessian + 1.5 * np.eye(5)))
    found, full = (check(tape, solution, 1e-4) for check in (verdict, full_check))
    assert found.converged == (least > (1 / 9 if of_scale else 1e-4))
    assert (found.problems, found.warnings) == (full.problems, full.warnings)
    if least == 10 and supposed >= 1:  # with less, all curvature is within the rough error
        assert found.covariance is None, "the full check was not needed"


@pytest.mark.parametrize(("data_sd", "converged"), [(0.05, True), (0.5, False)])
def test_the_penaltys_pull_is_that_of_a_normal_posterior(data_sd, converged):
    """Deviates that the data put at −6 are shrunk to the precision-weighted mean."""
    tape, weight = Tape(), data_sd**2 / (data_sd**2 + 0.5**2)
    x = np.full(6, -6 * (1 - weight))
    node = tape.parameters.add(Block(name="recruit_dev", owner="Cod", axes={"year": range(6)}), x)
    tape.term(("Data", ""), normal, [node, tape.scalar(data_sd)], -6.0)
    tape.term(("Penalty", ""), normal, [node, tape.scalar(0.5)], 0.0)
    tape.recruit_deviates["Cod"] = deviates = Deviates(node, lambda: 0.0, lambda: 0.5)
    solution = Solution(x, *tape.evaluate(x), np.eye(6) * data_sd**2, 1)
    check = full_check(tape, solution, 1e-4)
    assert penalty_pull(tape, deviates, check.covariance) == pytest.approx(-x[0] * weight)
    assert check.converged == verdict(tape, solution, 1e-4).converged == converged


@pytest.mark.parametrize("estimator", ["ceattle", "hydra"])
def test_estimates_that_run_away_as_recruitment_fails_are_not_converged(estimator):
    model = small_model() if estimator == "ceattle" else hydra_files.settings()
    model["changes"] = [{"of": "recruitment", "factor": 1e-9}]
    found = replicate({"estimator": estimator, "rule": "npfmc_tier3"}, model=model, years=9)
    converged = found["fit_status"] == FitStatus.CONVERGED
    assert converged[:2].all() and not converged[-1].any()


def test_the_two_verdicts_agree_on_troubled_and_damaged_data():
    """A small part of benchmarks/convergence.py."""
    both = convergence.compared("ceattle", convergence.TROUBLES["poor samples"], seed=1, years=4)
    verdicts = list(both.verdicts)
    for kind, damage in convergence.DAMAGE.values():
        verdicts += convergence.after_damage(both, kind, damage)
    full, quick = np.transpose(verdicts)
    assert min(full.sum(), (~full).sum()) >= 5
    assert (quick == full).all()
