"""The bank of named targets from Python: building it, growing it and saving it."""

import math
from collections.abc import Mapping

import numpy as np

from tracker.arrays import grown
from tracker.estimators.base import Context, State
from tracker.estimators.kalman.belief import STATED, VARIANCE, assume_prior
from tracker.estimators.kalman.hypotheses import Hypotheses
from tracker.estimators.kalman.named.bank import INCUMBENT, RIVAL, TARGET, Bank
from tracker.estimators.kalman.named.rivals import PATIENCE, equip
from tracker.estimators.kalman.named.step import BATCH, estimate, steer, step
from tracker.estimators.kalman.settings import Kalman
from tracker.estimators.placement import Placement, no_such_target
from tracker.estimators.report import COASTING, CONFIRMED, STATUSES
from tracker.estimators.roster import ENTRY, LONE, Roster, has_room, note_rows, noted_rows
from tracker.jit import routine
from tracker.messages import Estimate
from tracker.models.sensing.binding import Binding
from tracker.models.sensing.steering import HEARD, Steering, advance
from tracker.readings.names import name_texts
from tracker.readings.scan import Scan

STORED = np.dtype(ENTRY.descr + TARGET.descr)
"""A target in a snapshot. Its fields are read by name."""
_TARGET_FIELDS = list(TARGET.names or ())


class NamedTargetFilter(Bank):
    def __init__(self, settings: Kalman, context: Context, bindings: Mapping[str, Binding]) -> None:
        super().__init__(settings, context, bindings)
        belief, space, columns = self.belief, self.belief.space, 2 * BATCH + 1
        belief.reserve(columns)
        self.hypotheses, self.fit = Hypotheses(), np.zeros((2, columns))
        self.hypotheses.reserve(columns, 0, columns)
        self.owner, self.reading, self.rival = np.zeros((3, columns), np.int64)
        self.gate = settings.association.furthest_owned
        self.given = np.array([name in settings.start for name in space.names], np.int64)
        self.heading = int(space.rows(["heading"])[0])
        open_rows = self.velocity if len(self.velocity) else [self.heading] * (self.heading >= 0)
        self.unsure = not belief.prior[STATED, open_rows].all()
        poses = [context.sensors[name].pose for name in sorted(context.sensors)]
        located = any(sensor.locates for sensor in self.sensors)
        self.places = np.array([(pose.x, pose.y) for pose in poses])[: len(poses) * (not located)]
        self.assign(fits=_fits, step=step, estimate=estimate, make_room=_make_room)
        self.assign(note_ids=_note_ids, roster=Roster(settings, context))
        self.steered, self.steering = (
            len(bindings) < len(context.sensors) and not belief.hears,
            Steering(context.sensors),
        )
        if self.steered:
            self.assign(steer=steer)
        anchored = any(len(binding.sensor.region) for binding in bindings.values())
        self.aligns = self.steered and self.heading >= 0 and (self.unsure if located else anchored)
        equip(self, [context.sensors[name] for name in sorted(context.sensors)])
        self.targets, self.beliefs = np.zeros(1, TARGET), np.zeros((1, 2, len(belief.table)))
        self.targets[LONE]["column"] = self.targets[LONE]["detection"] = -1
        self.row_of = np.zeros(0, np.int64)
        self.reserve(8)

    def reserve(self, rows: int) -> None:
        """Make room for the roster's targets, and for scans of so many rows."""
        if (capacity := len(self.roster.entries)) > len(self.targets):
            self.targets, self.beliefs = (
                grown(self.targets, capacity),
                grown(self.beliefs, capacity),
            )
            self.steering.reserve(capacity * self.steered)
        if rows > len(self.row_of):
            self.row_of, self.verdict = np.zeros((2, 2 * rows), np.int64)
            self.control = np.zeros((5, 2 * rows))
            self.report.reserve(2 * rows)

    def forecast(self, t: float, whole: bool) -> Estimate:
        belief, entries, n = self.belief, self.roster.entries, len(self.belief.space)
        rows = self.roster.published(t)
        rows = rows[self.targets["starts"][rows] > 0]
        tables = [np.zeros((len(belief.table), 0))]
        for first in range(0, len(rows), BATCH):
            batch = rows[first : first + BATCH]
            belief.count, step = len(batch), belief.transition
            belief.table[:, : len(batch)] = self.beliefs[batch, INCUMBENT].T
            step.dt[: len(batch)] = np.maximum(t - entries["t"][batch], 0.0)
            step.control[:] = belief.drift[:] = 0.0
            for i, row in enumerate(batch.tolist() if self.steered else ()):
                self._steer_ahead(i, row, t)
            belief.predict()
            tables.append(belief.table[:, : len(batch)].copy())
        table = np.hstack(tables)
        statuses = [STATUSES[COASTING if c else CONFIRMED] for c in self.targets["coasting"][rows]]
        found: Estimate = {"target": name_texts(self.roster.names[rows])}
        found |= {"id": entries["id"][rows].tolist(), "status": statuses}
        found.update(zip(self.report.columns, table[self.entries].tolist(), strict=False))
        found["detection"] = [-1] * len(rows)
        if whole or self.settings.covariance:
            found["covariance"] = table[n : n + n * n].T.reshape(-1, n, n).tolist()
        return found

    def _steer_ahead(self, i: int, row: int, t: float) -> None:
        """Give column i the control that would take a target on to this time."""
        steering, control = self.steering, self.belief.transition.control
        if t > (heard := steering.table[row, HEARD]):
            present = steering.table[row].copy()
            advance(steering, row, heard, t)
            control[:, i] = *steering.control, steering.speed_left
            self.belief.drift[:, i] = steering.drift
            control[::2, i] *= not self.targets["aligning"][row, INCUMBENT]
            steering.table[row] = present

    def place(self, placement: Placement) -> None:
        if (row := self.roster.row_of(placement.target)) < 0:
            raise no_such_target(placement.target)
        belief, target, entry = self.belief, self.targets[row], self.roster.entries[row]
        placement.check(belief.space.names, bool(target["starts"]))
        for error in self.settings.errors:
            error.check(placement.states.get(error.name, error.configured))
        belief.table[:, 0] = self.beliefs[row, INCUMBENT]
        if not target["starts"]:
            assume_prior(belief, 0, 1)
            entry["t"], target["starts"] = math.inf, 1  # it holds until the next message
        for name, value in placement.states.items():
            a = belief.space.names.index(name)
            spread = placement.spreads.get(name) or math.sqrt(belief.prior[VARIANCE, a])
            belief.covariance[a, :, 0] = belief.covariance[:, a, 0] = 0.0
            belief.mean[a, 0], belief.covariance[a, a, 0] = value, spread**2
        belief.adopt(0, 1)
        self.beliefs[row, INCUMBENT], self.heard = belief.table[:, 0], True
        target["rival_hits"], target["coasting"], target["untested"] = 0, 0, 0
        target["aligning"][INCUMBENT] *= "heading" not in placement.states
        target["hits"], entry["id"] = PATIENCE, entry["id"] or self.numbering.take()

    def carry_on(self, other: "NamedTargetFilter", name: str | None, t: float) -> None:
        """Take one of another bank's targets as the lone one, unless it has ended by this time."""
        row = other.roster.row_of(name)
        if row >= LONE and other.roster.lasts_to(row, t):
            self.targets[LONE], self.beliefs[LONE] = other.targets[row], other.beliefs[row]
            self.roster.entries[LONE] = other.roster.entries[row]
            if self.steered:
                self.steering.restore(other.steering.snapshot(row))
                self.steering.table[LONE, HEARD] = other.steering.table[row, HEARD]

    def forget_ids(self) -> None:
        self.roster.entries["id"] = 0

    def ids(self, noted: bool) -> State:
        roster, used = self.roster, self.roster.used
        present = roster.entries[:used].copy(), roster.names[:used].copy()
        return dict(
            zip(("targets", "names"), noted_rows(self.noted) if noted else present, strict=True)
        )

    def keep_ids(self, before: State) -> None:
        self.roster.keep_ids(before["targets"], before["names"])

    def counters(self) -> dict[str, int]:
        return {"outliers": self.outliers, "recoveries": self.recoveries}

    def snapshot(self) -> State:
        roster, used, steering = self.roster, self.roster.used, []
        parts = (
            records[:used].view(np.int64).reshape(used, -1)
            for records in (roster.entries, self.targets)
        )
        for row in [LONE, *roster.in_use().tolist()] if self.steered else ():
            if (heard := float(self.steering.table[row, HEARD])) < math.inf:
                steering.append([roster.name_of(row), heard, self.steering.snapshot(row)])
        return {
            "log_likelihood": self.log_likelihood,
            "nis": self.nis.copy(),
            "diverged": self.diverged,
            "counts": [roster.size, used, roster.free, roster.t, self.outliers, self.recoveries],
            "targets": np.concatenate([*parts], axis=1).view(STORED)[:, 0],
            "names": roster.names[:used].copy(),
            "beliefs": self.beliefs[:used, INCUMBENT].copy(),
            "rivals": self.beliefs[self.targets["rival_hits"][:used].nonzero()[0], RIVAL],
            "steering": steering,
        }

    def restore(self, state: State) -> None:
        roster, targets = self.roster, state["targets"]
        _, used, free, roster.t, self.outliers, self.recoveries = state["counts"]
        roster.load(targets, state["names"], free)
        self.reserve(0)
        self.diverged = state.get("diverged", 0)
        self.log_likelihood, self.nis[:] = state["log_likelihood"], state["nis"]
        self.targets[:used], self.beliefs[:used, INCUMBENT] = (
            targets[_TARGET_FIELDS],
            state["beliefs"],
        )
        self.beliefs[targets["rival_hits"].nonzero()[0], RIVAL] = state["rivals"]
        if self.steered:
            self.steering.table[:used, : len(self.steering.blank)] = self.steering.blank
            rows = {None: LONE} | {roster.name_of(row): row for row in roster.in_use().tolist()}
            for name, heard, saved in state["steering"]:
                if name in rows:
                    self.steering.restore(saved, rows[name])
                    self.steering.table[rows[name], HEARD] = heard


def _make_room(bank: NamedTargetFilter, scan: Scan, stepping: int) -> None:
    if scan.naming:
        bank.roster.make_room(scan, stepping)
    bank.reserve(scan.rows + 1)


@routine
def _fits(bank: Bank, scan: Scan) -> bool:
    return scan.rows < len(bank.row_of) and (not scan.naming or has_room(bank.roster, scan))


@routine
def _note_ids(bank: Bank) -> None:
    note_rows(bank.roster, bank.noted)
