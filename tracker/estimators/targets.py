"""One estimator for each `target` that messages name, and one for the messages that name none."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from tracker.arrays import Floats
from tracker.errors import Refusal
from tracker.estimators.base import (
    Context,
    Estimator,
    Progress,
    Smoothed,
    State,
    TrackerSettings,
    no_progress,
)
from tracker.messages import Estimate
from tracker.models.sensors.base import Measurement


@dataclass(slots=True)
class _Slot:
    estimator: Estimator
    t: float
    id: int = 0
    """Given when first published."""
    saved: State | None = None
    """The estimator's snapshot, for as long as it stays current."""


class Targets:
    """The estimators of one tracker. A snapshot copies only those that changed since the last."""

    def __init__(self, settings: TrackerSettings, context: Context) -> None:
        self._make = settings.prepare(context)
        self._context = context
        self._idle = settings.idle
        self._unnamed: _Slot | None = None
        self._named: dict[str, _Slot] = {}  # the longest idle first
        self._retired: Counter[str] = Counter()
        self._retired_likelihood = 0.0

    def warm_up(self) -> None:
        """Compile the kernels, on made-up messages and estimators that are then thrown away."""
        limits, sensors = self._context.limits, self._context.sensors
        examples = [
            sensor.read(name, sensor.example() | {"t": 0.0}, limits)
            for _ in range(4)
            for name, sensor in sensors.items()
        ]
        examples = [replace(example, t=0.1 * k) for k, example in enumerate(examples)]
        last = self._context.numbering.last
        for target in (None, ""):
            self._make(target).warm_up(examples)
        self._context.numbering.last = last

    def admit(self, measurement: Measurement) -> None:
        """Raise `Refusal` if the measurement names one target too many."""
        limit = self._context.limits.targets
        if len(self._named) >= limit and measurement.target not in self._named:
            longest_idle = next(iter(self._named.values()))
            if measurement.t - longest_idle.t <= self._idle:
                raise Refusal("too_many_targets", f"limits.targets is {limit}, and all are in use")

    def step(self, measurement: Measurement) -> None:
        target, t = measurement.target, measurement.t
        if self._named:
            self._drop_idle(t)
        if target is None:
            slot = self._unnamed = self._unnamed or _Slot(self._make(None), t)
        else:
            known = self._named.pop(target, None)
            slot = self._named[target] = known or _Slot(self._make(target), t)
        slot.t, slot.saved = t, None
        slot.estimator.step(measurement)

    def estimate(self, target: str | None, into: Estimate) -> None:
        """Add the time and columns of one target's estimate to `into`."""
        slot = self._unnamed if target is None else self._named.get(target)
        if slot is None:  # it fell idle between a late message and the present
            into.update(id=[], status=[])
            return
        into["t"] = slot.t
        columns = slot.estimator.estimate()
        slot.saved = None
        if "id" not in columns:
            slot.id = slot.id or self._context.numbering.take()
            into["id"] = [slot.id] * len(columns["status"])
        into.update(columns)

    def snapshot(self) -> State:
        slots = []
        for target, slot in self._slots():
            slot.saved = slot.saved or slot.estimator.snapshot()
            slots.append([target, slot.t, slot.id, slot.saved])
        retired = {"counters": dict(self._retired), "log_likelihood": self._retired_likelihood}
        return {"targets": slots, "retired": retired}

    def restore(self, state: State) -> None:
        present = dict(self._slots())
        self._unnamed, self._named = None, {}
        for target, t, number, saved in state["targets"]:
            slot = present.get(target) or _Slot(self._make(target), t)
            if slot.saved is not saved:
                slot.estimator.restore(saved)
            slot.t, slot.id, slot.saved = t, number, saved
            if target is None:
                self._unnamed = slot
            else:
                self._named[target] = slot
        self._retired = Counter(state["retired"]["counters"])
        self._retired_likelihood = state["retired"]["log_likelihood"]

    def keep_ids(self, before: State) -> None:
        """After running again from a snapshot, give back the ids that `before` had."""
        present = dict(self._slots())
        for target, _, number, saved in before["targets"]:
            if slot := present.get(target):
                slot.id = number or slot.id
                if slot.estimator.many and slot.saved is not saved:
                    slot.estimator.keep_ids(saved)
                    slot.saved = None

    def smooth(
        self,
        measurements: Sequence[Measurement],
        times: Floats | None = None,
        progress: Progress = no_progress,
    ) -> Iterator[tuple[str | None, Smoothed]]:
        """Smooth each target of one run, whose measurements are in time order."""
        indices: defaultdict[str | None, list[int]] = defaultdict(list)
        for index, measurement in enumerate(measurements):
            indices[measurement.target].append(index)
        done, total = 0, len(measurements)
        for target, own in indices.items():
            chosen = measurements if len(own) == total else [measurements[i] for i in own]
            wanted = times
            if times is not None and len(indices) > 1:  # a target exists only while it is heard
                wanted = times[(times >= chosen[0].t) & (times <= chosen[-1].t)]

            def share(part: float, start: int = done, size: int = len(own)) -> None:
                progress((start + part * size) / total)

            yield target, self._make(target).smooth(chosen, wanted, share)
            done += len(own)

    @property
    def log_likelihood(self) -> float:
        return self._retired_likelihood + sum(s.estimator.log_likelihood for _, s in self._slots())

    def counters(self) -> dict[str, int]:
        total = self._retired.copy()
        for _, slot in self._slots():
            total.update(slot.estimator.counters())
        return dict(total)

    def innovations(self) -> dict[str, dict[str, tuple[float, float]]]:
        """`Estimator.innovations`, summed over the targets."""
        total: dict[str, dict[str, tuple[float, float]]] = {}
        for _, slot in self._slots():
            for sensor, columns in slot.estimator.innovations().items():
                for column, (squares, count) in columns.items():
                    so_far = total.setdefault(sensor, {}).get(column, (0.0, 0.0))
                    total[sensor][column] = so_far[0] + squares, so_far[1] + count
        return total

    def pictures(self, most: int = 8) -> list[dict[str, Any]]:
        """`Estimator.picture` of the targets heard most recently, with `target` added to each."""
        slots = sorted(self._slots(), key=lambda pair: -pair[1].t)[:most]
        drawn = ((target, slot.estimator.picture()) for target, slot in slots)
        return [picture | {"target": target} for target, picture in drawn if picture]

    @property
    def named(self) -> int:
        """How many named targets are alive."""
        return len(self._named)

    def _slots(self) -> Iterator[tuple[str | None, _Slot]]:
        if self._unnamed:
            yield None, self._unnamed
        yield from self._named.items()

    def _drop_idle(self, t: float) -> None:
        while self._named:
            target, slot = next(iter(self._named.items()))
            if t - slot.t <= self._idle:
                return
            self._retired.update(slot.estimator.counters())
            self._retired_likelihood += slot.estimator.log_likelihood
            del self._named[target]
