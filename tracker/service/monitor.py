"""The service's counts and health: `$status`, and the changes in it that deserve a notice."""

import itertools
from collections import Counter
from typing import Any

import numpy as np

from tracker.engine import Engine
from tracker.errors import Refusal
from tracker.estimators.consistency import verdict
from tracker.health import Watch
from tracker.jit.buffers import Buffer
from tracker.service.access import Guard
from tracker.service.feeds import Reports
from tracker.service.intake import Intake
from tracker.service.notices import Notices
from tracker.service.pump import Traffic
from tracker.storage.log import LogWriter

STEP_BOUNDS = [m * 10.0**e for e, m in itertools.product(range(-5, 1), (1, 2.5, 5))]
"""Seconds: the upper bounds of the histogram of steps."""

Status = dict[str, Any]


class Monitor:
    """The loop writes `counts` and `passed`; `beat` turns them into rates once a second."""

    def __init__(
        self,
        name: str,
        engine: Engine,
        intake: Intake,
        log: LogWriter | None,
        guard: Guard | None,
        notices: Notices,
        shared: bool,
    ) -> None:
        self._name, self._engine, self._intake = name, engine, intake
        self._log, self._guard, self._notices, self._shared = log, guard, notices, shared
        self._began = self._beaten = intake.wire.now()
        self.counts, self._rates = Traffic(steps=Buffer(), heard=np.zeros(0)), dict[str, float]()
        self._reloads = -1
        self.passed = 0
        """Messages that were another service's."""
        self.feeds = Reports()
        self._refusals: Counter[str] = Counter()
        self._histogram = [0] * (len(STEP_BOUNDS) + 1)
        self._last_second: Status = {"rate": 0.0, "lag": 0.0, "step": None}
        self.reconfigure()

    def reconfigure(self) -> None:
        """Take the engine's config, at the start and after a reload."""
        engine, now = self._engine, self._intake.wire.now()
        heard = dict(zip(self._rates, self.counts.heard.tolist(), strict=True))
        self.counts.heard = np.array([heard.get(name, now) for name in engine.config.sensors])
        self._rates = {name: self._rates.get(name, 0.0) for name in engine.config.sensors}
        self._watch, self._beaten = Watch(engine.config, engine.status()), now
        self._reloads += 1
        self.latest = self.status(), tuple(self._histogram), self.counts.worked
        """As of the last beat, for other threads: the status, steps by bound, and their sum."""

    def refuse(self, name: str, refusal: Refusal) -> None:
        """Count a refusal. `name` is fit to print."""
        self._refusals[refusal.code] += 1
        self._notices.warn(f"refused {name} ({refusal.code}): {refusal}", refusal.code)

    def status(self) -> Status:
        now, intake, log = self._intake.wire.now(), self._intake, self._log
        status = self._engine.status()
        for k, (name, sensor) in enumerate(status["sensors"].items()):
            silent = now - float(self.counts.heard[k])
            stale = silent > self._engine.config.service.stale_after
            sensor.update(rate=self._rates[name], silent=silent, stale=stale)
            if self._shared:  # the gaps in its numbering are the other services' targets
                sensor["missing"] = None
        for tracker in status["trackers"].values():
            for columns in tracker["innovations"].values():
                for column in columns.values():
                    column["verdict"] = verdict(column["nis"], column["count"])
        status = {
            "service": self._name,
            "uptime": now - self._began,
            "reloads": self._reloads,
            "received": intake.received + self.counts.asked - self.passed,
            "processed": self.counts.processed,
            "compiled": self.counts.compiled,
            "refused": self._refusals.total(),
            "dropped": intake.dropped,
            "queued": intake.waiting,
            "refusals": dict(self._refusals),
            "denied": self._guard.denied if self._guard else 0,
            **self._last_second,
            "log": log
            and {"folder": str(log.folder), "fault": log.fault, "unlogged": log.unlogged},
            **status,
        }
        trouble = [*(found._asdict() for found in self._watch.check(status)), *self.feeds.trouble()]
        return status | self.feeds.status() | {"trouble": trouble}

    def beat(self) -> Status:
        """Close the last second's figures, announce what changed, and give the status."""
        now, before = self._intake.wire.now(), self.latest[0]
        seconds, self._beaten = max(now - self._beaten, 1e-6), now
        self._last_second = {
            "rate": (self.counts.processed - before["processed"]) / seconds,
            "lag": self.counts.lag,
            "step": self._close_steps(),
        }
        self.counts.lag = 0.0
        status = self.status()
        for name, sensor in status["sensors"].items():
            accepted = sensor["accepted"] - before["sensors"][name]["accepted"]
            self._rates[name] = sensor["rate"] = accepted / seconds
        self._announce(before, status)
        self.latest = status, tuple(self._histogram), self.counts.worked
        return status

    def _close_steps(self) -> Status | None:
        buffer = self.counts.steps
        steps, buffer.used = np.sort(buffer.reals[: buffer.used // 8]), 0
        if not (count := len(steps)):
            return None
        below = [0, *np.searchsorted(steps, STEP_BOUNDS, "right").tolist(), count]
        for index, (before, within) in enumerate(itertools.pairwise(below)):
            self._histogram[index] += within - before
        figures = steps[[count // 2, count * 99 // 100, -1]].tolist()
        return dict(zip(("p50", "p99", "max"), figures, strict=True))

    def _announce(self, before: Status, status: Status) -> None:
        warn = self._notices.warn
        if status["dropped"] > before["dropped"]:
            warn(f"input outruns the engine: {status['dropped']:,} dropped so far", "overload")
        if status["denied"] > before["denied"]:
            warn("turned away a client whose key is not listed", "denied")
        if (log := status["log"]) and log["fault"]:
            warn(f"THE LOG HAS FAILED: {log['fault']}; {log['unlogged']:,} unlogged", "log")
        known = {(found["code"], found["subject"]) for found in before["trouble"]}
        for found in status["trouble"]:
            if (kind := (found["code"], found["subject"])) not in known:
                warn(
                    f"{found['subject']}: {found['text']}", None if "unused" in kind else str(kind)
                )
        for name, sensor in status["sensors"].items():
            if sensor["stale"] > before["sensors"][name]["stale"] and sensor["accepted"]:
                warn(f"sensor {name} has fallen silent", f"stale {name}")
        for name, tracker in status["trackers"].items():
            if tracker["restarts"] > before["trackers"][name]["restarts"]:
                text = f"time went back, so it restarts with no tracks, as run {tracker['run']}"
                warn(f"tracker {name}: {text}", f"restart {name}")
            if tracker["gaps"] > before["trackers"][name]["gaps"]:
                warn(f"tracker {name}: time jumped ahead, to {tracker['t']}", f"gap {name}")
