"""The one way of a message from its sensor through its trackers.

It runs in routines. They call Python back for what is rare, and a `Route` words their refusals.
"""

from collections.abc import Callable, Sequence

import numpy as np

from tracker.arrays import Indices
from tracker.engine.degrees import add_degrees
from tracker.engine.stream import SensorStream, follow, is_retry, read
from tracker.engine.tally import count_readings
from tracker.engine.tracker import Tracker, fuse_scan, report_of
from tracker.errors import Duplicate, Refusal
from tracker.estimators.report import Report
from tracker.jit import routine
from tracker.jit.bundles import Bundle
from tracker.messages import Message
from tracker.readings.parser import CRAMPED, READ, REFUSED
from tracker.readings.texts import Texts
from tracker.readings.tokens import Tokens

FUSED = READ
RETRIED, DECLINED = CRAMPED + 1, CRAMPED + 2
"""Beside the parser's outcomes: the latest numbered message again, and one that no tracker took."""


class Route(Bundle):
    stream: SensorStream
    trackers: tuple[Tracker, ...]
    ranks: Indices
    """The sensor's, in each tracker."""
    took: int
    """How many of them took the message in hand."""
    in_hand: int
    """Which of them is fusing it, or −1."""
    name: Texts
    add_degrees: Callable[[Report], None]
    spans: Indices
    """By tracker that took it: where in the packed reply its name and its estimate start. Then
    the end."""

    def __init__(self, stream: SensorStream, trackers: Sequence[Tracker], on_earth: bool) -> None:
        super().__init__(stream=stream, trackers=tuple(trackers), name=Texts([stream.name]))
        self.in_hand = -1
        self.ranks = np.array([tracker.clock.ranks[stream.name] for tracker in trackers], np.int64)
        self.spans = np.zeros(2 * len(trackers) + 1, np.int64)
        if on_earth:
            self.assign(add_degrees=_add_degrees)

    def roll_back(self) -> None:
        """After `fuse` has raised, as a user's model may: put right the tracker that it was in."""
        k, self.in_hand = self.in_hand, -1
        if k >= 0:
            self.trackers[k].roll_back()

    def refusal(self, outcome: int, message: Message) -> Refusal:
        """The words for an outcome of `fuse`. It has to be asked for, once."""
        stream = self.stream
        if outcome == REFUSED:
            return stream.refusal(message)
        if outcome == RETRIED:  # however long ago its time has become
            return Duplicate(stream.earlier_reply())
        refusal = self.trackers[-1].refusal
        if refusal.code != "held":  # a held one may yet be fused
            stream.earth.anchored = stream.was_anchored
        answered = stream.earlier_reply()
        return refusal if answered is None else Duplicate(answered)


@routine
def fuse(route: Route, tokens: Tokens) -> int:
    """Read, check and fuse a message. If it is `FUSED`, reply and then `count` the message."""
    outcome = read(route.stream, tokens)
    return fuse_read(route) if outcome == READ else outcome


@routine
def fuse_read(route: Route) -> int:
    stream, scan, route.took = route.stream, route.stream.reader.scan, 0
    if is_retry(stream, scan):
        return RETRIED
    for k in range(len(route.trackers)):
        tracker, scan.sensor, route.in_hand = route.trackers[k], route.ranks[k], k
        tracker.took, route.in_hand = fuse_scan(tracker, scan), -1
        route.took += tracker.took
        if tracker.took and stream.earth.anchored:
            route.add_degrees(report_of(tracker, scan))
    if len(route.trackers) and not route.took:
        return DECLINED
    count_readings(stream.tally, scan)
    follow(stream)
    return FUSED


@routine
def _add_degrees(route: Route, report: Report) -> None:
    add_degrees(route.stream.earth, report)
