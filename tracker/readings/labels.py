"""Labels, such as of anchors and classes. 7, 7.0, "7" and "7.0" are the same one."""

import struct
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from tracker.errors import Refusal
from tracker.jit import routine
from tracker.jit.native import bits_of
from tracker.readings.names import Lexicon, look_up
from tracker.readings.refusals import checked_number
from tracker.readings.tokens import TEXT, Tokens

LARGEST_LABEL = 1e15
UNKNOWN, UNSURE = -1, -2
_NUMBER = b"\xff"
"""Follows the eight bytes of a number, in the place of a name. It is never part of UTF-8."""


def label_text(column: str, cell: Any) -> str:
    """A label as a config would write it. Raises `Refusal` for what is neither text nor number."""
    if isinstance(cell, str):
        whole, point, fraction = cell.strip().partition(".")
        integer = point and whole.lstrip("-").isdigit() and not fraction.strip("0")
        return whole if integer else cell.strip()
    number = checked_number(column, cell, LARGEST_LABEL)
    return str(int(number)) if number.is_integer() else repr(number)


def lexicon_of(labels: Mapping[str, int]) -> Lexicon:
    """The labels, and the usual other spellings of those that are numbers."""
    spellings: dict[str | bytes, int] = {}
    for name, index in labels.items():
        spellings[name] = index
        with suppress(ValueError, Refusal):
            if label_text("", number := float(name)) == name:
                spellings[struct.pack("d", number) + _NUMBER] = index
            if label_text("", f"{name}.0") == name:
                spellings[f"{name}.0"] = index
    return Lexicon(spellings)


@routine
def find_label(labels: Lexicon, tokens: Tokens, kind: int) -> int:
    """The index of the text or number in hand, `UNKNOWN`, or `UNSURE` until it is tidied."""
    text, letters = tokens.text, tokens.letters
    if kind != TEXT:
        text[0, 0], text[0, 1], text[0, 2] = 9, bits_of(tokens.real + 0.0), 0xFF
    index, size = look_up(labels, text, 0), text[0, 0]
    if index >= 0 or kind != TEXT or tokens.tidy or not size:
        return index
    plain = 32 < letters[0] < 127 and 32 < letters[size - 1] < 127
    for k in range(size):
        plain &= letters[k] != 46  # a point
    return UNKNOWN if plain else UNSURE
