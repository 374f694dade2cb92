"""Random numbers as a hash of their position in the stream.

No number depends on the one before, so loops vectorise, threads can share the work, and the whole
state of a stream is one counter.
"""

import math
from typing import Any

import numpy as np

from tracker.arrays import Reals
from tracker.estimators.particle.particles import Particles
from tracker.jit import routine, subroutine
from tracker.jit.bundles import Bundle
from tracker.numerics.functions import f32, log

PIECE = 1024

i32, u32, u64 = np.int32, np.uint32, np.uint64


class RandomStream(Bundle):
    """A stream of draws, each of which gives any number of random values."""

    seed: int
    drawn: int

    def generator(self) -> np.random.Generator:
        """A NumPy generator, for work that is too rare to need speed."""
        self.drawn += 1
        return np.random.default_rng([self.seed, self.drawn - 1])


@subroutine
def reserve(stream: RandomStream, draws: int, into: RandomStream) -> None:
    """Hand over the next so many draws, for `draw_normal`."""
    into.seed, into.drawn = stream.seed, stream.drawn
    stream.drawn += draws


@subroutine
def _key(seed: int, draw: int) -> Any:
    """That output of SplitMix64."""
    z = u64(seed) + u64(draw + 1) * u64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> u64(27))) * u64(0x94D049BB133111EB)
    return z ^ (z >> u64(31))


@subroutine
def _mix(word: Any, key: Any) -> Any:
    """A bijection of `word` + `key` in which each input bit flips each output bit half the time.
    Numba widens each result, and so each is cut back to 32 bits, which is three times as fast."""
    h = u32(word + key)
    h = u32(u32(h ^ (h >> u32(16))) * u32(0x7FEB352D))
    h = u32(u32(h ^ (h >> u32(15))) * u32(0x846CA68B))
    return u32(h ^ (h >> u32(16)))


@routine
def uniform(stream: RandomStream) -> float:
    """One number strictly between 0 and 1."""
    stream.drawn += 1
    return (np.float64(_key(stream.seed, stream.drawn - 1) >> u64(44)) + 0.5) / 2**20


@routine
def draw_normal(draws: RandomStream, particles: Particles, b: int) -> None:
    """Fill block b of `spare` with standard normal numbers, from draw b of those reserved.

    They are antithetic: the first half of the columns is minus the second, but for two that may be
    left over. That halves the work, and keeps the noise from shifting the mean.
    """
    key, out, width = _key(draws.seed, draws.drawn + b), particles.spare[b], particles.end
    half = width // 4 * 2
    for s in range(len(out)):
        drawn, mirrored = out[s, half:width], out[s, :half]
        _box_muller(u32(key + u64(s * width)), u32(key >> u64(32)), drawn)
        for i in range(half):
            mirrored[i] = -drawn[i]


@subroutine
def _box_muller(shift: Any, for_angle: Any, flat: Reals) -> None:
    """Fill an even number of values, to the precision of float32 and out to 6.6."""
    # Three short loops over a piece that stays in the cache overlap better than one long loop.
    for start in range(0, len(flat), 2 * PIECE):
        half = min(PIECE, (len(flat) - start) // 2)
        first, second = flat[start : start + half], flat[start + half : start + 2 * half]
        offset = u32(shift + u32(start // 2))
        for i in range(half):
            word = _mix(u32(i), offset)
            first[i] = (abs(f32(i32(word))) + f32(0.5)) * f32(2.0**-31)
            second[i] = f32(i32(_mix(word, for_angle))) * f32(math.pi / 2**32)
        for i in range(half):
            first[i] = abs(f32(2) * log(f32(first[i])))
        for i in range(half):
            # From half the angle, which is small enough for one short series each.
            h = f32(second[i])
            q = h * h
            tail = f32(-1 / 5040) + q * (f32(1 / 362880) - q * f32(1 / 39916800))
            s = h + h * q * (f32(-1 / 6) + q * (f32(1 / 120) + q * tail))
            tail = f32(-1 / 720) + q * (f32(1 / 40320) - q * f32(1 / 3628800))
            c = f32(1) + q * (f32(-1 / 2) + q * (f32(1 / 24) + q * tail))
            radius = np.sqrt(first[i])
            first[i], second[i] = radius * (c * c - s * s), radius * (s + s) * c
