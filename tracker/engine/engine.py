"""The engine: messages in, estimates out, with no sockets, wall clock or global random state."""

import hashlib
from collections import deque
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from tracker.config import Config, load_config
from tracker.engine import snapshot as snapshots
from tracker.engine.carrier import ride_on
from tracker.engine.dict_reply import Dicts, fuse_dict, fuse_to_dicts
from tracker.engine.handover import same_frame
from tracker.engine.lookouts import post_lookouts
from tracker.engine.packed_reply import fuse_to_bytes, pack_reply
from tracker.engine.requests import read_placement, read_tracker
from tracker.engine.route import FUSED, Route, fuse_read
from tracker.engine.stream import SensorStream
from tracker.engine.tracker import Tracker
from tracker.errors import Refusal, TrackerError, quoted, suggestion
from tracker.events.lookout import Event
from tracker.jit.buffers import Buffer
from tracker.jit.bundles import link_deferred
from tracker.jit.compiler import COMPILING
from tracker.jit.routines import entry_of, raised
from tracker.messages import COMMANDS, RESET, SET, Estimate, Message, decode, encode
from tracker.readings.packed import Packed, Repacked
from tracker.readings.parser import UNTIDY
from tracker.readings.reader import LATEST_TIME
from tracker.readings.refusals import checked_number

TOKENS_KEPT = 32
"""Commands that are known again if they are retried."""


class Engine:
    """All the trackers of a config, in process.

    `config` is what `load_config` takes or returns. With `live=False` the caller promises messages
    in time order: every gap is believed, and nothing is kept for late messages.

    Public are only `step`, `predict`, `events`, `set`, `reset`, `status`, `snapshot`, `restore`
    and `warm_up`.
    """

    def __init__(self, config: Config | str | Path | Mapping[str, Any], *, live: bool = True):
        self.config = config = config if isinstance(config, Config) else load_config(config)
        self.earth = config.earth()
        self.trackers = {name: Tracker(config, name, live, self.earth) for name in config.trackers}
        post_lookouts(config, self.trackers, self.earth)
        self._lookouts = [t.lookout for t in self.trackers.values() if t.watched]
        self.streams = {
            name: SensorStream(name, sensor, config.limits, self.earth)
            for name, sensor in config.sensors.items()
        }
        self.routes = {
            name: Route(stream, self._fed_by(name), bool(self.earth))
            for name, stream in self.streams.items()
        }
        for tracker in self.trackers.values():
            tracker.on_restart = [self.streams[name].start_run for name in tracker.context.sensors]
        self.carry(self.streams)
        self._direct = {
            n: r for n, r in self.routes.items() if COMPILING and not r.stream.reads_itself
        }
        """The routes that can take a dict as it is."""
        self._tokens = deque[bytes](maxlen=TOKENS_KEPT)

    def warm_up(self) -> None:
        """Compile now, so that no message waits for the compiler."""
        for tracker in self.trackers.values():
            for named in (False, True):
                tracker.warm_up(named)
        link_deferred()
        if COMPILING:
            _ = self._dicts, self._fuse_dict, Repacked()

    def step(self, sensor: str, message: Message) -> dict[str, Estimate]:
        """Fuse a message. Returns an estimate for each tracker that accepted it, by name.

        Raises `Refusal`, and leaves the tracks untouched, if it is not valid or none accepted it.
        """
        route, estimates = self._direct.get(sensor), {}  # type: ignore[var-annotated]
        if route is None:
            stream = self.fuse_tidied(sensor, message).stream
            return stream.reply(stream.last_reply)
        try:
            outcome = self._fuse_dict(route, self._dicts, id(message), id(estimates))
            if outcome == FUSED:
                return estimates
            if outcome == UNTIDY:
                tokens = route.stream.reader.tidied(message)
                outcome = fuse_to_dicts(route, tokens, self._dicts, id(estimates))
        except BaseException as failure:
            error = raised(failure) if isinstance(failure, SystemError) else failure
            route.roll_back()
            raise error from error.__cause__
        if outcome != FUSED:
            raise route.refusal(outcome, message)
        return estimates

    def fuse_tidied(self, sensor: str, message: Message) -> Route:
        """As `step`, but the estimates are left as the `last_reply` of the route's stream."""
        route = self.routes.get(sensor)
        if route is None:
            hint = suggestion(sensor, self.routes)
            raise Refusal("unknown_sensor", f"there is no sensor {quoted(sensor)}; {hint}")
        try:
            if route.stream.reads_itself:
                route.stream.take(message)
                if (outcome := fuse_read(route)) == FUSED:
                    pack_reply(route)
            else:
                outcome = fuse_to_bytes(route, route.stream.reader.tidied(message))
        except BaseException:
            route.roll_back()
            raise
        if outcome != FUSED:
            raise route.refusal(outcome, message)
        return route

    def rerun(self, name: str, frame: bytes) -> None:
        """Take one of a log's inputs again, with no Python for the usual one. It raises as it did
        when it first came."""
        route, outcome = self._direct.get(name), UNTIDY
        if route:
            self._frame.buffer.fill(frame)
            self._frame.end = len(frame)
            try:
                outcome = fuse_to_bytes(route, self._frame)
            except BaseException:
                route.roll_back()
                raise
        if outcome == UNTIDY:
            (self.obey if name in COMMANDS else self.fuse_tidied)(name, decode(frame))
        elif route and outcome != FUSED:
            raise route.refusal(outcome, decode(frame))

    def predict(self, t: float) -> dict[str, Estimate]:
        """By tracker of position: all its targets at this time. Nothing changes.

        A time in the past, within the late window, gets what the messages up to then give.
        """
        t = checked_number("t", t, LATEST_TIME)
        placed = (tracker for tracker in self.trackers.values() if tracker.settings.has_position)
        return {tracker.name: self.prediction(tracker, t) for tracker in placed}

    def events(self) -> list[Event]:
        """The crossings, entries, exits and approaches since the last call."""
        return [event for lookout in self._lookouts for event in lookout.take()]

    def prediction(self, tracker: Tracker, t: float) -> Estimate:
        estimate = tracker.predict(t)
        if self.earth and (frame := self.earth.frame):
            estimate.update(
                (key, cells.tolist()) for key, cells in frame.on_earth(estimate).items()
            )
        return estimate

    def set(self, tracker: str | None = None, target: str | None = None, **states: float) -> None:
        """Tell a single or named target's filter where it is, as in `set("robot", x=1, y=2)`.

        `noise_STATE` gives a standard deviation. If it raises `Refusal`, nothing has changed.
        """
        self.obey(SET, {"target": target} | ({"tracker": tracker} if tracker else {}) | states)

    def check(self, command: str, request: Message) -> None:
        """Raise `Refusal` for one of the `COMMANDS` that no message could make right."""
        if command == SET:
            read_tracker(request, self.config)

    def obey(self, command: str, request: Message) -> None:
        """Carry out one of the `COMMANDS`."""
        if command == RESET:
            self.reset()
        else:
            name, placement = read_placement(request, self.config, self.earth)
            self.trackers[name].place(placement)
        if (token := request.get("token")) is not None:
            self._tokens.append(_digest(token))

    def has_obeyed(self, request: Message) -> bool:
        """Whether a command is one that a client is sending again."""
        return (token := request.get("token")) is not None and _digest(token) in self._tokens

    def carry(self, streams: Mapping[str, SensorStream]) -> None:
        """Let the trackers here give their poses to those of these sensors that have a platform."""
        for name, stream in streams.items():
            if platform := (sensor := self.config.sensors[name]).platform:
                stream.ride_on(partial(ride_on, self.trackers[platform], sensor))

    def take_over(self, old: "Engine") -> list[str]:
        """Go on from an engine of another config, which stays as it is. Returns the trackers that
        both have, and that cannot keep their tracks."""
        if self.earth and old.earth and same_frame(old.config, self.config):
            self.earth.restore(old.earth.snapshot())
        both = [name for name in self.trackers if name in old.trackers]
        kept = [name for name in both if self.trackers[name].take_over(old.trackers[name])]
        for name, route in self.routes.items():
            if name in old.streams:
                route.stream.take_over(
                    old.streams[name], all(t.name in kept for t in route.trackers)
                )
        self._tokens = old._tokens.copy()
        return [name for name in both if name not in kept]

    def reload(self, fresh: "Engine") -> list[str]:
        """Become a new engine that has taken over from this one. If that fails, nothing changes."""
        restarted = fresh.take_over(self)
        vars(self).update(vars(fresh))
        return restarted

    def reset(self) -> None:
        """Forget every track and start a new run."""
        for tracker in self.trackers.values():
            tracker.start_run()
        for stream in self.streams.values():
            stream.start_run()
        if self.earth:
            self.earth.restore(None)

    def status(self) -> dict[str, Any]:
        """The counts and health of each sensor and tracker."""
        return {
            "sensors": {name: stream.status() for name, stream in self.streams.items()},
            "trackers": {name: tracker.status() for name, tracker in self.trackers.items()},
        }

    def snapshot(self) -> bytes:
        """The whole state. An engine restored from it gives the same estimates, bit for bit."""
        return self.capture()()

    def capture(self) -> Callable[[], bytes]:
        """Copy the state, which is quick. Any thread can then make the `snapshot` of it."""
        state = {
            "config": self.config.fingerprint,
            "tokens": [*self._tokens],
            "origin": self.earth and self.earth.snapshot(),
            "sensors": {name: stream.snapshot() for name, stream in self.streams.items()},
            "trackers": {name: tracker.snapshot() for name, tracker in self.trackers.items()},
        }
        return partial(snapshots.dump, state)

    def restore(self, snapshot: bytes) -> None:
        """Go back to a snapshot that was taken with the same sensors, trackers and seed."""
        version, saved = snapshots.load(snapshot)
        if saved["config"] != self.config.fingerprint:
            raise TrackerError("the snapshot was taken with other sensors, trackers or seed")
        self._tokens = deque(saved.get("tokens", ()), TOKENS_KEPT)
        if self.earth:
            self.earth.restore(saved["origin"])
        for name, stream in self.streams.items():
            stream.restore(saved["sensors"][name])
        for name, tracker in self.trackers.items():
            state = saved["trackers"][name]
            tracker.restore(tracker.upgrade(state) if version == 1 else state)

    @cached_property
    def _dicts(self) -> Dicts:
        return Dicts()

    @cached_property
    def _frame(self) -> Packed:
        return Packed(Buffer())

    @cached_property
    def _fuse_dict(self) -> Callable[..., int]:
        return entry_of(fuse_dict)

    def _fed_by(self, sensor: str) -> list[Tracker]:
        return [tracker for tracker in self.trackers.values() if sensor in tracker.context.sensors]


def _digest(token: Any) -> bytes:
    return hashlib.sha256(encode(token)).digest()[:16]
