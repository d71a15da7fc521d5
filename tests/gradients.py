import numpy as np


def assert_gradient(objective, x, directions=None, step=1e-6, tolerance=1e-6):
    """Against central differences of the value, along each parameter or the given directions."""
    value, gradient = objective(x)
    assert np.isfinite(value)
    directions = np.eye(len(x)) if directions is None else directions
    differences = [
        (objective(x + step * d)[0] - objective(x - step * d)[0]) / (2 * step) for d in directions
    ]
    rounding = 2e-15 * abs(value) / step
    np.testing.assert_allclose(
        directions @ gradient, differences, rtol=tolerance, atol=tolerance + 10 * rounding
    )
