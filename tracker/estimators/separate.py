"""Targets that each have an estimator of their own, in a row of the roster."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from tracker.arrays import Flags, Floats, Indices, Ints, Records, grown
from tracker.estimators.base import (
    Context,
    Estimator,
    Progress,
    Smoothed,
    State,
    TrackerSettings,
    no_progress,
)
from tracker.estimators.filter import Filter
from tracker.estimators.placement import Placement, no_such_target
from tracker.estimators.report import DETECTION, ID, NAME
from tracker.estimators.roster import (
    ENTRY,
    LONE,
    Roster,
    claim,
    drop_idle,
    find,
    has_room,
    identify,
    in_use,
    note_rows,
    noted_rows,
)
from tracker.estimators.targets import Innovations, Targets, examples, split_targets, stacked
from tracker.jit import routine, subroutine
from tracker.jit.buffers import Buffer
from tracker.messages import Estimate
from tracker.readings.measurement import Measurement
from tracker.readings.names import name_rows, name_texts
from tracker.readings.scan import NAME_EACH, UNNAMED, Scan, name_count


class Estimators(Filter, grows=True):
    """The filter of such targets."""

    roster: Roster
    estimators: tuple[Estimator, ...]
    """By row of the roster, as are the next three."""
    filled: Flags
    """Whether the row holds an estimator, though its target may have been dropped."""
    changed: Flags
    """Whether that has moved on since its last snapshot."""
    last_row: Indices
    """The last row of the scan that names it, while `_chain` runs; and otherwise −1."""
    target_of: Indices
    """By row of the scan: its row of the roster, or −1 if an earlier row names the same target…"""
    next_row: Indices
    """…and the next row that does, or −1."""
    part: Scan
    """The rows of one target."""
    renew: Callable[[int], None]
    """Give a row a new estimator."""


class SeparateTargets(Targets):
    """A snapshot copies only the estimators that changed since the last."""

    def __init__(self, settings: TrackerSettings, context: Context) -> None:
        super().__init__(context, many=False)
        self._make, self._settings = settings.prepare(context), settings
        self._retired: Counter[str] = Counter()
        self._retired_likelihood = 0.0
        self._saved: dict[Estimator, State] = {}

    def new_filter(self, named: bool) -> Filter:
        """One serves both kinds of message. It has the lone target's estimator from the start."""
        self._roster, lone = Roster(self._settings, self.context), self._make(None)
        self._vacant, self._blank = Estimator(), lone.snapshot()
        rows = self._rows = Estimators(ready=True, roster=self._roster, report=lone.new_report())
        rows.assign(
            effort=lone.effort, commutes=lone.commutes, part=self.new_scan(), noted=Buffer()
        )
        rows.assign(fits=_fits, step=_step, estimate=_estimate, note_ids=_note_ids)
        rows.assign(make_room=self._make_room, renew=self._renew, estimators=[lone])
        rows.filled, rows.changed = np.zeros((2, 1), bool)
        rows.target_of = np.zeros(0, np.int64)
        self._reserve(1)
        self.unnamed = self.named = rows
        return rows

    def _make_room(self, _: Filter, scan: Scan, stepping: int) -> None:
        self._roster.make_room(scan, stepping)
        self._reserve(scan.rows if scan.naming == NAME_EACH else 1)

    def _reserve(self, names: int) -> None:
        rows, capacity = self._rows, len(self._roster.entries)
        if capacity > len(rows.filled):
            vacant = [self._vacant] * (capacity - len(rows.filled))
            rows.assign(estimators=[*rows.estimators, *vacant])
            rows.filled, rows.changed = grown(rows.filled, capacity), grown(rows.changed, capacity)
            rows.last_row = np.full(capacity, -1)
        if names > len(rows.target_of):
            rows.target_of, rows.next_row = np.zeros((2, names + names // 2), np.int64)
            rows.report.reserve(len(rows.target_of))
            rows.part.reserve(len(rows.target_of))

    def _renew(self, rows: Estimators, row: int) -> None:
        self._retire(row)
        rows.put("estimators", row, self._make(self._roster.name_of(row)))

    def _retire(self, row: int) -> None:
        """Keep only the counts of a target that has been dropped."""
        if self._rows.filled[row]:
            estimator, self._rows.filled[row] = self._rows.estimators[row], False
            self._retired.update(estimator.counters())
            self._retired_likelihood += estimator.log_likelihood
            self._saved.pop(estimator, None)
            self._rows.put("estimators", row, self._vacant)

    def _slots(self) -> list[tuple[str | None, int, Estimator]]:
        """Each target's name, row and estimator: the lone one, and then the longest silent."""
        if not self.unnamed.ready:
            return []
        rows, roster = self._rows, self._roster
        dropped = rows.filled & (roster.entries["patience"] == 0)
        for row in (LONE + 1 + np.flatnonzero(dropped[LONE + 1 :])).tolist():
            self._retire(row)
        found: list[Any] = [(None, LONE, rows.estimators[LONE])] * bool(rows.filled[LONE])
        if roster.size:
            named = roster.in_use()
            heard = roster.entries["t"][named].tolist()
            order = sorted(zip(heard, name_texts(roster.names[named]), named.tolist(), strict=True))
            found += [(name, row, rows.estimators[row]) for _, name, row in order]
        return found

    def warm_up(self, named: bool) -> None:
        self.filter(named)
        self._make("" if named else None).warm_up(examples(self.context))

    def admit(self, scan: Scan) -> None:
        self._roster.giving_way(scan)

    def forecast(self, t: float, whole: bool = False) -> Estimate:
        parts = []
        for row in self._roster.published(t).tolist() if self.unnamed.ready else ():
            found = self._rows.estimators[row].forecast(t, whole)
            name, number = self._roster.name_of(row) or "", int(self._roster.entries["id"][row])
            count = len(found["status"])
            parts.append(found | {"target": [name] * count, "id": [number] * count})
        return stacked([{"target": [], "id": []} | part for part in parts])

    def place(self, placement: Placement) -> None:
        self.filter(False)
        if (row := self._roster.row_of(placement.target)) < 0:
            raise no_such_target(placement.target)
        self._rows.estimators[row].place(placement)
        entry = self._roster.entries[row]
        entry["t"] = entry["t"] if self._rows.filled[row] else math.inf
        entry["id"] = entry["id"] or self.context.numbering.take()
        self._rows.filled[row] = self._rows.changed[row] = True

    def snapshot(self) -> State:
        slots = []
        for name, row, estimator in self._slots():
            if self._rows.changed[row] or estimator not in self._saved:
                self._saved[estimator], self._rows.changed[row] = estimator.snapshot(), False
            t, number, patience, interval, _ = self._roster.entries[row].item()
            slots.append([name, t, number, self._saved[estimator], patience, interval])
        retired = {"counters": dict(self._retired), "log_likelihood": self._retired_likelihood}
        return {"targets": slots, "retired": retired}

    def restore(self, state: State) -> None:
        if state["targets"] or self.unnamed.ready:
            self.filter(False)
            self._restore_slots(state["targets"])
        self._retired = Counter(state["retired"]["counters"])
        self._retired_likelihood = state["retired"]["log_likelihood"]

    def _restore_slots(self, slots: list[Any]) -> None:
        rows, lone = self._rows, self._rows.estimators[LONE]
        present = {name: estimator for name, _, estimator in self._slots()} | {None: lone}
        current = {e: self._saved.get(e) for _, row, e in self._slots() if not rows.changed[row]}
        heard = bool(slots) and slots[0][0] is None
        if rows.filled[LONE] and not heard:
            lone.restore(self._blank)
        self._roster.load(*_as_rows(slots), free=-1)
        self._roster.t = max((slot[1] for slot in slots[heard:]), default=0.0)
        self._reserve(1)
        self._saved, estimators = {}, [lone] * (not heard)
        for name, _, _, saved, *_ in slots:
            estimators.append(estimator := present.get(name) or self._make(name))
            if current.get(estimator) is not saved:
                estimator.restore(saved)
            self._saved[estimator] = saved
        rows.assign(estimators=estimators + [self._vacant] * (len(rows.filled) - len(estimators)))
        rows.filled[:] = rows.changed[:] = False
        rows.filled[not heard : len(estimators)] = True

    def upgrade(self, state: State) -> State:
        return state | {"targets": [[*slot, self._settings.idle, 0.0] for slot in state["targets"]]}

    def state_layout(self) -> object:
        return self._settings.state_layout(self.context)

    def ids(self, noted: bool = False) -> State:
        if not self.unnamed.ready or (noted and not self._rows.noted.used):
            return {"targets": []}
        used = self._roster.used
        present = self._roster.entries[:used], self._roster.names[:used]
        entries, names = noted_rows(self._rows.noted) if noted else present
        named = in_use(entries)
        pairs = zip(
            [None, *name_texts(names[named])], entries[[LONE, *named]].tolist(), strict=True
        )
        return {"targets": [[name, t, number] for name, (t, number, *_) in pairs]}

    def keep_ids(self, *before: State) -> None:
        if self.unnamed.ready:
            self._roster.entries["id"] = 0
            for state in before:
                self._roster.keep_ids(
                    *_as_rows([[*slot[:3], None, 1.0, 0.0] for slot in state["targets"]])
                )
            self._roster.entries["id"][LONE] *= self._rows.filled[LONE]

    def smooth(
        self,
        measurements: Sequence[Measurement],
        times: Floats | None = None,
        progress: Progress = no_progress,
    ) -> Iterator[tuple[str | None, Smoothed]]:
        present = {name: (row, estimator) for name, row, estimator in self._slots()}
        for target, heard, wanted, share in split_targets(measurements, times, progress):
            estimator = self._make(target)
            if target in present and self._roster.lasts_to(present[target][0], heard[0].t):
                estimator.restore(present[target][1].snapshot())
            yield target, estimator.smooth(heard, wanted, share)

    @property
    def log_likelihood(self) -> float:
        live = [estimator.log_likelihood for _, _, estimator in self._slots()]
        return self._retired_likelihood + sum(live)

    def counters(self) -> dict[str, int]:
        live = [estimator.counters() for _, _, estimator in self._slots()]
        total = self._retired.copy()
        for counts in live:
            total.update(counts)
        return dict(total)

    def innovations(self) -> Innovations:
        total: Innovations = {}
        for _, _, estimator in self._slots():
            for sensor, columns in estimator.innovations().items():
                for column, (squares, count) in columns.items():
                    so_far = total.setdefault(sensor, {}).get(column, (0.0, 0.0))
                    total[sensor][column] = so_far[0] + squares, so_far[1] + count
        return total

    def pictures(self, most: int = 8) -> list[dict[str, Any]]:
        slots = sorted(self._slots(), key=lambda slot: -self._roster.entries["t"][slot[1]])[:most]
        drawn = ((target, estimator.picture()) for target, _, estimator in slots)
        return [picture | {"target": target} for target, picture in drawn if picture]

    def named_alive(self, t: float) -> int:
        return self._roster.alive(t) if self.unnamed.ready else 0

    def population(self) -> int:
        return self._roster.size if self.unnamed.ready else 0


def _as_rows(slots: list[Any]) -> tuple[Records, Ints]:
    """A snapshot's targets as the entries and names of a roster."""
    if not slots or slots[0][0] is not None:
        slots = [[None, 0.0, 0, None, 0.0, 0.0], *slots]
    entries = [(t, number, patience, interval, -1) for _, t, number, _, patience, interval in slots]
    return np.array(entries, ENTRY), name_rows([slot[0] or "" for slot in slots], 1)


@routine
def _fits(rows: Estimators, scan: Scan) -> bool:
    return name_count(scan) <= len(rows.target_of) and has_room(rows.roster, scan)


@routine
def _note_ids(rows: Estimators) -> None:
    note_rows(rows.roster, rows.noted)


@routine
def _chain(rows: Estimators, scan: Scan, claiming: bool) -> int:
    """Fill in `target_of` and `next_row`. Returns the number of names; an unnamed scan has one."""
    names = name_count(scan) if scan.naming else 1
    for j in range(names):
        row, rows.next_row[j] = find(rows.roster, scan, j), -1
        if row >= 0 and rows.last_row[row] >= 0:
            rows.next_row[rows.last_row[row]], rows.last_row[row], rows.target_of[j] = j, j, -1
            continue
        if claiming:
            row = claim(rows.roster, scan, j)
            if rows.roster.is_new:
                rows.renew(row)
            rows.roster.entries[row]["t"], rows.filled[row], rows.changed[row] = scan.t, True, True
        rows.target_of[j] = row
        if row >= 0:
            rows.last_row[row] = j
    for j in range(names):
        if rows.target_of[j] >= 0:
            rows.last_row[rows.target_of[j]] = -1
    return names


@routine
def _step(rows: Estimators, scan: Scan) -> None:
    if name_count(scan):
        drop_idle(rows.roster, scan.t)
    for j in range(_chain(rows, scan, True)):
        if rows.target_of[j] >= 0:
            part = _take_part(rows, scan, j) if scan.naming == NAME_EACH else scan
            rows.estimators[rows.target_of[j]].step(part)


@subroutine
def _take_part(rows: Estimators, scan: Scan, j: int) -> Scan:
    """The rows of the target whose first is j."""
    part, part.rows = rows.part, 0
    part.sensor, part.t, part.seq, part.fresh = scan.sensor, scan.t, scan.seq, scan.fresh
    part.absent, part.columns, part.naming = scan.absent, scan.columns, UNNAMED
    for k in range(len(scan.pose)):
        part.pose[k] = scan.pose[k]
    for c in range(scan.columns):
        part.variance[c] = scan.variance[c]
    while j >= 0:
        for c in range(scan.columns):
            part.values[c, part.rows] = scan.values[c, j]
        j, part.rows = rows.next_row[j], part.rows + 1
    return part


@routine
def _estimate(rows: Estimators, scan: Scan) -> None:
    """A target that fell idle between a late message and the present has no row."""
    report, shown, t = rows.report, 0, scan.t
    for j in range(_chain(rows, scan, False)):
        row = rows.target_of[j]
        if row < 0:
            continue
        number, t = identify(rows.roster, row), max(t, rows.roster.entries[row]["t"])
        if rows.estimators[row].describe(report, shown):
            report.integers[ID, shown], report.integers[NAME, shown] = number, j
            if scan.naming == NAME_EACH:  # from a row of its part to one of the scan
                within, found = report.integers[DETECTION, shown], j
                while within > 0 and found >= 0:
                    within, found = within - 1, rows.next_row[found]
                report.integers[DETECTION, shown] = found if within == 0 else -1
            shown += 1
    report.t, report.count = t, shown
