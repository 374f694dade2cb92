"""All the targets of one tracker, named and unnamed."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, Protocol, Self, runtime_checkable

import numpy as np

from tracker.arrays import Floats
from tracker.estimators.base import Context, Progress, Smoothed, State, no_progress
from tracker.estimators.filter import Filter
from tracker.estimators.placement import Placement
from tracker.estimators.report import NAME
from tracker.jit import routine, subroutine
from tracker.jit.bundles import Bundle
from tracker.messages import Estimate
from tracker.readings.measurement import Measurement
from tracker.readings.names import name_texts
from tracker.readings.scan import Loader, Scan
from tracker.readings.scans import Scans, load

Innovations = dict[str, dict[str, tuple[float, float]]]


_UNBUILT = Filter()


class Targets(Bundle, ABC, grows=True):
    """Its methods are those of an `Estimator`, over every target.

    Each of its two filters is built, and so compiled, when it is first needed.
    """

    unnamed: Filter
    named: Filter
    build: Callable[[int], None]
    """The filter of scans with this `naming`."""
    scan: Scan
    """Into which `run` loads."""

    def __init__(self, context: Context, many: bool) -> None:
        self.context, self.many, self.loader = context, many, Loader(context.sensors)
        """`many`: whether a message that names no target may be of any number of them."""
        super().__init__(unnamed=_UNBUILT, named=_UNBUILT, build=_build, scan=self.new_scan())

    def new_scan(self) -> Scan:
        return Scan.empty(len(self.loader.scan.values))

    def filter(self, named: bool) -> Filter:
        found = self.named if named else self.unnamed
        return found if found.ready else self.new_filter(named)

    @abstractmethod
    def new_filter(self, named: bool) -> Filter:
        """Build it, and set `named`, `unnamed` or both."""

    @abstractmethod
    def warm_up(self, named: bool) -> None:
        """Compile all that such a message could reach. Nothing else changes."""

    @abstractmethod
    def admit(self, scan: Scan) -> None:
        """Raise `Refusal` if the scan names more new targets than there is room for."""

    def step(self, measurement: Measurement) -> None:
        step(self, self.loader.load(measurement))

    def run(self, scans: Scans, first: int, end: int, fresh: int = -1) -> int:
        """Step through scans that were fused before, but for any that is `fresh`. Returns the work
        that they took."""
        return _run(self, scans, first, end, fresh)

    def estimate(self, measurement: Measurement, into: Estimate) -> None:
        """Add the time and the columns of the targets that a measurement is of."""
        scan, found = self.loader.load(measurement), self.filter(measurement.target is not None)
        found.make_room(scan, 0)
        found.estimate(scan)
        report = found.report
        into["t"] = report.t
        if report.named:
            into["target"] = name_texts(report.names.names[: report.count])
        elif isinstance(measurement.target, tuple):
            into["target"] = [measurement.target[j] for j in report.integers[NAME, : report.count]]
        into.update(report.table())

    @abstractmethod
    def forecast(self, t: float, whole: bool = False) -> Estimate:
        """The columns of every target that has been published and has not ended by this time. If
        any is named, there is a column `target`, which is empty for the others."""

    @abstractmethod
    def place(self, placement: Placement) -> None: ...

    @abstractmethod
    def snapshot(self) -> State: ...

    @abstractmethod
    def restore(self, state: State) -> None: ...

    @abstractmethod
    def upgrade(self, state: State) -> State:
        """A state of the snapshot's format 1, in the present one."""

    @abstractmethod
    def state_layout(self) -> object:
        """See `TrackerSettings.state_layout`."""

    def retuned(self, state: State, old: Self) -> State:
        """A snapshot of other targets with the same `state_layout`, fit for these."""
        return state

    @abstractmethod
    def ids(self, noted: bool = False) -> State:
        """As much of a snapshot as `keep_ids` reads: of the present, or of the last `note_ids`."""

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
    def named_alive(self, t: float) -> int:
        """How many named targets are not overdue at this time."""

    @abstractmethod
    def population(self) -> int:
        """How many tracks and targets a snapshot would hold."""


def _build(targets: Targets, naming: int) -> None:
    targets.filter(bool(naming))


@subroutine
def filter_of(targets: Targets, scan: Scan) -> Filter:
    if not (targets.named if scan.naming else targets.unnamed).ready:
        targets.build(scan.naming)
    return targets.named if scan.naming else targets.unnamed


@routine
def step(targets: Targets, scan: Scan) -> int:
    """Fuse a scan that is in time order. Returns the work that it took."""
    chosen = filter_of(targets, scan)
    if not chosen.fits(scan):
        chosen.make_room(scan, 1)
    chosen.step(scan)
    return chosen.effort + scan.rows


@routine
def _run(targets: Targets, scans: Scans, first: int, end: int, fresh: int) -> int:
    work = 0
    for k in range(first, end):
        load(scans, k, targets.scan)
        targets.scan.fresh = k == fresh
        work += step(targets, targets.scan)
    return work


@runtime_checkable
class Pooling(Protocol):
    """The settings of an estimator that keeps all its targets together, in place of `prepare`."""

    def pool(self, context: Context) -> Targets: ...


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
        heard: Sequence[Measurement]
        if isinstance(measurements, Scans) and all(rows is None for _, rows in found):
            heard = measurements.chosen(np.array([index for index, _ in found]))
        else:
            pairs = ((measurements[index], rows) for index, rows in found)
            heard = [m if rows is None else m.rows(rows, target) for m, rows in pairs]
        wanted = times
        if times is not None and len(places) > 1:  # a target exists only while it is heard
            wanted = times[(times >= heard[0].t) & (times <= heard[-1].t)]

        def share(part: float, start: int = done, size: int = len(heard)) -> None:
            progress((start + part * size) / total)

        yield target, heard, wanted, share
        done += len(heard)
