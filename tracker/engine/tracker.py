"""One tracker: its clock, its rewind buffer and its targets."""

import math
from typing import Any

from tracker.config import Config
from tracker.engine.clock import Clock, Jump, Verdict, is_steady, take_time
from tracker.engine.rewind import RewindBuffer, keep, stage
from tracker.engine.texts import EstimateTexts
from tracker.errors import Refusal
from tracker.estimators.base import State
from tracker.estimators.compiled import CompiledFilter
from tracker.messages import Estimate
from tracker.models.sensors.base import Measurement
from tracker.models.sensors.scan import Scan
from tracker.numerics import subroutine
from tracker.numerics.bundles import Bundle

_ABSENT = CompiledFilter()


class Tracker(Bundle):
    live: bool
    run: int
    seq: int
    shown: int
    """The tracks last published for messages that name no target."""
    t: float
    """The time of the last message."""
    clock: Clock
    buffer: RewindBuffer
    unnamed: CompiledFilter
    named: CompiledFilter
    unnamed_texts: EstimateTexts
    named_texts: EstimateTexts

    def __init__(self, config: Config, name: str, live: bool) -> None:
        super().__init__(live=live, unnamed=_ABSENT, named=_ABSENT)
        self.name, self.settings, self.context = name, config.trackers[name], config.context(name)
        self.targets = config.targets(name, self.context)
        self._blank = self.targets.snapshot()
        self.clock = Clock(self.settings, [*self.context.sensors])
        self.buffer = RewindBuffer(self.targets, self.context, self.settings.late_window)
        self._gaps = self._restarts = self._retracted = 0
        self.start_run()

    def start_run(self) -> None:
        self.clock.clear()
        self._forget()

    def fuse(self, measurement: Measurement) -> Estimate:
        """Fuse a measurement at its own time and give the newest estimate, or raise `Refusal`."""
        target = measurement.target
        if target is not None:
            self.targets.admit(measurement)
        if not self.live:
            self.targets.step(measurement)
        elif self.clock.believable(measurement):
            self.buffer.add(measurement)
            self.clock.believe(measurement)
        else:
            self._follow(self.clock.hold(measurement))
        self.seq = seq = self.seq + 1
        self.t = measurement.t
        estimate: Estimate = {
            "t": measurement.t,
            "seq": seq,
            "run": self.run,
            "sensor": measurement.sensor,
            "sensor_seq": measurement.seq,
        }
        if target is not None:
            estimate["target"] = target
        self.targets.estimate(measurement, estimate)
        if target is None:
            self.shown = len(estimate["id"])
        self._attach("unnamed" if target is None else "named")
        return estimate

    def warm_up(self, named: bool) -> None:
        self.targets.warm_up(named)
        self._attach("named" if named else "unnamed")

    def status(self) -> dict[str, Any]:
        newest = self.clock.newest
        innovations = {
            sensor: {c: {"nis": total / n, "count": n} for c, (total, n) in columns.items() if n}
            for sensor, columns in self.targets.innovations().items()
        }
        return {
            "estimator": self.settings.estimator,
            "run": self.run,
            "t": newest if math.isfinite(newest) else None,
            "estimates": self.seq,
            "tracks": self.targets.named(newest if self.live else self.t) + self.shown,
            "ids": self.context.numbering.last,
            "gaps": self._gaps,
            "restarts": self._restarts,
            "retracted": self._retracted,
            "clock_offsets": self.clock.offsets(),
            "log_likelihood": self.targets.log_likelihood,
            "counters": self.targets.counters(),
            "innovations": innovations,
        }

    def snapshot(self) -> State:
        return {
            "counts": [self.run, self.seq, self._gaps, self._restarts, self._retracted],
            "last_id": self.context.numbering.last,
            "t": self.t,
            "unnamed": self.shown,
            "clock": self.clock.snapshot(),
            "history": self.buffer.snapshot(),
        }

    def restore(self, state: State) -> None:
        self.run, self.seq, self._gaps, self._restarts, self._retracted = state["counts"]
        self.context.numbering.last = state["last_id"]
        self.t, self.shown = state["t"], state["unnamed"]
        self.clock.restore(state["clock"])
        self.buffer.restore(state["history"])

    def upgrade(self, state: State) -> State:
        """From format 1 of the snapshot."""
        t = state["latest"]["t"] if state["latest"] else 0.0
        return state | {"t": t, "history": self.buffer.upgrade(state["history"])}

    def _attach(self, kind: str) -> None:
        """Let routines step a filter, which is built only when first needed."""
        if getattr(self, kind) is _ABSENT and (own := self.targets.compiled(kind == "named")):
            texts = EstimateTexts(self.name, own.report.columns, kind == "named")
            self.assign(**{kind: own, f"{kind}_texts": texts})

    def _forget(self) -> None:
        self.run += 1
        self.targets.restore(self._blank)
        self.context.numbering.last = self.shown = 0
        self.buffer.start(self._blank)

    def _follow(self, verdict: Verdict) -> None:
        if verdict.jump is Jump.RESTART:
            self._restarts += 1
            self._forget()
        elif verdict.jump is Jump.RETRACTION:
            self._retracted += 1
            self.buffer.retract(verdict.back_to)
        else:
            self._gaps += 1
        for measurement in verdict.evidence:
            try:
                self.buffer.add(measurement)
            except Refusal:  # a duplicate among them
                continue


@subroutine
def filter_of(tracker: Tracker, scan: Scan) -> CompiledFilter:
    return tracker.named if scan.naming else tracker.unnamed


@subroutine
def texts_of(tracker: Tracker, scan: Scan) -> EstimateTexts:
    return tracker.named_texts if scan.naming else tracker.unnamed_texts


@subroutine
def is_usual(tracker: Tracker, scan: Scan) -> bool:
    """Whether a scan is on time and in order, and routines can do all that it needs."""
    own = filter_of(tracker, scan)
    if not own.ready or own.report.side or not own.fits(scan):
        return False
    on_time = not tracker.live or is_steady(tracker.clock, scan.sensor, scan.t)
    return on_time and (not tracker.live or stage(tracker.buffer, scan))


@subroutine
def fuse_usual(tracker: Tracker, scan: Scan) -> None:
    """As `Tracker.fuse`. The estimate is left in the filter's report."""
    own = filter_of(tracker, scan)
    if tracker.live:
        keep(tracker.buffer, scan)
        take_time(tracker.clock, scan.sensor, scan.t)
    own.step(scan)
    own.estimate(scan)
    tracker.seq, tracker.t = tracker.seq + 1, scan.t
    if not scan.naming:
        tracker.shown = own.report.count
