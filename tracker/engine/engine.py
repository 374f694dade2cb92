"""The engine: messages in, estimates out, with no sockets, wall clock or global random state."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from tracker.config import Config, load_config
from tracker.engine import snapshot as snapshots
from tracker.engine.carrier import ride_on
from tracker.engine.objects import Objects, fuse_dict
from tracker.engine.requests import read_placement
from tracker.engine.route import Route
from tracker.engine.stream import SensorStream
from tracker.engine.tally import Tally
from tracker.engine.tracker import Tracker
from tracker.errors import Duplicate, Refusal, TrackerError, quoted, suggestion
from tracker.estimators.base import State
from tracker.jit.routines import entry_of, link
from tracker.messages import RESET, SET, Estimate, Message
from tracker.models.sensing.sensor import LATEST_TIME
from tracker.readings.checks import checked_number
from tracker.readings.scans import load


class Engine:
    """All the trackers of a config, in process.

    `config` is what `load_config` takes or returns. With `live=False` the caller promises messages
    in time order: every gap is believed, and nothing is kept for late messages.

    Public are only `step`, `predict`, `set`, `reset`, `status`, `snapshot`, `restore`, `warm_up`.
    """

    def __init__(self, config: Config | str | Path | Mapping[str, Any], *, live: bool = True):
        self.config = config = config if isinstance(config, Config) else load_config(config)
        self.trackers = {name: Tracker(config, name, live) for name in config.trackers}
        self.earth = config.earth()
        self.routes = {
            name: Route(name, sensor, config.limits, self._fed_by(name), self.earth)
            for name, sensor in config.sensors.items()
        }
        self.streams = {name: route.stream for name, route in self.routes.items()}
        self.carry(self.streams)
        self._compiled: dict[str, Route] = {}
        """The routes that have become usable."""

    def warm_up(self) -> None:
        """Compile now, so that no message waits for the compiler."""
        for tracker in self.trackers.values():
            for named in (False, True):
                tracker.warm_up(named)
        Tally.warm_up()
        link(load, fuse_dict, self._objects.next.func)  # type: ignore[attr-defined]

    def step(self, sensor: str, message: Message) -> dict[str, Estimate]:
        """Fuse a message. Returns an estimate for each tracker that accepted it, by name.

        Raises `Refusal`, and leaves the tracks untouched, if it is not valid or none accepted it.
        """
        route, estimates = self._compiled.get(sensor), {}  # type: ignore[var-annotated]
        if route and self._fuse_dict(route, self._objects, id(message), id(estimates)):
            return estimates
        return self.step_in_python(sensor, message)

    def step_in_python(self, sensor: str, message: Message) -> dict[str, Estimate]:
        """The same for any message, where the routines of a `Route` take only the usual one."""
        route = self.routes.get(sensor)
        if route is None:
            hint = suggestion(sensor, self.routes)
            raise Refusal("unknown_sensor", f"there is no sensor {quoted(sensor)}; {hint}")
        stream, frame = route.stream, self.earth.frame if self.earth else None
        measurement = stream.read(message)
        if stream.is_retry(measurement):  # however long ago its time has become
            raise Duplicate(stream.reply_to(measurement))
        estimates, refusal = {}, None
        for tracker in route.trackers:
            run = tracker.run
            try:
                estimates[tracker.name] = tracker.fuse(measurement)
            except Refusal as error:
                refusal = error
            for name in tracker.context.sensors if tracker.run != run else ():
                self.streams[name].start_run()
        measurement.fresh = False
        if refusal and not estimates:
            if self.earth and refusal.code != "held":  # a held one may yet be fused
                self.earth.frame = frame
            answered = stream.reply_to(measurement)
            raise refusal if answered is None else Duplicate(answered)
        if self.earth:
            for estimate in estimates.values():
                self.earth.add_degrees(estimate)
        stream.accept(measurement, estimates)
        if route.learn_from(measurement):
            self._compiled[sensor] = route
        return estimates

    def predict(self, t: float) -> dict[str, Estimate]:
        """By tracker of position: all its targets at this time. Nothing changes.

        A time in the past, within the late window, gets what the messages up to then give.
        """
        t = checked_number("t", t, LATEST_TIME)
        own = (tracker for tracker in self.trackers.values() if tracker.settings.has_position)
        return {tracker.name: self.prediction(tracker, t) for tracker in own}

    def prediction(self, tracker: Tracker, t: float) -> Estimate:
        estimate = tracker.predict(t)
        if self.earth:
            self.earth.add_degrees(estimate)
        return estimate

    def set(self, tracker: str | None = None, target: str | None = None, **states: float) -> None:
        """Tell a single or named target's filter where it is, as in `set("robot", x=1, y=2)`.

        `noise_STATE` gives a standard deviation. If it raises `Refusal`, nothing has changed.
        """
        self.obey(SET, {"target": target} | ({"tracker": tracker} if tracker else {}) | states)

    def obey(self, command: str, request: Message) -> None:
        """Carry out one of the `COMMANDS`."""
        if command == RESET:
            self.reset()
            return
        name, placement = read_placement(request, self.config, self.earth)
        self.trackers[name].place(placement)

    def carry(self, streams: Mapping[str, SensorStream]) -> None:
        """Let the trackers here give their poses to those of these sensors that have a platform."""
        for name, stream in streams.items():
            if platform := (sensor := self.config.sensors[name]).platform:
                stream.ride = partial(ride_on, self.trackers[platform], sensor)

    def take_over(self, other: "Engine") -> None:
        """Go on with the tracks of an engine whose config `check_retuned` accepts."""
        self._restore(*snapshots.load(other.snapshot()))
        for tracker in self.trackers.values():
            tracker.forget_past()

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
            "origin": self.earth and self.earth.snapshot(),
            "sensors": {name: stream.snapshot() for name, stream in self.streams.items()},
            "trackers": {name: own.snapshot() for name, own in self.trackers.items()},
        }
        return partial(snapshots.dump, state)

    def restore(self, snapshot: bytes) -> None:
        """Go back to a snapshot that was taken with the same sensors, trackers and seed."""
        version, saved = snapshots.load(snapshot)
        if saved["config"] != self.config.fingerprint:
            raise TrackerError("the snapshot was taken with other sensors, trackers or seed")
        self._restore(version, saved)

    def _restore(self, version: int, saved: State) -> None:
        if self.earth:
            self.earth.restore(saved["origin"])
        for name, stream in self.streams.items():
            stream.restore(saved["sensors"][name])
        for name, tracker in self.trackers.items():
            state = saved["trackers"][name]
            tracker.restore(tracker.upgrade(state) if version == 1 else state)

    @cached_property
    def _objects(self) -> Objects:
        return Objects()

    @cached_property
    def _fuse_dict(self) -> Callable[..., bool]:
        return entry_of(fuse_dict)

    def _fed_by(self, sensor: str) -> list[Tracker]:
        return [tracker for tracker in self.trackers.values() if sensor in tracker.context.sensors]
