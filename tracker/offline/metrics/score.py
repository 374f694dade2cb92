"""Estimates against truth: how accurate they are, and whether their covariance is honest.

One target is compared at every time of the truth with the last estimate at or before it. Many
targets are matched frame by frame, within a distance. Between directions, that is the angle.
"""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from tracker.arrays import Columns, Floats, Ints
from tracker.errors import TrackerError, suggestion
from tracker.geometry.state_space import AXES
from tracker.numerics.functions import wrap
from tracker.offline.metrics.degrees import in_one_frame, needs_frame
from tracker.offline.metrics.matching import (
    Located,
    best_pairs,
    follow,
    identity_matches,
    near_pairs,
)
from tracker.offline.metrics.nees import nees_figures
from tracker.offline.metrics.places import ANGLES, is_direction, offsets, places

Scores = dict[str, Any]

SAME_TIME = 2e-5
"""Seconds. Times this close are equal, since tables round them."""
LABELS = {"t", "id", "run", "seq", "tracker", "target", "status", "sensor", "detection", "subject"}
LABELS |= {"ignore", "class", "existence", "score"}
"""Columns that are not states."""


def score(
    estimates: Columns,
    truth: Columns,
    *,
    skip: float = 0.0,
    within: float = 1.0,
    tracker: str | None = None,
    run: int | None = None,
) -> Scores:
    """Score one tracker's estimates, leaving out the first `skip` seconds of the truth.

    `within` is the distance of a match, and GOSPA's cut-off (order 1, alpha 2, so that its parts
    add up). MOTA and IDF1 are in percent. A figure that has nothing to go on is None.
    """
    if not (0 < within < math.inf and 0 <= skip < math.inf):
        raise TrackerError("the match distance must be positive, and the time to skip not negative")
    if needs_frame(estimates, truth):
        estimates, truth = in_one_frame(select(estimates, tracker, run), truth)
    states = shared_states(estimates, truth)
    axes = position_axes(estimates, truth) or states
    check_identities(truth, "the truth")
    deserted, truth = not len(truth["t"]), tidy(truth, axes)
    estimates = tidy(select(estimates, tracker, run), axes)
    start = truth["t"][0] + skip if skip and len(truth["t"]) else -math.inf
    single = not (deserted or truth["id"].any()) and bool((np.diff(estimates["t"]) > 0).all())
    truth = take(truth, truth["t"] >= start)
    if not (deserted or len(truth["t"])):
        raise TrackerError("the truth has no rows to score" + (" after the skip" if skip else ""))
    times, rows, frame = _frames(estimates, truth, single, start)
    estimates = take(estimates, rows) | {"frame": frame}
    truth |= {"frame": np.searchsorted(times, truth["t"])}
    estimates, truth = _counted(estimates, truth, axes, math.inf if single else within)
    true, found, frames = _points(truth, axes), _points(estimates, axes), max(len(times), 1)

    pairs = near_pairs(true, found, within)
    matched, switches = follow(true, found, pairs)
    targets, tracks = len(true.frame), len(found.frame)
    misses, false = targets - len(matched), tracks - len(matched)
    nearest = best_pairs(pairs.true, pairs.found, within - pairs.distance)
    parts = {
        "localisation": float(pairs.distance[nearest].sum()) / frames,
        "missed": within / 2 * (targets - len(nearest)) / frames,
        "false": within / 2 * (tracks - len(nearest)) / frames,
    }
    ours, theirs = pairs.found[matched], pairs.true[matched]
    if single:  # an error counts however large it is
        ours, theirs = np.arange(tracks), np.searchsorted(true.frame, found.frame)
    estimates, truth = take(estimates, ours), take(truth, theirs)
    errors = {state: state_error(state, estimates[state], truth[state]) for state in states}
    apart = offsets(estimates, truth, axes) if is_direction(axes) else _stack(errors, axes)
    return {
        "single": single,
        "frames": len(times),
        "truth_points": targets,
        "compared": len(ours),
        "rmse": _root_mean((apart**2).sum(axis=1)),
        "rmse_by_state": {state: _root_mean(error**2) for state, error in errors.items()},
        "mota": 100 * (1 - (misses + false + switches) / targets) if targets else None,
        "idf1": 200 * identity_matches(true, found, pairs) / (targets + tracks)
        if targets
        else None,
        "switches": switches,
        "misses": misses,
        "false_positives": false,
        "gospa": sum(parts.values()),
        "gospa_parts": parts,
        "dimensions": len(axes),
    } | nees_figures(estimates, axes, apart)


def position_axes(*tables: Columns) -> list[str]:
    """x and y if all these tables have them, and z too unless one lacks it or leaves it blank.

    The first table may instead be on one axis, or in angle alone. A virtual sensor's is neither.
    """
    for axes, rivals in (
        (AXES, ()),
        (AXES[:1], ("y", "z", "var_x")),
        (ANGLES, ("x", "range", "var_bearing")),
    ):
        needed = axes[: 2 if axes == AXES else 1]
        if all(set(needed) <= set(table) for table in tables) and set(tables[0]).isdisjoint(rivals):
            return [*needed, *(a for a in axes[len(needed) :] if all(_has(t, a) for t in tables))]
    return []


def _has(table: Columns, name: str) -> bool:
    cells = np.asarray(table.get(name, [math.nan]))
    return cells.dtype.kind in "fiu" and (bool(np.isfinite(cells).any()) or not len(cells))


def ignored(truth: Columns) -> Any:
    """Which rows of a truth are marked as not to count."""
    return np.nan_to_num(truth.get("ignore", np.zeros(len(truth["t"])))) != 0


def _points(table: Columns, axes: list[str]) -> Located:
    return Located(table["frame"], table["id"], places(table, axes), is_direction(axes))


def _counted(
    estimates: Columns, truth: Columns, axes: list[str], within: float
) -> tuple[Columns, Columns]:
    """Without the rows to ignore, and the estimates that are of those."""
    if not (marked := ignored(truth)).any():
        return estimates, truth
    excused = np.isin(estimates["frame"], truth["frame"][marked]) & (within == math.inf)
    if within < math.inf:
        pairs = near_pairs(_points(truth, axes), _points(estimates, axes), within)
        best = best_pairs(pairs.true, pairs.found, 2 * within - pairs.distance)
        excused[pairs.found[best]] = marked[pairs.true[best]]
    return take(estimates, ~excused), take(truth, ~marked)


def take(table: Columns, rows: Any) -> Columns:
    """Some rows of a table."""
    return {name: column[rows] for name, column in table.items()}


def select(estimates: Columns, tracker: str | None, run: int | None) -> Columns:
    """The rows of one tracker, and of runs that do not overlap in time."""
    estimates = {name: np.asarray(column) for name, column in estimates.items()}
    if "tracker" in estimates and len(names := estimates["tracker"]):
        if tracker is not None:
            if not (names == tracker).any():
                hint = suggestion(tracker, set(names.tolist()))
                raise TrackerError(f"the estimates have no tracker {tracker!r}; {hint}")
            estimates = take(estimates, names == tracker)
        elif (names != names[0]).any():
            listed = ", ".join(sorted(set(names.tolist())))
            raise TrackerError(f"the estimates are of {listed}: choose one with --tracker")
    runs = estimates.get("run", np.ones(len(estimates["t"]), int))
    if run is not None:
        if not (runs == run).any():
            raise TrackerError(f"the estimates have no run {run}")
        return take(estimates, runs == run)
    spans = sorted((t.min(), t.max()) for r in np.unique(runs) for t in [estimates["t"][runs == r]])
    if any(later[0] < earlier[1] for earlier, later in pairwise(spans)):
        raise TrackerError("the estimates hold runs that overlap in time: choose one with --run")
    return estimates


def tidy(table: Columns, axes: list[str]) -> Columns:
    """A table in time order, with ids from 0 and only the last state of each track and time.

    Tentative tracks and rows with no position are left out.
    """
    table = {name: np.asarray(column) for name, column in table.items()}
    keep = np.isfinite(_stack(table, ["t", *axes])).all(axis=1)
    if "status" in table:
        keep &= table["status"].astype(str) != "tentative"
    table = take(table, keep)
    t, track = table["t"].astype(float), np.zeros(len(table["t"]), int)
    for key in ("run", "id"):
        if key in table:
            names, number = np.unique(table[key], return_inverse=True)
            track = track * len(names) + number
    track = np.unique(track, return_inverse=True)[1]
    order = np.lexsort((track, t))
    last = (np.diff(t[order], append=math.inf) != 0) | (np.diff(track[order], append=-1) != 0)
    return take(table | {"t": t, "id": track}, order[last])


def clashes(truth: Columns) -> Floats:
    """The time of each row that `tidy` drops for one with the same id and another place."""
    axes = [name for name in ("x", "y", "z", "lat", "lon") if name in truth] or position_axes(truth)
    table = {name: np.asarray(truth[name]) for name in ("t", "run", "id", *axes) if name in truth}
    table = take(table, np.isfinite(_stack(table, ["t", *axes])).all(axis=1))
    keys = [name for name in table if name not in axes]
    table = take(table, np.lexsort([table[name] for name in reversed(keys)]))
    same = {name: column[1:] == column[:-1] for name, column in table.items()}
    twice = np.all([same[name] for name in keys], axis=0) & ~np.all([*same.values()], axis=0)
    return table["t"][1:][twice]


def check_identities(truth: Columns, name: str) -> None:
    """Raise `TrackerError` for several places at one time that have no identities."""
    unnamed = "id" not in truth or not np.strings.str_len(np.asarray(truth["id"], str)).any()
    if unnamed and len(twice := clashes(truth)):
        raise TrackerError(
            f"{name} has several places at t = {twice[0]:.10g}, and nothing says which target is "
            f"which; head that column 'id' (it has {', '.join(truth)})"
        )


def shared_states(estimates: Columns, truth: Columns) -> list[str]:
    for name, table in (("estimates", estimates), ("truth", truth)):
        if "t" not in table:
            raise TrackerError(f"the {name} should have the time in a column 't'")
    states = [
        name
        for name in truth
        if name in estimates
        and name not in LABELS
        and all(np.asarray(table[name]).dtype.kind in "fiub" for table in (estimates, truth))
    ]
    if not states:
        raise TrackerError(
            f"the truth ({', '.join(truth)}) and the estimates ({', '.join(estimates)}) "
            "share no state: name the position 'x' and 'y', or a direction 'bearing', in both"
        )
    return states


def _frames(
    estimates: Columns, truth: Columns, single: bool, start: float
) -> tuple[Floats, Ints, Ints]:
    """The times to score at, the rows of the estimates that stand at them, and each one's frame."""
    t, times = estimates["t"], np.unique(truth["t"])
    if single or not len(t):
        rows = _latest(t, times)
        return times, rows[rows >= 0], np.flatnonzero(rows >= 0)
    if not len(times):
        times, frame = np.unique(t, return_inverse=True)
        return times, np.arange(len(t)), frame
    named = "target" in estimates and (estimates["target"].astype(str) != "").all()
    if named and not _has(estimates, "existence"):  # with that, each estimate has every track
        return times, *_each_target(estimates, times)
    sweeps, first, size = np.unique(t, return_index=True, return_counts=True)
    # Truth has no row for a time with nobody there, and a track at such a time is false.
    deserted = sweeps[(sweeps >= start) & ~_inhabited(truth, sweeps)]
    age = times - sweeps[_latest(sweeps, times)]
    in_step = 2 * np.count_nonzero(abs(age) <= SAME_TIME) > min(len(times), len(sweeps))
    patience = SAME_TIME if in_step or len(sweeps) < 2 else 1.5 * np.median(np.diff(sweeps))
    times = np.union1d(times, deserted)
    sweep = _latest(sweeps, times)
    frames = np.flatnonzero((sweep >= 0) & (times - sweeps[sweep] <= patience))
    first, size = first[sweep[frames]], size[sweep[frames]]
    rows = np.repeat(first - np.cumsum(size) + size, size) + np.arange(size.sum())
    return times, rows, np.repeat(frames, size)


def _each_target(estimates: Columns, times: Floats) -> tuple[Ints, Ints]:
    """Named targets report one at a time, so each stands until its next report."""
    rows, frames = [], []
    for track in np.unique(estimates["id"]):
        reports = np.flatnonzero(estimates["id"] == track)
        t = estimates["t"][reports]
        latest, period = _latest(t, times), np.diff(t).max(initial=SAME_TIME)
        frames.append(np.flatnonzero((latest >= 0) & (times <= t[-1] + period)))
        rows.append(reports[latest[frames[-1]]])
    order = np.argsort(np.concatenate(frames), kind="stable")
    return np.concatenate(rows)[order], np.concatenate(frames)[order]


def _latest(known: Floats, times: Floats) -> Ints:
    return np.searchsorted(known, times + SAME_TIME, side="right") - 1


def _inhabited(truth: Columns, times: Floats) -> Any:
    """Whether any target has both come and not yet gone, at each time."""
    came = truth["t"][np.unique(truth["id"], return_index=True)[1]]
    gone = truth["t"][::-1][np.unique(truth["id"][::-1], return_index=True)[1]]
    return _latest(np.sort(came), times) + 1 > np.searchsorted(np.sort(gone), times - SAME_TIME)


def _stack(table: Columns, names: list[str]) -> Floats:
    return np.column_stack([table[name].astype(float) for name in names])


def state_error(state: str, ours: Floats, true: Floats) -> Floats:
    error = ours.astype(float) - true
    if state == "lon":
        return (error + 180) % 360 - 180
    return wrap(error) if state in ("heading", "roll", "bearing") else error


def _root_mean(squares: Any) -> float | None:
    known = squares[np.isfinite(squares)]
    return math.sqrt(known.mean()) if len(known) else None
