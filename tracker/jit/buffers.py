"""Memory that a routine fills, and that Python lengthens when the routine asks."""

from collections.abc import Callable
from typing import Any

import numpy as np

from tracker.arrays import Bytes, Indices, Vector, grown
from tracker.jit.bundles import Bundle
from tracker.jit.compiler import subroutine
from tracker.jit.native import copy_words


class Buffer(Bundle, grows=True):
    used: int
    """Bytes."""
    data: Bytes
    words: Indices
    reals: Vector
    """Like `words`, a view of `data`. None of the three may be kept across `reserve`."""
    grow: Callable[[int], None]

    def __init__(self, size: int = 0) -> None:
        super().__init__(data=np.zeros(0, np.uint8), grow=Buffer._grow)
        self._grow(size)

    def contents(self) -> bytes:
        return self.data[: self.used].tobytes()

    def fill(self, contents: bytes) -> None:
        self.used = 0
        if len(contents) > len(self.data):
            self.grow(len(contents))
        self.data[: len(contents)], self.used = np.frombuffer(contents, np.uint8), len(contents)

    def _grow(self, size: int) -> None:
        self.data = grown(self.data[: self.used], (self.used + size) * 3 // 16 * 8 + 64)
        self.words, self.reals = self.data.view(np.int64), self.data.view(np.float64)


def alike(count: int, size: int) -> tuple[Buffer, ...]:
    """Buffers that are filled in turn, and so grow together."""
    buffers = tuple(Buffer(size) for _ in range(count))
    for buffer in buffers:
        buffer.assign(grow=_grow_alike)
        vars(buffer)["alike"] = buffers
    return buffers


def _grow_alike(asking: Buffer, size: int) -> None:
    needed = asking.used + size
    for buffer in vars(asking)["alike"]:
        if len(buffer.data) < needed:
            buffer._grow(needed - buffer.used)


@subroutine
def reserve(buffer: Buffer, size: int) -> None:
    """Make room for so many more bytes."""
    if buffer.used + size > len(buffer.data):
        buffer.grow(size)


@subroutine
def append_word(buffer: Buffer, word: int) -> None:
    reserve(buffer, 8)
    buffer.words[buffer.used // 8] = word
    buffer.used += 8


@subroutine
def append_real(buffer: Buffer, real: float) -> None:
    reserve(buffer, 8)
    buffer.reals[buffer.used // 8] = real
    buffer.used += 8


@subroutine
def append_words(buffer: Buffer, source: Any, count: int) -> None:
    """The first so many words of a contiguous array."""
    reserve(buffer, 8 * count)
    copy_words(buffer.words, buffer.used // 8, source, 0, count)
    buffer.used += 8 * count
