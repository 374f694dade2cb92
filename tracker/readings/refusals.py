"""The words for a value that is refused. Each names its key."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np

from tracker.errors import Refusal, quoted
from tracker.tables.times import UNIT_NAMES, likely_unit


def checked_number(key: str, value: Any, largest: float) -> float:
    """A number of a request, or of a table. Raises `Refusal`."""
    if value is None and key == "t":
        raise missing(key)
    if isinstance(value, bool) or not isinstance(value, Real):
        raise no_number(key, value)
    value = int(value) if isinstance(value, Integral) else float(value)
    if not abs(value) < largest:
        raise out_of_range(key, value)
    return float(value)


def missing(key: str) -> Refusal:
    return Refusal("missing_column", f"the {'time' if key == 't' else 'column'} {key!r} is missing")


def no_number(key: str, value: Any) -> Refusal:
    return Refusal("malformed", f"{key!r} should be a number, not {quoted(value)}")


def out_of_range(key: str, value: Any) -> Refusal:
    value = int(value) if isinstance(value, Integral) else float(value)
    if isinstance(value, int) or math.isfinite(value):
        text = f"{key!r} holds {quoted(value)}, which is not plausible"
        if key == "t" and abs(value) < 1e30 and (unit := likely_unit(np.array([float(value)]))):
            text += f" in seconds; it looks like {UNIT_NAMES[unit]}, so divide it before sending"
        return Refusal("out_of_range", text)
    return Refusal("not_finite", f"{key!r} holds {value}")
