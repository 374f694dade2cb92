"""A message as a row of tokens, so that one routine reads it from the wire and from Python."""

from collections.abc import Callable

import numpy as np

from tracker.arrays import Bytes, IndexRows
from tracker.jit.bundles import Bundle

REAL, SINGLE, INTEGER, NOTHING, FLAG, TEXT, LIST, MAP, END, UNUSUAL = range(10)
"""Numbers come first, and then the other scalars. `UNUSUAL` is anything for Python to tidy."""


LONGEST_TARGET = 256
"""Characters."""
LONGEST_TEXT = 4 * LONGEST_TARGET + 7
"""Bytes. What is longer can be no name, and is `UNUSUAL`."""


class Tokens(Bundle):
    tidy: bool
    """Whether Python has tidied the message, so that a label is as the config would write it."""
    begin: Callable[[], None]
    """Go back to the first token."""
    next: Callable[[], int]
    """Move on to the next token, and give its kind."""
    reals: Callable[[int, int], int]
    """Just after a `LIST` of some length: write its first cells to an address, for as long as
    they are of the kind `REAL`, and move past them. Gives how many those were."""
    real: float
    """Of any number."""
    integer: int
    """Of an integer, or the length of a list or map."""
    text: IndexRows
    """One row, as of the names of a scan."""
    letters: Bytes
    """A view of that row, after its length."""

    def __init__(self, **fields: object) -> None:
        text = np.zeros((1, 2 + LONGEST_TEXT // 8), np.int64)
        super().__init__(text=text, letters=text[0, 1:].view(np.uint8), **fields)
