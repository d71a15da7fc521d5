"""Random numbers keyed by seed, replicate, source and year, and by nothing else."""

import hashlib
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

_WORD = 2**32


@dataclass(frozen=True)
class Streams:
    """One replicate's random draws. Replicates count from 1; 0 is the pilot that warms up fits.

    `calm` asks an operating model for its expected course: mean recruitment, the mean climate,
    the best parameters and no imposed changes. Equilibrium reference points come from that.
    """

    seed: int
    replicate: int
    calm: bool = False

    def generator(self, source: str, year: int) -> np.random.Generator:
        """A fresh generator: the same source and year always give the same draws."""
        # This is SeedSequence(seed, spawn_key=key), without its slow conversion of each number.
        key = (*_split(self.replicate, 1), year % _WORD, *_words(source))
        entropy = np.array((*_split(self.seed, 4), *key), dtype=np.uint32)
        return np.random.Generator(np.random.PCG64(entropy))

    def normal(self, source: str, year: int) -> float:
        return _normal(self, source, year)


@lru_cache(maxsize=4096)  # a replicate's unfished twin draws the same recruitments
def _normal(streams: Streams, source: str, year: int) -> float:
    return streams.generator(source, year).standard_normal()


@lru_cache(maxsize=16)
def _split(number: int, fewest: int) -> tuple[int, ...]:
    """Into 32-bit words, lowest first."""
    if number < 0:
        raise ValueError(f"A seed or replicate cannot be negative: {number}.")
    whole = int(number)
    return tuple(
        (whole >> bit) % _WORD for bit in range(0, max(32 * fewest, whole.bit_length()), 32)
    )


@cache
def _words(source: str) -> tuple[int, int]:
    return divmod(int.from_bytes(hashlib.sha256(source.encode()).digest()[:8]), _WORD)
