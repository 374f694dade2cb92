"""The service's one thread: receive, step, publish, and only then everything else."""

import math
import os
import time
import traceback
import zlib
from dataclasses import dataclass
from select import select
from time import perf_counter
from typing import Any

import zmq

from tracker.engine import Engine
from tracker.engine.scene import scene
from tracker.errors import Duplicate, Refusal, TrackerError, quoted, suggestion
from tracker.messages import RESET, SCENE, STATUS, Estimate, Message, decode_name, encode, encoder
from tracker.service.access import Guard
from tracker.service.intake import Intake, read_frame
from tracker.service.journal import Journal
from tracker.service.monitor import Monitor
from tracker.service.notices import Notices
from tracker.service.sockets import Sockets

TURN = 0.01
"""Seconds that one duty may take, while it has work, before the others get theirs."""
TICK = 0.025
"""Seconds between writes of the log. A logged message is at most two ticks behind."""
HEARTBEAT = 1.0
LULL = 200e-6
"""Seconds after a message by which its estimates have left, so that other work delays nobody."""
BATCH = 500e-6
"""Seconds for which estimates gather while more messages wait. Each send wakes another thread."""

_NOW, _MORE = int(zmq.DONTWAIT), int(zmq.SNDMORE)
_give_way = getattr(os, "sched_yield", lambda: time.sleep(0))


@dataclass(frozen=True)
class Share:
    """One of `parts` disjoint sets of targets. Messages that name no target are the first's."""

    part: int
    parts: int

    @classmethod
    def parse(cls, text: str) -> "Share":
        part, _, parts = text.partition("/")
        if not (part.isdecimal() and parts.isdecimal() and 1 <= int(part) <= int(parts)):
            raise TrackerError(f"--share takes K/N, from 1/N to N/N, not {text!r}")
        return cls(int(part), int(parts))

    def holds(self, target: Any) -> bool:
        number = zlib.crc32(target.encode()) if isinstance(target, str) else 0
        return number % self.parts == self.part - 1


class Loop:
    """Runs a warm engine on open sockets.

    With `others`, streamed names that the config lacks are taken to be other services' sensors.
    """

    def __init__(
        self,
        engine: Engine,
        sockets: Sockets,
        journal: Journal | None,
        guard: Guard | None,
        notices: Notices,
        share: Share | None,
        others: bool,
    ) -> None:
        config = engine.config
        self._engine, self._sockets, self._journal = engine, sockets, journal
        self._notices, self._share, self._others = notices, share, others
        self._limits, self._encode, self._send = config.limits, encoder(), sockets.publish.send
        self._sensors = {name.encode(): name for name in config.sensors}
        self._log = journal.start(engine) if journal else None
        self._reset_token = journal.reset_token if journal else None
        self._intake = Intake(sockets.listen, config.service)
        name = sockets.endpoints["control"]
        self.monitor = Monitor(name, engine, self._intake, self._log, guard, notices, bool(share))
        self._epoch = time.time() - perf_counter()
        self._next_tick = self._next_beat = 0.0
        self._outbox: list[tuple[bytes, bytes]] = []
        self._stopping = False

    def stop(self) -> None:
        """Make `run` finish what has arrived, and return. Safe in a signal handler."""
        self._stopping = True

    def run(self) -> None:
        # Waiting on the descriptors saves the system calls that zmq.Poller makes between a message
        # arriving and our seeing it. They signal only changes, so a socket stays busy until it has
        # been seen empty.
        listen, control = descriptors = [self._sockets.listen.FD, self._sockets.control.FD]
        streaming = asked = True
        intake, spin = self._intake, self._engine.config.service.spin
        awake_until = lull = 0.0
        while not self._stopping:
            busy = streaming or asked
            awake = busy or perf_counter() < awake_until
            readable = select(descriptors, (), (), 0 if awake else TICK)[0]
            if streaming or listen in readable:
                streaming = bool(intake.waiting) or intake.take()
                if streaming:
                    self._work(TURN)
                    streaming = intake.gather(TURN)
            if asked or control in readable:
                asked = self._answer_requests()
            now, due = perf_counter(), self._next_tick
            if readable:
                awake_until, lull = now + spin, now + LULL
            elif awake and not busy:
                _give_way()
                if now >= lull:  # the next message is now as far off as it will be
                    due, lull = due - TICK / 2, math.inf
            if now >= due:
                self._tick()
        self._catch_up()
        self._beat()

    def _work(self, seconds: float) -> None:
        """Fuse waiting messages, for about this long."""
        intake, monitor = self._intake, self.monitor
        sent = perf_counter()
        deadline = sent + seconds
        while intake.waiting and (began := perf_counter()) < deadline:
            if began - sent > BATCH:
                self._publish()
                sent = began
            arrival, name, frame = intake.next()
            if began - arrival > monitor.lag:
                monitor.lag = began - arrival
            try:
                if self._fuse(name, frame, arrival, began, streamed=True) is None:
                    monitor.passed += 1
            except Refusal as refusal:
                monitor.refuse(quoted(name.decode(errors="replace")), refusal)
        self._publish()

    def _publish(self) -> None:
        send = self._send
        for name, frame in self._outbox:
            send(name, _MORE)
            send(frame)
        self._outbox.clear()

    def _fuse(
        self, name: bytes, frame: bytes | None, arrival: float, began: float, streamed: bool
    ) -> dict[str, Estimate] | None:
        """Step, publish and log. Gives None for another service's message, or raises `Refusal`."""
        sensor, monitor = self._sensors.get(name), self.monitor
        if sensor is None:
            if streamed and self._others:
                return None
            raise self._unknown(name)
        message = read_frame(frame, self._limits)
        if self._share and not self._share.holds(message.get("target")):
            if streamed:
                return None
            raise Refusal("other_share", "the target is in another service's --share")
        try:
            estimates = self._engine.step(sensor, message)
            for tracker, estimate in estimates.items():
                self._outbox.append((tracker.encode(), self._encode(estimate)))
            if not (streamed and self._intake.waiting):
                self._publish()
        except Refusal:
            raise
        except Exception as error:  # one tracker's bug, or a user's model's, must not end the rest
            self._notices.warn(traceback.format_exc().rstrip(), "traceback")
            raise Refusal("internal", f"the engine failed: {quoted(str(error), 200)}") from error
        finally:
            # Refused messages too: a held one counts later, and the smoother uses a late one.
            if self._log:
                self._log.pending.append((sensor, frame, message.get("t"), arrival + self._epoch))  # type: ignore[arg-type]
            now = perf_counter()
            monitor.steps.append(now - began)
            monitor.worked += now - began
        monitor.processed += 1
        monitor.heard[sensor] = now
        return estimates

    def _unknown(self, name: bytes) -> Refusal:
        text = decode_name(name)
        if text.startswith("$"):
            return Refusal("unknown_request", f"{STATUS} and {RESET} go to the control socket")
        hint = suggestion(text, self._sensors.values())
        return Refusal("unknown_sensor", f"there is no sensor {quoted(text)}; {hint}")

    def _answer_requests(self) -> bool:
        """Answer for one turn. Returns whether more may be waiting."""
        control, deadline = self._sockets.control, perf_counter() + TURN
        while perf_counter() < deadline:
            try:
                frames = control.recv_multipart(_NOW)
            except zmq.Again:
                return False
            # The reply's address ends at REQ's empty frame. A DEALER may leave that out.
            start = frames.index(b"", 0, -1) + 1 if b"" in frames[:-1] else 1
            name, *rest = frames[start:]
            reply = self._answer(name, rest[0] if len(rest) == 1 else None, alone=not rest)
            control.send_multipart([*frames[:start], self._encode(reply)])
        return True

    def _answer(self, name: bytes, frame: bytes | None, alone: bool) -> dict[str, Any]:
        try:
            if name.startswith(b"$"):
                request = {} if alone else read_frame(frame, self._limits)
                return self._obey(decode_name(name), request)
            return self._durable({"estimates": self._step(name, frame)})
        except Refusal as refusal:
            return self._durable({"error": refusal.text, "code": refusal.code})

    def _step(self, name: bytes, frame: bytes | None) -> dict[str, Estimate] | None:
        self.monitor.asked += 1
        now = perf_counter()
        try:
            return self._fuse(name, frame, now, now, streamed=False)
        except Refusal as refusal:
            self.monitor.refuse(quoted(name.decode(errors="replace")), refusal)
            if isinstance(refusal, Duplicate) and refusal.estimates is not None:
                return refusal.estimates
            raise

    def _obey(self, name: str, request: Message) -> dict[str, Any]:
        if name == STATUS:
            return self.monitor.status()
        if name == SCENE:
            return scene(self._engine, request.get("config") is True)
        if name != RESET:
            hint = suggestion(name, (STATUS, RESET))
            raise Refusal("unknown_request", f"there is no request {quoted(name)}; {hint}")
        token = request.get("token")
        if token is None or token != self._reset_token:
            self._catch_up()  # what was streamed before the reset belongs to the old run
            self._engine.reset()
            self._reset_token = token
            if self._log:
                self._log.pending.append((RESET, encode(request), None, time.time()))
            self._notices.warn("reset by a client: a new run starts with no tracks", "reset")
        return self._durable({"run": {n: t.run for n, t in self._engine.timelines.items()}})

    def _durable(self, reply: dict[str, Any]) -> dict[str, Any]:
        """A reply promises that the log has the request, or says that it has not."""
        if self._log:
            self._log.flush()
            if self._log.fault:
                reply["warning"] = f"not logged: {self._log.fault}"
        return reply

    def _catch_up(self) -> None:
        """Fuse what has arrived. A flood cannot keep this from returning."""
        intake, deadline = self._intake, perf_counter() + self._engine.config.service.max_lag
        while intake.gather(TURN) and perf_counter() < deadline:
            self._work(TURN)
            if self._log:
                self._log.flush()
        intake.drop_all()

    def _tick(self) -> None:
        if self._journal:
            self._journal.flush(self.monitor.worked)
        now = perf_counter()
        self._next_tick = now + TICK
        if now >= self._next_beat:
            on_time = now - self._next_beat < HEARTBEAT / 2
            self._next_beat = (self._next_beat if on_time else now) + HEARTBEAT
            self._beat()

    def _beat(self) -> None:
        self._epoch = time.time() - perf_counter()
        self._sockets.publish.send_multipart([STATUS.encode(), self._encode(self.monitor.beat())])
