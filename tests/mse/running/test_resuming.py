"""What a second run makes of a store: resuming, extending, refusing and mending."""

import errno
import json
import os
import socket
import time
from dataclasses import replace

import fsspec
import numpy as np
import pytest
import xarray as xr

import mse
from mse.results import chunks, skeleton
from mse.results.inventory import check_intact
from mse.results.lock import LOCK, locked
from mse.running.run import run_job
from mse.storage.groups import placeholder
from mse.storage.places import place_of, write_bytes
from tests.draws import Draws
from tests.jobs import assert_right, files, job, stored


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(chunks, "_CHUNK_REPLICATES", (8,))


def numbers(first, last):
    return list(range(first, last + 1))


def test_a_finished_run_is_left_as_it_is(run, tmp_path):
    run(job(), tmp_path)
    before = files(tmp_path)
    assert run(job(), tmp_path) == {}
    assert files(tmp_path) == before


def test_extending_computes_only_what_is_new(run, tmp_path):
    run(job(10), tmp_path)
    larger = job(19, {"a longer name": Draws(3.0), "b": Draws(2.0), "a": Draws()})
    new = {"a": numbers(11, 19), "b": numbers(11, 19), "a longer name": numbers(1, 19)}
    assert run(larger, tmp_path) == new
    assert assert_right(tmp_path, larger)["policy"].values.tolist() == ["a", "b", "a longer name"]


def test_a_new_scenario_may_bring_a_new_variable(run, tmp_path):
    run(job(), tmp_path)
    larger = job(scenarios=("warmer", "base"))
    value = larger.template["value"]
    larger = replace(
        larger, template=larger.template.assign(M2=(value.dims, placeholder(value.shape)))
    )
    assert run(larger, tmp_path) == {"a": numbers(1, 20), "b": numbers(1, 20)}
    assert assert_right(tmp_path, larger)["M2"].isnull().all()
    history = xr.open_zarr(tmp_path / "results.zarr", group="history")
    assert history["name_length"].to_series().to_dict() == {"base": 4, "warmer": 6}
    assert run(larger, tmp_path) == {}


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (job(seed=2), "seed was 1, and is now 2"),
        (job(19), "replicates was 20, and is now 19"),
        (job(policies={"a": Draws()}), "policies.b is stored, and is now missing"),
        (job(policies={"a": Draws(), "b": Draws(5.0)}), "policies.b.scale was 2.0, and is now 5.0"),
        (replace(job(), input_hashes={"data.xlsx": "new"}), "data.xlsx has changed"),
        (replace(job(), template=job().template.drop_vars("sign")), r"variables \(sign\)"),
    ],
)
def test_a_change_is_refused_with_the_difference(run, tmp_path, other, message):
    run(replace(job(), input_hashes={"data.xlsx": "old"}), tmp_path)
    before = files(tmp_path)
    with pytest.raises(mse.InputError, match=message):
        run(other, tmp_path)
    assert files(tmp_path) == before


def test_a_folder_that_no_run_wrote_is_kept_unless_overwritten(run, tmp_path):
    (tmp_path / "results.zarr").mkdir()
    (tmp_path / "results.zarr" / "notes.txt").write_text("mine")
    with pytest.raises(mse.InputError, match="--overwrite"):
        run(job(), tmp_path)
    assert (tmp_path / "results.zarr" / "notes.txt").read_text() == "mine"
    run(job(), tmp_path, overwrite=True)
    run(job(3, seed=2), tmp_path, overwrite=True)
    assert_right(tmp_path, job(3, seed=2))


def test_only_replicates_that_met_an_error_are_tried_again(run, tmp_path):
    (cause := tmp_path / "cause").touch()
    flawed = job(policies={"a": Draws(), "b": Draws(2.0, "survived", cause)})
    run(flawed, tmp_path)
    [failure] = json.loads(stored(tmp_path).attrs["failures"])
    assert (failure["policy"], failure["replicate"]) == ("b", 7)
    cause.unlink()
    assert run(flawed, tmp_path) == {"b": [7]}
    assert_right(tmp_path, flawed)


def test_settings_may_change_for_a_policy_that_never_worked(run, tmp_path):
    with pytest.raises(mse.RunError, match="policy b in scenario base was given up at its pilot"):
        run(job(policies={"a": Draws(), "b": Draws(9.0, "raises", tmp_path, at=0)}), tmp_path)
    assert run(job(), tmp_path) == {"b": numbers(1, 20)}
    assert_right(tmp_path, job())


def _flip(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


DAMAGE = {
    "flipped": _flip,
    "cut": lambda path: path.write_bytes(path.read_bytes()[:-9]),
    "emptied": lambda path: path.write_bytes(b""),
    "removed": lambda path: path.unlink(),
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("file", ["value/0.1.1.0.0", "sign/0.1.1.0.0", "done/0.1.1"])
def test_a_damaged_chunk_is_found_and_computed_again(run, tmp_path, file, damage):
    run(job(), tmp_path)
    DAMAGE[damage](tmp_path / "results.zarr" / file)
    with pytest.raises(mse.InputError, match="damaged: 8 replicates"):
        check_intact(tmp_path)
    assert run(job(), tmp_path) == {"b": numbers(9, 16)}
    assert_right(tmp_path, job())


def test_a_sound_chunk_in_the_wrong_place_is_found(run, tmp_path):
    run(job(), tmp_path)
    folder = tmp_path / "results.zarr" / "value"
    (folder / "0.0.0.0.0").write_bytes((folder / "0.1.0.0.0").read_bytes())
    assert run(job(), tmp_path) == {"a": numbers(1, 8)}


@pytest.mark.parametrize("file", [".zattrs", ".zmetadata", "year/0", "history/name_length/0"])
def test_damaged_metadata_is_mended_with_nothing_computed(run, tmp_path, file):
    run(job(), tmp_path)
    before = files(tmp_path)
    DAMAGE["cut"](tmp_path / "results.zarr" / file)
    assert run(job(), tmp_path) == {}
    assert files(tmp_path) == before


@pytest.mark.parametrize("earlier", [None, job(2, {"b": Draws(2.0)})], ids=["new", "extended"])
def test_a_run_that_ends_after_any_of_its_writes_can_be_resumed(
    run, tmp_path, monkeypatch, earlier
):
    """Pitfall 21. Of the many metadata files, which are alike, every third is tried."""
    allowed, written = [np.inf], []

    def limited(path, *others):
        if len(written) >= allowed[0]:
            raise OSError("no more")
        written.append(path)
        write_bytes(path, *others)

    def run_up_to(writes, out):
        if earlier:
            run(earlier, out)
        written.clear()
        allowed[0] = writes
        try:
            run(job(3), out)
        finally:
            allowed[0] = np.inf

    for module in chunks, skeleton:
        monkeypatch.setattr(module, "write_bytes", limited)
    run_up_to(np.inf, tmp_path / "whole")
    ends = [n for n, path in enumerate(written) if n % 3 == 0 or path.name.startswith("0.")]
    for writes in ends:
        with pytest.raises(OSError, match="cannot be written"):
            run_up_to(writes, out := tmp_path / str(writes))
        computed = run(job(3), out)
        assert not earlier or computed.get("b", [3]) == [3]
        assert_right(out, job(3))


def test_files_are_few(run, tmp_path, monkeypatch):
    monkeypatch.undo()
    run_job(job(5), tmp_path, workers=1)
    few = set(files(tmp_path))
    run_job(job(1500), tmp_path, workers=1)
    assert set(files(tmp_path)) == few


@pytest.fixture
def url(tmp_path):
    yield f"memory://{tmp_path.name}"
    fsspec.filesystem("memory").rm(f"/{tmp_path.name}", recursive=True)


def test_a_store_at_a_url_is_extended_mended_and_overwritten(run, url):
    run(job(8), url)
    fsspec.filesystem("memory").pipe_file(f"{url}/results.zarr/value/0.0.0.0.0", b"junk")
    assert run(job(9), url) == {"a": numbers(1, 9), "b": [9]}
    assert_right(url, job(9))
    run(job(seed=2), url, overwrite=True)
    assert_right(url, job(seed=2))


def test_a_file_url_is_a_local_folder(run, tmp_path):
    run(job(), f"file://{tmp_path}/out")
    assert run(job(), tmp_path / "out") == {}


def test_an_unknown_kind_of_url_is_refused(run):
    with pytest.raises(mse.InputError, match="nowhere://x cannot be opened"):
        run(job(), "nowhere://x")


def test_a_living_writers_lease_at_a_url_is_respected(run, url):
    with locked(place_of(url)), pytest.raises(mse.InputError, match="Another run is writing"):
        run(job(), url)
    lease = {"host": "elsewhere", "pid": os.getpid(), "time": time.time()}
    write_bytes(place_of(url) / LOCK, json.dumps(lease).encode())
    with pytest.raises(mse.InputError, match="on elsewhere"):
        run(job(), url, overwrite=True)


@pytest.mark.parametrize(("host", "age"), [("elsewhere", 61), (socket.gethostname(), 0)], ids="ab")
def test_a_dead_writers_lease_at_a_url_does_not_block(run, url, host, age):
    lease = {"host": host, "pid": 2**22 + 1, "time": time.time() - age}
    write_bytes(place_of(url) / LOCK, json.dumps(lease).encode())
    run(job(), url)
    assert_right(url, job())


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_a_file_system_without_locks_gets_a_lease(run, tmp_path, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", refuse)
    with locked(tmp_path), pytest.raises(mse.InputError, match="Another run is writing"):
        run(job(), tmp_path)
    dead = {"host": "elsewhere", "pid": 1, "time": time.time() - 61}
    (tmp_path / LOCK).write_text(json.dumps(dead))
    run(job(), tmp_path)
    assert stored(tmp_path).attrs["status"] == "complete"
