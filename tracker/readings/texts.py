"""The constant strings of estimates, in each form that a routine writes."""

import sys
from collections.abc import Sequence

import msgpack
import numpy as np

from tracker.arrays import Bytes, Indices
from tracker.jit.bundles import Bundle


class Texts(Bundle):
    packed: Bytes
    starts: Indices
    """Text k in msgpack is `packed[starts[k] : starts[k + 1]]`."""
    objects: Indices
    """The addresses of Python's strings."""

    def __init__(self, texts: Sequence[str]) -> None:
        self.strings = [*map(sys.intern, texts)]
        packed = [*map(msgpack.packb, texts)]
        super().__init__(
            packed=np.frombuffer(b"".join(packed), np.uint8).copy(),
            starts=np.cumsum([0, *map(len, packed)]),
            objects=np.array([*map(id, self.strings)], np.int64),
        )
