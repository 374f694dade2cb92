"""The service's one thread: the pump, and all that it leaves to Python."""

import math
import time
import traceback
from typing import Any

from tracker.engine import Engine
from tracker.engine.packed import Frame
from tracker.engine.scene import scene
from tracker.errors import Duplicate, Refusal, quoted, suggestion
from tracker.frames import Frames
from tracker.jit.buffers import Buffer
from tracker.messages import (
    COMMANDS,
    PREDICT,
    RESET,
    SCENE,
    SET,
    STATUS,
    Estimate,
    Message,
    decode,
    decode_name,
    encode,
    encoder,
)
from tracker.service.access import Guard
from tracker.service.decoding import read_frame
from tracker.service.intake import ARRIVAL, Intake, drop_all, frames_at
from tracker.service.journal import Journal
from tracker.service.metronome import EARLY, Metronome
from tracker.service.monitor import Monitor
from tracker.service.notices import Notices
from tracker.service.pump import ENTRY, TURN, Pump, count_step, pump, work
from tracker.service.sharing import Share
from tracker.service.sockets import Sockets
from tracker.service.wire import new_wire

TICK = 0.025
"""Seconds between writes of the log. A logged message is at most two ticks behind."""
HEARTBEAT = 1.0
SETTLING = 0.05
"""Seconds. A backlog has ended when a stretch this long is mostly waiting…"""
TRICKLE = 100
"""…and brings fewer messages than this."""
DRAINING = 5.0
"""Seconds for which a backlog that cannot be fused is still counted."""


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
        self._limits, self._encode = config.limits, encoder()
        self._sensors = {name.encode(): (name, k) for k, name in enumerate(config.sensors)}
        self._names = [*config.sensors]
        self._log = journal.start(engine) if journal else None
        self._token = journal.token if journal else None
        self._wire = wire = new_wire([sockets.listen, sockets.control, sockets.publish])
        self._intake = intake = Intake(wire, config.service)
        name = sockets.endpoints["control"]
        self.monitor = Monitor(name, engine, intake, self._log, guard, notices, bool(share))
        self._pump = Pump(
            wire=wire,
            intake=intake,
            streamed=Frame(intake.buffer),
            request=Frame(Buffer()),
            routes=() if share else tuple(engine.routes.values()),
            most_bytes=min(config.limits.message_bytes, 2**62),
            counts=self.monitor.counts,
            logging=bool(journal),
            entries=Buffer(),
            logged=Buffer(),
            epoch=time.time() - wire.now(),
            spin=config.service.spin,
            streaming=True,
            asked=True,
            handle_streamed=self._handle_streamed,
            handle_request=self._handle_request,
            commit=self._commit,
        )
        self._next_beat = 0.0
        self._stopping = False

    def stop(self) -> None:
        """Make `run` finish what has arrived, and return. Safe in a signal handler."""
        self._stopping = True

    def run(self) -> None:
        rate, heard = self._engine.config.service.rate, self.monitor.counts.heard
        metronome = Metronome(self._engine, rate, heard, self._wire.now()) if rate else None
        while not self._stopping:
            now = self._tick()
            if metronome:
                self._keep_time(metronome, now + TICK)
            else:
                pump(self._pump, now + 1.5 * TICK, now + TICK)
        self._catch_up()
        self._beat()

    def _keep_time(self, metronome: Metronome, until: float) -> None:
        """Serve and publish predictions, up to a beat near this time if there is one."""
        own, spin = self._pump, self._pump.spin
        while metronome.due < until + TICK / 2:
            pump(own, metronome.due - EARLY, math.inf)
            own.spin = math.inf
            pump(own, max(metronome.due, self._wire.now() + 1e-6), math.inf)
            own.spin = spin
            for name, estimate in metronome.beat(self._wire.now()):
                self._sockets.publish.send_multipart([name.encode(), self._encode(estimate)])
            if self._wire.now() > until - TICK / 2:
                return
        pump(own, until, math.inf)

    def _handle_streamed(self, _: Pump, at: int, began: float) -> None:
        buffer = self._intake.buffer
        name, *rest = frames_at(buffer, at)
        frame, arrival = rest[0] if len(rest) == 1 else None, buffer.reals[at + ARRIVAL]
        try:
            if self._fuse(name, frame, arrival, began, streamed=True) is None:
                self.monitor.passed += 1
        except Refusal as refusal:
            self.monitor.refuse(quoted(name.decode(errors="replace")), refusal)

    def _fuse(
        self, name: bytes, frame: bytes | None, arrival: float, began: float, streamed: bool
    ) -> dict[str, Estimate] | None:
        """Step, publish and log. Gives None for another service's message, or raises `Refusal`."""
        if name not in self._sensors:
            if streamed and self._others:
                return None
            raise self._unknown(name)
        (sensor, place), accepted = self._sensors[name], -1
        whole = read_frame(frame, self._limits)
        if (
            message := self._share.of(whole, self._engine.config.sensors[sensor].columns)
            if self._share
            else whole
        ) is None:
            if streamed:
                return None
            raise Refusal("other_share", "the target is in another service's --share")
        try:
            estimates, accepted = self._engine.step_in_python(sensor, message), place
            for tracker, estimate in estimates.items():
                self._sockets.publish.send_multipart([tracker.encode(), self._encode(estimate)])
        except Refusal:
            raise
        except Exception as error:  # one tracker's bug, or a user's model's, must not end the rest
            self._notices.warn(traceback.format_exc().rstrip(), "traceback")
            accepted = -1
            raise Refusal("internal", f"the engine failed: {quoted(str(error), 200)}") from error
        finally:
            # Refused messages too: a held one counts later, and the smoother uses a late one.
            frame = frame if frame and message is whole else self._encode(message)
            self._record(sensor, frame, message.get("t"), arrival + self._pump.epoch)
            count_step(self._pump, accepted, began)
        return estimates

    def _record(self, name: str, frame: bytes, t: Any, arrival: float) -> None:
        if self._log:
            self._hand_over()
            self._log.pending.append((name, frame, t, arrival))

    def _hand_over(self) -> None:
        """Give the log what the pump has gathered for it."""
        entries, logged = self._pump.entries, self._pump.logged
        if self._log and (end := entries.used // 8):
            words, reals = (own[:end].reshape(-1, ENTRY) for own in (entries.words, entries.reals))
            columns: Any = words[:, 0], reals[:, 1], reals[:, 2], words[:, 3], logged.data
            self._log.append(Frames(*columns))
            entries.used = logged.used = 0

    def _unknown(self, name: bytes) -> Refusal:
        text = decode_name(name)
        if text.startswith("$"):
            return Refusal("unknown_request", f"requests such as {STATUS} go to the control socket")
        hint = suggestion(text, self._engine.routes)
        return Refusal("unknown_sensor", f"there is no sensor {quoted(text)}; {hint}")

    def _handle_request(self, _: Pump) -> None:
        address, (name, *rest) = self._request()
        reply = self._answer(name, rest[0] if len(rest) == 1 else None, alone=not rest)
        self._sockets.control.send_multipart([*address, self._encode(reply)])

    def _request(self) -> tuple[list[bytes], list[bytes]]:
        """The address ends at REQ's empty frame. A DEALER may leave that out."""
        frames = frames_at(self._pump.request.buffer, 0)
        start = frames.index(b"", 0, -1) + 1 if b"" in frames[:-1] else 1
        return frames[:start], frames[start:]

    def _commit(self, p: Pump, route: int, start: int, end: int, t: float, arrival: float) -> int:
        self._record(self._names[route], p.request.buffer.data[start:end].tobytes(), t, arrival)
        if warning := self._durable({}):
            reply = decode(p.routes[route].stream.replies[p.slot].contents()) | warning
            self._sockets.control.send_multipart([*self._request()[0], self._encode(reply)])
        return bool(warning)

    def _answer(self, name: bytes, frame: bytes | None, alone: bool) -> dict[str, Any]:
        try:
            if name.startswith(b"$"):
                request = {} if alone else read_frame(frame, self._limits)
                return self._obey(decode_name(name), request)
            return self._durable({"estimates": self._step(name, frame)})
        except Refusal as refusal:
            return self._durable({"error": refusal.text, "code": refusal.code})

    def _step(self, name: bytes, frame: bytes | None) -> dict[str, Estimate] | None:
        self.monitor.counts.asked += 1
        now = self._wire.now()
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
        if name == PREDICT:
            return {"estimates": self._engine.predict(request.get("t"))}  # type: ignore[arg-type]
        if name not in COMMANDS:
            hint = suggestion(name, (STATUS, PREDICT, *COMMANDS))
            raise Refusal("unknown_request", f"there is no request {quoted(name)}; {hint}")
        token = request.get("token")
        if token is None or token != self._token:
            self._catch_up()  # what was streamed before the command comes before it
            self._engine.obey(name, request)
            self._token = token
            self._record(name, encode(request), None, time.time())
            if name == RESET:
                self._notices.warn("reset by a client: a new run starts with no tracks", "reset")
        reply: dict[str, Any] = {"run": {n: t.run for n, t in self._engine.trackers.items()}}
        if name == RESET and (ignored := [quoted(key) for key in request if key != "token"]):
            reply["warning"] = f"{RESET} ignores {', '.join(ignored[:8])}; {SET} places a target"
        return self._durable(reply)

    def _durable(self, reply: dict[str, Any]) -> dict[str, Any]:
        """A reply promises that the log has the request, or says that it has not."""
        if self._log:
            self._hand_over()
            self._log.flush()
            if self._log.fault:
                reply["warning"] = f"not logged: {self._log.fault}"
        return reply

    def _catch_up(self) -> None:
        """Fuse what was sent before now, for up to `max_lag`, and count the rest as dropped.

        Much of a backlog is still with its senders, so one empty read is not its end. A flood
        cannot keep this from returning.
        """
        wire, intake = self._wire, self._intake
        start, before = wire.now(), intake.received
        backlog = work(self._pump, TURN) or intake.received > before
        backlog |= start - self._pump.last_streamed < SETTLING
        while backlog and (began := wire.now()) < start + intake.max_lag + DRAINING:
            before, waited = intake.received, 0.0
            while (now := wire.now()) < began + SETTLING:
                if now > start + intake.max_lag:
                    drop_all(intake, TURN)
                elif work(self._pump, TURN):
                    continue
                wire.pause(SETTLING / 50)
                waited += SETTLING / 50
            self._durable({})
            backlog = intake.waiting > 0 or intake.received - before >= TRICKLE
            backlog |= waited < SETTLING / 4 and intake.received > before
        drop_all(intake, TURN)
        self._pump.streaming = True
        self._durable({})

    def _tick(self) -> float:
        """Do what can wait for a quiet moment. Gives the time."""
        if self._journal:
            self._hand_over()
            self._journal.flush(self.monitor.counts.worked)
        for tracker in self._engine.trackers.values():
            tracker.buffer.tidy()
        now = self._wire.now()
        if now >= self._next_beat:
            on_time = now - self._next_beat < HEARTBEAT / 2
            self._next_beat = (self._next_beat if on_time else now) + HEARTBEAT
            self._beat()
        return now

    def _beat(self) -> None:
        self._pump.epoch = time.time() - self._wire.now()
        self._sockets.publish.send_multipart([STATUS.encode(), self._encode(self.monitor.beat())])
