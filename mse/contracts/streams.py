"""Random numbers keyed by seed, replicate, source and year, and by nothing else."""

import hashlib
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import Any, cast

import numpy as np
from numpy.random import PCG64, Generator, SeedSequence
from numpy.random.bit_generator import ISpawnableSeedSequence
from numpy.typing import NDArray

_WORD = 2**32
_YEARS = 64  # that are seeded together
_Words = NDArray[np.uint32]


@dataclass(frozen=True)
class Streams:
    """One replicate's random draws. Replicates count from 1; 0 is the pilot that warms up fits.

    With `calm`, an operating model must run without random variation: mean recruitment, the mean
    climate, the best parameters and no imposed changes. True reference points come from such a run.
    """

    seed: int
    replicate: int
    calm: bool = False

    def generator(self, source: str, year: int) -> Generator:
        """A fresh generator: the same source and year always give the same draws."""
        return _generator(self.seed, self.replicate, source, year)

    def normal(self, source: str, year: int) -> float:
        return _normal(self.seed, self.replicate, source, year)


def _generator(seed: int, replicate: int, source: str, year: int) -> Generator:
    return Generator(PCG64(_Key(seed, replicate, source, year % _WORD)))  # type: ignore[arg-type]


@lru_cache(maxsize=4096)  # a replicate's unfished twins draw the same recruitments
def _normal(seed: int, replicate: int, source: str, year: int) -> float:
    return _generator(seed, replicate, source, year).standard_normal()


class _Key(ISpawnableSeedSequence):
    """SeedSequence(seed, spawn_key=(replicate, year, source)), with PCG64's state at hand.

    Seeding costs numpy several times as much as a draw, so many years are seeded together.
    """

    def __init__(self, seed: int, replicate: int, source: str, year: int) -> None:
        self._key = seed, replicate, source, year

    @cached_property
    def _sequence(self) -> SeedSequence:
        seed, replicate, source, year = self._key
        return SeedSequence(seed, spawn_key=(replicate, year, *_words(source)))

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        if n_words != 4 or dtype is not np.uint64:
            return self._sequence.generate_state(n_words, dtype)
        seed, replicate, source, year = self._key
        return _states(seed, replicate, source, year // _YEARS)[year % _YEARS]

    def spawn(self, n_children: int) -> Any:
        return self._sequence.spawn(n_children)


@lru_cache(maxsize=2048)
def _states(seed: int, replicate: int, source: str, block: int) -> NDArray[np.uint64]:
    """By year of the block, what `SeedSequence.generate_state` gives PCG64.

    The hash is O'Neill's seed_seq_fe, with the constants that numpy keeps fixed.
    """
    pools, n_words = _pools(seed, replicate, block)
    for position, word in enumerate(_words(source), n_words):
        pools = _mixed(pools, _hashed_word(word, position))
    halves = _hashed(np.hstack([pools, pools]), _multipliers(0x8B51F9DD, 0x58F38DED, 0, 8))
    states = halves.astype("<u4", copy=False).view("<u8").astype(np.uint64, copy=False)
    states.flags.writeable = False
    return states


@lru_cache(maxsize=64)
def _pools(seed: int, replicate: int, block: int) -> tuple[_Words, int]:
    """By year, the pool before the source is mixed in, and the number of words in it."""
    words = *_split(seed, 4), *_split(replicate, 1)
    years = np.arange(block * _YEARS, (block + 1) * _YEARS).astype(np.uint32)[:, None]
    pool = np.asarray(SeedSequence(np.array(words, dtype=np.uint32)).pool)
    return _mixed(pool, _hashed(years, _pool_multipliers(len(words)))), len(words) + 1


@cache
def _hashed_word(word: int, position: int) -> _Words:
    return _hashed(np.array([word], dtype=np.uint32), _pool_multipliers(position))


def _pool_multipliers(position: int) -> _Words:
    return _multipliers(0x43B0D7E5, 0x931E8875, 4 * position, 4)


@cache
def _multipliers(first: int, factor: int, start: int, count: int) -> _Words:
    powers = range(start, start + count + 1)
    return np.array([first * pow(factor, k, _WORD) % _WORD for k in powers], dtype=np.uint32)


def _hashed(words: _Words, multipliers: _Words) -> _Words:
    hashed = (words ^ multipliers[:-1]) * multipliers[1:]
    return hashed ^ (hashed >> 16)


def _mixed(pools: _Words, hashed: _Words) -> _Words:
    mixed = pools * 0xCA01F9DD - hashed * 0x4973F715
    return cast(_Words, mixed ^ (mixed >> 16))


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
