"""Targets that each have an estimator of their own."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

from tracker.arrays import Floats
from tracker.estimators.base import (
    Context,
    Estimator,
    Progress,
    Smoothed,
    State,
    TrackerSettings,
    no_progress,
)
from tracker.estimators.idle import PACES, first_patience, next_patience, sweep_is_due
from tracker.estimators.placement import Placement, no_such_target
from tracker.estimators.targets import (
    Innovations,
    Targets,
    examples,
    no_room,
    split_targets,
    stacked,
)
from tracker.messages import Estimate
from tracker.readings.measurement import Measurement


@dataclass(slots=True)
class _Slot:
    estimator: Estimator
    t: float
    patience: float
    interval: float = 0.0
    id: int = 0
    """Given when first published."""
    saved: State | None = None
    """The estimator's snapshot, for as long as it stays current."""


class SeparateTargets(Targets):
    """A snapshot copies only the estimators that changed since the last."""

    many = False

    def __init__(self, settings: TrackerSettings, context: Context) -> None:
        self._make, self._context = settings.prepare(context), context
        self._idle, self._fixed = settings.idle, settings.fixes_idle
        self._unnamed: _Slot | None = None
        self._named: dict[str, _Slot] = {}  # the longest silent first
        self._retired: Counter[str] = Counter()
        self._retired_likelihood = 0.0

    def warm_up(self, named: bool) -> None:
        last = self._context.numbering.last
        self._make("" if named else None).warm_up(examples(self._context))
        self._context.numbering.last = last

    def admit(self, measurement: Measurement) -> None:
        if None in self._giving_way(measurement):
            raise no_room(self._context.limits.targets)

    def step(self, measurement: Measurement) -> None:
        t = measurement.t
        if measurement.target is not None and self._named:
            if sweep_is_due(next(reversed(self._named.values())).t, t, self._idle):
                self._retire([n for n, slot in self._named.items() if t - slot.t > slot.patience])
            self._retire([name for name in self._giving_way(measurement) if name is not None])
        for target, _, own in measurement.by_target():
            self._claim(target, t).estimator.step(own)

    def estimate(self, measurement: Measurement, into: Estimate) -> None:
        if not isinstance(measurement.target, tuple):
            self._estimate(measurement.target, into)
            return
        whole: Estimate = {"target": [], "id": [], "status": []}
        for target, rows, _ in measurement.by_target():
            own: Estimate = {}
            self._estimate(target, own)
            into["t"] = max(own.pop("t", -math.inf), into.get("t", measurement.t))
            if rows and "detection" in own:
                own["detection"] = [rows[j] if 0 <= j < len(rows) else -1 for j in own["detection"]]
            for name, cells in (own | {"target": [target] * len(own["id"])}).items():
                if isinstance(cells, list) and len(cells) == len(own["id"]):
                    whole.setdefault(name, []).extend(cells)
        into.update(whole)

    def forecast(self, t: float, whole: bool = False) -> Estimate:
        parts = []
        for target, slot in self._slots():
            if slot.id and (target is None or t - slot.t <= slot.patience):
                own = slot.estimator.forecast(t, whole)
                rows = len(own["status"])
                parts.append({"target": [target or ""] * rows, "id": [slot.id] * rows} | own)
        return stacked(parts)

    def place(self, placement: Placement) -> None:
        if placement.target is None:
            slot = self._unnamed or _Slot(self._make(None), math.inf, math.inf)
        elif not (slot := self._named.get(placement.target)):  # type: ignore[assignment]
            raise no_such_target(placement.target)
        slot.estimator.place(placement)
        slot.saved, slot.id = None, slot.id or self._context.numbering.take()
        self._unnamed = slot if placement.target is None else self._unnamed

    def snapshot(self) -> State:
        slots = []
        for target, slot in self._slots():
            slot.saved = slot.saved or slot.estimator.snapshot()
            slots.append([target, slot.t, slot.id, slot.saved, slot.patience, slot.interval])
        retired = {"counters": dict(self._retired), "log_likelihood": self._retired_likelihood}
        return {"targets": slots, "retired": retired}

    def restore(self, state: State) -> None:
        present = dict(self._slots())
        self._unnamed, self._named = None, {}
        for target, t, number, saved, patience, interval in state["targets"]:
            slot = present.get(target) or _Slot(self._make(target), t, patience)
            if slot.saved is not saved:
                slot.estimator.restore(saved)
            slot.t, slot.id, slot.saved = t, number, saved
            slot.patience, slot.interval = patience, interval
            if target is None:
                self._unnamed = slot
            else:
                self._named[target] = slot
        self._retired = Counter(state["retired"]["counters"])
        self._retired_likelihood = state["retired"]["log_likelihood"]

    def upgrade(self, state: State) -> State:
        return state | {"targets": [[*slot, self._idle, 0.0] for slot in state["targets"]]}

    def keep_ids(self, *before: State) -> None:
        known = {slot[0]: slot[2] for state in before[::-1] for slot in state["targets"] if slot[2]}
        for target, slot in self._slots():
            slot.id = known.get(target, 0)

    def smooth(
        self,
        measurements: Sequence[Measurement],
        times: Floats | None = None,
        progress: Progress = no_progress,
    ) -> Iterator[tuple[str | None, Smoothed]]:
        for target, own, wanted, share in split_targets(measurements, times, progress):
            estimator = self._make(target)
            slot = self._unnamed if target is None else self._named.get(target)
            if slot and (target is None or own[0].t - slot.t <= slot.patience):
                estimator.restore(slot.estimator.snapshot())
            yield target, estimator.smooth(own, wanted, share)

    @property
    def log_likelihood(self) -> float:
        return self._retired_likelihood + sum(s.estimator.log_likelihood for _, s in self._slots())

    def counters(self) -> dict[str, int]:
        total = self._retired.copy()
        for _, slot in self._slots():
            total.update(slot.estimator.counters())
        return dict(total)

    def innovations(self) -> Innovations:
        total: Innovations = {}
        for _, slot in self._slots():
            for sensor, columns in slot.estimator.innovations().items():
                for column, (squares, count) in columns.items():
                    so_far = total.setdefault(sensor, {}).get(column, (0.0, 0.0))
                    total[sensor][column] = so_far[0] + squares, so_far[1] + count
        return total

    def pictures(self, most: int = 8) -> list[dict[str, Any]]:
        slots = sorted(self._slots(), key=lambda pair: -pair[1].t)[:most]
        drawn = ((target, slot.estimator.picture()) for target, slot in slots)
        return [picture | {"target": target} for target, picture in drawn if picture]

    def named(self, t: float) -> int:
        return sum(t - s.t <= max(self._idle, PACES * s.interval) for s in self._named.values())

    def _slots(self) -> Iterator[tuple[str | None, _Slot]]:
        if self._unnamed:
            yield None, self._unnamed
        yield from self._named.items()

    def _claim(self, target: str | None, t: float) -> _Slot:
        slot = self._unnamed if target is None else self._named.get(target)
        if slot and target is not None and t - slot.t > slot.patience:
            self._retire([target])
            slot = None
        slot = slot or _Slot(self._make(target), t, first_patience(self._idle, self._fixed))
        if t > slot.t and not self._fixed:
            slot.interval = t - slot.t
            slot.patience = next_patience(slot.patience, slot.interval, self._idle)
        slot.t, slot.saved = t, None
        if target is None:
            self._unnamed = slot
        else:
            self._named.pop(target, None)
            self._named[target] = slot
        return slot

    def _giving_way(self, measurement: Measurement) -> list[str | None]:
        """A silent target for each new one beyond the limit, or None where there is none."""
        target, named = measurement.target, self._named
        names = {*target} if isinstance(target, tuple) else {target}
        excess = len(named) + len(names - named.keys()) - self._context.limits.targets
        if excess <= 0:
            return []
        oldest = islice((name for name in named if name not in names), excess)
        silent = [name for name in oldest if measurement.t - named[name].t > self._idle]
        return [*silent, *[None] * (excess - len(silent))]

    def _retire(self, targets: list[str]) -> None:
        for estimator in (self._named.pop(target).estimator for target in targets):
            self._retired.update(estimator.counters())
            self._retired_likelihood += estimator.log_likelihood

    def _estimate(self, target: str | None, into: Estimate) -> None:
        slot = self._unnamed if target is None else self._named.get(target)
        if slot is None:  # it fell idle between a late message and the present
            into.update(id=[], status=[])
            return
        columns = slot.estimator.estimate()
        slot.saved, slot.id = None, slot.id or self._context.numbering.take()
        into.update(t=slot.t, id=[slot.id] * len(columns["status"]))
        into.update(columns)
