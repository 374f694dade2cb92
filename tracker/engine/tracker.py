"""One tracker: its clock, its rewind buffer and its targets."""

import math
from collections import deque
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from tracker.config import Config
from tracker.engine.clock import SLACK, Clock, Jump, Verdict, is_steady, take_time
from tracker.engine.lag import FixedLag, window_of
from tracker.engine.rewind import RewindBuffer, keep, stage
from tracker.engine.texts import EstimateTexts
from tracker.errors import Refusal
from tracker.estimators.base import State
from tracker.estimators.compiled import CompiledFilter
from tracker.estimators.placement import Placement
from tracker.estimators.targets import Targets, examples
from tracker.jit import subroutine
from tracker.jit.bundles import Bundle
from tracker.messages import Estimate
from tracker.readings.measurement import Measurement
from tracker.readings.scan import Scan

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
        self.buffer = RewindBuffer(self.targets, self.context, window_of(self.settings))
        lag, self._config = self.settings.lag, config
        self._lag = FixedLag(lag, self.buffer, self.context.numbering) if lag else None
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
            (self.buffer.add if self._lag else self.targets.step)(measurement)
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
        self.targets.estimate(measurement, {} if self._lag else estimate)  # this gives out ids
        if self._lag:
            estimate |= self._lag.estimate(measurement, self._spare)
        if target is None:
            self.shown = len(estimate["id"])
        self._attach("unnamed" if target is None else "named")
        return estimate

    def predict(self, t: float, whole: bool = False) -> Estimate:
        """Every target at this time, given the measurements up to it. See `Targets.forecast`."""
        targets, newest = self.targets, self.newest
        if t < newest - SLACK:
            if not self.live or t < newest - self.settings.late_window - SLACK:
                text = f"t = {t} is more than its late_window before its newest time, {newest}"
                raise Refusal("late", f"the tracker {self.name!r} cannot go back: {text}")
            self.buffer.as_of(t, targets := self._spare)
        return {"t": t, "run": self.run} | targets.forecast(
            max(t, newest) if t > newest - SLACK else t, whole
        )

    def place(self, placement: Placement) -> None:
        (self.buffer if self.live or self._lag else self.targets).place(placement)

    def forget_past(self) -> None:
        """Never run again what has been fused so far, since its settings were others."""
        self.buffer.start(self.targets.snapshot())
        self.buffer.floor = self.newest

    @property
    def newest(self) -> float:
        """The latest time that it has believed in this run, or −∞."""
        return (
            self.clock.newest if self.live else self.t if self.seq > self._first_seq else -math.inf
        )

    @cached_property
    def _spare(self) -> Targets:
        """Targets in which to visit the past."""
        return self._config.targets(self.name)

    def warm_up(self, named: bool) -> None:
        self.targets.warm_up(named)
        if self._lag:
            made = [replace(own, target="" if named else None) for own in examples(self.context)]
            deque(self._config.targets(self.name).smooth(made, np.array([0.05])), maxlen=0)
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
            "lag": self._lag and self._lag.snapshot(),
        }

    def restore(self, state: State) -> None:
        self.run, self.seq, self._gaps, self._restarts, self._retracted = state["counts"]
        self.context.numbering.last = state["last_id"]
        self.t, self.shown = state["t"], state["unnamed"]
        self.clock.restore(state["clock"])
        self.buffer.restore(state["history"])
        if self._lag:
            self._lag.restore(state["lag"])

    def upgrade(self, state: State) -> State:
        """From format 1 of the snapshot."""
        t = state["latest"]["t"] if state["latest"] else 0.0
        return state | {"t": t, "history": self.buffer.upgrade(state["history"])}

    def _attach(self, kind: str) -> None:
        """Let routines step a filter, which is built only when first needed."""
        if self._lag:
            return
        if getattr(self, kind) is _ABSENT and (own := self.targets.compiled(kind == "named")):
            texts = EstimateTexts(self.name, own.report.columns, kind == "named")
            self.assign(**{kind: own, f"{kind}_texts": texts})

    def _forget(self) -> None:
        self.run, self._first_seq = self.run + 1, self.seq
        if self._lag:
            self._lag.restore([])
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
