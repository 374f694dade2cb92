"""The requests on the control socket that the pump leaves to Python, and the end of a reload."""

import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any

from tracker.engine import Engine
from tracker.engine.route import Route
from tracker.engine.scene import scene
from tracker.errors import Duplicate, Refusal, TrackerError, quoted, suggestion
from tracker.messages import (
    COMMANDS,
    FEED,
    PREDICT,
    RELOAD,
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
from tracker.service.decoding import read_frame
from tracker.service.intake import frames_at
from tracker.service.monitor import Monitor
from tracker.service.notices import FAILURES, Notices
from tracker.service.pump import Pump
from tracker.service.recorder import Recorder
from tracker.service.reloading import Address, Reloader
from tracker.service.sockets import Sockets

Reply = dict[str, Any]


@dataclass(eq=False)
class Control:
    engine: Engine
    sockets: Sockets
    monitor: Monitor
    recorder: Recorder
    notices: Notices
    reloader: Reloader
    fuse: Callable[[bytes, bytes | None], Route | None]
    """Step, publish and log a sensor's frame, or raise `Refusal`."""
    catch_up: Callable[[bool], None]
    """Work off the stream's backlog. It is told whether the run is about to end."""
    configure: Callable[[], None]
    """Called once the engine has another config."""
    _encode: Callable[[Any], bytes] = field(default_factory=encoder)

    def answer(self, pump: Pump) -> None:
        """The request in hand."""
        address, (name, *rest) = _request(pump)
        frame = rest[0] if len(rest) == 1 else None
        try:
            if not name.startswith(b"$"):
                reply = {"estimates": self._step(name, frame)} | self.recorder.flush()
            elif name == RELOAD.encode():
                self.reloader.ask(address)
                return
            else:
                request = read_frame(frame, self.engine.config.limits) if rest else {}
                reply = self._obey(decode_name(name), request)
            packed = self._encode(reply)
        except FAILURES as error:
            refusal = error if isinstance(error, Refusal) else self.notices.bug(error)
            packed = encode({"error": refusal.text, "code": refusal.code} | self.recorder.flush())
        self.sockets.control.send_multipart([*address, packed])

    def commit(self, pump: Pump, route: int, start: int, end: int, t: float, arrival: float) -> int:
        """See `Pump.commit`."""
        stream, frame = pump.routes[route].stream, pump.request.buffer.data[start:end].tobytes()
        self.recorder.record(stream.name, frame, t, arrival)
        if warning := self.recorder.flush():
            reply = {"estimates": stream.reply(stream.last_reply)} | warning
            self.sockets.control.send_multipart([*_request(pump)[0], self._encode(reply)])
        return bool(warning)

    def reload(self, prepared: Future[Engine], asking: list[Address]) -> None:
        """Go on with another config. If anything is wrong with that, nothing changes."""
        engine, reply = self.engine, Reply()
        try:
            self.recorder.flush()
            restarted = engine.reload(prepared.result())
        except FAILURES as error:
            text = str(error if isinstance(error, TrackerError) else self.notices.bug(error))
            reply |= {"error": f"nothing has changed: {text}", "code": "bad_config"}
            self.notices.say(f"not reloaded, and {reply['error']}")
        else:
            if self.recorder.log:
                self.recorder.log.reconfigure(engine.config)
            self.monitor.reconfigure()
            self.configure()
            reply |= {"run": self._runs(), "restarted": restarted}
            if fixed := self.sockets.fixed_settings(engine.config):
                reply["warning"] = f"{' and '.join(fixed)} will change at the next start"
            afresh = f"; a new run starts for {', '.join(restarted)}" * bool(restarted)
            self.notices.say("; ".join(filter(None, [f"reloaded{afresh}", reply.get("warning")])))
        for address in filter(None, asking):
            packed = self._encode(reply | self.recorder.flush())
            self.sockets.control.send_multipart([*address, packed])

    def _step(self, name: bytes, frame: bytes | None) -> dict[str, Estimate] | None:
        self.monitor.counts.asked += 1
        try:
            route = self.fuse(name, frame)
        except Refusal as refusal:
            self.monitor.refuse(quoted(name.decode(errors="replace")), refusal)
            if isinstance(refusal, Duplicate) and refusal.estimates is not None:
                return refusal.estimates
            raise
        return route.stream.reply(route.stream.last_reply) if route else None

    def _obey(self, name: str, request: Message) -> Reply:
        engine, config = self.engine, self.engine.config
        if name == STATUS:
            return self.monitor.status()
        if name == SCENE:
            return scene(engine, request.get("config") is True)
        if name == FEED:
            self.monitor.feeds.take(request)
            kinds = {name: sensor.type for name, sensor in config.sensors.items()}
            sensors = None if self.sockets.shared else kinds
            return {"sensors": sensors, "length_unit": config.length_unit}
        if name == PREDICT:
            return {"estimates": engine.predict(request.get("t"))}  # type: ignore[arg-type]
        if name not in COMMANDS:
            hint = suggestion(name, (STATUS, PREDICT, RELOAD, *COMMANDS))
            raise Refusal("unknown_request", f"there is no request {quoted(name)}; {hint}")
        if not engine.has_obeyed(request):
            engine.check(name, request)
            self.catch_up(name == RESET)
            engine.obey(name, request)
            self.recorder.record(name, encode(request), None, time.time())
            if name == RESET:
                self.notices.warn("reset by a client: a new run starts with no tracks", "reset")
        reply: Reply = {"run": self._runs()}
        if name == RESET and (ignored := [quoted(key) for key in request if key != "token"]):
            reply["warning"] = f"{RESET} ignores {', '.join(ignored[:8])}; {SET} places a target"
        return reply | self.recorder.flush()

    def _runs(self) -> dict[str, int]:
        return {name: tracker.run for name, tracker in self.engine.trackers.items()}


def _request(pump: Pump) -> tuple[list[bytes], list[bytes]]:
    """Its address and the rest. The address ends at REQ's empty frame, which a DEALER may lack."""
    frames = frames_at(pump.request.buffer, 0)
    start = frames.index(b"", 0, -1) + 1 if b"" in frames[:-1] else 1
    return frames[:start], frames[start:]
