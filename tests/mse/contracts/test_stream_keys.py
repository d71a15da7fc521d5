import hashlib
import pickle

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mse.contracts import Streams


def numpys(seed, replicate, source, year):
    words = divmod(int.from_bytes(hashlib.sha256(source.encode()).digest()[:8]), 2**32)
    key = replicate, year % 2**32, *words
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


@given(st.integers(0, 2**200), st.integers(0, 2**40), st.text(), st.integers(-100, 3000))
def test_draws_are_those_of_numpys_spawned_seed_sequence(seed, replicate, source, year):
    streams, key = Streams(seed, replicate), (seed, replicate, source, year)
    assert streams.normal(source, year) == numpys(*key).standard_normal()
    assert streams.generator(source, year).bit_generator.state == numpys(*key).bit_generator.state


def test_a_generator_can_be_spawned_and_pickled_as_numpys_can():
    ours, theirs = Streams(3, 2).generator("survey", 2030), numpys(3, 2, "survey", 2030)
    for _ in range(2):
        assert ours.spawn(2)[1].random() == theirs.spawn(2)[1].random()
        ours = pickle.loads(pickle.dumps(ours))
        assert ours.random() == theirs.random()
    states = (rng.bit_generator.seed_seq.generate_state(3).tolist() for rng in (ours, theirs))
    assert next(states) == next(states)
