"""The service's one thread: the pump, and all that it leaves to Python."""

import math
import time
import traceback
from collections.abc import Callable
from typing import Any

import numpy as np

from tracker.engine import Engine
from tracker.engine.route import Route
from tracker.engine.scene import scene
from tracker.errors import Duplicate, Refusal, quoted, suggestion
from tracker.frames import Frames
from tracker.jit.buffers import Buffer
from tracker.jit.routines import CALLBACKS
from tracker.messages import (
    COMMANDS,
    PREDICT,
    RESET,
    SCENE,
    SET,
    STATUS,
    Estimate,
    Message,
    decode_name,
    encode,
    encoder,
)
from tracker.readings.names import Lexicon
from tracker.readings.packed import Packed
from tracker.readings.parser import UNTIDY
from tracker.service.access import Guard
from tracker.service.decoding import read_frame
from tracker.service.intake import ARRIVAL, Intake, drop_all, frames_at
from tracker.service.journal import Journal
from tracker.service.metronome import EARLY, Metronome
from tracker.service.monitor import Monitor
from tracker.service.notices import Notices
from tracker.service.pump import ENTRY, TURN, Pump, count_step, publish, pump, work
from tracker.service.sharing import Share
from tracker.service.sockets import Sockets
from tracker.service.wire import LISTEN, new_wire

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
            streamed=Packed(intake.buffer),
            request=Packed(Buffer()),
            routes=tuple(engine.routes.values()),
            sensors=(sensors := Lexicon(self._direct_sensors())),
            name=np.zeros((1, sensors.names.shape[1]), np.int64),
            callbacks=CALLBACKS,
            in_hand=-1,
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
        self._failure: Exception | None = None
        """What the message in hand has raised."""

    def _direct_sensors(self) -> dict[str, int]:
        """Python looks at each frame first for a share, or if no list may nest in its map."""
        streams = [] if self._share or self._limits.nesting < 2 else self._engine.streams.values()
        return {stream.name: k for k, stream in enumerate(streams) if not stream.reads_itself}

    def _guarded(self, routine: Callable[..., Any], *arguments: float) -> Any:
        """Call the pump. A callback that raises, as a user's model may, ends only its message."""
        pump = self._pump
        try:
            return routine(pump, *arguments)
        except Exception as error:
            if pump.in_hand < 0:
                raise
            socket, pump.in_hand, self._failure = pump.in_hand, -1, error
        pump.streaming = pump.asked = True
        (self._handle_streamed if socket == LISTEN else self._handle_request)(pump)
        return True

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
                self._guarded(pump, now + 1.5 * TICK, now + TICK)
        self._catch_up()
        self._beat()

    def _keep_time(self, metronome: Metronome, until: float) -> None:
        """Serve and publish predictions, up to a beat near this time if there is one."""
        spin = self._pump.spin
        while metronome.due < until + TICK / 2:
            self._guarded(pump, metronome.due - EARLY, math.inf)
            self._pump.spin = math.inf
            self._guarded(pump, max(metronome.due, self._wire.now() + 1e-6), math.inf)
            self._pump.spin = spin
            for name, estimate in metronome.beat(self._wire.now()):
                self._sockets.publish.send_multipart([name.encode(), self._encode(estimate)])
            if self._wire.now() > until - TICK / 2:
                return
        self._guarded(pump, until, math.inf)

    def _handle_streamed(self, _: Pump) -> None:
        buffer, at, began = self._intake.buffer, self._pump.at, self._pump.began
        name, *rest = frames_at(buffer, at)
        frame, arrival = rest[0] if len(rest) == 1 else None, buffer.reals[at + ARRIVAL]
        try:
            if not self._fuse(name, frame, arrival, began, streamed=True):
                self.monitor.passed += 1
        except Refusal as refusal:
            self.monitor.refuse(quoted(name.decode(errors="replace")), refusal)

    def _fuse(
        self, name: bytes, frame: bytes | None, arrival: float, began: float, streamed: bool
    ) -> Route | None:
        """Refuse a message that the pump has not fused, or tidy it and then step, publish and log.
        Gives None for another service's message."""
        outcome, failure, self._failure = self._pump.outcome, self._failure, None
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
            if failure:
                raise failure
            if outcome != UNTIDY:
                raise self._engine.routes[sensor].refusal(outcome, message)
            route, accepted = self._engine.fuse_tidied(sensor, message), place
            publish(self._pump, route)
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
        return route

    def _record(self, name: str, frame: bytes, t: Any, arrival: float) -> None:
        if self._log:
            self._hand_over()
            self._log.pending.append((name, frame, t, arrival))

    def _hand_over(self) -> None:
        """Give the log what the pump has gathered for it."""
        entries, logged = self._pump.entries, self._pump.logged
        if self._log and (end := entries.used // 8):
            words, reals = (
                view[:end].reshape(-1, ENTRY) for view in (entries.words, entries.reals)
            )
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
            stream = p.routes[route].stream
            reply = {"estimates": stream.reply(stream.last_reply)} | warning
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
            route = self._fuse(name, frame, now, now, streamed=False)
            return route.stream.reply(route.stream.last_reply) if route else None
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
        backlog = self._guarded(work, TURN) or intake.received > before
        backlog |= start - self._pump.last_streamed < SETTLING
        while backlog and (began := wire.now()) < start + intake.max_lag + DRAINING:
            before, waited = intake.received, 0.0
            while (now := wire.now()) < began + SETTLING:
                if now > start + intake.max_lag:
                    drop_all(intake, TURN)
                elif self._guarded(work, TURN):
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
