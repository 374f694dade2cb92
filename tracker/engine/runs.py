"""A recording as a smoother wants it: one tracker's measurements, by run, in time order."""

import math
import pickle
import tempfile
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import overload

import numpy as np

from tracker.config import Config
from tracker.engine.clock import Clock, Jump
from tracker.engine.feed import Feed
from tracker.engine.history import same_number, same_reading
from tracker.engine.state import pack_measurement, unpack_measurement
from tracker.errors import Refusal
from tracker.messages import RESET, Message
from tracker.models.sensors.base import Measurement


class Run(Sequence[Measurement]):
    """The measurements of one run. They wait in a temporary file, since a run may last days."""

    def __init__(self, number: int) -> None:
        self.number = number
        self._file = tempfile.SpooledTemporaryFile(max_size=64_000_000)  # noqa: SIM115
        self._ends, self._times = array("q", [0]), array("d")
        self._sensors, self._seqs = array("q"), array("q")
        self._order = np.zeros(0, int)

    def add(self, measurement: Measurement, sensor_rank: int) -> None:
        written = self._file.write(pickle.dumps(pack_measurement(measurement)))
        self._ends.append(self._ends[-1] + written)
        self._times.append(measurement.t)
        self._sensors.append(sensor_rank)
        self._seqs.append(measurement.seq or 0)

    def withdraw(self, t: float) -> None:
        """Leave out the measurement that was added last at time `t`."""
        self._times[np.flatnonzero(np.array(self._times) == t)[-1]] = math.nan

    def close(self, max_gap: float) -> "Run":
        """Sort, and leave out repeats and whatever a gap separates from the run's first time."""
        times, sensors = np.array(self._times), np.array(self._sensors)
        order = np.lexsort((np.array(self._seqs), sensors, times))
        order = order[np.isfinite(times[order])]
        if len(order):
            first = times[np.isfinite(times)][0]
            gaps = np.flatnonzero((np.diff(times[order]) > max_gap) & (times[order][1:] <= first))
            order = order[gaps[-1] + 1 :] if len(gaps) else order
        keep = np.ones(len(order), bool)
        self._order = order
        kept: list[Measurement] = []
        ties = np.flatnonzero((np.diff(times[order]) == 0) & (np.diff(sensors[order]) == 0))
        for tie, follows_on in zip(ties.tolist(), np.diff(ties, prepend=-2) == 1, strict=True):
            kept = kept if follows_on else [self[tie]]
            new = self[tie + 1]
            if any(same_number(old, new) or same_reading(old, new) for old in kept):
                keep[tie + 1] = False
            else:
                kept.append(new)
        self._order = order[keep]
        return self

    def __len__(self) -> int:
        return len(self._order)

    @overload
    def __getitem__(self, index: int) -> Measurement: ...
    @overload
    def __getitem__(self, index: slice) -> list[Measurement]: ...
    def __getitem__(self, index: int | slice) -> Measurement | list[Measurement]:
        if isinstance(index, slice):
            return [self[i] for i in range(*index.indices(len(self)))]
        entry = self._order[index]
        self._file.seek(self._ends[entry])
        return unpack_measurement(pickle.load(self._file))

    def __del__(self) -> None:
        self._file.close()


def split_runs(
    config: Config,
    tracker: str,
    inputs: Iterable[tuple[str, Message]],
    *,
    live: bool,
    refused: Counter[str] | None = None,
) -> Iterator[Run]:
    """The runs of a tracker that hold any measurement. `refused` counts the rest by code.

    With `live`, the inputs are in arrival order, and runs end where the service's did. Messages
    that were too late for it are included; wild times are not.
    """
    refused = Counter() if refused is None else refused
    settings, sensors = config.trackers[tracker], config.context(tracker).sensors
    feeds = {name: Feed(name, sensor, config.limits) for name, sensor in sensors.items()}
    rank = {name: index for index, name in enumerate(sorted(sensors))}
    max_gap = settings.max_gap if live else math.inf
    run, clock = Run(1), Clock(settings)
    late: list[Measurement] = []  # they belong to this run, unless they turn out to start the next

    def add(measurements: list[Measurement]) -> None:
        for measurement in measurements:
            run.add(measurement, rank[measurement.sensor])
        measurements.clear()

    for name, message in inputs:
        believed: list[Measurement] = []
        restart = name == RESET
        if not restart:
            if name not in feeds:
                continue
            try:
                measurement = feeds[name].read(message)
            except Refusal as refusal:
                refused[refusal.code] += 1
                continue
            believed, newest = [measurement], clock.newest
            if not live or clock.believable(measurement.t):
                clock.believe(measurement)
            else:
                try:
                    jump, believed = clock.hold(measurement)
                except Refusal as refusal:
                    if refusal.code == "late":
                        late.append(measurement)
                    continue
                late[:] = [m for m in late if m not in believed]
                restart = jump is Jump.RESTART
                if jump is Jump.RETRACTION:
                    run.withdraw(newest)
            feeds[name].latest = measurement
        add(late)
        if restart:
            for feed in feeds.values() if name == RESET else ():
                feed.start_run()
            if run.close(max_gap):
                yield run
            run, clock = Run(run.number + 1), clock if believed else Clock(settings)
        add(believed)
    add(late)
    if run.close(max_gap):
        yield run
