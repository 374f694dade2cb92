"""All the targets of one tracker, named and unnamed."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Protocol, runtime_checkable

import numpy as np

from tracker.arrays import Floats
from tracker.errors import Refusal
from tracker.estimators.base import Context, Progress, Smoothed, State, no_progress
from tracker.estimators.compiled import CompiledFilter
from tracker.estimators.placement import Placement
from tracker.messages import Estimate
from tracker.readings.measurement import Measurement
from tracker.readings.scans import Scans

Innovations = dict[str, dict[str, tuple[float, float]]]


class Targets(ABC):
    """Its methods are those of an `Estimator`, over every target."""

    many: bool
    """Whether a message that names no target may be of any number of them."""

    @abstractmethod
    def warm_up(self, named: bool) -> None:
        """Compile all that such a message could reach. Nothing else changes."""

    @abstractmethod
    def admit(self, measurement: Measurement) -> None:
        """Raise `Refusal` if the measurement names more new targets than there is room for."""

    @abstractmethod
    def step(self, measurement: Measurement) -> None: ...

    def run(self, scans: Scans, first: int, end: int) -> None:
        """Step through measurements that were fused before."""
        for k in range(first, end):
            self.step(scans[k])

    @abstractmethod
    def estimate(self, measurement: Measurement, into: Estimate) -> None:
        """Add the time and the columns of the targets that a measurement is of."""

    @abstractmethod
    def forecast(self, t: float, whole: bool = False) -> Estimate:
        """The columns of every target that has been published and has not ended by this time. If
        any is named, there is a column `target`, which is empty for the others."""

    @abstractmethod
    def place(self, placement: Placement) -> None: ...

    def compiled(self, named: bool) -> CompiledFilter | None:
        """The filter of such messages, if routines can step it."""
        return None

    @abstractmethod
    def snapshot(self) -> State: ...

    @abstractmethod
    def restore(self, state: State) -> None: ...

    @abstractmethod
    def upgrade(self, state: State) -> State:
        """A state of the snapshot's format 1, in the present one."""

    @abstractmethod
    def keep_ids(self, *before: State) -> None:
        """After a rerun, give each target the id that it has in the first of these states that has
        it. Those of the checkpoint do not count, since no result may depend on where that fell."""

    @abstractmethod
    def smooth(
        self,
        measurements: Sequence[Measurement],
        times: Floats | None = None,
        progress: Progress = no_progress,
    ) -> Iterator[tuple[str | None, Smoothed]]:
        """Smooth each target from its present belief, which stays as it is, on through measurements
        that are in time order. Unnamed ones among `many` start afresh."""

    @property
    @abstractmethod
    def log_likelihood(self) -> float: ...

    @abstractmethod
    def counters(self) -> dict[str, int]: ...

    @abstractmethod
    def innovations(self) -> Innovations: ...

    def pictures(self, most: int = 8) -> list[dict[str, Any]]:
        """`Estimator.picture` of the targets heard most recently, with `target` added to each."""
        return []

    @abstractmethod
    def named(self, t: float) -> int:
        """How many named targets are not overdue at this time."""


@runtime_checkable
class Pooling(Protocol):
    """The settings of an estimator that keeps all its targets together, in place of `prepare`."""

    def pool(self, context: Context) -> Targets: ...


def no_room(limit: int) -> Refusal:
    return Refusal("too_many_targets", f"limits.targets is {limit}, and all are in use")


def stacked(parts: Sequence[Estimate]) -> Estimate:
    """The rows of several estimates, each of which has a column `target`, as one."""
    whole: Estimate = {}
    for part in [part for part in parts if part["id"]] or parts[:1]:
        before, count = len(whole.get("id", ())), len(part["id"])
        columns = {name: cells for name, cells in part.items() if isinstance(cells, list)}
        for name in whole | columns:
            whole.setdefault(name, [None] * before).extend(columns.get(name, [None] * count))
    if not any(whole.get("target", ())):
        whole.pop("target", None)
    return {"id": [], "status": []} | whole


def examples(context: Context) -> list[Measurement]:
    """A few made-up measurements from each sensor."""
    made = [
        sensor.read(name, sensor.example() | {"t": 0.0}, context.limits)
        for _ in range(4)
        for name, sensor in context.sensors.items()
    ]
    return [replace(example, t=0.1 * k) for k, example in enumerate(made)]


def split_targets(
    measurements: Sequence[Measurement], times: Floats | None, progress: Progress
) -> Iterator[tuple[str | None, Sequence[Measurement], Floats | None, Progress]]:
    """Each target with its own measurements, the times wanted of it, and its share of progress."""
    if isinstance(measurements, Scans) and not measurements.used["naming"].any():
        yield None, measurements, times, progress
        return
    places: defaultdict[str | None, list[tuple[int, list[int] | None]]] = defaultdict(list)
    for index, measurement in enumerate(measurements):
        for target, rows, _ in measurement.by_target():
            places[target].append((index, rows))
    done, total = 0, sum(map(len, places.values()))
    for target, found in places.items():
        own: Sequence[Measurement]
        if isinstance(measurements, Scans) and all(rows is None for _, rows in found):
            own = measurements.chosen(np.array([index for index, _ in found]))
        else:
            pairs = ((measurements[index], rows) for index, rows in found)
            own = [m if rows is None else m.rows(rows, target) for m, rows in pairs]
        wanted = times
        if times is not None and len(places) > 1:  # a target exists only while it is heard
            wanted = times[(times >= own[0].t) & (times <= own[-1].t)]

        def share(part: float, start: int = done, size: int = len(own)) -> None:
            progress((start + part * size) / total)

        yield target, own, wanted, share
        done += len(own)
