import pickle

import numpy as np
import pytest

from mse.running.pickling import Copies, copier, dumps

ARRAYS = [
    np.arange(6.0).reshape(2, 3),
    np.arange(6).reshape(2, 3).T,
    np.arange(9, dtype=np.int8)[::2],
    np.array(True),
    np.empty((0, 3)),
    np.array(["a", "bc"]),
    np.arange(3, dtype=">f4"),
]


@pytest.mark.parametrize("array", ARRAYS)
def test_an_array_comes_back_as_it_was(array):
    first, second = pickle.loads(dumps([array, array]))
    np.testing.assert_array_equal(first, array, strict=True)
    assert first is second and first.flags.writeable


def test_copies_share_only_what_none_can_change():
    fixed = np.arange(4.0)
    fixed.flags.writeable = False
    fresh = copier(dumps(Copies({"fixed": fixed, "free": np.zeros(2), "list": []})))
    first = fresh()
    first["free"] += 1
    first["list"].append(1)
    with pytest.raises(ValueError):
        first["fixed"].flags.writeable = True
    second = fresh()
    assert not second["free"].any() and not second["list"]
    assert np.shares_memory(first["fixed"], second["fixed"]) and (second["fixed"] == fixed).all()
