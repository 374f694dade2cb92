"""The life of tracks: whether each exists, its status, and its id."""

import math

import numpy as np

from tracker.arrays import Floats, Ints, Records
from tracker.estimators.base import Numbering, State
from tracker.estimators.kalman.gaussians import Gaussians, grown
from tracker.estimators.kalman.pairs import Pairs
from tracker.estimators.kalman.settings import Life
from tracker.estimators.kalman.sight import Sight
from tracker.messages import Estimate
from tracker.models.sensors.base import Measurement
from tracker.numerics import kernel

STATUSES = ("tentative", "confirmed", "coasting")
TENTATIVE, CONFIRMED, COASTING = range(3)

TRACK = np.dtype(
    [
        ("id", np.int64),  # 0 until it is first published
        ("status", np.int64),
        ("detection", np.int64),  # its row in the message that arrived last, or −1
        ("hits", np.int64),
        ("misses", np.int64),  # in a row
        ("serial", np.int64),  # counts every track ever started
        ("first_t", np.float64),  # its first detection…
        ("first_sensor", np.int64),
        ("first_row", np.int64),
        ("last_t", np.float64),  # …and its last
        ("last_sensor", np.int64),
        ("last_row", np.int64),
        ("lifetime", np.float64),  # the mean time for which it will stay
        ("entrance", np.int64),  # the rest are for `habits`
        ("exit", np.int64),
        ("exit_t", np.float64),
    ]
)
RULES = np.dtype(
    [(name, np.float64) for name in ("lifetime", "confirm", "hide", "end", "coast")]
    + [(name, np.int64) for name in ("hits", "misses", "tentative", "most")]
)


class Ledger:
    """A `TRACK` and a probability of existence for each track, in the order of its Gaussians."""

    def __init__(self, life: Life, most: int, numbering: Numbering) -> None:
        counting = -1 if life.misses is None else life.misses
        chances = life.lifetime, life.confirm, life.hide, life.end, life.coast
        self._rules = np.array([(*chances, life.hits, counting, life.tentative, most)], RULES)
        self._numbering = numbering
        self.tracks, self.existence = np.zeros(0, TRACK), np.zeros(0)
        self.counts = np.zeros(2, np.int64)  # tracks started, and turned away for want of room

    def reserve(self, capacity: int, columns: int) -> None:
        self.tracks, self.existence = grown(self.tracks, capacity), grown(self.existence, capacity)
        self.source = np.zeros(capacity, np.int64)
        """How the last call rearranged the tracks: see `algebra.renew`."""
        self._reals = np.zeros((columns, capacity))
        self._integers = np.zeros((3, capacity), np.int64)
        self._shown = capacity, self._integers, self._reals

    @property
    def arguments(self) -> tuple[object, ...]:
        """For `sweep.fuse`."""
        return self.tracks, self.existence, self._rules, self.source, self.counts

    def age(self, count: int, t: float, dt: float) -> None:
        """Allow for targets having left in the last `dt` seconds."""
        age(self.tracks, self.existence, count, t, dt, self._rules)

    def advance(self, count: int, pairs: Pairs, sweep: Measurement, sight: Sight) -> int:
        """Confirm, coast and end tracks, and start one at each free detection.

        Returns the new count."""
        return advance(
            self.tracks,
            self.existence,
            count,
            sweep.values.shape[1] if sight.locates else 0,
            sweep.t,
            sight.index,
            sweep.fresh,
            sight.looked,
            sight.newcomers / (sight.newcomers + sight.clutter),
            self._rules,
            pairs.visible,
            pairs.unseen,
            pairs.held,
            pairs.best,
            pairs.free,
            pairs.novelty,
            self.source,
            self.counts,
        )

    def report(self, belief: Gaussians, columns: tuple[str, ...], covariance: bool) -> Estimate:
        """The columns of the tracks that are fit to publish."""
        shown, self._numbering.last = _report(
            self.tracks,
            self.existence,
            belief.count,
            self._rules,
            self._numbering.last,
            belief.mean,
            belief.covariance,
            belief.probability,
            self._reals,
            self._integers,
            self.source,
        )
        if shown != self._shown[0]:  # making a view costs as much as the kernel
            self._shown = shown, self._integers[:, :shown], self._reals[:, :shown]
        ids, statuses, detections = self._shown[1].tolist()
        estimate = {"id": ids, "status": [*map(STATUSES.__getitem__, statuses)]}
        estimate.update(zip(columns, self._shown[2].tolist()))  # noqa: B905 (so does the keyword)
        estimate["detection"] = detections
        if covariance:
            estimate["covariance"] = belief.covariance[self.source[:shown]].tolist()
        return estimate

    def keep_ids(self, count: int, before: State) -> None:
        """Give each track the id of the track in `before` that shares its first detection or,
        failing that, its last."""
        old, tracks = before["tracks"], self.tracks[:count]
        old = old[(old["id"] > 0) & ~np.isin(old["id"], tracks["id"])]
        spare = set(old["id"].tolist())
        for end in ("first", "last") if spare else ():
            key = [f"{end}_t", f"{end}_sensor", f"{end}_row"]
            known = dict(zip(old[key].tolist(), old["id"].tolist(), strict=True))
            for i in np.flatnonzero(tracks["id"] == 0):
                if (number := known.get(tracks[key][i].item())) in spare:
                    tracks["id"][i] = number
                    spare.remove(number)

    @property
    def turned_away(self) -> int:
        return int(self.counts[1])

    def snapshot(self, count: int) -> State:
        return {
            "tracks": self.tracks[:count].copy(),
            "existence": self.existence[:count].copy(),
            "counts": self.counts.copy(),
        }

    def restore(self, state: State) -> None:
        count = len(state["tracks"])
        self.tracks[:count], self.existence[:count] = state["tracks"], state["existence"]
        self.counts[:] = state["counts"]


@kernel
def age(
    tracks: Records, existence: Floats, count: int, t: float, dt: float, rules: Records
) -> None:
    rule = rules[0]
    for i in range(count):
        survival = max(math.exp(-dt / tracks[i].lifetime), 1e-9) if rule.misses < 0 else 1.0
        existence[i] *= survival if t - tracks[i].last_t <= rule.coast + 1e-9 else 0.0


@kernel
def advance(
    tracks: Records,
    existence: Floats,
    count: int,
    rows: int,
    t: float,
    sensor: int,
    fresh: bool,
    looked: bool,
    newborn: float,
    rules: Records,
    visible: Floats,
    unseen: Floats,
    held: Floats,
    best: Ints,
    free: Floats,
    novelty: Floats,
    source: Ints,
    counts: Ints,
) -> int:
    rule, kept = rules[0], 0
    counting, end = rule.misses >= 0, rule.end * newborn
    for i in range(count):
        track, r, row = tracks[i], existence[i], best[i]
        if r == 0:  # it coasted for too long
            if row >= 0:
                free[row] = 1.0
            continue
        if not counting:
            r = held[i] + (1 - held[i]) * (unseen[i] if looked else r)
        if row >= 0:
            track.hits += 1
            track.misses, track.last_t, track.last_sensor, track.last_row = 0, t, sensor, row
            if track.status != TENTATIVE or (track.hits >= rule.hits and r >= rule.confirm):
                track.status = CONFIRMED
        elif looked:
            in_view = visible[i] > 0.5
            track.misses += in_view
            if track.status == CONFIRMED and track.last_t < t:
                track.status = COASTING if in_view or track.last_sensor == sensor else CONFIRMED
        if fresh:
            track.detection = row
        if track.misses <= rule.misses if counting else r >= end:
            tracks[kept], existence[kept], source[kept] = track, r, i
            kept += 1
    for j in range(rows):
        r = free[j] if counting else free[j] * novelty[j]
        if r < end:
            continue
        if kept >= rule.most:
            counts[1] += 1
            continue
        track = tracks[kept]
        track.status = CONFIRMED if rule.hits <= 1 and r >= rule.confirm else TENTATIVE
        track.id, track.hits, track.misses, track.serial = 0, 1, 0, counts[0]
        track.detection = j if fresh else -1
        track.lifetime, track.entrance, track.exit, track.exit_t = rule.lifetime, 0, -1, t
        track.first_t, track.first_sensor, track.first_row = t, sensor, j
        track.last_t, track.last_sensor, track.last_row = t, sensor, j
        existence[kept], source[kept] = r, -1 - j
        counts[0] += 1
        kept += 1
    return kept


@kernel
def _report(
    tracks: Records,
    existence: Floats,
    count: int,
    rules: Records,
    last_id: int,
    mean: Floats,
    covariance: Floats,
    probability: Floats,
    reals: Floats,
    integers: Ints,
    source: Ints,
) -> tuple[int, int]:
    rule, n, shown = rules[0], len(mean), 0
    for i in range(count):
        track = tracks[i]
        status = track.status if existence[i] >= rule.hide else TENTATIVE
        if status == TENTATIVE and not rule.tentative:
            continue
        if track.id == 0:
            track.id = last_id = last_id + 1
        integers[0, shown], integers[1, shown] = track.id, status
        integers[2, shown], source[shown] = track.detection, i
        for s in range(n):
            reals[s, shown] = mean[s, i]
        reals[n, shown], reals[n + 1, shown] = covariance[i, 0, 0], covariance[i, 0, 1]
        reals[n + 2, shown] = covariance[i, 1, 1]
        for mode in range(len(probability)):
            reals[n + 3 + mode, shown] = probability[mode, i]
        shown += 1
    return shown, last_id
