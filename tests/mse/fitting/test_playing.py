import gc
import weakref

import numpy as np
import pytest

from mse.fitting.binding import bind
from mse.fitting.optimiser import Bounds, minimise
from mse.fitting.playing import play, playable
from mse.fitting.vectors import copy, dot, times


def test_calls_are_made_in_order_and_their_values_summed():
    source, target = np.arange(3.0), np.zeros(3)
    calls = playable(bind(copy, source, target), bind(dot, source, target), lambda: 0.5)
    assert play(calls) == 5.5


def test_playing_stops_at_a_value_that_is_not_finite():
    later = []
    assert np.isnan(play(playable(lambda: np.nan, lambda: later.append(1))))
    assert not later


def test_the_addresses_keep_their_functions_alive():
    def seven():
        return 7.0

    calls, function = playable(seven), weakref.ref(seven)
    del seven
    gc.collect()
    assert play(calls) == 7.0
    del calls
    assert function() is None


def test_an_error_passes_through_kernels_unchanged_and_is_met_once():
    points = []

    def objective(x):
        points.append(x)
        if len(points) == 2:
            raise KeyError("in the search")
        return x @ x, 2 * x

    bounds = Bounds(np.full(2, -9.0), np.full(2, 9.0))
    with pytest.raises(KeyError, match="in the search"):
        minimise(objective, np.ones(2), bounds, tolerance=1e-9, inverse_hessian=np.eye(2))
    points.pop()
    with pytest.raises(KeyError, match="in the search"):
        bind(play, playable(lambda: objective(np.ones(2))[0]))()
    assert len(points) == 2


@pytest.mark.parametrize("size", range(14))
def test_a_symmetric_matrix_times_a_vector(size):
    rng = np.random.default_rng(size)
    root, vector, image = (
        rng.normal(size=(size, size)),
        rng.normal(size=size),
        np.full(size, np.nan),
    )
    times(root + root.T, vector, image)
    np.testing.assert_allclose(image, (root + root.T) @ vector, atol=1e-13)
