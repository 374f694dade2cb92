"""Random numbers as a hash of their position in the stream.

No number depends on the one before, so loops vectorise, threads can share the work, and the whole
state of a stream is one counter.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tracker.arrays import Reals
from tracker.numerics import inline, kernel
from tracker.numerics.functions import TAU, cos, f32, log, sin

u32, u64 = np.uint32, np.uint64


@dataclass(slots=True)
class Stream:
    """A stream of draws, each of which gives any number of random values."""

    seed: int
    drawn: int = 0

    def reserve(self, draws: int = 1) -> int:
        """The number of the first of so many new draws, for `fill_normal`."""
        self.drawn += draws
        return self.drawn - draws

    def uniform(self) -> float:
        """One number strictly between 0 and 1."""
        return _uniform(self.seed, self.reserve())

    def generator(self) -> np.random.Generator:
        """A NumPy generator, for work that is too rare to need speed."""
        return np.random.default_rng([self.seed, self.reserve()])


@inline
def _key(seed: int, draw: int, part: int) -> Any:
    """Output number 2·draw + part of SplitMix64."""
    z = u64(seed) + u64(2 * draw + part + 1) * u64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> u64(27))) * u64(0x94D049BB133111EB)
    return z ^ (z >> u64(31))


@inline
def _mix(word: Any) -> Any:
    """A bijection of 32 bits in which each input bit flips each output bit half the time."""
    h = u32(word)
    h = u32(u32(h ^ (h >> u32(16))) * u32(0x7FEB352D))
    h = u32(u32(h ^ (h >> u32(15))) * u32(0x846CA68B))
    return u32(h ^ (h >> u32(16)))


@kernel
def _uniform(seed: int, draw: int) -> float:
    return (np.float64(_key(seed, draw, 0) >> u64(44)) + 0.5) / 2**20


@kernel
def fill_normal(seed: int, draw: int, out: Reals) -> None:
    """Fill `out`, whose size is even, with standard normal numbers by the Box-Muller method.

    They have the precision of float32, and reach 6.6 standard deviations.
    """
    one, other = _key(seed, draw, 0), _key(seed, draw, 1)
    shift, for_radius, for_angle = u32(one), u32(one >> u64(32)), u32(other)
    flat = out.reshape(-1)
    half = len(flat) // 2
    first, second = flat[:half], flat[half:]
    for i in range(half):
        word = _mix(u32(i) + shift)
        share = (f32(np.int32(_mix(word ^ for_radius) >> u32(1))) + f32(0.5)) * f32(2.0**-31)
        radius = np.sqrt(abs(f32(2) * log(share)))
        angle = f32(np.int32(_mix(word + for_angle))) * f32(TAU / 2**32)
        first[i], second[i] = radius * cos(angle), radius * sin(angle)
