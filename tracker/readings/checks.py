"""Checks of a message's single values. Each gives the value, or a `Refusal` that names the key."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np

from tracker.errors import Refusal, quoted
from tracker.messages import POSE_ANGLES, Message
from tracker.settings import Limits
from tracker.tables.times import UNIT_NAMES, likely_unit

LONGEST_TARGET = 256
LARGEST_HEADING = 1e4


def sent_pose(message: Message, limits: Limits, keys: tuple[str, ...]) -> list[float]:
    """These keys of a message, with NaN for what it lacks. Raises `Refusal`."""
    return [
        math.nan
        if (value := message.get(key)) is None
        else checked_number(key, value, LARGEST_HEADING if key in POSE_ANGLES else limits.magnitude)
        for key in keys
    ]


def label_text(column: str, cell: Any) -> str:
    """A name as text, so that 7, 7.0, "7" and "7.0" are the same name."""
    if isinstance(cell, str):
        whole, point, fraction = cell.strip().partition(".")
        integer = point and whole.lstrip("-").isdigit() and not fraction.strip("0")
        return whole if integer else cell.strip()
    number = checked_number(column, cell, 1e15)
    return str(int(number)) if number.is_integer() else repr(number)


def checked_number(key: str, value: Any, largest: float) -> float:
    if value is None and key == "t":
        raise Refusal("missing_column", "the time 't' is missing")
    if isinstance(value, bool) or not isinstance(value, Real):
        raise Refusal("malformed", f"{key!r} should be a number, not {quoted(value)}")
    value = int(value) if isinstance(value, Integral) else float(value)
    if not abs(value) < largest:
        raise out_of_range(key, value)
    return float(value)


def checked_target(target: Any, rows: int) -> str | tuple[str, ...]:
    column = isinstance(target, list | tuple | np.ndarray)
    for name in target if column else (target,):
        if not isinstance(name, str) or len(name) > LONGEST_TARGET:
            text = f"'target' should be a string of at most {LONGEST_TARGET} characters"
            raise Refusal("malformed", f"{text}, or a column of them, not {quoted(name)}")
    if column and len(target) != rows:
        raise Refusal("malformed", f"'target' has {len(target)} names, for {rows} rows")
    return tuple(map(str, target)) if column else str(target)


def checked_seq(seq: Any) -> int:
    whole = isinstance(seq, Integral) or (isinstance(seq, float) and seq.is_integer())
    if isinstance(seq, bool) or not whole or not 0 <= seq < 2**63:
        raise Refusal("malformed", f"'seq' should be a whole number from 0, not {quoted(seq)}")
    return int(seq)


def out_of_range(key: str, value: Any) -> Refusal:
    if isinstance(value, Integral) or math.isfinite(value):
        text = f"{key!r} holds {quoted(value)}, which is not plausible"
        if key == "t" and abs(value) < 1e30 and (unit := likely_unit(np.array([float(value)]))):
            text += f" in seconds; it looks like {UNIT_NAMES[unit]}, so divide it before sending"
        return Refusal("out_of_range", text)
    return Refusal("not_finite", f"{key!r} holds {value}")
