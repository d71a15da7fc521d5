import numpy as np
import pytest
import xarray as xr

from mse.results.agreement import largest_difference

STORED = {
    "catch": np.array([[1e6, 2.0]]),
    "shortfall": np.array([[1e-7, 0.0]]),
    "advice": np.array([[np.nan, np.inf]]),
    "fit_status": np.array([[0, 2]], "i1"),
    "max_gradient": np.array([[1e-5, 1e-9]]),
    "parameter_estimate": np.array([[1e-6, 5.0]]),
}
TEMPLATE = xr.Dataset(
    {
        name: (("year", "species"), values, {"units": "1" if "_" in name else "tonnes"})
        for name, values in STORED.items()
    }
)


@pytest.mark.parametrize(
    ("name", "values", "expected"),
    [
        ("catch", [1e6, 2.02], 0.01),  # a small stock has a scale of its own
        ("catch", [1e6, np.nan], 1),
        ("advice", [5.0, np.inf], 1),
        ("fit_status", [0, 0], 1),
        ("shortfall", [0.0, 0.0], 1e-7 / 100),
        ("shortfall", [50.0, 0.0], 0.5),
        ("max_gradient", [1.0, np.nan], 0),
        ("parameter_estimate", [-1e-6, 5.0], 2e-6),
    ],
)
def test_results_count_and_rounding_does_not(name, values, expected):
    found = largest_difference(STORED, STORED | {name: np.array([values])}, TEMPLATE)
    assert found == (pytest.approx(expected), name if expected else "")
