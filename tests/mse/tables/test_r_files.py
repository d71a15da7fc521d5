import bz2
import gzip
import lzma

import numpy as np
import pytest
import rdata
from numpy.testing import assert_array_equal

import mse
from mse.errors import InputError
from mse.tables import r_files
from mse.tables.r_files import NULL, r_objects
from tests.r_files import R, ints, item, pairs, rds, text, workspace


@pytest.mark.parametrize("form", ["xdr", "ascii"])
@pytest.mark.parametrize("version", [2, 3])
def test_what_another_library_writes_is_read(tmp_path, form, version):
    saved = {
        "matrix": np.array([[1.5, np.nan, 3], [4, -np.inf, 6e-30]]),
        "whole": np.ma.array([7, 8], mask=[False, True], dtype=np.int32),
        "flags": np.ma.array([True, False, True], mask=[False, False, True]),
        "words": np.array(["Þorskur", 'a "b"\\c d?']),
    }
    path = tmp_path / "a.rda"
    rdata.write_rda(path, {"own": saved}, file_format=form, format_version=version)
    read = r_objects("a.rda", path.read_bytes())["own"].named()
    assert_array_equal(read["matrix"].numbers(), saved["matrix"])
    assert_array_equal(read["whole"].numbers(), [7, np.nan])
    assert read["flags"].values.tolist() == [True, False, None]
    assert read["words"].texts() == saved["words"].tolist()


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress])
def test_slots_are_attributes_however_the_file_is_packed(pack):
    saved = r_objects("a", pack(workspace(stock=R(None, {"class": "FLStock", "m": [0.2]}))))
    assert saved["stock"].classes == ["FLStock"]
    assert saved["stock"].attribute("m").numbers().tolist() == [0.2]


def compact(name, state):
    return ints(238, 2, 1) + text(name) + ints(254) + item(state) + ints(254)


def test_compact_vectors_are_written_out():
    years = compact("compact_intseq", [3, 2001, 1])
    labels = compact("deferred_string", ints(2) + years + item([0]))
    read = r_objects("a", rds({"years": years, "labels": labels}))[""].named()
    assert read["years"].numbers().tolist() == [2001, 2002, 2003]
    assert read["labels"].texts() == ["2001", "2002", "2003"]


def test_functions_and_environments_are_stepped_over():
    itself = ints(255 | 1 << 8)
    environment = ints(4, 0, 253) + pairs({"self": itself}) + ints(254, 254)
    call = ints(6, 254, 0) + item([1]) + ints(0, 254)
    function = ints(1027) + itself + ints(254, 21, 1) + item([12]) + ints(1) + call
    read = r_objects("a", rds({"env": environment, "f": function, "after": [4]}))[""].named()
    assert (read["env"], read["f"], read["after"].texts()) == (NULL, NULL, ["4"])


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (rds(ints(19, 1) * 5000), "nested over"),
        (rds(ints(14, 2**31 - 1)), "ends too soon"),
        (rds(compact("compact_realseq", [1e15, 1, 1])), "holds too much"),
        (rds(ints(255 | 9 << 8)), "refers to an object"),
        (gzip.compress(rds([1.0]))[:-12], "cannot be unpacked"),
    ],
    ids=range(5),
)
def test_sizes_and_depth_are_bounded(content, reason):
    with pytest.raises(InputError, match=reason):
        r_objects("a", content)


def test_unpacking_stops_at_the_limit(monkeypatch):
    monkeypatch.setattr(r_files, "MOST_UNPACKED_BYTES", 1000)
    assert len(r_files.unpacked("a", gzip.compress(bytes(10**6)))) == 1001
    monkeypatch.setattr("mse.tables.limits.MOST_UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="too large once unpacked"):
        r_objects("a", gzip.compress(bytes(10**6)))


def test_a_saved_rceattle_fit_gives_its_data(reference):
    biology = mse.observations(reference / "ceattle_users" / "EBS_ss_run.rda").biology
    assert (len(biology.stocks), biology.first_year, biology.last_year) == (3, 1979, 2017)
