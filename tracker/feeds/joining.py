"""A runner joined to a service's sockets."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from tracker.client import Keys, Lockstep, Publisher, Subscriber
from tracker.errors import TrackerError
from tracker.feeds.runner import Feed, Outlet, Runner, Warn
from tracker.messages import EVENTS, FEED, SET

INTERVAL = 1.0
"""Seconds between a runner's reports."""


def publish(feed: Feed, publisher: Publisher, control: str | None, keys: Keys, warn: Warn) -> None:
    """With no `control`, every message is sent, and `$status` has no counts of the feed."""
    publisher.wait()
    with _reporting(feed, control, keys):
        for name, message in feed.run():
            if name != SET or not control:
                publisher.send(name, message)
                continue
            try:
                with Lockstep(control, timeout=10.0, retries=0, keys=keys) as client:
                    client.request(SET, message)
            except TrackerError as error:
                warn(f"{feed.name}: the pose that it sets is refused: {error}")


def forward(
    outlet: Outlet,
    trackers: list[str],
    endpoint: str,
    control: str | None,
    keys: Keys,
    count: float = math.inf,
) -> None:
    kind = _WithEvents if outlet.takes_events else Subscriber
    with (
        kind(endpoint, trackers, keys=keys) as subscriber,
        _reporting(outlet, control, keys),
    ):
        outlet.run(subscriber, count)


class _WithEvents(Subscriber):
    def __init__(self, endpoint: str, trackers: list[str], *, keys: Keys) -> None:
        super().__init__(endpoint, [*trackers, *(EVENTS + name for name in trackers)], keys=keys)

    def _wanted(self, name: str) -> bool:
        return super()._wanted(name if self._names else name.removeprefix(EVENTS))


@contextmanager
def _reporting(runner: Runner, control: str | None, keys: Keys) -> Iterator[None]:
    """Tells the service the runner's counts, and the runner the service's sensors. It stops the
    runner, and raises `TrackerError`, if the two count lengths in different units."""
    if control is None:
        yield
        return
    done, faults = threading.Event(), list[TrackerError]()
    client = Lockstep(control, timeout=2 * INTERVAL, retries=0, keys=keys)

    def report(ended: bool = False) -> None:
        with suppress(TrackerError):  # the service is away, or is older than feeds
            request = {"role": runner.role, "name": runner.name}
            reply = client.request(FEED, request | {"counts": None if ended else runner.report()})
            runner.sensors = reply["sensors"]
            try:
                runner.address.check_unit(reply["length_unit"])
            except TrackerError as fault:
                runner.stopping = True
                faults.append(fault)

    def keep_reporting() -> None:
        while not done.wait(INTERVAL):
            report()
        report(ended=True)
        client.close()

    report()
    (thread := threading.Thread(target=keep_reporting, daemon=True)).start()
    try:
        yield
    finally:
        done.set()
        thread.join()
    if faults:
        raise faults[0]
