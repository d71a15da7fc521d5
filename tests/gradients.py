import numpy as np


def assert_gradient(objective, x, directions=None, step=1e-6, tolerance=1e-6):
    """Against central differences of the value, along each parameter or the given directions."""
    value, gradient = objective(x)
    assert np.isfinite(value)
    directions = np.eye(len(x)) if directions is None else directions

    def central(d, h):
        return (objective(x + h * d)[0] - objective(x - h * d)[0]) / (2 * h)

    # Richardson's extrapolation removes the error of order step².
    differences = [(4 * central(d, step) - central(d, 2 * step)) / 3 for d in directions]
    rounding = 2e-15 * abs(value) / step
    np.testing.assert_allclose(
        directions @ gradient, differences, rtol=tolerance, atol=tolerance + 10 * rounding
    )
