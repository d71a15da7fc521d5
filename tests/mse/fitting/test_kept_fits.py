import pytest
import xarray as xr

import mse
from mse.fitting import kept_fits
from tests import hydra_files


@pytest.fixture
def fits(monkeypatch):
    calls, fit = [], kept_fits.checked_fit
    monkeypatch.setattr(
        kept_fits, "checked_fit", lambda *given, **more: calls.append(1) or fit(*given, **more)
    )
    return calls


@pytest.fixture
def given(tmp_path):
    mse.observations(hydra_files.observed(hydra_files.model()), data := tmp_path / "data.nc")
    model = {"type": "hydra", "data": str(data), "parameter_uncertainty": True}
    poor = model | {"changes": [{"of": "recruitment", "factor": 0.5}]}
    return {
        "years": 2,
        "scenarios": {"base": {"operating_model": model}, "poor": {"operating_model": poor}},
        "policies": {"closed": {"estimator": "perfect", "rule": "no_fishing"}},
    }


def test_scenarios_and_extensions_share_one_fit_and_give_the_same_digits(given, fits, tmp_path):
    mse.run(given, tmp_path / "out", replicates=1, workers=1)
    extended = mse.run(given, tmp_path / "out", replicates=2, workers=1).load()
    assert len(fits) == 1
    xr.testing.assert_equal(extended, mse.run(given, tmp_path / "new", replicates=2, workers=1))
    assert len(fits) == 2


def test_a_damaged_file_costs_only_a_refit(given, fits, tmp_path):
    mse.run(given, tmp_path / "out", replicates=1, workers=1)
    file = tmp_path / "out" / "conditioning_fits.npz"
    file.write_bytes(file.read_bytes()[:500])
    assert mse.run(given, tmp_path / "out", replicates=2, workers=1).attrs["status"] == "complete"
    assert len(fits) == 2
