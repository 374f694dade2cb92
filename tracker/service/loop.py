"""The service's one thread: the pump, the measurements that it leaves to Python, and the beats."""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from tracker.engine import Engine
from tracker.engine.route import Route
from tracker.errors import Refusal, quoted, suggestion
from tracker.jit.buffers import Buffer
from tracker.jit.routines import CALLBACKS
from tracker.messages import EVENTS, STATUS, Estimate, decode_name, encode, encoder
from tracker.readings.names import Lexicon
from tracker.readings.packed import Packed
from tracker.readings.parser import UNTIDY
from tracker.service.access import Guard
from tracker.service.backlog import catch_up
from tracker.service.control import Control
from tracker.service.decoding import read_frame
from tracker.service.intake import Intake, drop_all, frames_at
from tracker.service.journal import Journal
from tracker.service.metronome import EARLY, Metronome
from tracker.service.monitor import Monitor
from tracker.service.notices import FAILURES, Notices
from tracker.service.pump import TURN, Pump, count_step, publish, pump, work
from tracker.service.recorder import Recorder
from tracker.service.reloading import Reloader
from tracker.service.sharing import Share
from tracker.service.sockets import Sockets
from tracker.service.systemd import Supervisor
from tracker.service.wire import LISTEN, new_wire

TICK = 0.025
"""Seconds between writes of the log. A logged message is at most two ticks behind."""
HEARTBEAT = 1.0


class Loop:
    """Runs a warm engine on open sockets."""

    def __init__(
        self,
        engine: Engine,
        sockets: Sockets,
        journal: Journal | None,
        guard: Guard | None,
        notices: Notices,
        share: Share | None,
        reloader: Reloader,
        supervisor: Supervisor,
    ) -> None:
        self._engine, self._sockets, self._journal = engine, sockets, journal
        self._notices, self._share, self._encode = notices, share, encoder()
        self._reloader, self._supervisor = reloader, supervisor
        log = journal.start(engine) if journal else None
        engine.events()  # those of the log's messages were published before the restart
        self._wire = wire = new_wire([sockets.listen, sockets.control, sockets.publish])
        self._intake = intake = Intake(wire)
        name = sockets.endpoints["control"]
        self.monitor = Monitor(name, engine, intake, log, guard, notices, bool(share))
        self._pump = Pump(
            wire=wire,
            intake=intake,
            streamed=Packed(intake.buffer),
            request=Packed(Buffer()),
            callbacks=CALLBACKS,
            in_hand=-1,
            counts=self.monitor.counts,
            logging=bool(journal),
            entries=Buffer(),
            logged=Buffer(),
            stamped=Buffer(),
            epoch=time.time() - wire.now(),
            streaming=True,
            asked=True,
            handle_streamed=self._handle_streamed,
        )
        self._recorder = Recorder(log, self._pump)
        self._control = control = Control(
            engine=engine,
            sockets=sockets,
            monitor=self.monitor,
            recorder=self._recorder,
            notices=notices,
            reloader=reloader,
            fuse=partial(self._fuse, streamed=False),
            catch_up=self._catch_up,
            configure=self._configure,
        )
        self._pump.assign(handle_request=control.answer, commit=control.commit)
        self._next_beat, self._stops = 0.0, 0
        self._failure: BaseException | None = None
        """What the message in hand has raised."""
        self._metronome: Metronome | None = None
        self._configure()

    def _configure(self) -> None:
        """Take the engine's config, at the start and after a reload."""
        engine, pump, now = self._engine, self._pump, self._wire.now()
        settings, limits = engine.config.service, engine.config.limits
        self._names = [*engine.routes]
        self._places = {name.encode(): k for k, name in enumerate(self._names)}
        # Python looks at each frame first for a share, or if no list may nest in its map.
        streams = [] if self._share or limits.nesting < 2 else engine.streams.values()
        pump.sensors = Lexicon({s.name: k for k, s in enumerate(streams) if not s.reads_itself})
        pump.assign(
            routes=tuple(engine.routes.values()), spin=settings.spin, stamps=settings.stamps
        )
        pump.name = np.zeros((1, pump.sensors.names.shape[1]), np.int64)
        pump.most_bytes = min(limits.message_bytes, 2**62)
        self._intake.configure(settings)
        heard, beats = self.monitor.counts.heard, self._metronome.beats if self._metronome else 0
        self._metronome = (
            Metronome(engine, settings.rate, heard, now, beats) if settings.rate else None
        )
        if self._share and engine.earth and not engine.config.earth().anchored:  # type: ignore[union-attr]
            self._notices.warn(
                "each share takes its own first fix as the origin, so their x and y differ: "
                "set `origin` in the config, or use only lat and lon",
                "origin",
            )

    def stop(self) -> None:
        """Make `run` finish what has arrived and return, or at once if it is told twice. Safe in a
        signal handler."""
        self._stops += 1

    def run(self) -> None:
        while not self._stops:
            now = self._tick()
            if self._metronome:
                self._keep_time(self._metronome, now + TICK)
            else:
                self._guarded(pump, now + 1.5 * TICK, now + TICK)
        self._supervisor.stopping()
        self._catch_up(final=True)
        drop_all(self._intake, TURN)
        self._publish_events()
        self._beat()

    def _guarded(self, routine: Callable[..., Any], *arguments: float) -> Any:
        """Call the pump. A callback that raises, as a user's model may, ends only its message."""
        pump = self._pump
        try:
            return routine(pump, *arguments)
        except FAILURES as error:
            if pump.in_hand < 0:
                raise
            socket, pump.in_hand, self._failure = pump.in_hand, -1, error
        for route in pump.routes:
            route.roll_back()
        pump.streaming = pump.asked = True
        (self._handle_streamed if socket == LISTEN else self._control.answer)(pump)
        return True

    def _keep_time(self, metronome: Metronome, until: float) -> None:
        """Serve and publish predictions, up to a beat near this time if there is one."""
        spin = self._pump.spin
        while metronome.due < until + TICK / 2:
            if self._wire.now() < metronome.due - EARLY:
                self._guarded(pump, metronome.due - EARLY, math.inf)
            self._pump.spin = math.inf
            self._guarded(pump, metronome.due, math.inf)
            self._pump.spin = spin
            for name, predict in metronome.beat(self._wire.now()):
                self._publish_prediction(name, predict)
            if self._wire.now() > until - TICK / 2:
                return
        self._guarded(pump, until, math.inf)

    def _publish_prediction(self, name: str, predict: Callable[[], Estimate]) -> None:
        try:
            estimate = predict()
            if self._pump.stamps:
                estimate["t_published"] = self._wire.now() + self._pump.epoch
            self._sockets.publish.send_multipart([name.encode(), self._encode(estimate)])
        except Refusal:
            return
        except FAILURES as error:
            self._notices.warn(f"{name}: {self._notices.bug(error)}", "internal")

    def _publish_events(self) -> None:
        """Once their messages are in the log, so that no restart can find them anew."""
        if events := self._engine.events():
            self._recorder.flush()
        for event in events:
            name = f"{EVENTS}{event['tracker']}".encode()
            self._sockets.publish.send_multipart([name, self._encode(event)])

    def _handle_streamed(self, _: Pump) -> None:
        name, *rest = frames_at(self._intake.buffer, self._pump.at)
        try:
            if not self._fuse(name, rest[0] if len(rest) == 1 else None, streamed=True):
                self.monitor.passed += 1
        except Refusal as refusal:
            self.monitor.refuse(quoted(name.decode(errors="replace")), refusal)

    def _fuse(self, name: bytes, frame: bytes | None, streamed: bool) -> Route | None:
        """Refuse a message that the pump has not fused, or tidy it and then step, publish and log.
        Gives None for another service's message."""
        pump, engine, failure, self._failure = self._pump, self._engine, self._failure, None
        if (place := self._places.get(name)) is None:
            if streamed and self._sockets.shared:
                return None
            raise self._unknown(name)
        sensor, accepted = self._names[place], -1
        whole, columns = (
            read_frame(frame, engine.config.limits),
            engine.config.sensors[sensor].columns,
        )
        if (message := self._share.of(whole, columns) if self._share else whole) is None:
            if streamed:
                return None
            raise Refusal("other_share", "the target is in another service's --share")
        try:
            if failure:
                raise failure
            if pump.outcome != UNTIDY:
                raise engine.routes[sensor].refusal(pump.outcome, message)
            route, accepted = engine.fuse_tidied(sensor, message), place
            publish(pump, route)
        except Refusal:
            raise
        except FAILURES as error:
            raise self._notices.bug(error) from error
        finally:
            # Refused messages too: a held one counts later, and the smoother uses a late one.
            frame = frame if frame and message is whole else self._encode(message)
            self._recorder.record(sensor, frame, message.get("t"), pump.arrival + pump.epoch)
            count_step(pump, accepted)
        return route

    def _unknown(self, name: bytes) -> Refusal:
        text = decode_name(name)
        if text.startswith("$"):
            return Refusal("unknown_request", f"requests such as {STATUS} go to the control socket")
        hint = suggestion(text, self._engine.routes)
        return Refusal("unknown_sensor", f"there is no sensor {quoted(text)}; {hint}")

    def _catch_up(self, final: bool) -> None:
        def pause() -> bool:
            self._recorder.flush()
            self._supervisor.feed_watchdog()
            return self._stops < 2

        queue = self._sockets.queue
        catch_up(self._pump, lambda: self._guarded(work, TURN), pause, queue, final)

    def _tick(self) -> float:
        """Do what can wait for a quiet moment. Gives the time."""
        if self._journal:
            self._recorder.hand_over()
            self._journal.flush(self.monitor.counts.worked)
        self._publish_events()
        for tracker in self._engine.trackers.values():
            tracker.buffer.tidy()
        if finished := self._reloader.finished():
            self._control.reload(*finished)
            self._pump.asked = True  # sending may have used up the socket's signal
            self._supervisor.ready("tracking")
        if self._reloader.start():
            self._supervisor.reloading()
        self._supervisor.feed_watchdog()
        now = self._wire.now()
        if now >= self._next_beat:
            on_time = now - self._next_beat < HEARTBEAT / 2
            self._next_beat = (self._next_beat if on_time else now) + HEARTBEAT
            self._beat()
        return now

    def _beat(self) -> None:
        self._pump.epoch = time.time() - self._wire.now()
        try:
            self._sockets.publish.send_multipart([STATUS.encode(), encode(self.monitor.beat())])
        except FAILURES as error:
            self._notices.bug(error)
