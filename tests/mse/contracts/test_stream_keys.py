import hashlib

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mse.contracts import Streams


@given(st.integers(0, 2**200), st.integers(0, 2**40), st.integers(0, 3000))
def test_draws_are_those_of_numpys_spawned_seed_sequence(seed, replicate, year):
    source = divmod(int.from_bytes(hashlib.sha256(b"survey").digest()[:8]), 2**32)
    sequence = np.random.SeedSequence(seed, spawn_key=(replicate, year, *source))
    expected = np.random.default_rng(sequence).standard_normal()
    assert Streams(seed, replicate).normal("survey", year) == expected
