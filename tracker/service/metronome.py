"""Predictions at a fixed rate. The wall clock stays here: the engine is only asked for a time."""

import math
import time
from collections.abc import Callable, Iterator
from functools import partial

from tracker.arrays import Floats
from tracker.engine import Engine
from tracker.engine.tracker import Tracker
from tracker.messages import PREDICTED, Estimate

EARLY = 1.2e-3
"""Seconds before a beat from which the service stays awake: a wait may overrun by a millisecond."""
SETTLE, JUMP = 0.02, 0.25
"""A clock's lead follows a delayed message by this share, unless it has fallen so many seconds."""


class Metronome:
    """`heard` holds, by the config's order of sensors, when each was last accepted."""

    def __init__(self, engine: Engine, rate: float, heard: Floats, now: float, beats: int) -> None:
        self._engine, self._period, self._heard, self.due = engine, 1 / rate, heard, now
        self._trackers = [t for t in engine.trackers.values() if t.settings.has_position]
        names = [*engine.config.sensors]
        self._sensors = [[*map(names.index, t.context.sensors)] for t in self._trackers]
        self._leads = [(-math.inf, -math.inf)] * len(self._trackers)
        """By tracker: its newest time, and how far its sensors' clock is ahead of the wire's."""
        self.beats = beats

    def beat(self, now: float) -> Iterator[tuple[str, Callable[[], Estimate]]]:
        """Each name that is due, and what predicts for it. Missed beats are left out."""
        skipped = math.floor((now - self.due) / self._period) + 1
        self.due, self.beats = self.due + skipped * self._period, self.beats + skipped
        for k, tracker in enumerate(self._trackers):
            heard = max(self._heard[sensor] for sensor in self._sensors[k])
            if not (math.isfinite(tracker.newest) and now - heard <= tracker.settings.max_gap):
                continue
            newest, lead = self._leads[k]
            if tracker.newest != newest:
                newest, change = tracker.newest, tracker.newest - heard - lead
                lead = lead + SETTLE * change if -JUMP < change < 0 else newest - heard
                self._leads[k] = newest, lead
            t = time.time() if self._engine.config.service.clock == "unix" else now + lead
            yield PREDICTED + tracker.name, partial(self._prediction, tracker, float(t))

    def _prediction(self, tracker: Tracker, t: float) -> Estimate:
        return self._engine.prediction(tracker, t) | {"seq": self.beats}
