"""Smoothing extended targets.

The filter's grouping of returns stands, and the centroids are smoothed as any detections are. A
track's extent and rate at the time t are then means over its sweeps k on both sides, weighted by
exp(−|t − tₖ| / memory), where the filter has only those before.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tracker.arrays import Columns, Flags, Floats, Ints, Matrix
from tracker.estimators.base import Progress
from tracker.estimators.kalman.smoothing.ownership import Ownership
from tracker.estimators.kalman.smoothing.unnamed import Filtering, follow, reconsider, smooth_owned
from tracker.estimators.kalman.unnamed.extended.clouds import (
    ADDED,
    CENTROID,
    COUNT,
    FIRST_ROW,
    SCATTER,
    UNPROVEN,
    ExtendedTracks,
    extent_columns,
)
from tracker.estimators.kalman.unnamed.extended.filter import ExtendedFilter
from tracker.estimators.kalman.unnamed.extended.step import step_with_cloud
from tracker.jit import kernel, routine
from tracker.readings.measurement import Place
from tracker.readings.scans import Scans, append

WARINESS = 2.0
"""The factor on a centroid's noise while tracks are stitched. One sweep may see only a limb, and
should not break a track."""


class _Grouping(Filtering):
    extended: ExtendedTracks
    condensed: Scans
    added: Matrix
    """By centroid: what follows its readings."""


class _Source(NamedTuple):
    columns: tuple[str, ...]
    place: Place = ()


def smooth_extended(
    tracks: ExtendedFilter, scans: Scans, times: Floats | None, progress: Progress
) -> Columns:
    clouds = tracks.clouds
    condensed = Scans(dict.fromkeys(scans.ranks, _Source(("",) * len(clouds.centroids.values))))
    job = _Grouping(extended=tracks, condensed=condensed, condenses=True, condense=_condense)
    job.added = np.zeros((2 * scans.used["rows"].sum(), ADDED))
    ownership, places = follow(tracks, scans, lambda done: progress(0.2 * done), job)
    _trust_centroids(tracks, WARINESS)
    reconsider(tracks, condensed, ownership, progress)
    _trust_centroids(tracks, 1.0)
    rows = smooth_owned(
        tracks,
        condensed,
        ownership,
        places,
        None if times is None else np.union1d(times, ownership.times),
        progress,
        lambda rows: _describe(tracks, job.added, condensed.used["sensor"], rows, ownership),
    )
    return rows if times is None else {n: c[np.isin(rows["t"], times)] for n, c in rows.items()}


def _trust_centroids(tracks: ExtendedFilter, factor: float) -> None:
    """Set their `sent_noise.factor`."""
    for rank in np.flatnonzero(tracks.clouds.returns):
        tracks.sensors[rank].noise[:, 2] = factor


@routine
def _condense(job: _Grouping) -> int:
    """Take a step, and keep its centroids."""
    clouds, seen, first = job.extended.clouds, job.scan, job.first[job.done]
    if clouds.returns[job.scan.sensor]:
        step_with_cloud(job.extended, job.scan)
        seen = clouds.centroids
    else:
        job.tracks.step(seen)
    for j in range(seen.rows):
        job.added[first + j, FIRST_ROW] = j
        for c in range(ADDED if clouds.returns[seen.sensor] else 0):
            job.added[first + j, c] = seen.values[clouds.first_added + c, j]
    append(job.condensed, seen)
    return seen.rows


def _describe(
    tracks: ExtendedFilter, added: Floats, sensors: Ints, rows: Columns, ownership: Ownership
) -> Flags:
    """Write extents, rates and the messages' rows into `rows`. Returns, by track, whether it gives
    enough returns. `sensors` has the rank of each scan's."""
    clouds, axes, count = tracks.clouds, tracks.belief.space.axes, len(ownership.existence)
    scan = np.repeat(np.arange(len(sensors)), np.diff(ownership.first))
    when, usual, strong = ownership.times[scan], clouds.returns[sensors[scan]], np.ones(count, bool)
    entries = extent_columns(len(axes))
    by_track = _members(ownership.owner, count), _members(rows["id"] - 1, count)
    for track, (owned, shown) in enumerate(zip(*by_track, strict=True)):
        t = rows["t"][shown]
        latest = owned[np.searchsorted(when[owned], t, "right") - 1]
        rows["detection"][shown] = np.where(
            rows["detection"][shown] < 0, -1, added[latest, FIRST_ROW]
        )
        if not len(owned := owned[usual[owned] > 0]):
            continue
        groups, strength = added[owned].T, added[owned, COUNT] / usual[owned]
        offset = [
            groups[CENTROID + a] - np.interp(when[owned], t, rows[axis][shown])
            for a, axis in enumerate(axes)
        ]
        seen = [
            groups[SCATTER + k] + offset[a] * offset[b] for k, (a, b) in enumerate(entries.values())
        ]
        terms = np.column_stack([*(strength * seen), strength, groups[COUNT], np.ones(len(owned))])
        *extent, weight, returns, sweeps = faded_sums(when[owned], terms, t, clouds.memory).T
        for name, total in zip(entries, extent, strict=True):
            rows[name][shown] = total / weight
        spanned = np.bincount(
            sensors[scan[owned[0]] : scan[owned[-1]] + 1], None, len(clouds.returns)
        )
        proven = np.bincount(sensors[scan[owned]], strength, len(spanned)) / (spanned + UNPROVEN)
        rows["returns"][shown], strong[track] = returns / sweeps, proven.max() >= clouds.weakest
    return strong


def _members(labels: NDArray[Any], count: int) -> list[Ints]:
    """For each label from 0 up to `count`: where it stands, in order."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.searchsorted(labels[order], np.arange(count + 1)))[1:-1]


@kernel
def faded_sums(times: Floats, terms: Floats, asked: Floats, memory: float) -> Floats:
    """Σₖ termsₖ·exp(−|t − timesₖ| / memory) at each time that is asked, up to a factor for each."""
    before, after, sums = terms.copy(), terms.copy(), np.zeros((len(asked), terms.shape[1]))
    last, k = len(times) - 1, 0
    for c in range(terms.shape[1]):
        for n in range(last):
            before[n + 1, c] += before[n, c] * math.exp((times[n] - times[n + 1]) / memory)
        for n in range(last, 0, -1):
            after[n - 1, c] += after[n, c] * math.exp((times[n - 1] - times[n]) / memory)
    for i in range(len(asked)):
        while k <= last and times[k] <= asked[i]:
            k += 1
        back = asked[i] - times[k - 1] if k else math.inf
        ahead = times[k] - asked[i] if k <= last else math.inf
        for c in range(terms.shape[1]):
            sums[i, c] = before[max(k - 1, 0), c] * math.exp(min(ahead - back, 0.0) / memory)
            sums[i, c] += after[min(k, last), c] * math.exp(min(back - ahead, 0.0) / memory)
    return sums
