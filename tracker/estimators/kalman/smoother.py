"""Smoothing many targets: decide who made each detection, then smooth each target's own."""

import math
from array import array
from collections.abc import Sequence
from heapq import merge
from operator import itemgetter
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from tracker.arrays import Columns, Floats, Ints, Records
from tracker.estimators.base import Progress
from tracker.estimators.kalman.gaussians import NO_SIZE
from tracker.estimators.kalman.hindsight import reconsider
from tracker.estimators.kalman.ledger import STATUSES, TENTATIVE
from tracker.estimators.kalman.modes import new_belief
from tracker.estimators.kalman.pairs import Pairs
from tracker.estimators.kalman.tape import Tape
from tracker.estimators.kalman.trails import Owners, Trails
from tracker.models.motion.base import AT_REST
from tracker.models.sensors.base import Measurement
from tracker.numerics import kernel

if TYPE_CHECKING:
    from tracker.estimators.kalman.many import ManyTargets


def smooth_many(
    tracker: "ManyTargets", sweeps: Sequence[Measurement], times: Floats | None, progress: Progress
) -> Columns:
    smoother = tracker.settings.smoother
    trails = _follow(tracker, sweeps, lambda done: progress(0.35 * done))
    if smoother.hindsight and all(sight.locates for sight in tracker.sights.values()):
        reconsider(tracker, sweeps, trails, lambda done: progress(0.35 + 0.3 * done))
    tracks, born, died = trails.spans()
    order = np.argsort(born, kind="stable")
    order = order[(died - born + 1)[order] >= smoother.min_points]
    trails.keep(tracks[order])
    ends = trails.times[died[order]]
    rows = _smooth(tracker, sweeps, trails, ends, times, lambda done: progress(0.65 + 0.35 * done))
    statuses = np.array(STATUSES[1:], object)
    missed = rows["detection"] < 0 if times is None else np.zeros(len(rows["t"]), bool)
    return {"t": rows["t"], "id": rows["id"], "status": statuses[missed.view(np.int8)]} | rows


def _follow(tracker: "ManyTargets", sweeps: Sequence[Measurement], progress: Progress) -> Trails:
    """Run the filter, and keep the tracks that it ever confirmed, from their first detection."""
    times, sensors, first = array("d"), array("q"), array("q", [0])
    owner, confirmed = np.zeros(0, np.int32), np.zeros(0, bool)
    for index, sweep in enumerate(sweeps):
        tracker.step(sweep)
        at, end = first[-1], first[-1] + sweep.values.shape[1]
        if end > len(owner):  # each detection starts at most one track
            owner = np.pad(owner, (0, end), constant_values=-1)
            confirmed = np.pad(confirmed, (0, end))
        _note(tracker.ledger.tracks, tracker.belief.count, at, owner, confirmed)
        times.append(sweep.t)
        sensors.append(tracker.sights[sweep.sensor].index)
        first.append(end)
        if index % 1024 == 0:
            progress(index / len(sweeps))
    owner = owner[: first[-1]].copy()
    owner[~confirmed[owner]] = -1
    return Trails(np.array(times), np.array(sensors), np.array(first), owner)


def _smooth(
    tracker: "ManyTargets",
    sweeps: Sequence[Measurement],
    trails: Trails,
    ends: Floats,
    times: Floats | None,
    progress: Progress,
) -> Columns:
    """Filter again with the association known, and rewind. Track k ends at time `ends[k]`."""
    room = _most_at_once(trails, ends)
    belief, tape = new_belief(tracker.settings), Tape(tracker.settings, len(ends))
    belief.reserve(room)
    pairs = Pairs(room, int(np.diff(trails.first).max(initial=0)), 1)
    pairs.weight[:] = 1.0
    track, detection, source = np.zeros((3, room), np.int64)
    slot = np.full(len(ends), -1)
    now, shown, next_end = math.nan, False, math.inf

    def close() -> float:
        """End the tracks that have had their last detection. Returns when the next one ends."""
        count = belief.count
        ending = ends[track[:count]] <= now
        tape.finish(belief, ending, now, track, detection, shown)
        kept = np.flatnonzero(~ending)
        belief.renew(kept, len(kept), pairs.place, pairs.place, NO_SIZE)
        track[: len(kept)], detection[: len(kept)] = track[kept], detection[kept]
        slot[track[: len(kept)]] = np.arange(len(kept))
        return float(ends[track[: len(kept)]].min(initial=math.inf))

    asked = () if times is None else ((t, -1, None) for t in times.tolist())
    measured = ((sweep.t, index, sweep) for index, sweep in enumerate(sweeps))
    for t, index, sweep in merge(measured, asked, key=itemgetter(0)):
        if t > now:
            next_end = close() if now >= next_end else next_end
            tape.predict(belief, t - now, AT_REST, now, track, detection, shown)
            shown, detection[:] = False, -1
        now, shown = t, shown or times is None or sweep is None
        if sweep is None:
            continue
        binding, old = tracker.bindings[sweep.sensor], belief.count
        owner = trails.owner[trails.first[index] : trails.first[index + 1]]
        count = _pair(owner, old, slot, track, detection, pairs.best, source)
        _single_pairs(old, pairs.best, pairs.start, pairs.detection)
        belief.correct(belief.expect(binding, sweep, sweep.pose), pairs)
        if count > old:
            binding.sensor.locate(sweep, pairs.place)
            belief.renew(source, count, pairs.place, sweep.values, tracker.size_in(sweep))
            next_end = min(next_end, ends[track[old:count]].min())
        if index % 1024 == 0:
            progress(index / len(sweeps))
    close()
    return tape.rewind()


def _most_at_once(trails: Trails, ends: Floats) -> int:
    starts = trails.times[trails.spans()[1]]
    alive = np.arange(1, len(starts) + 1) - np.searchsorted(np.sort(ends), starts)
    return int(alive.max(initial=1))


@kernel
def _note(
    tracks: Records, count: int, at: int, owner: Owners, confirmed: NDArray[np.bool_]
) -> None:
    for i in range(count):
        track = tracks[i]
        if track.detection >= 0 and (track.hits > 1 or owner[at + track.detection] < 0):
            owner[at + track.detection] = track.serial
        if track.status != TENTATIVE:
            confirmed[track.serial] = True


@kernel
def _pair(
    owner: Owners, count: int, slot: Ints, track: Ints, detection: Ints, best: Ints, source: Ints
) -> int:
    """Give each of a sweep's detections to its owner, making a slot for one that is new.
    Returns the new count."""
    for i in range(count):
        best[i], source[i] = -1, i
    for j, own in enumerate(owner):
        if own >= 0:
            if slot[own] < 0:
                slot[own], track[count], source[count] = count, own, -1 - j
                count += 1
            best[slot[own]] = detection[slot[own]] = j
    return count


@kernel
def _single_pairs(count: int, best: Ints, start: Ints, detection: Ints) -> None:
    for i in range(count):
        detection[start[i]] = best[i]
        start[i + 1] = start[i] + (best[i] >= 0)
