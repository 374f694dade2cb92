"""A grid's run with hindsight: beliefs, a track that keeps off closed cells, the Viterbi path."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from tracker.arrays import Columns, Floats, Ints
from tracker.estimators.base import Progress, Smoothed
from tracker.estimators.grid.beliefs import COLUMNS, region
from tracker.estimators.grid.filter import GridFilter
from tracker.estimators.grid.routes import with_detours
from tracker.estimators.grid.smoothing.passes import END, NOTHING, Passes
from tracker.estimators.grid.step import SILENT
from tracker.estimators.grid.world import World
from tracker.readings.measurement import Measurement


@dataclass(frozen=True)
class Posterior:
    """`Smoothed.extras["posterior"]`: what fits no table."""

    world: World
    rows: Columns
    """One for each distinct time of the run, its start and end included, with no waypoints."""
    residence: Floats
    """(rows, columns): the mean of the beliefs over time."""
    beliefs: Callable[[], Iterator[tuple[int, Floats]]]
    """The index and belief of each of `rows`, the last first. They are worked out on each call."""
    length_unit: str = "m"
    """For labels."""


def smooth(
    grid: GridFilter,
    measurements: Sequence[Measurement],
    times: Floats | None,
    progress: Progress,
) -> Smoothed:
    world, endpoints = grid.world, grid.endpoints
    start = endpoints.exact_start if grid.status == SILENT else None
    if times is not None:
        times = times[(times >= endpoints.since) & (times <= endpoints.until)]
    moments, events = _schedule(grid, measurements, times)
    passes = Passes(grid, measurements, moments, events)
    t, row_of = np.unique(moments, return_inverse=True)
    shown = np.diff(moments, append=np.inf) > 0  # of the steps at one time, the last

    table, confirmed = np.zeros((len(t), len(COLUMNS) + 2)), np.zeros(len(t), bool)
    residence, shares = np.zeros(world.open.shape), time_shares(t)
    for index, belief, cell, fused in passes.run(progress):
        row = row_of[index]
        confirmed[row] |= fused
        if shown[index]:
            peak, probability, x, y, *covariance = grid.model.work.summarise(belief)
            place = _off_closed_cells(world, belief, x, y)
            table[row] = peak, probability, *place, *covariance, *world.centre(cell)
            residence += shares[row] * belief
    rows: Columns = {"t": t, "status": np.where(confirmed, "confirmed", "coasting")}
    rows |= dict(zip((*COLUMNS, "path_x", "path_y"), table.T, strict=True))
    rows["cell"] = rows["cell"].astype(int)
    for row, fix in ((0, start), (-1, endpoints.end)):
        if fix and len(t):
            rows["x"][row] = rows["path_x"][row] = fix.x
            rows["y"][row] = rows["path_y"][row] = fix.y

    def beliefs() -> Iterator[tuple[int, Floats]]:
        return ((int(row_of[h.step]), h.belief) for h in passes.run() if shown[h.step])

    track = _with_waypoints(world, rows) if times is None else _at(rows, times)
    if world.lonlat:
        track |= {"lon": track["x"] - 360 * np.rint(track["x"] / 360), "lat": track["y"]}
    counters = passes.final["counters"]
    counters["unused"] += len(measurements) - int((events >= 0).sum())
    findings = {"log_likelihood": passes.final["log_likelihood"]}
    findings |= {name: count for name, count in counters.items() if count}
    extras = {"posterior": Posterior(world, rows, residence, beliefs)} if len(t) else {}
    return Smoothed(track, findings, extras)


def _schedule(
    grid: GridFilter, measurements: Sequence[Measurement], times: Floats | None
) -> tuple[Floats, Ints]:
    """The time of each step, and what happens at it."""
    endpoints = grid.endpoints
    heard = np.fromiter((measurement.t for measurement in measurements), float)
    used = np.flatnonzero((heard >= endpoints.since) & (heard <= endpoints.until))
    start = np.array([] if np.isnan(grid.t) else [grid.t])
    end = np.array([endpoints.until] if endpoints.end else [])
    known, asked = np.concatenate([start, heard[used], end]), np.zeros(0)
    if times is not None and grid.model.transition.timed and len(known):
        asked = np.setdiff1d(times[times > known[0]], known)
    moments = np.concatenate([known, asked])
    events = np.concatenate(
        [[NOTHING] * len(start), used, [END] * len(end), [NOTHING] * len(asked)]
    )
    order = np.argsort(moments, kind="stable")
    return moments[order], events[order].astype(int)


def time_shares(t: Floats) -> Floats:
    """The share of the whole span that is nearest to each time."""
    if len(t) < 2:
        return np.ones(len(t))
    return np.diff(np.concatenate([t[:1], (t[1:] + t[:-1]) / 2, t[-1:]])) / (t[-1] - t[0])


def _off_closed_cells(world: World, belief: Floats, x: float, y: float) -> tuple[float, float]:
    """The mean or, if a belief lies about land that holds it, the nearest likely cell."""
    if world.masked and ((cell := world.cell_at(x, y)) is None or not belief.flat[cell]):
        return world.centre(world.nearest(x, y, region(belief, 0.9)))
    return x, y


def _with_waypoints(world: World, rows: Columns) -> Columns:
    x, y, index = with_detours(world, rows["x"], rows["y"])
    if len(index) == len(rows["t"]):
        return dict(rows)
    track = {name: column[np.rint(index).astype(int)] for name, column in rows.items()}
    track["status"][index % 1 > 0] = "coasting"
    return track | {"t": np.interp(index, np.arange(len(rows["t"])), rows["t"]), "x": x, "y": y}


def _at(rows: Columns, times: Floats) -> Columns:
    """The row at or before each time, or else the first."""
    times = times if len(rows["t"]) else times[:0]
    chosen = np.maximum(np.searchsorted(rows["t"], times, "right") - 1, 0)
    return {name: column[chosen] for name, column in rows.items()} | {"t": times}
