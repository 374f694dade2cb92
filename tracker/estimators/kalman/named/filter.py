"""The bank of named targets from Python: building it, growing it, steering it and saving it."""

import math
from collections.abc import Mapping
from contextlib import suppress
from operator import countOf

import numpy as np

from tracker.arrays import Ints, Records, grown
from tracker.errors import Refusal
from tracker.estimators.base import Context, State
from tracker.estimators.compiled import COASTING, CONFIRMED, STATUSES
from tracker.estimators.idle import PACES
from tracker.estimators.kalman.belief import STATED, VARIANCE, assume_prior
from tracker.estimators.kalman.hypotheses import Hypotheses
from tracker.estimators.kalman.named.bank import INCUMBENT, LONE, TARGET, Bank, drop, find, rehash
from tracker.estimators.kalman.named.rivals import PATIENCE
from tracker.estimators.kalman.named.step import BATCH, estimate, step
from tracker.estimators.kalman.settings import Kalman
from tracker.estimators.placement import Placement, no_such_target
from tracker.estimators.targets import no_room
from tracker.jit import routine
from tracker.messages import Estimate
from tracker.models.sensing.binding import Binding
from tracker.models.sensing.sensor import Role
from tracker.models.sensors.odometry import ControlInput
from tracker.readings.measurement import Measurement
from tracker.readings.scan import (
    NAME_EACH,
    ONE_NAME,
    Scan,
    name_count,
    name_rows,
    name_texts,
    name_words,
)

_COUNTS = "size", "used", "free", "t", "outliers", "recoveries"


class NamedTargetFilter(Bank):
    def __init__(self, settings: Kalman, context: Context, bindings: Mapping[str, Binding]) -> None:
        super().__init__(settings, context, bindings)
        belief, space, columns = self.belief, self.belief.space, 2 * BATCH + 1
        belief.reserve(columns)
        self.hypotheses, self.fit = Hypotheses(), np.zeros((2, columns))
        self.hypotheses.reserve(columns, 0, columns)
        self.owner, self.reading, self.rival = np.zeros((3, columns), np.int64)
        self.idle, self.most = settings.idle, min(context.limits.targets, 2**62)
        self.gate = settings.association.furthest_owned
        self.given = np.array([name in settings.start for name in space.names], np.int64)
        self.heading = int(space.rows(["heading"])[0])
        open_rows = self.velocity if len(self.velocity) else [self.heading] * (self.heading >= 0)
        self.unsure = not belief.prior[STATED, open_rows].all()
        poses = [context.sensors[name].pose for name in sorted(context.sensors)]
        located = any(sensor.locates for sensor in self.sensors)
        self.places = np.array([(pose.x, pose.y) for pose in poses])[: len(poses) * (not located)]
        self.assign(fits=_fits, step=step, estimate=estimate)
        self._steered = len(bindings) < len(context.sensors)
        anchored = any(len(binding.sensor.region) for binding in bindings.values())
        self.aligns = self._steered and self.heading >= 0 and (self.unsure if located else anchored)
        self.steering: dict[str | None, tuple[float, ControlInput]] = {}
        """By target: when it was last heard, and what odometry has told it."""
        self.targets, self.names = np.zeros(1, TARGET), np.zeros((1, 2), np.int64)
        self.beliefs = np.zeros((1, 2, len(belief.table)))
        self.targets[LONE]["column"] = self.targets[LONE]["detection"] = -1
        self.used, self.free, self.fixes_idle = LONE + 1, -1, settings.fixes_idle
        self.row_of = np.zeros(0, np.int64)
        self.reserve(8, 8, 0)

    def giving_way(self, scan: Scan) -> Ints:
        """The rows of the longest silent targets that must make room for a scan's new ones.

        Raises `Refusal` if there are too few.
        """
        count = scan.rows if scan.naming == NAME_EACH else scan.naming
        if self.size + count <= self.most:
            return np.zeros(0, np.int64)
        own = {name: find(self, scan, j) for j, name in enumerate(name_texts(scan.names[:count]))}
        excess = max(self.size + countOf(own.values(), -1) - self.most, 0)
        rows = np.setdiff1d(_in_use(self.targets[: self.used]) if excess else [], [*own.values()])
        heard = self.targets["t"][rows := rows.astype(np.int64)]
        oldest = np.argsort(heard, kind="stable")[:excess]
        if np.count_nonzero(scan.t - heard[oldest] > self.idle) < excess:
            raise no_room(self.most)
        return rows[oldest]

    def alive(self, t: float) -> int:
        """How many named targets are not overdue at this time."""
        rows, targets = _in_use(self.targets[: self.used]), self.targets
        due = np.maximum(self.idle, PACES * targets["interval"][rows])
        return int(np.count_nonzero(t - targets["t"][rows] <= due))

    def make_room(self, scan: Scan) -> None:
        self.reserve(self.size + scan.rows + 2, scan.rows + 1, scan.names.shape[1])
        with suppress(Refusal):  # a rerun passes the limit rather than lose a message
            for row in self.giving_way(scan).tolist():
                drop(self, row)

    def reserve(self, targets: int, rows: int, words: int) -> None:
        """Make room for so many targets, for scans of so many rows, and for names so long."""
        if words > self.names.shape[1]:
            self.names = grown(self.names, words, axis=1)
        if targets > len(self.targets):
            capacity = 1 << targets.bit_length()
            self.targets, self.names = grown(self.targets, capacity), grown(self.names, capacity)
            self.beliefs, self.buckets = grown(self.beliefs, capacity), np.full(2 * capacity, -1)
            rehash(self)
        if rows > len(self.row_of):
            self.row_of, self.verdict = np.zeros((2, 2 * rows), np.int64)
            self.control = np.zeros((4, 2 * rows))
            self.report.reserve(2 * rows)

    def steer(self, measurement: Measurement, scan: Scan) -> None:
        """Set the control that takes each row's target on to the measurement, and hear odometry."""
        if not self._steered:
            return
        t, target, steering = measurement.t, measurement.target, self.steering
        sensor, each = self.context.sensors[measurement.sensor], isinstance(target, tuple)
        if len(steering) > 2 * self.size + 16:
            kept = [None, *name_texts(self.names[_in_use(self.targets[: self.used])])]
            self.steering = steering = {name: steering[name] for name in kept if name in steering}
        for row, own in enumerate(target if isinstance(target, tuple) else [target]):
            heard, control = steering.get(own) or (t, ControlInput())
            if t > heard and own is not None:
                found = find(self, scan, row)
                if found < 0 or t - heard > self.targets[found]["patience"]:
                    heard, control = t, ControlInput()
            steering[own] = t, control
            self.control[:, row] = (*control.advance(heard, t), *control.drift) if t > heard else 0
            if Role.STEER in sensor.roles:
                control.hear(sensor, measurement.rows([row]) if each else measurement)

    def forecast(self, t: float, whole: bool) -> Estimate:
        belief, targets, n = self.belief, self.targets[: self.used], len(self.belief.space)
        alive = (t - targets["t"] <= targets["patience"]) & (targets["patience"] > 0)
        alive[LONE] = True
        rows = np.flatnonzero(alive & (targets["id"] > 0) & (targets["starts"] > 0))
        names, tables = name_texts(self.names[rows]), [np.zeros((len(belief.table), 0))]
        for first in range(0, len(rows), BATCH):
            own = rows[first : first + BATCH]
            belief.count, step = len(own), belief.transition
            belief.table[:, : len(own)] = self.beliefs[own, INCUMBENT].T
            step.dt[: len(own)] = np.maximum(t - targets["t"][own], 0.0)
            step.control[:] = belief.drift[:] = 0.0
            for i, row in enumerate(own.tolist() if self.steering else ()):
                heard, control = self.steering.get(names[first + i] if row else None) or (t, None)
                if control and t > heard:
                    step.control[:, i] = (control := control.copy()).advance(heard, t)
                    step.control[0, i] *= not targets["aligning"][row, INCUMBENT]
                    belief.drift[:, i] = control.drift
            belief.predict()
            tables.append(belief.table[:, : len(own)].copy())
        table = np.hstack(tables)
        statuses = [STATUSES[COASTING if own else CONFIRMED] for own in targets["coasting"][rows]]
        found: Estimate = {"target": names, "id": targets["id"][rows].tolist(), "status": statuses}
        found.update(zip(self.report.columns, table[self.entries].tolist(), strict=False))
        found["detection"] = [-1] * len(rows)
        if whole or self.report.side:
            found["covariance"] = table[n : n + n * n].T.reshape(-1, n, n).tolist()
        return found

    def place(self, placement: Placement) -> None:
        if (row := self._row_of(placement.target)) < 0:
            raise no_such_target(placement.target)
        belief, target = self.belief, self.targets[row]
        placement.check(belief.space.names, bool(target["starts"]))
        belief.table[:, 0] = self.beliefs[row, INCUMBENT]
        if not target["starts"]:
            assume_prior(belief, 0, 1)
            target["t"], target["starts"] = math.inf, 1  # it holds until the next message
        for name, value in placement.states.items():
            a = belief.space.names.index(name)
            spread = placement.spreads.get(name) or math.sqrt(belief.prior[VARIANCE, a])
            belief.covariance[a, :, 0] = belief.covariance[:, a, 0] = 0.0
            belief.mean[a, 0], belief.covariance[a, a, 0] = value, spread**2
        belief.adopt(0, 1)
        self.beliefs[row, INCUMBENT], self.heard = belief.table[:, 0], True
        target["rival_hits"], target["coasting"], target["untested"] = 0, 0, 0
        target["aligning"][INCUMBENT] *= "heading" not in placement.states
        target["hits"], target["id"] = PATIENCE, target["id"] or self.numbering.take()

    def carry_on(self, other: "NamedTargetFilter", name: str | None, t: float) -> None:
        """Take one of another bank's targets as the lone one, unless it has ended by this time."""
        row = other._row_of(name)
        target = other.targets[row]
        if row == LONE or (row > LONE and t - target["t"] <= target["patience"]):
            self.targets[LONE], self.beliefs[LONE] = target, other.beliefs[row]
            if steering := other.steering.get(name):
                self.steering[None] = steering[0], steering[1].copy()

    def _row_of(self, name: str | None) -> int:
        """−1 if there is no such target."""
        if name is None:
            return LONE
        scan = Scan.empty(0)
        scan.naming, scan.names = ONE_NAME, name_rows([name], self.names.shape[1]).copy()
        return find(self, scan, 0) if scan.names.shape[1] == self.names.shape[1] else -1

    def forget_ids(self) -> None:
        self.targets["id"] = 0

    def keep_ids(self, before: State) -> None:
        """Give each target that lacks one the id that its name had in `before`."""
        self.reserve(0, 0, before["names"].shape[1])
        old, ids, names = before["targets"], self.targets["id"], before["names"]
        own, rows = _in_use(self.targets[: self.used]), _in_use(old)
        alike = np.intersect1d(own[ids[own] == 0], rows, assume_unique=True)
        same = alike[(self.names[alike, : names.shape[1]] == names[alike]).all(axis=1)]
        ids[LONE], ids[same] = ids[LONE] or old["id"][LONE], old["id"][same]
        spare, lacking = np.setdiff1d(rows, same, assume_unique=True), own[ids[own] == 0]
        known = dict(zip(name_texts(names[spare]), old["id"][spare], strict=True))
        ids[lacking] = [known.get(name, 0) for name in name_texts(self.names[lacking])]

    def counters(self) -> dict[str, int]:
        return {"outliers": self.outliers, "recoveries": self.recoveries}

    def snapshot(self) -> State:
        targets = self.targets[: self.used].copy()
        return {
            "log_likelihood": self.log_likelihood,
            "nis": self.nis.copy(),
            "counts": [getattr(self, name) for name in _COUNTS],
            "targets": targets,
            "names": self.names[: self.used].copy(),
            "beliefs": self.beliefs[: self.used, 0].copy(),
            "rivals": self.beliefs[np.flatnonzero(targets["rival_hits"]), 1],
            "steering": [[name, t, own.snapshot()] for name, (t, own) in self.steering.items()],
        }

    def restore(self, state: State) -> None:
        used, words = state["names"].shape
        self.reserve(used, 0, words)
        self.log_likelihood, self.nis[:] = state["log_likelihood"], state["nis"]
        for name, count in zip(_COUNTS, state["counts"], strict=True):
            setattr(self, name, count)
        self.targets[:used], self.beliefs[:used, 0] = state["targets"], state["beliefs"]
        self.beliefs[np.flatnonzero(state["targets"]["rival_hits"]), 1] = state["rivals"]
        self.names[:used], self.buckets[:] = grown(state["names"], self.names.shape[1], 1), -1
        rehash(self)
        self.steering = {name: (t, ControlInput()) for name, t, _ in state["steering"]}
        for name, _, saved in state["steering"]:
            self.steering[name][1].restore(saved)


def _in_use(targets: Records) -> Ints:
    return LONE + 1 + np.flatnonzero(targets["patience"][LONE + 1 :])


@routine
def _fits(bank: Bank, scan: Scan) -> bool:
    room = min(len(bank.targets) - 1, bank.most) - bank.size
    short = name_count(scan) > room
    for j in range(name_count(scan)):
        if name_words(scan.names, j) > bank.names.shape[1]:
            return False
        room -= short and find(bank, scan, j) < 0
    return room >= 0 and scan.rows < len(bank.row_of)
