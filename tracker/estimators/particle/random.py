"""Random numbers as a hash of their position in the stream.

No number depends on the one before, so loops vectorise, threads can share the work, and the whole
state of a stream is one counter.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from tracker.arrays import Reals
from tracker.jit import inline, kernel
from tracker.numerics.functions import f32, log

PIECE = 1024

i32, u64 = np.int32, np.uint64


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
def _key(seed: int, draw: int) -> Any:
    """That output of SplitMix64."""
    z = u64(seed) + u64(draw + 1) * u64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> u64(27))) * u64(0x94D049BB133111EB)
    return z ^ (z >> u64(31))


def _scramble(typing: Any, word: Any, key: Any) -> Any:
    """A bijection of `word` + `key` in which each input bit flips each output bit half the time.

    It is written in LLVM's terms because Numba would widen it to 64 bits, at a third of the speed.
    """

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        h = builder.add(*arguments)
        for shift, factor in ((16, 0x7FEB352D), (15, 0x846CA68B), (16, 1)):
            h = builder.mul(builder.xor(h, builder.lshr(h, h.type(shift))), h.type(factor))
        return h

    return types.int32(types.int32, types.int32), build


_mix: Any = intrinsic(_scramble)


@kernel
def _uniform(seed: int, draw: int) -> float:
    return (np.float64(_key(seed, draw) >> u64(44)) + 0.5) / 2**20


@kernel
def fill_normal(seed: int, draw: int, out: Reals) -> None:
    """Fill `out`, (states, width) with an even width, with standard normal numbers.

    They are antithetic: the first half of the columns is minus the second, but for two that may be
    left over. That halves the work, and keeps the noise from shifting the mean.
    """
    key, width = _key(seed, draw), out.shape[1]
    half = width // 4 * 2
    for s in range(len(out)):
        drawn, mirrored, place = out[s, half:], out[s, :half], i32(key) + s * width
        _box_muller(place, i32(key >> u64(32)), drawn)
        for i in range(half):
            mirrored[i] = -drawn[i]


@kernel
def _box_muller(shift: int, for_angle: Any, flat: Reals) -> None:
    """Fill an even number of values, to the precision of float32 and out to 6.6."""
    # Three short loops over a piece that stays in the cache overlap better than one long loop.
    for start in range(0, len(flat), 2 * PIECE):
        half = min(PIECE, (len(flat) - start) // 2)
        first, second = flat[start : start + half], flat[start + half : start + 2 * half]
        offset = i32(shift + start // 2)
        for i in range(half):
            word = _mix(i32(i), offset)
            first[i] = (abs(f32(word)) + f32(0.5)) * f32(2.0**-31)
            second[i] = f32(_mix(word, for_angle)) * f32(math.pi / 2**32)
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
