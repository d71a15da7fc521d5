"""Random numbers keyed by seed, replicate, source and year, and by nothing else."""

import hashlib
from dataclasses import dataclass
from functools import cache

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
        key = (self.replicate, year % _WORD, *_words(source))
        return np.random.Generator(
            np.random.PCG64(np.random.SeedSequence(self.seed, spawn_key=key))
        )

    def normal(self, source: str, year: int) -> float:
        return self.generator(source, year).standard_normal()


@cache
def _words(source: str) -> tuple[int, int]:
    return divmod(int.from_bytes(hashlib.sha256(source.encode()).digest()[:8]), _WORD)
