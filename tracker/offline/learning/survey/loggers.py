"""What loggers do to readings, as shown by the steps between one sensor's rows."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from tracker.arrays import Floats, Ints
from tracker.offline.learning.changes import rounded
from tracker.offline.learning.survey.headings import Note
from tracker.offline.learning.survey.sensors import KINDS, Found
from tracker.tables import Table

PLACING = ("position", "box", "geodetic", "range_bearing")
FEWEST = 30
LEAP = 10.0
"""How many times longer than other steps those to and from a stand-in are."""


def habits(table: Table, sensor: Found, alone: bool) -> Iterator[tuple[str, Any, Note]]:
    """Keys of `[table]`, each with its value and the words for it. Times are judged only if the
    sensor is `alone` in having them."""
    if sensor.type not in PLACING:
        return
    columns = KINDS[sensor.type][0][:2]
    t, (a, b) = table.numbers("t"), map(table.numbers, columns)
    target = table.categories_or_blank("target")[1]
    order = np.lexsort((t, target))
    order = order[(sensor.rows & np.isfinite(t + a + b))[order]]
    if len(order) < FEWEST:
        return
    t, target, written = t[order], target[order], (a + 1j * b)[order]
    polar = sensor.type == "range_bearing"
    place = written.real * np.exp(1j * written.imag) if polar else written
    if (found := _stand_in(t, written, place, target)) is not None:
        blank = dict(zip(columns, (found.real, found.imag), strict=True))
        words = " and ".join(f"{column} = {value:g}" for column, value in blank.items())
        yield "blank", blank, Note(f"rows with {words} are taken to hold no reading")
        t, place = t[written != found], place[written != found]
    if alone and "target" not in table.columns and len(t) >= FEWEST:
        if gap := _sweep(t, place):
            text = f"rows within {gap:g} s are taken as one sweep of several targets"
            yield "sweep", gap, Note(text)
        elif tick := _tick(t, place):
            text = f"the rows are taken as one target's, with times rounded to {tick:g} s"
            yield "tick", tick, Note(f"{text}; if they are not, add --set table.tick=0", True)


def _stand_in(t: Floats, written: Any, place: Any, target: Ints) -> complex | None:
    """The commonest reading, such as 0, 0, if the target only ever leaps to it and back."""
    values, counts = np.unique(written, return_counts=True)
    marked, own = written == (found := values[counts.argmax()]), np.diff(target) == 0
    steps, crossing = np.abs(np.diff(place)), marked[1:] != marked[:-1]
    leaps, others = steps[own & crossing], steps[own & ~marked[1:] & ~marked[:-1]]
    if counts.max() < 3 or not len(leaps) or np.count_nonzero(others) < FEWEST // 2:
        return None
    if (np.diff(t)[own & crossing] == 0).mean() > 0.5:  # it is seen beside the others
        return None
    # A target that was parked there before a gap would have stood at no such round figure.
    plain = found.real == round(found.real) and found.imag == round(found.imag)
    far = np.median(leaps) > LEAP * np.quantile(others[others > 0], 0.9)
    return complex(found) if far and plain else None


def _sweep(t: Floats, place: Any) -> float | None:
    """If several targets take turns, each row at its own time: a gap that parts their sweeps.

    A sweep must be brief and hold all the targets, or the rows' own times are worth more.
    """
    if not (gaps := np.diff(t)).all():
        return None
    lags, rows = np.arange(1, 11)[:, None], np.arange(10, len(t))
    apart, (short, long) = np.abs(place[rows - lags] - place[rows]), np.quantile(gaps, [0.3, 0.95])
    nearest, gap = np.median(apart.min(axis=0)), math.sqrt(short * long)
    if np.median(apart[0]) <= 10 * nearest or long <= 3 * short:
        return None
    sweep = np.cumsum(np.r_[0, gaps > gap])
    in_last = np.where(sweep[rows - lags] == sweep[rows] - 1, apart, np.inf).min(axis=0)
    whole, brief = np.median(in_last) <= 3 * nearest, gaps[gaps > gap].sum() > gaps.sum() / 2
    return rounded(gap, 2) if whole and brief else None


def _tick(t: Floats, place: Any) -> float | None:
    """Whole seconds or minutes, if the rows that share one are a single path all the same."""
    gaps, steps = np.diff(t), np.abs(np.diff(place))
    if (t % 1).any() or not FEWEST // 3 <= np.count_nonzero(gaps) < 0.7 * len(gaps):
        return None
    each = max(round(len(gaps) / np.count_nonzero(gaps)), 2)
    within, across = np.median(steps[gaps == 0]), np.median(steps[gaps > 0])
    onward = np.median(np.abs(place[2 * each :] - place[: -2 * each])) > 2 * within
    tick = float(np.median(gaps[gaps > 0]))
    steady = within and 1 / 1.3 < across / within < 1.3
    return tick if onward and steady and tick in (1, 60) else None
