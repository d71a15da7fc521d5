import gc
import sys
from typing import NamedTuple

import numpy as np
import pytest

from mse.compiled import kernel
from mse.fitting.binding import bind


class Weights(NamedTuple):
    by_row: np.ndarray
    shift: float
    used: np.ndarray


@kernel
def weighted(values, weights, power, mean, out):
    for i in range(values.shape[0]):
        for j in range(values.shape[1]):
            out[i, j] = weights.used[j] * weights.by_row[i] * values[i, j] ** power + weights.shift
    return out.sum() / (values.size if mean else 1)


@kernel
def multiply(left, right, out):
    np.dot(left, right, out)


@kernel
def first(factors, values):
    return values[0] if factors is None else factors[0] * values[0]


LAYOUTS = {
    "by rows": lambda values: values[:3, :4].copy(),
    "by columns": lambda values: np.asfortranarray(values[:3, :4]),
    "strided": lambda values: values[::-2, ::2],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_bound_kernel_sees_its_arguments_present_contents(layout):
    values, out = LAYOUTS[layout](np.arange(48.0).reshape(6, 8)), np.zeros((3, 4))
    weights = Weights(np.array([1, 2, 3], np.int32), 0.5, np.array([True, False, True, True]))
    call = bind(weighted, values, weights, np.int64(2), True, out)
    assert call.func is not weighted
    for _ in range(2):
        values += 1
        expected = weights.used * weights.by_row[:, None] * values**2 + 0.5
        assert call() == pytest.approx(expected.mean())
        np.testing.assert_allclose(out, expected)
    assert bind(weighted, values, weights, 2, False, out)() == pytest.approx(expected.sum())


def test_a_call_keeps_its_arguments_alive_and_leaks_none():
    out = np.zeros((2, 2))
    call = bind(multiply, np.full((2, 3), 2.0), np.full((3, 2), 5.0), out)
    gc.collect()
    before = sys.getrefcount(out)
    assert [call() for _ in range(100)] == [None] * 100
    assert (out == 30).all() and sys.getrefcount(out) == before


def test_a_kernel_that_another_process_is_compiling_is_bound_at_its_first_call(monkeypatch):
    left, out = np.full((2, 3), 2, np.float32), np.zeros((2, 2), np.float32)
    with monkeypatch.context() as patch:
        patch.setattr(multiply.bare, "compile_unless_begun", lambda signature: False)
        call = bind(multiply, left, left.T, out)
    for expected in 12, 27:
        call()
        assert (out == expected).all()
        left += 1


def test_an_argument_may_be_none():
    calls = [bind(first, factors, np.array([3.0])) for factors in (None, np.array([2.0]))]
    assert [call() for call in calls] == [3, 6] and first not in (call.func for call in calls)


def test_a_kernels_error_is_raised():
    with pytest.raises(ValueError, match="incompatible array sizes"):
        bind(multiply, np.ones((2, 3)), np.ones((2, 2)), np.ones((2, 2)))()


def test_python_functions_take_any_arguments():
    assert bind(lambda a, b: a["x"] + len(b), {"x": 1}, [])() == 1
    assert bind(np.ndarray.item, np.array([3.0]))() == 3
