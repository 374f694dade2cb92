"""A message as a row of tokens, so that one routine reads it from the wire and from Python."""

from collections.abc import Callable

import numpy as np

from tracker.arrays import Bytes, IndexRows
from tracker.jit.bundles import Bundle
from tracker.readings.checks import LONGEST_TARGET

REAL, SINGLE, INTEGER, NOTHING, FLAG, TEXT, LIST, MAP, END, UNUSUAL = range(10)
"""Numbers come first, and then the other scalars. `UNUSUAL` is anything for Python to look at."""


class Tokens(Bundle):
    next: Callable[[], int]
    """Move on to the next token, and give its kind."""
    real: float
    """Of any number."""
    integer: int
    """Of an integer, or the length of a list or map."""
    text: IndexRows
    """One row, as of the names of a scan."""
    letters: Bytes
    """A view of that row, after its length."""

    def __init__(self, **fields: object) -> None:
        text = np.zeros((1, 2 + LONGEST_TARGET // 8), np.int64)
        super().__init__(text=text, letters=text[0, 1:].view(np.uint8), **fields)
