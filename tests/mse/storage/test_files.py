import fsspec
import pytest

import mse
from tests.experiments import experiment


def test_a_command_that_writes_locally_refuses_a_url(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(mse.InputError, match="cannot write to a URL"):
        mse.observations(experiment(), "s3://bucket/observations")
    assert not any(tmp_path.iterdir())


def test_a_url_that_cannot_be_reached_is_explained(monkeypatch):
    def refuse(*_):
        raise RuntimeError("Unable to locate credentials")

    monkeypatch.setattr(type(fsspec.filesystem("memory")), "exists", refuse)
    with pytest.raises(mse.InputError, match=r"cannot be reached \(Unable to locate credentials"):
        mse.run(experiment(), "memory://bucket/run")
