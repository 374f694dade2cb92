"""The body of a table that a program wrote, cut into cells with no Python object for each."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tracker.tables.numbers import Cells

WIDEST = 40
"""Characters. Every cell is given the room of the longest."""
BLOCK = 4096
"""Lines that are cut at once, so that the work stays in the processor's cache."""
_NOT_PLAIN = ('"', "#", "%", "`", "\v", "\f", "\x1c", "\x1d", "\x1e", "\x1f")
"""What may open a quotation or a comment, and the rarer blanks."""


def plain_cells(lines: list[str], separator: str, width: int) -> Cells | None:
    """Shape (lines, width), as bytes. None unless each line is `width` short cells of ASCII."""
    if not lines or separator == " " or not separator.isascii():
        return None
    blocks = []
    for start in range(0, len(lines), BLOCK):
        block = _cut(lines[start : start + BLOCK], separator, width)
        if block is None:
            return None
        blocks.append(block)
    return np.concatenate(blocks)


def _cut(lines: list[str], separator: str, width: int) -> Cells | None:
    text = "\n".join([*lines, "\0" * WIDEST])
    if not text.isascii() or any(mark in text for mark in _NOT_PLAIN):
        return None
    if "/" in text and "//" in text:  # one character is found far sooner than two
        return None
    data = np.frombuffer(text.encode(), np.uint8)
    ends = np.flatnonzero((data == ord(separator)) | (data == ord("\n")))
    if len(ends) != width * len(lines) or (data[ends[width - 1 :: width]] != ord("\n")).any():
        return None
    starts = np.r_[0, ends[:-1] + 1]
    lengths = ends - starts
    if (room := max(int(lengths.max()), 1)) > WIDEST:
        return None
    characters = sliding_window_view(data, room)[starts]
    characters *= np.tri(room + 1, room, -1, np.uint8).take(lengths, axis=0)
    cells = characters.view(f"S{room}").reshape(-1, width)
    padded = " " in text or (separator != "\t" and "\t" in text)
    return np.strings.strip(cells) if padded else cells
