"""One tracker's estimates and their truth, made ready to draw."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from tracker.arrays import Columns, Floats, Ints
from tracker.config import Config
from tracker.errors import TrackerError
from tracker.numerics.functions import wrap
from tracker.offline.metrics.degrees import in_one_frame, is_in_degrees, needs_frame
from tracker.offline.metrics.matching import Located, best_pairs, near_pairs
from tracker.offline.metrics.places import angles_of, is_direction, places
from tracker.offline.metrics.score import SAME_TIME, position_axes, select, state_error, take, tidy
from tracker.offline.plot.events import Answers, answers_of

GATE = 6.0
"""Among many, a track is compared with a target within this many of the median sigma."""
VARIANCES = {"x": "cov_xx", "y": "cov_yy", "z": "cov_zz"}
VARIANCES |= {"bearing": "cov_bearing", "elevation": "cov_elevation"}
POSITION = ["x", "y"]


@dataclass(frozen=True)
class ErrorSeries:
    """The estimate less the truth, by state, for some rows of the estimates."""

    rows: Ints
    by_state: dict[str, Floats]
    within: float = math.inf


@dataclass(frozen=True)
class Result:
    """Both tables are as `score.tidy` leaves them: in time order, with ids from 0.

    The estimates' ids or targets are kept as `name`."""

    name: str
    estimates: Columns
    truth: Columns | None
    states: list[str]
    """The position, or else the values that were estimated."""
    reframed: bool = False
    """Whether x and y are metres from the middle of a truth in degrees, and not the config's."""
    answers: Answers | None = None

    @property
    def on_map(self) -> bool:
        return self.states[:2] == POSITION

    @property
    def on_lanes(self) -> bool:
        """Whether it has a position that is on no map: one axis, or a direction."""
        return not self.on_map and self.states == position_axes(self.estimates)[: len(self.states)]

    @property
    def has_height(self) -> bool:
        return self.on_map and "z" in self.estimates

    @cached_property
    def many(self) -> bool:
        """Whether there are several tracks or targets, as against one that runs have split."""
        tables = [self.estimates, *([self.truth] if self.truth else [])]
        runs = len(np.unique(self.estimates.get("run", 1)))
        return any(table["id"].max() >= runs for table in tables)

    @property
    def chances(self) -> list[str]:
        """The columns that are probabilities."""
        # On a map, a grid's `probability` is that of one cell, which says little.
        names = ("mode",) if self.on_map else ("mode", "probability")
        return [name for name in self.estimates if name in names or name.startswith("mode_")]

    def sigma(self, state: str) -> Floats | None:
        variance = self.estimates.get(VARIANCES.get(state, ""), self.estimates.get(f"var_{state}"))
        return None if variance is None else np.sqrt(abs(variance))

    @cached_property
    def errors(self) -> ErrorSeries | None:
        """Against the truth as interpolated to the times of the estimates."""
        if self.truth is None:
            return None
        times, frame = np.unique(self.estimates["t"], return_inverse=True)
        place, angular = places(self.estimates, self.states), is_direction(self.states)
        found, true = Located(frame, self.estimates["id"], place, angular), self._truth_at(times)
        if not len(true.frame):
            return None
        if self.many:
            sigmas = [np.nanmedian(s) for s in map(self.sigma, self.states) if s is not None]
            within = float(f"{GATE * max(sigmas, default=0):.2g}") or 1.0
            pairs = near_pairs(true, found, within)
            best = best_pairs(pairs.true, pairs.found, within - pairs.distance)
            best = best[np.argsort(pairs.found[best])]
            ours, theirs = pairs.found[best], pairs.true[best]
        else:
            within, ours = math.inf, np.flatnonzero(np.isin(frame, true.frame))
            theirs = np.searchsorted(true.frame, frame[ours])
        seen = true.place[theirs]
        wanted = angles_of(seen) if angular else dict(zip(self.states, seen.T, strict=True))
        gaps = {s: state_error(s, self.estimates[s][ours], wanted[s]) for s in self.states}
        return ErrorSeries(ours, gaps, within) if len(ours) else None

    def _truth_at(self, times: Floats) -> Located:
        assert self.truth
        frames, ids, paths, angular = [], [], [], is_direction(self.states)
        for track in tracks(self.truth):
            t = track["t"]
            frames.append(np.arange(*np.searchsorted(times, [t[0] - SAME_TIME, t[-1] + SAME_TIME])))
            ids.append(np.full(len(frames[-1]), track["id"][0]))
            path = places(track, self.states).T
            paths.append(np.column_stack([np.interp(times[frames[-1]], t, axis) for axis in path]))
        order = np.argsort(np.concatenate(frames), kind="stable")
        frame, number, place = np.concatenate(frames), np.concatenate(ids), np.concatenate(paths)
        if angular:
            place /= np.linalg.norm(place, axis=1, keepdims=True)
        return Located(frame[order], number[order], place[order], angular)


def tracks(table: Columns) -> Iterator[Columns]:
    """The rows of each track in turn."""
    order = np.argsort(table["id"], kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(table["id"][order])) + 1):
        yield take(table, rows)


def count_over_time(table: Columns) -> tuple[Floats, Ints]:
    """The times at which tracks begin or end, and how many there are from each time on."""
    t, ids = table["t"], table["id"]
    began = np.sort(t[np.unique(ids, return_index=True)[1]])
    last = t[::-1][np.unique(ids[::-1], return_index=True)[1]]
    steps = np.diff(np.unique(t))
    ended = np.sort(last + (np.median(steps) if len(steps) else 1.0))
    times = np.union1d(np.append(began, t[-1]), ended[ended < t[-1]])
    passed = times + SAME_TIME
    return times, np.searchsorted(began, passed) - np.searchsorted(ended, passed)


def split_results(
    estimates: Columns,
    truth: Columns | None,
    tracker: str | None,
    run: int | None,
    config: Config | None = None,
) -> list[Result]:
    """A result for each tracker, or for the one named. A `config` may have lines and zones."""
    if not len(estimates["t"]):
        raise TrackerError("the table has no rows: no track was confirmed")
    names: list[Any] = [tracker]
    if tracker is None and "tracker" in estimates:
        names = list(dict.fromkeys(estimates["tracker"].tolist()))
    if truth and "tracker" not in truth and len(names) > 1:
        listed = ", ".join(names)
        raise TrackerError(f"say which of {listed} the truth is of, with --tracker")
    results = []
    for name in names:
        rows = select(estimates, name, run)
        result = _result(name, rows, truth)
        if config:
            answers = answers_of(config, name or next(iter(config.trackers)), _filled(rows))
            result = replace(result, answers=answers)
        results.append(result)
    return results


def _result(name: str | None, estimates: Columns, truth: Columns | None) -> Result:
    estimates = _filled(estimates)
    if not (states := _states(estimates)):
        text = f"there is nothing to draw among the columns {', '.join(estimates)}"
        raise TrackerError(f"{text}: give a table from `tracker replay` or `tracker smooth`")
    if truth and name and "tracker" in truth:
        truth = _filled(take(truth, truth["tracker"] == name)) or None
    reframed = bool(truth and needs_frame(estimates, truth) and not is_in_degrees(estimates))
    if truth:
        if reframed:
            estimates, truth = in_one_frame(estimates, truth)
        elif is_in_degrees(estimates) and "lon" in truth and "lat" in truth:
            middle = np.median(estimates["x"])  # the grid's longitudes may run past 180°
            east = middle + (truth["lon"] - middle + 180) % 360 - 180
            truth = truth | {"x": east, "y": truth["lat"]}
        states = POSITION if states[:2] == POSITION and "z" not in position_axes(truth) else states
        states = position_axes(estimates, truth) or states if is_direction(states) else states
        if lacking := [state for state in states if state not in truth]:
            raise TrackerError(f"the truth has no column {lacking[0]!r}, which the estimates have")
        truth = tidy(truth, states)
        if is_direction(states) and "cov_bearing" in estimates:  # it may run from 0 to 2π
            truth["bearing"] = wrap(truth["bearing"].astype(float))
    ids = estimates.get("id", np.ones(len(estimates["t"]), int)).astype(str)
    names = estimates.get("target", ids).astype(str)
    estimates = tidy(estimates | {"name": np.where(names == "", ids, names)}, states)
    if not len(estimates["t"]):
        raise TrackerError(f"{name or 'the table'} has no confirmed track to draw")
    return Result(
        name or "", estimates, truth if truth and len(truth["t"]) else None, states, reframed
    )


def _states(estimates: Columns) -> list[str]:
    """What to draw. A grid of one dimension reports a y, but one that is zero for certain."""
    if "cell" in estimates and not any(np.any(estimates.get(n, 0)) for n in ("y", "cov_yy")):
        return ["cell"]
    return position_axes(estimates) or [name for name in estimates if f"var_{name}" in estimates]


def _filled(table: Columns) -> Columns:
    """Without the columns that only other trackers' rows fill."""
    return {
        name: cells
        for name, cells in table.items()
        if (np.isfinite(cells) if cells.dtype.kind == "f" else cells != "").any()
    }
