"""The engine: messages in, estimates out, with no sockets, wall clock or global random state."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tracker.config import Config, load_config
from tracker.engine import state
from tracker.engine.feed import Feed
from tracker.engine.timeline import Timeline
from tracker.errors import Duplicate, Refusal, TrackerError, quoted, suggestion
from tracker.messages import Estimate, Message


class Engine:
    """All the trackers of a config, in process.

    `config` is what `load_config` takes or returns. With `live=False` the caller promises messages
    in time order: every gap is believed, and nothing is kept for late messages.

    Only `step`, `reset`, `status`, `snapshot`, `restore` and `warm_up` are public.
    """

    def __init__(self, config: Config | str | Path | Mapping[str, Any], *, live: bool = True):
        self.config = config = config if isinstance(config, Config) else load_config(config)
        self.timelines = {name: Timeline(config, name, live) for name in config.trackers}
        self.feeds = {n: Feed(n, sensor, config.limits) for n, sensor in config.sensors.items()}
        self._routes = {
            sensor: (feed, [t for n, t in self.timelines.items() if self._uses(n, sensor)])
            for sensor, feed in self.feeds.items()
        }

    def warm_up(self) -> None:
        """Compile now, so that no message waits for the compiler."""
        for timeline in self.timelines.values():
            timeline.targets.warm_up()

    def step(self, sensor: str, message: Message) -> dict[str, Estimate]:
        """Fuse a message. Returns an estimate for each tracker that accepted it, by name.

        Raises `Refusal`, and leaves the tracks untouched, if it is not valid or none accepted it.
        """
        route = self._routes.get(sensor)
        if route is None:
            hint = suggestion(sensor, self.feeds)
            raise Refusal("unknown_sensor", f"there is no sensor {quoted(sensor)}; {hint}")
        feed, timelines = route
        measurement = feed.read(message)
        answered = feed.replies.get((measurement.seq, measurement.t))
        if answered is not None and answered is next(reversed(feed.replies.values())):
            raise Duplicate(answered)  # a retry, however long ago its time has become
        estimates, refusal = {}, None
        for timeline in timelines:
            run = timeline.run
            try:
                estimates[timeline.name] = timeline.fuse(measurement)
            except Refusal as error:
                refusal = error
            if timeline.run != run:
                self._start_feeds(timeline.name)
        measurement.fresh = False
        if refusal and not estimates:
            raise refusal if answered is None else Duplicate(answered)
        feed.accept(measurement, estimates)
        return estimates

    def reset(self) -> None:
        """Forget every track and start a new run."""
        for timeline in self.timelines.values():
            timeline.start_run()
        for feed in self.feeds.values():
            feed.start_run()

    def status(self) -> dict[str, Any]:
        """The counts and health of each sensor and tracker."""
        return {
            "sensors": {name: feed.status() for name, feed in self.feeds.items()},
            "trackers": {name: timeline.status() for name, timeline in self.timelines.items()},
        }

    def snapshot(self) -> bytes:
        """The whole state. An engine restored from it gives the same estimates, bit for bit."""
        return state.dump(
            {
                "config": self.config.fingerprint,
                "sensors": {name: feed.snapshot() for name, feed in self.feeds.items()},
                "trackers": {name: line.snapshot() for name, line in self.timelines.items()},
            }
        )

    def restore(self, snapshot: bytes) -> None:
        """Go back to a snapshot that was taken with the same sensors, trackers and seed."""
        saved = state.load(snapshot)
        if saved["config"] != self.config.fingerprint:
            raise TrackerError("the snapshot was taken with other sensors, trackers or seed")
        for name, feed in self.feeds.items():
            feed.restore(saved["sensors"][name])
        for name, timeline in self.timelines.items():
            timeline.restore(saved["trackers"][name])

    def _uses(self, tracker: str, sensor: str) -> bool:
        return sensor in self.config.context(tracker).sensors

    def _start_feeds(self, tracker: str) -> None:
        for name, feed in self.feeds.items():
            if self._uses(tracker, name):
                feed.start_run()
