"""One tracker in time: its clock, its recent history and its estimators."""

import math
from typing import Any

from tracker.config import Config
from tracker.engine.clock import Clock, Jump
from tracker.engine.history import History
from tracker.errors import Refusal
from tracker.estimators.base import State
from tracker.messages import Estimate
from tracker.models.sensors.base import Measurement


class Timeline:
    def __init__(self, config: Config, name: str, live: bool) -> None:
        self.name, self._live = name, live
        self._settings, self._context = config.trackers[name], config.context(name)
        self.targets = config.targets(name, self._context)
        self._blank = self.targets.snapshot()
        self.run = self._seq = self._gaps = self._restarts = self._retracted = 0
        self.latest: Estimate | None = None
        self.start_run()

    def start_run(self) -> None:
        self.run += 1
        self._clock = Clock(self._settings)
        self._forget()

    def fuse(self, measurement: Measurement) -> Estimate:
        """Fuse a measurement at its own time and give the newest estimate, or raise `Refusal`."""
        target = measurement.target
        if target is not None:
            self.targets.admit(measurement)
        if not self._live:
            self.targets.step(measurement)
        elif self._clock.believable(measurement.t):
            self._history.add(measurement)
            self._clock.believe(measurement)
        else:
            self._follow(*self._clock.hold(measurement))
        self._seq += 1
        estimate: Estimate = {
            "t": measurement.t,
            "seq": self._seq,
            "run": self.run,
            "sensor": measurement.sensor,
            "sensor_seq": measurement.seq,
        }
        if target is not None:
            estimate["target"] = target
        self.targets.estimate(target, estimate)
        self.latest = estimate
        if target is None:
            self._unnamed = len(estimate["id"])
        return estimate

    def status(self) -> dict[str, Any]:
        newest = self._clock.newest
        innovations = {
            sensor: {c: {"nis": total / n, "count": n} for c, (total, n) in columns.items() if n}
            for sensor, columns in self.targets.innovations().items()
        }
        return {
            "estimator": self._settings.estimator,
            "run": self.run,
            "t": newest if math.isfinite(newest) else None,
            "estimates": self._seq,
            "tracks": self.targets.named + self._unnamed,
            "gaps": self._gaps,
            "restarts": self._restarts,
            "retracted": self._retracted,
            "log_likelihood": self.targets.log_likelihood,
            "counters": self.targets.counters(),
            "innovations": innovations,
        }

    def snapshot(self) -> State:
        return {
            "counts": [self.run, self._seq, self._gaps, self._restarts, self._retracted],
            "last_id": self._context.numbering.last,
            "latest": self.latest,
            "unnamed": self._unnamed,
            "clock": self._clock.snapshot(),
            "history": self._history.snapshot(),
        }

    def restore(self, state: State) -> None:
        self.run, self._seq, self._gaps, self._restarts, self._retracted = state["counts"]
        self._context.numbering.last = state["last_id"]
        self.latest, self._unnamed = state["latest"], state["unnamed"]
        self._clock.restore(state["clock"])
        self._history.restore(state["history"])

    def _forget(self) -> None:
        self.targets.restore(self._blank)
        self._context.numbering.last, self.latest = 0, None
        self._unnamed = 0
        """The tracks last published for messages that name no target."""
        window, limit = self._settings.late_window, self._context.limits.history
        self._history: History = History(self.targets, window, limit)

    def _follow(self, jump: Jump, evidence: list[Measurement]) -> None:
        if jump is Jump.RESTART:
            self.run += 1
            self._restarts += 1
            self._forget()
        elif jump is Jump.RETRACTION:
            self._retracted += 1
            self._history.retract_newest()
        else:
            self._gaps += 1
        for measurement in evidence:
            try:
                self._history.add(measurement)
            except Refusal:  # a duplicate among them
                continue
