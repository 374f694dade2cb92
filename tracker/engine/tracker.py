"""One tracker: its clock, its rewind buffer and its targets."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from tracker.config import Config
from tracker.engine.clock import SLACK, Clock, Jump, Ruling, believable, believe
from tracker.engine.handover import is_unchanged, keeps_tracks, reads_alike
from tracker.engine.lag import FixedLag, window_of
from tracker.engine.rewind import REVISED, STEPPED, RewindBuffer, add
from tracker.errors import Refusal
from tracker.estimators.base import Numbering, State
from tracker.estimators.placement import Placement
from tracker.estimators.report import Report
from tracker.estimators.shared_error import widen, widened
from tracker.estimators.targets import Targets, examples, filter_of, step
from tracker.events.lookout import Lookout
from tracker.jit import routine, subroutine
from tracker.jit.bundles import Bundle
from tracker.messages import Estimate
from tracker.readings.earth import Earth
from tracker.readings.scan import Scan
from tracker.readings.texts import Texts


class Tracker(Bundle, grows=True):
    live: bool
    run: int
    seq: int
    shown: int
    """The tracks last published for messages that name no target."""
    t: float
    """The time of the last message."""
    took: bool
    """Whether it took the message in hand. If not, `refusal` says why."""
    shared_error: float
    title: Texts
    clock: Clock
    buffer: RewindBuffer
    targets: Targets
    lags: bool
    lagged: Report
    watched: bool
    lookout: Lookout
    """Only if it is `watched`: its lines, zones and approaches."""
    is_full: Callable[[Scan], int]
    """Whether the scan names more new targets than there is room for."""
    doubt: Callable[[Scan], int]
    """Hold a scan whose time is not believed. Returns whether it confirmed a jump, and is fused."""
    decline: Callable[[int], None]
    """Word an outcome of the rewind buffer."""
    look_back: Callable[[Scan], None]
    """Fill in `lagged`."""

    def __init__(self, config: Config, name: str, live: bool, earth: Earth | None = None) -> None:
        self.name, self.settings = name, config.trackers[name]
        self.context = replace(config.context(name), earth=earth or config.earth())
        super().__init__(live=live, title=Texts([name]), targets=config.targets(name, self.context))
        self.assign(is_full=Tracker._is_full, doubt=Tracker._doubt, decline=Tracker._decline)
        self.shared_error = self.settings.shared_error
        self._blank = self.targets.snapshot()
        self.clock = Clock(self.settings, [*self.context.sensors])
        self.buffer = RewindBuffer(self.targets, window_of(self.settings))
        lag, self._config = self.settings.lag, config
        self._lag = FixedLag(lag, self.buffer, self.context.numbering) if lag else None
        self.assign(lags=bool(lag), look_back=Tracker._look_back)
        self._gaps = self._restarts = self._retracted = 0
        self.refusal = Refusal("internal", "no message has been declined")
        self.on_restart: list[Callable[[], None]] = []
        """Called when a message's time starts a new run."""
        self.start_run()

    def start_run(self) -> None:
        self.clock.clear()
        self._forget()

    def _is_full(self, scan: Scan) -> int:
        try:
            self.targets.admit(scan)
        except Refusal as refusal:
            self.refusal = refusal
            return True
        return False

    def _doubt(self, scan: Scan) -> int:
        measurement = self.targets.loader.measurement(scan)
        try:
            self._follow(self.clock.hold(measurement))
        except Refusal as refusal:
            self.refusal, measurement.fresh = refusal, False
            return False
        return True

    def _decline(self, outcome: int) -> None:
        self.refusal = self.buffer.refusal(outcome)

    def _look_back(self, scan: Scan) -> None:
        assert self._lag
        measurement = self.targets.loader.measurement(scan)
        table = self._lag.estimate(measurement, self._spare)
        for t, placement in self.buffer.placed_before(table["t"]) if self.watched else ():
            self.lookout.break_path(placement, t)
        last = vars(self).get("lagged") or self.targets.filter(bool(scan.naming)).report
        self.lagged = last.holding(table, measurement.target or ())

    def predict(self, t: float, whole: bool = False) -> Estimate:
        """Every target at this time, given the measurements up to it. See `Targets.forecast`."""
        targets, newest = self.targets, self.newest
        if t < newest - SLACK:
            if not self.live or t < newest - self.settings.late_window - SLACK:
                text = f"t = {t} is more than its late_window before its newest time, {newest}"
                raise Refusal("late", f"the tracker {self.name!r} cannot go back: {text}")
            self.buffer.as_of(t, targets := self._spare)
        found = targets.forecast(max(t, newest) if t > newest - SLACK else t, whole)
        placing = (key for key in ("x", "y", "cov_xx", "bearing") if key in found)
        sound = np.isfinite([found[key] for key in placing]).all(axis=0)
        if not sound.all():  # a user's model has given NaN
            kept = np.ravel(sound)
            found = {k: [*compress(v, kept)] for k, v in found.items() if isinstance(v, list)}
        return {"t": t, "run": self.run} | found | widened(found, self.shared_error)

    def place(self, placement: Placement) -> None:
        (self.buffer if self.live or self._lag else self.targets).place(placement)
        if self.watched and not self._lag:
            self.lookout.break_path(placement, math.inf)

    def roll_back(self) -> None:
        """Undo the scan in hand, whose fusing has raised. If that cannot be done, start afresh."""
        if self.live or self._lag:
            try:
                self.buffer.roll_back()
            except (Exception, SystemExit):  # a user's model now fails on what it took before
                self.clock.clear()
                self._restart()

    def take_over(self, old: "Tracker") -> bool:
        """Go on from this tracker in another config. Returns whether its tracks are kept."""
        state, before, after = old.snapshot(), old._config, self._config
        if not keeps_tracks(before, after, old.targets, self.targets):
            self.run, self.seq, self._gaps, self._restarts, self._retracted = state["counts"]
            if self.watched and old.watched:
                self.lookout.restore(state["events"])
            self.start_run()
            return False
        if not is_unchanged(before, after, self.name):
            sensors, known = self.context.sensors, old.context.sensors
            alike = [n for n in sensors if n in known and reads_alike(known[n], sensors[n])]
            history = old.buffer.handed_over(self.targets, alike, old._spare)
            state |= {"clock": old.clock.handed_over(alike), "history": history}
        self.restore(state | {"lag": state["lag"] or []})
        return True

    @property
    def newest(self) -> float:
        """The latest time that it has believed in this run, or −∞."""
        return (
            self.clock.newest if self.live else self.t if self.seq > self._first_seq else -math.inf
        )

    @cached_property
    def _spare(self) -> Targets:
        """Targets in which to visit the past."""
        return self._config.targets(self.name, replace(self.context, numbering=Numbering()))

    def warm_up(self, named: bool) -> None:
        """Compile all that such a message could reach. Nothing else changes."""
        self.targets.warm_up(named)
        self.targets.run(self.buffer.recent, 0, 0)  # a rerun of nothing
        if self._lag:
            made = [replace(one, target="" if named else None) for one in examples(self.context)]
            deque(self._config.targets(self.name).smooth(made, np.array([0.05])), maxlen=0)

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
            "tracks": self.targets.named_alive(newest if self.live else self.t) + self.shown,
            "ids": self.context.numbering.last,
            "gaps": self._gaps,
            "restarts": self._restarts,
            "retracted": self._retracted,
            "clock_offsets": self.clock.offsets(),
            "log_likelihood": self.targets.log_likelihood,
            "counters": self.targets.counters(),
            "innovations": innovations,
        } | (self.lookout.counts() if self.watched else {})

    def snapshot(self) -> State:
        return {
            "counts": [self.run, self.seq, self._gaps, self._restarts, self._retracted],
            "last_id": self.context.numbering.last,
            "t": self.t,
            "unnamed": self.shown,
            "clock": self.clock.snapshot(),
            "history": self.buffer.snapshot(),
            "lag": self._lag and self._lag.snapshot(),
        } | ({"events": self.lookout.snapshot()} if self.watched else {})

    def restore(self, state: State) -> None:
        self.run, self.seq, self._gaps, self._restarts, self._retracted = state["counts"]
        self.context.numbering.last = state["last_id"]
        self.t, self.shown = state["t"], state["unnamed"]
        self.clock.restore(state["clock"])
        self.buffer.restore(state["history"])
        if self._lag:
            self._lag.restore(state["lag"])
        if self.watched:
            self.lookout.restore(state.get("events"))
            self.lookout.ledger.run = self.run

    def upgrade(self, state: State) -> State:
        """From format 1 of the snapshot."""
        t = state["latest"]["t"] if state["latest"] else 0.0
        return state | {"t": t, "history": self.buffer.upgrade(state["history"])}

    def _forget(self) -> None:
        self.run, self._first_seq = self.run + 1, self.seq
        if self.watched:
            self.lookout.start_run(self.run)
        if self._lag:
            self._lag.restore([])
        self.targets.restore(self._blank)
        self.context.numbering.last = self.shown = 0
        self.buffer.start(self._blank)

    def _restart(self) -> None:
        self._forget()
        for forget in self.on_restart:
            forget()

    def _follow(self, ruling: Ruling) -> None:
        if ruling.jump is Jump.RESTART:
            self._restarts += 1
            self._restart()
        elif ruling.jump is Jump.RETRACTION:
            self._retracted += 1
            self.buffer.retract(ruling.back_to)
        else:
            self._gaps += 1
        for measurement in ruling.evidence:  # a duplicate among them changes nothing
            add(self.buffer, self.targets.loader.load(measurement))


@routine
def fuse_scan(tracker: Tracker, scan: Scan) -> bool:
    """Fuse a scan at its own time, and leave the newest estimate in `report_of`. Or decline it."""
    tracker.buffer.newcomer = 0
    chosen, outcome = filter_of(tracker.targets, scan), STEPPED
    if scan.naming and not chosen.fits(scan) and tracker.is_full(scan):
        return False
    if not (tracker.live or tracker.lags):
        step(tracker.targets, scan)
    elif not tracker.live or believable(tracker.clock, scan.sensor, scan.t):
        outcome = add(tracker.buffer, scan)
        if outcome > REVISED:
            tracker.decline(outcome)
            return False
        if tracker.live:
            believe(tracker.clock, scan.sensor, scan.t)
    elif tracker.doubt(scan):
        outcome = REVISED
    else:
        return False
    if outcome == REVISED and not chosen.fits(scan):
        chosen.make_room(scan, 0)
    chosen.estimate(scan)  # this gives out ids
    if tracker.lags:
        tracker.look_back(scan)
    if tracker.shared_error:
        widen(report_of(tracker, scan), tracker.shared_error)
    tracker.seq, tracker.t = tracker.seq + 1, scan.t
    if not scan.naming or chosen.report.named:
        tracker.shown = report_of(tracker, scan).count
    if tracker.watched:
        tracker.lookout.observe(report_of(tracker, scan), scan)
    return True


@subroutine
def report_of(tracker: Tracker, scan: Scan) -> Report:
    if tracker.lags:
        return tracker.lagged
    return (tracker.targets.named if scan.naming else tracker.targets.unnamed).report
