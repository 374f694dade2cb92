"""Smoothing one target: decide which readings to believe, then smooth along those.

The filter decides first. Where a rival took over, the path is cut, and the new segment reaches back
as far as its own belief, run backwards in time, foresees the readings that the old one did not.
An excursion is left out, and the path runs on through it uncut.
Where readings are far from linear, further passes take their tangents along the last pass's path.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from heapq import merge

import numpy as np

from tracker.arrays import Columns, Floats
from tracker.estimators.base import Progress
from tracker.estimators.kalman.belief import MEAN, VARIANCE, forget_errors
from tracker.estimators.kalman.ekf import mahalanobis
from tracker.estimators.kalman.named.alignment import SLIPPED, roam
from tracker.estimators.kalman.named.bank import FORESEEN, INCUMBENT, REJECTED, Bank
from tracker.estimators.kalman.named.filter import NamedTargetFilter
from tracker.estimators.kalman.named.rivals import PATIENCE
from tracker.estimators.kalman.smoothing.relinearisation import Path, fuse_tangent
from tracker.estimators.kalman.smoothing.rts import RtsSmoother, finish, record
from tracker.estimators.rival import JUMP, SURPRISE, Fate, Hindsight
from tracker.estimators.roster import LONE
from tracker.jit import routine
from tracker.models.sensing.compiled import select
from tracker.models.sensing.sensor import Role
from tracker.models.sensing.steering import FASTEST, advance, hear
from tracker.readings.measurement import Measurement
from tracker.readings.scan import UNNAMED, Loader, Scan

WIDENING = 1e3
"""The factor on the covariance of a belief that has come backwards, so that on the way forwards
again its readings count only once."""
ITERATIONS = 10


@dataclass
class _Decisions:
    """By the index of a measurement."""

    verdicts: list[bytes] = field(default_factory=list)
    """For each of its rows."""
    controls: list[tuple[float, ...]] = field(default_factory=list)
    """Over the step that led to it."""
    slipping: set[int] = field(default_factory=set)
    """Those after which the odometry is not to be trusted."""
    starts: dict[int, tuple[Floats, bool]] = field(default_factory=dict)
    """Where a segment starts: the belief, and whether that has the measurement in it already."""


class SingleTargetSmoother:
    """Takes a bank of its own, whose lone target is the one that the measurements are of."""

    def __init__(self, bank: NamedTargetFilter, measurements: Sequence[Measurement]) -> None:
        self._resumed = bool(bank.targets[LONE]["starts"])
        if self._resumed:  # an empty measurement stands for its belief so far
            first = measurements[0]
            t = min(float(bank.roster.entries[LONE]["t"]), first.t)
            measurements = [replace(first.rows([]), t=t), *measurements]
        self._steering = bank.steering.snapshot()
        self._bank, self._measurements, self._sensors = bank, measurements, bank.context.sensors
        self._loader = Loader(self._sensors)
        self._decided = _Decisions()

    def smooth(self, times: Floats | None, progress: Progress) -> Columns:
        """Before the filter starts, the path is held at its first point; after the last
        measurement, it is predicted."""
        iterations = self._bank.settings.smoother.iterations
        if iterations is None:
            iterations = ITERATIONS * any(b.sensor.curved for b in self._bank.bindings.values())

        def share(first: int) -> Progress:
            return lambda done: progress((first + done) / (iterations + 2))

        self._decide(share(0))
        path = None
        for iteration in range(iterations if self._decided.starts else 0):
            rows, _ = self._run(None, path, share(1 + iteration))
            last, path = path, Path(self._bank, rows)
            if last and path.is_near(last):
                break
        rows, early = self._run(times, path, share(1 + iterations))
        del rows["id"]
        if early and len(rows["t"]):
            skip = int(times is not None and rows["t"][0] not in times)
            index = np.r_[np.zeros(len(early), int), np.arange(skip, len(rows["t"]))]
            rows = {name: column[index] for name, column in rows.items()}
            rows["t"][: len(early)], rows["detection"][: len(early)] = early, -1
        return rows

    def _load(self, m: Measurement) -> Scan:
        scan = self._loader.load(m)
        scan.naming = UNNAMED
        return scan

    def _decide(self, progress: Progress) -> None:
        bank, decided, starts, recoveries, hits = self._bank, self._decided, 0, 0, 0
        hindsight, position = Hindsight(PATIENCE), bank.belief.position
        left = bank.beliefs[LONE, INCUMBENT, position]
        for index, measurement in enumerate(self._measurements):
            scan = self._load(measurement)
            if not bank.fits(scan):
                bank.make_room(scan, 1)
            was_aligning = bank.targets[LONE]["aligning"][INCUMBENT]
            bank.step(scan)
            target = bank.targets[LONE]
            decided.verdicts.append(bytes(bank.verdict[: scan.rows].tolist()))
            decided.controls.append(tuple(bank.control[:, 0].tolist()))
            if target["aligning"][INCUMBENT] == SLIPPED:
                since = index if was_aligning == SLIPPED else self._index_of(target["rival_t"])
                decided.slipping.update(range(since, index + 1))
            if target["starts"] > starts:
                decided.starts[index] = bank.beliefs[LONE, INCUMBENT].copy(), True
            elif bank.recoveries > recoveries:
                entered = bank.beliefs[LONE, INCUMBENT, position]
                fate = hindsight.judge(hits, left.tolist(), entered.tolist())
                self._go_back(index, target["rival_t"], fate)
            elif was_aligning and not target["aligning"][INCUMBENT]:
                self._go_back(index, -math.inf, Fate.UNFOUNDED)
            leads = target["rival_hits"] and target["rival_score"] > JUMP
            if FORESEEN in decided.verdicts[index] and not leads:  # doubtful readings drag it
                left = bank.beliefs[LONE, INCUMBENT, position]
            starts, recoveries, hits = int(target["starts"]), bank.recoveries, int(target["hits"])
            if index % 1024 == 0:
                progress(index / len(self._measurements))

    def _go_back(self, index: int, since: float, fate: Fate) -> None:
        """A rival whose first reading was at `since` has just taken over."""
        bank = self._bank
        belief = self._bank.belief
        decided = self._decided
        measurements = self._measurements
        previous, founded = max(decided.starts), fate is not Fate.UNFOUNDED
        rivalled = self._index_of(since)
        belief.count, belief.table[:, 0] = 1, bank.beliefs[LONE, INCUMBENT]
        first, found, heard = index, belief.table[:, 0].copy(), {}
        for k in range(index - 1, previous - 1, -1):
            if k < rivalled and founded and FORESEEN in decided.verdicts[k]:
                break
            self._move(measurements[k].t - measurements[k + 1].t, decided.controls[k + 1], k)
            if belief.transition.dt[0]:
                belief.predict()
            scan = self._load(measurements[k])
            heard[k] = bytes(FORESEEN * _fuse(bank, scan, j, SURPRISE) for j in range(scan.rows))
            if FORESEEN in heard[k]:
                first, found = k, belief.table[:, 0].copy()
        for k in range(first if founded else previous, index):
            decided.verdicts[k] = heard[k]
        if fate is Fate.EXCURSION and len(decided.starts) > 1:
            for k in range(previous, first):
                if not bank.sensors[self._loader.ranks[measurements[k].sensor]].placeless:
                    decided.verdicts[k] = bytes([REJECTED]) * len(decided.verdicts[k])
            del decided.starts[previous]
            return
        if first == previous or not founded:
            del decided.starts[previous]
        belief.table[:, 0] = found
        belief.covariance[..., 0] *= WIDENING
        for row in np.flatnonzero(belief.wraps):  # an angle has to stay near its tangent
            scale = min(1.0, 0.3 / math.sqrt(belief.covariance[row, row, 0]))
            belief.covariance[row, :, 0] *= scale
            belief.covariance[:, row, 0] *= scale
        forget_errors(belief, 0)
        belief.adopt(0, 1)
        decided.starts[first] = belief.table[:, 0].copy(), False

    def _index_of(self, t: float) -> int:
        return bisect_left(self._measurements, t, key=lambda m: m.t)

    def _move(self, dt: float, control: tuple[float, ...], after: int) -> None:
        """Set the step, forwards or backwards, that follows this measurement."""
        bank, belief = self._bank, self._bank.belief
        belief.transition.dt[0], belief.transition.control[:, 0] = dt, control[:3]
        belief.drift[:, 0] = control[3:]
        if after in self._decided.slipping and belief.count:
            roam(bank, 0, bank.steering.table[LONE, FASTEST] * abs(dt))

    def _start(self, index: int, path: Path | None) -> bool:
        """Start a segment. Returns whether its belief has the measurement in it already."""
        bank, belief, measurement = self._bank, self._bank.belief, self._measurements[index]
        belief.count, (belief.table[:, 0], fused) = 1, self._decided.starts[index]
        known = self._resumed and not index
        if (
            known
            or not (path and fused)
            or Role.INITIATE in self._sensors[measurement.sensor].roles
        ):
            return fused
        # The filter took these readings' tangents at a guess, so take them again.
        mean, variance = belief.prior[MEAN].copy(), belief.prior[VARIANCE].copy()
        unknown = belief.position[bank.given[belief.position] == 0]
        mean[unknown] = path.turn_to(measurement.t)[unknown]
        variance[unknown] = WIDENING * belief.covariance[unknown, unknown, 0].max(initial=0)
        belief.mean[:, 0], belief.covariance[..., 0] = mean, np.diag(variance)
        belief.adopt(0, 1)
        return False

    def _hear(self, index: int, path: Path | None) -> int:
        """Fuse a measurement. Returns the last of its rows that is believed, or −1."""
        bank, measurement = self._bank, self._measurements[index]
        fused = index in self._decided.starts and self._start(index, path)
        verdicts = self._decided.verdicts[index]
        believed = [j for j, verdict in enumerate(verdicts) if verdict != REJECTED]
        if not bank.belief.count:
            return -1
        if (
            path
            and not fused
            and (tangent := path.tangents[self._loader.ranks[measurement.sensor]])
        ):
            scan, _ = self._load(measurement), path.turn_to(measurement.t)
            believed = [j for j in range(scan.rows) if fuse_tangent(bank, tangent, scan, j)]
        elif believed and not fused:
            scan = self._load(measurement)
            for j in believed:
                _fuse(bank, scan, j, math.inf)
        return believed[-1] if believed else -1

    def _run(
        self, times: Floats | None, path: Path | None, progress: Progress
    ) -> tuple[Columns, list[float]]:
        """The smoothed rows, and the times that were wanted before the first of them."""
        bank, belief, decided = self._bank, self._bank.belief, self._decided
        rts, steering = RtsSmoother(belief, bank.settings.columns, tracks=1), bank.steering
        steering.restore(self._steering)
        history, belief.count = rts.history, 0
        history.detection[0] = -1
        starts = {self._measurements[index].t for index in decided.starts}
        measured = ((m.t, index, m) for index, m in enumerate(self._measurements))
        asked = ((t, -1, None) for t in ([] if times is None else times.tolist()))
        early, now, wanted, latest = list[float](), None, False, -1
        for t, index, measurement in merge(measured, asked, key=lambda event: event[0]):
            if now is not None and t > now:
                advance(steering, LONE, now, t)
                self._move(
                    t - now, (*steering.control, steering.speed_left, *steering.drift), latest
                )
                rts.make_room()
                shown = wanted or (bool(early) and not history.shown)
                if not belief.count:
                    early += [now] * wanted
                elif t in starts:
                    finish(history, 0, now, shown)
                else:
                    record(history, now, shown)
                wanted, history.detection[0] = False, -1
            now = t
            wanted = wanted or measurement is None or (times is None and index >= self._resumed)
            if measurement is None:
                continue
            latest = index
            if Role.STEER in self._sensors[measurement.sensor].roles:
                hear(steering, LONE, scan := self._load(measurement), scan.rows - 1)
            history.detection[0] = max(history.detection[0], self._hear(index, path))
            if index % 1024 == 0:
                progress(index / len(self._measurements))
        if belief.count and now is not None:
            rts.make_room()
            finish(history, 0, now, wanted or (bool(early) and not history.shown))
        return rts.rewind(), early


@routine
def _fuse(bank: Bank, scan: Scan, j: int, gate: float) -> bool:
    """Update the belief's one column with a row, if that is within the gate."""
    belief, sensor, pairs = bank.belief, bank.sensors[scan.sensor], bank.hypotheses
    if not sensor.predicts:
        return False
    select(sensor, scan)
    if sensor.looks_by_row and not sensor.look(scan, j):
        return False
    belief.expect(sensor, scan)
    if not mahalanobis(belief, sensor, scan, 0, j) <= gate * gate:
        return False
    pairs.start[0], pairs.start[1], pairs.column[0], pairs.weight[0] = 0, 1, j, 1.0
    belief.update(sensor, scan, pairs)
    return True
