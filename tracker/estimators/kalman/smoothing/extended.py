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
from tracker.estimators.kalman.smoothing.unnamed import STRIDE, smooth_detections
from tracker.estimators.kalman.unnamed.extended.clouds import (
    ADDED,
    CENTROID,
    COUNT,
    FIRST_ROW,
    SCATTER,
    ExtendedTracks,
)
from tracker.estimators.kalman.unnamed.extended.filter import ExtendedFilter
from tracker.jit import kernel, routine
from tracker.jit.bundles import Bundle
from tracker.numerics.symmetric import ENTRIES
from tracker.readings.measurement import Place
from tracker.readings.scan import Scan
from tracker.readings.scans import Scans, append, load

GROUPING = 0.3
"""Its share of the progress."""


class _Grouping(Bundle):
    tracks: ExtendedTracks
    scans: Scans
    scan: Scan
    condensed: Scans
    added: Matrix
    """By centroid: what follows its readings."""
    used: int


class _Source(NamedTuple):
    columns: tuple[str, ...]
    place: Place = ()


def smooth_extended(
    tracks: ExtendedFilter, scans: Scans, times: Floats | None, progress: Progress
) -> Columns:
    blank, source = tracks.snapshot(), _Source(("",) * len(tracks.clouds.centroids.values))
    job = _Grouping(tracks=tracks, scans=scans, scan=scans.roomy_scan())
    job.condensed = Scans(dict.fromkeys(scans.ranks, source))
    job.added = np.zeros((2 * scans.used["rows"].sum(), ADDED))  # a centroid has half a return
    while not _group(job):
        tracks.make_room(job.scan, 1)
        progress(GROUPING * len(job.condensed) / len(scans))
    tracks.restore(blank)
    tracks.take_centroids()
    heads = job.condensed.used
    usual = np.repeat(tracks.clouds.returns[heads["sensor"]], heads["rows"])
    rows = smooth_detections(
        tracks,
        job.condensed,
        None if times is None else np.union1d(times, heads["t"]),
        lambda done: progress(GROUPING + (1 - GROUPING) * done),
        lambda rows, ownership: _describe(tracks, job.added, usual, rows, ownership),
    )
    return rows if times is None else {n: c[np.isin(rows["t"], times)] for n, c in rows.items()}


@routine
def _group(job: _Grouping) -> bool:
    """Run the filter, and keep its centroids. Returns whether it has finished."""
    tracks, scan, clouds = job.tracks, job.scan, job.tracks.clouds
    for k in range(job.condensed.count, min(job.condensed.count + STRIDE, job.scans.count)):
        load(job.scans, k, scan)
        if not tracks.fits(scan):
            break
        tracks.step(scan)
        seen = clouds.centroids if clouds.returns[scan.sensor] else scan
        for j in range(seen.rows):
            job.added[job.used + j, FIRST_ROW] = j
            for c in range(ADDED if clouds.returns[scan.sensor] else 0):
                job.added[job.used + j, c] = seen.values[clouds.first_added + c, j]
        job.used += seen.rows
        append(job.condensed, seen)
    return job.condensed.count == job.scans.count


def _describe(
    tracks: ExtendedFilter, added: Floats, usual: Floats, rows: Columns, ownership: Ownership
) -> Flags:
    """Write extents, rates and the messages' rows into `rows`. Returns, by track, whether it gives
    enough returns. `usual` has, by centroid, the usual number from its sensor."""
    clouds, axes, count = tracks.clouds, tracks.belief.space.axes, len(ownership.existence)
    when, strong = np.repeat(ownership.times, np.diff(ownership.first)), np.ones(count, bool)
    entries = ENTRIES[: 3 * len(axes) - 3]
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
        seen = [groups[SCATTER + k] + offset[a] * offset[b] for k, (a, b) in enumerate(entries)]
        terms = np.column_stack([*(strength * seen), strength, groups[COUNT], np.ones(len(owned))])
        *extent, weight, returns, sweeps = faded_sums(when[owned], terms, t, clouds.memory).T
        for (a, b), total in zip(entries, extent, strict=True):
            rows[f"extent_{axes[a]}{axes[b]}"][shown] = total / weight
        rows["returns"][shown], strong[track] = returns / sweeps, strength.mean() >= clouds.weakest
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
