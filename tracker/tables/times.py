"""Numbers in `t` that are not the seconds they seem to be: another unit, or rounded to 32 bits."""

import numpy as np

from tracker.arrays import Floats

UNIT_NAMES = {"ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
UNIX = 2.0**29
"""Seconds since 1970, in 1987. From then on a 32-bit float moves by a minute or more."""
LONGEST_STEP = 4e6
"""Seconds: well over a month. Readings that seem further apart count something shorter."""


def usual_step(t: Floats) -> float:
    """The median step between distinct times, or 0 if there is only one."""
    steps = np.diff(np.sort(t[np.isfinite(t)]))
    return float(np.median(steps[steps > 0])) if steps.any() else 0.0


def likely_unit(t: Floats) -> str | None:
    """The unit of times that are too large, or too far apart, to be seconds."""
    known = np.abs(t[np.isfinite(t)])
    size = float(np.median(known)) if len(known) else 0.0
    if size < LONGEST_STEP or (known.min() > UNIX and known.max() < 8 * UNIX):
        return None
    for unit, per_second in (("ms", 1e3), ("us", 1e6), ("ns", 1e9)):
        if UNIX < size / per_second < 8 * UNIX:
            return unit
    # What is left counts from a machine's start, and clocks do that in nanoseconds.
    whole = (known == np.rint(known)).all()
    return "ns" if size > 5e11 or (whole and usual_step(t) > LONGEST_STEP) else None


def unit_cure(unit: str) -> str:
    return f'if it counts {UNIT_NAMES[unit]}, set table.units.t = "{unit}"'


def float32_step(t: Floats) -> float | None:
    """The seconds to which Unix times were rounded, if 32-bit floats have merged many rows."""
    t = t[(t > UNIX) & (t < 8 * UNIX)]
    if len(t) < 10:
        return None
    spacing, distinct = float(np.spacing(np.float32(t.max()))), np.unique(t)
    if not len(distinct) < len(t) / 2 or (len(distinct) > 1 and usual_step(t) < spacing / 2):
        return None
    # A program writes such a float in full, or with the fewest digits that give it back.
    narrow = distinct.astype(np.float32)
    rounded = (narrow == distinct).all() or (narrow.astype(str).astype(float) == distinct).all()
    return spacing if rounded and usual_step(t) < 2 * spacing else None
