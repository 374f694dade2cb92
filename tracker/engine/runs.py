"""A recording as a smoother wants it: one tracker's measurements, by run, in time order."""

import math
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress

import numpy as np

from tracker.arrays import Floats, Records, grown
from tracker.config import Config
from tracker.engine.clock import RETRACTABLE, Clock, Jump, believable, believe
from tracker.engine.engine import Engine
from tracker.engine.requests import read_placement
from tracker.engine.stream import SensorStream, follow
from tracker.errors import Refusal
from tracker.estimators.base import Progress, Smoothed
from tracker.estimators.placement import Placement
from tracker.estimators.targets import Targets
from tracker.geometry.geodesy import Frame
from tracker.jit import routine
from tracker.messages import COMMANDS, RELOAD, RESET, SET, Message
from tracker.models.sensing.sensor import Sensor
from tracker.readings.measurement import Measurement
from tracker.readings.scans import NEW, Scans, append, likeness

IN_MEMORY = 64_000_000
"""Bytes. Beyond them a run waits in a temporary file, since it may last days."""


class Run(Scans):
    """The measurements of one run."""

    def __init__(self, number: int, sensors: Mapping[str, Sensor]) -> None:
        super().__init__(sensors)
        self.number = number
        self.frame: Frame | None = None
        """Where its positions lie on the Earth, if that is known."""
        self.placements: list[tuple[float, Placement]] = []
        """Each `$set`, with the newest time before it."""

    def smooth(
        self, targets: Targets, times: Floats | None, progress: Progress
    ) -> Iterator[tuple[str | None, Smoothed]]:
        """As `Targets.smooth`, with new targets. No path is smoothed across a `$set`."""
        if self.frame and targets.context.earth:
            targets.context.earth.restore([*self.frame.origin])
        if not self.placements:
            yield from targets.smooth(self, times, progress)
            return
        pieces, first, since = defaultdict[str | None, list[Smoothed]](list), 0, -math.inf
        for until, placement in [*self.placements, (math.inf, None)]:
            end = int(np.searchsorted(self.used["t"], until, "right"))
            wanted = None if times is None else times[(times > since) & (times <= until)]
            if end > first:
                for target, piece in targets.smooth(self.chosen(np.arange(first, end)), wanted):
                    pieces[target].append(piece)
                targets.run(self, first, end)
                first, since = end, until
            if placement:
                with suppress(Refusal):
                    targets.place(placement)
            progress(end / len(self))
        for target, parts in pieces.items():
            rows = {
                name: np.concatenate([one.rows[name] for one in parts]) for name in parts[0].rows
            }
            yield target, Smoothed(rows, parts[-1].findings)

    def withdraw(self, back_to: float) -> list[Measurement]:
        """Leave out, and return, the last measurements that are later than this time."""
        later = np.flatnonzero(self.used["t"] > back_to)[-RETRACTABLE:]
        withdrawn = [self[k] for k in later.tolist()]
        self.heads["t"][later] = math.nan
        return withdrawn

    def close(self, max_gap: float) -> "Run":
        """Sort, and leave out repeats and whatever a gap separates from the run's first time."""
        heads = self.used[np.isfinite(self.used["t"])]
        first = heads["t"][0] if len(heads) else 0.0
        heads = heads[np.lexsort((np.maximum(heads["seq"], 0), heads["sensor"], heads["t"]))]
        gaps = np.flatnonzero((np.diff(heads["t"]) > max_gap) & (heads["t"][1:] <= first))
        self.heads = heads = heads[gaps[-1] + 1 :] if len(gaps) else heads
        ties = 1 + np.flatnonzero((np.diff(heads["t"]) == 0) & (np.diff(heads["sensor"]) == 0))
        self.heads = np.delete(heads, [k for k in ties.tolist() if likeness(self, k, k) != NEW])
        self.count = len(self.heads)
        return self

    def _grown(self, array: Records, length: int) -> Records:
        if length * array.itemsize <= IN_MEMORY:
            return grown(array, length)
        with tempfile.TemporaryFile() as file:
            longer = np.asarray(np.memmap(file, array.dtype, "w+", shape=length))
        longer[: len(array)] = array
        return longer


def split_runs(
    config: Config,
    tracker: str,
    inputs: Iterable[tuple[str, Message]],
    *,
    live: bool,
    refused: Counter[str] | None = None,
    first: int = 1,
) -> Iterator[Run]:
    """The runs of a tracker that hold any measurement. `refused` counts the rest by code.
    They are numbered from `first`.

    With `live`, the inputs are in arrival order, and runs end where the service's did. Messages
    that were too late for it, or steadily ahead of the rest, are included; wild times are not.
    """
    refused = Counter() if refused is None else refused
    settings, sensors = config.trackers[tracker], config.context(tracker).sensors
    earth = config.earth()
    streams = {
        name: SensorStream(name, s, config.limits, earth) for name, s in config.sensors.items()
    }
    max_gap = settings.max_gap if live else math.inf
    run, clock = Run(first, sensors), Clock(settings, [*sensors])
    aside: list[Measurement] = []  # they belong to this run, unless they turn out to start the next
    retracted = defaultdict[str, list[Measurement]](list)  # wild, unless their sensor follows on

    def add(measurements: list[Measurement]) -> None:
        for measurement in measurements:
            run.add(measurement)
        measurements.clear()

    for name, message in _carried(config, {n: streams[n] for n in sensors}, inputs, live):
        if name == RELOAD:  # by sensor: the one whose pose it goes on from
            for heir, forebear in message.items():
                streams[heir].take_over(streams[forebear], counting=True)
            continue
        if name == SET:
            with suppress(Refusal):
                told, placement = read_placement(message, config, earth)
                newest = float(np.fmax.reduce(run.used["t"], initial=-math.inf))
                run.placements += [(newest, placement)] * (told == tracker)
            continue
        believed: list[Measurement] = []
        restart = name == RESET
        if not restart:
            if name not in sensors:
                if earth and not earth.anchored and name in streams:  # it may set the origin
                    with suppress(Refusal):
                        streams[name].take(message)
                continue
            try:
                scan = streams[name].take(message)
            except Refusal as refusal:
                refused[refusal.code] += 1
                continue
            scan.sensor = run.ranks[name]
            if not (retracted or aside) and _gather(streams[name], run, clock, live):
                continue
            measurement = run.loader.measurement(scan)
            believed, doubted = [measurement], retracted.pop(name, None)
            if doubted and 0 <= measurement.t - doubted[-1].t <= max_gap:
                aside += doubted
            if live and believable(clock, scan.sensor, scan.t):
                believe(clock, scan.sensor, scan.t)
            elif live:
                try:
                    jump, believed, back_to = clock.hold(measurement)
                except Refusal as refusal:
                    aside += [measurement] * (refusal.code == "late" or clock.suspects(name))
                    continue
                aside[:] = [m for m in aside if m not in believed]
                restart = jump is Jump.RESTART
                for withdrawn in run.withdraw(back_to) if jump is Jump.RETRACTION else ():
                    retracted[withdrawn.sensor].append(withdrawn)
            for stream in streams.values() if restart else ():
                stream.start_run()
            follow(streams[name])
        add(aside)
        if restart:
            run.frame = earth.frame if earth else None
            if name == RESET:
                clock.clear()
                if earth:
                    earth.restore(None)
                for stream in streams.values():
                    stream.start_run()
            if run.close(max_gap):
                yield run
            run = Run(run.number + 1, sensors)
            retracted.clear()
        add(believed)
    add(aside)
    run.frame = earth.frame if earth else None
    if run.close(max_gap):
        yield run


def _carried(
    config: Config,
    streams: Mapping[str, SensorStream],
    inputs: Iterable[tuple[str, Message]],
    live: bool,
) -> Iterator[tuple[str, Message]]:
    """The same inputs, which also feed the trackers that are these sensors' platforms."""
    if not any(config.sensors[name].platform for name in streams):
        yield from inputs
        return
    engine = Engine(config, live=live)
    engine.carry(streams)
    platforms = {sensor.platform for sensor in config.sensors.values() if sensor.platform}
    feeding = {name for tracker in platforms for name in config.context(tracker).sensors}
    for name, message in inputs:
        with suppress(Refusal):
            if name in COMMANDS:
                engine.obey(name, message)
            elif name in feeding:
                engine.step(name, message)
        yield name, message


@routine
def _gather(stream: SensorStream, run: Scans, clock: Clock, live: bool) -> bool:
    """Add the message in hand to a run, if its time is believed."""
    scan = stream.reader.scan
    if live:
        if not believable(clock, scan.sensor, scan.t):
            return False
        believe(clock, scan.sensor, scan.t)
    append(run, scan)
    follow(stream)
    return True
