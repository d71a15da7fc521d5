"""Only the files that a run read can stop it from resuming."""

import json

import pytest

import mse
from mse.running import experiment as running
from mse.storage.hashes import content_hash
from tests.experiments import experiment
from tests.herring_files import write_run


@pytest.fixture
def data(tmp_path):
    return write_run(tmp_path / "data", "her")


def run(data, replicates):
    policies = {"closed": {"estimator": "perfect", "rule": "no_fishing"}}
    given = experiment(policies, model={"type": "herring", "data": "."}, years=2)
    return mse.run(given, data / "out" / "a", data=data, replicates=replicates, workers=1)


def test_its_own_output_and_stray_files_do_not(data):
    read = json.loads(run(data, 1).attrs["input_hashes"])
    assert {name.rpartition(".")[2] for name in read} == {"dat", "ctl", "par"}
    for name in ".DS_Store", "notes.txt":
        (data / name).write_text("stray")
    assert run(data, 2).attrs["status"] == "complete"


def test_a_file_that_was_read_is_named(data):
    run(data, 1)
    file = next(data.glob("*.ctl"))
    file.write_text(file.read_text() + "\n# edited\n")
    with pytest.raises(mse.InputError, match=rf"\({file.name} has changed\)"):
        run(data, 2)


@pytest.mark.parametrize("hidden_before", [False, True])
def test_a_store_with_the_hash_of_the_whole_folder_resumes(data, monkeypatch, hidden_before):
    if hidden_before:
        (data / ".DS_Store").write_text("stray")
    old = {".": content_hash(data, hidden=True)}
    with monkeypatch.context() as patch:
        patch.setattr(running, "by_file", lambda *_: old)
        assert json.loads(run(data, 1).attrs["input_hashes"]) == old
    assert "." not in json.loads(run(data, 2).attrs["input_hashes"])
