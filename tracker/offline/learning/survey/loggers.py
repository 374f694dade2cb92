"""What loggers do to readings, as shown by the steps between one sensor's rows."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from tracker.arrays import Floats, Ints
from tracker.errors import quoted
from tracker.offline.learning.changes import rounded
from tracker.offline.learning.survey.headings import Note
from tracker.offline.learning.survey.sensors import Found
from tracker.storage.formats.namesakes import namesake_of, positions
from tracker.storage.formats.order import mended_times
from tracker.tables import Table
from tracker.tables.times import usual_step

PLACING = ("position", "box", "geodetic", "range_bearing")
FEWEST = 30
LEAP = 10.0
"""How many times longer than other steps those to and from a stand-in are."""
MOST_STAND_INS = 20


def habits(
    table: Table, sensor: Found, alone: bool, metre: float
) -> Iterator[tuple[str, Any, Note]]:
    """Keys of `[table]`, each with its value and the words for it. Times are judged only if the
    sensor is `alone` in having them."""
    if sensor.type not in PLACING:
        return
    columns = sensor.columns[:2]
    t, (a, b) = mended_times(table, table.numbers("t")), map(table.numbers, columns)
    names, target = table.categories_or_blank("target")
    order = np.lexsort((t, target))
    order = order[(sensor.rows & np.isfinite(t + a + b))[order]]
    if len(order) < FEWEST:
        return
    t, target, written = t[order], target[order], (a + 1j * b)[order]
    polar = sensor.type == "range_bearing"
    place = written.real * np.exp(1j * written.imag) if polar else written
    if found := _stand_ins(t, written, place, target):
        blanks = [dict(zip(columns, (z.real, z.imag), strict=True)) for z in found]
        words = (" and ".join(f"{c} = {value:.8g}" for c, value in b.items()) for b in blanks)
        text = f"rows with {', or with '.join(words)} are taken to hold no reading"
        why = "the target only leaps there and back"
        yield "blank", blanks if len(blanks) > 1 else blanks[0], Note(f"{text}, as {why}")
        real = ~np.isin(written, found)
        t, target, place, order = t[real], target[real], place[real], order[real]
    if "target" in table.columns:
        points = positions(table, metre)[order]
        speeds = {n: _namesakes(t[target == k], points[target == k]) for k, n in enumerate(names)}
        if shared := {name: speed for name, speed in speeds.items() if name and speed}:
            text = f"several targets share the name {', '.join(map(quoted, shared))}"
            cure = "they are told apart by their places, which a live feed will not do"
            yield "namesakes", shared, Note(f"{text}; {cure}", True)
    elif alone and len(t) >= FEWEST:
        if gap := _sweep(t, place):
            text = f"rows within {gap:g} s are taken as one sweep of several targets"
            yield "sweep", gap, Note(text)
        elif tick := _tick(t, place):
            text = f"the rows are taken as one target's, with times rounded to {tick:g} s"
            yield "tick", tick, Note(f"{text}; if they are not, add --set table.tick=0", True)


def _stand_ins(t: Floats, written: Any, place: Any, target: Ints) -> list[complex]:
    """Readings that recur exactly, such as 0, 0 or a mast's place, to which a target only leaps."""
    values, counts = np.unique(written, return_counts=True)
    steps, same, found = np.abs(np.diff(place)), np.diff(target) == 0, []
    for k in np.argsort(-counts, kind="stable")[: min((counts >= 3).sum(), MOST_STAND_INS)]:
        marked = written == (value := complex(values[k]))
        crossing, apart = same & (marked[1:] != marked[:-1]), same & ~marked[1:] & ~marked[:-1]
        if not crossing.any() or np.count_nonzero(steps[apart]) < FEWEST // 2:
            continue
        gaps = np.diff(t)[crossing]
        if (gaps == 0).mean() > 0.5:  # it is seen beside the others
            continue
        usual, pace = np.quantile(steps[apart & (steps > 0)], 0.9), np.median(np.diff(t)[same])
        far = np.median(steps[crossing]) > LEAP * usual
        # A target may have been parked there and left in a gap, but hardly at a round figure.
        plain = value.real == round(value.real) and value.imag == round(value.imag)
        sudden = (steps[crossing] * pace > LEAP * usual * np.maximum(gaps, pace)).all()
        # Unnamed rows that leap all the time are of several targets, of which this one is still.
        rare = crossing.sum() >= 2 and (steps[apart] > LEAP * usual).sum() < 0.05 * len(steps)
        if far and (plain or (sudden and rare and marked.mean() < 0.3)):
            found.append(value)
    return found


def _namesakes(t: Floats, points: Floats) -> float | None:
    """If one name's rows keep leaping between paths: a speed that parts those."""
    if len(t) < FEWEST or not np.isfinite(points).all() or not (pace := usual_step(t)):
        return None
    lags, rows = np.arange(1, 6)[:, None], np.arange(5, len(t))
    apart = np.linalg.norm(points[rows - lags] - points[rows], axis=2)
    speeds = apart / np.maximum(t[rows] - t[rows - lags], pace)
    if not (speed := rounded(LEAP * float(np.quantile(speeds.min(axis=0), 0.8)), 2)):
        return None
    if np.count_nonzero(speeds[0] > 2 * speed) < FEWEST // 3:
        return None
    member = namesake_of(t, points, speed)
    paths = [points[member == k] for k in range(member.max() + 1)]
    paths = [path for path in paths if len(path) >= max(FEWEST // 3, len(t) // 20)]
    if len(paths) < 2 or sum(map(len, paths)) < 0.98 * len(t):
        return None
    steps = max(np.quantile(np.linalg.norm(np.diff(path, axis=0), axis=1), 0.9) for path in paths)
    leaps = np.linalg.norm(np.diff(points, axis=0), axis=1)[np.diff(member) != 0]
    return speed if np.median(leaps) > LEAP * steps else None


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
