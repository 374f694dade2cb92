"""One sensor's stream of messages: reading them, and noticing gaps, restarts and retries."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import msgpack
import numpy as np

from tracker.arrays import Indices, Vector
from tracker.engine.handover import reads_alike
from tracker.engine.snapshot import pack_measurement, unpack_measurement
from tracker.engine.tally import Tally
from tracker.errors import Refusal
from tracker.estimators.base import State
from tracker.jit import routine, subroutine
from tracker.jit.buffers import Buffer, alike
from tracker.jit.bundles import Bundle
from tracker.messages import Estimate, Message, encode
from tracker.models.sensing.sensor import Sensor
from tracker.readings.earth import Earth, GeographicPose
from tracker.readings.measurement import Measurement
from tracker.readings.parser import READ, parse
from tracker.readings.platform import Platform, Ride, has_moved
from tracker.readings.reader import Reader
from tracker.readings.scan import Scan
from tracker.readings.scans import Scans, append
from tracker.readings.tokens import Tokens
from tracker.settings import Limits

REPLIES_KEPT, BYTES_KEPT = 32, 1_000_000
"""Of the replies to numbered messages. The last is kept whatever its size."""
USUAL_REPLY = 2048
MOST = 2**63 - 1


class SensorStream(Bundle):
    reader: Reader
    earth: Earth
    was_anchored: bool
    """Before the message in hand."""
    platform: Platform
    posed: bool
    """Whether the message in hand has a pose, or is of a sensor that has moved."""
    carried: bool
    carry: Callable[[Scan], None]
    """Give the scan of a sensor that is `carried` the pose of its platform."""
    stored: Scans
    """The accepted message that arrived last, if there is one."""
    tally: Tally
    accepted: int
    missing: int
    restarts: int
    newest_seq: int
    """−1 before the first."""
    newest_t: float
    replies: tuple[Buffer, ...]
    """A ring of what numbered messages were answered, in msgpack."""
    reply_seq: Indices
    reply_t: Vector
    slot: int
    """Of the ring, for the next reply…"""
    last_reply: int
    """…and of the last."""

    def __init__(
        self, name: str, sensor: Sensor, limits: Limits, earth: Earth | None = None
    ) -> None:
        slots, reader = REPLIES_KEPT + 1, Reader(sensor.message_schema(), limits)
        super().__init__(reader=reader, earth=earth or Earth(None, 1.0), tally=Tally(sensor))
        self.name, self.sensor, self._limits = name, sensor, limits
        self.platform = sensor.new_platform(reader.sent[: len(sensor.pose_keys)])
        stages = sensor.stages(limits, earth)
        if earth and sensor.on_earth and sensor.pose_keys:
            stages.insert(0, GeographicPose(earth, self.platform, reader.sent, limits.magnitude))
        reader.stages, self.stored = tuple(stages), Scans({name: sensor})
        self.replies = alike(slots, USUAL_REPLY)
        self.reply_seq, self.reply_t = np.zeros(slots, np.int64), np.zeros(slots)
        self.reads_itself = type(sensor).read is not Sensor.read
        """Whether it is a user's model that overrides `read`, which then stands for the parser."""
        self.start_run()

    def ride_on(self, ride: Callable[[float], Ride]) -> None:
        """`ride` gives where the sensor is at a time, or raises `Refusal`."""
        self._ride = ride
        self.assign(carried=True, carry=_carry)

    @property
    def latest(self) -> Measurement | None:
        """The accepted measurement that arrived last."""
        return self.stored[0] if self.stored.count else None

    def read(self, message: Message) -> Measurement:
        """Raises `Refusal`. Call `follow` if the measurement is then accepted."""
        return self.take(message).measurement(self.name, self.sensor)

    def take(self, message: Message) -> Scan:
        """As `read`, with no copy."""
        reader, self.was_anchored = self.reader, self.earth.anchored
        try:
            if self.reads_itself:
                read = self.sensor.read(self.name, message, self._limits, self.latest)
                reader.scan.fill(read, 0, self.sensor)
                reader.posed, reader.sent[:] = read.pose != self.sensor.place, math.nan
                reader.sent[: 3 * reader.posed] = read.pose[: 3 * reader.posed]
            else:
                reader.read(message)
        except Refusal:
            self.earth.anchored = self.was_anchored
            raise
        _pose(self)
        return reader.scan

    def refusal(self, message: Message) -> Refusal:
        """The words for a message that the routine `read` has refused."""
        refusal, self.earth.anchored = self.reader.refusal(message), self.was_anchored
        return refusal

    def earlier_reply(self) -> dict[str, Estimate] | None:
        """What a message with the number and time of that in hand was answered, if it is kept."""
        wanted = self.reader.scan.seq, self.reader.scan.t
        slots = (k for k in self._kept() if (self.reply_seq[k], self.reply_t[k]) == wanted)
        return next(map(self.reply, slots), None)

    def _kept(self) -> list[int]:
        """The slots of the replies that can be given again, the newest first."""
        slots, size, times = list[int](), 0, self.reply_t.tolist()
        for slot in range(self.slot - 1, self.slot - 1 - REPLIES_KEPT, -1):
            size += self.replies[slot].used
            if math.isnan(times[slot]) or (slots and size > BYTES_KEPT):
                break
            slots.append(slot)
        return slots

    def reply(self, slot: int) -> dict[str, Estimate]:
        packed = self.replies[slot].contents()
        return msgpack.unpackb(packed, unicode_errors="surrogatepass")["estimates"]

    def start_run(self) -> None:
        """Forget the messages of a run that has ended, but not the counts of all runs."""
        self.stored.count, self.newest_seq, self.reply_t[:] = 0, -1, math.nan
        self.platform.restore([])
        self.tally.restore({}, 0.0, ())

    def status(self) -> dict[str, Any]:
        return {
            "accepted": self.accepted,
            "missing": self.missing,
            "restarts": self.restarts,
            "unknown_labels": self.tally.unknown_labels,
            "t": float(self.stored.heads["t"][0]) if self.stored.count else None,
            **self.tally.status(),
        }

    def snapshot(self) -> State:
        numbers, times = self.reply_seq.tolist(), self.reply_t.tolist()
        replies = [[numbers[k], times[k], self.replies[k].contents()] for k in self._kept()]
        return self.status() | {
            "latest": pack_measurement(latest) if (latest := self.latest) else None,
            "platform": self.platform.snapshot(),
            "pace": self.tally.pace.tolist() or None,
            "newest": [self.newest_seq, self.newest_t] if self.newest_seq >= 0 else None,
            "replies": replies,
        }

    def restore(self, state: State) -> None:
        self.start_run()
        self.tally.restore(state.get("readings", {}), state["t"] or 0.0, state.get("pace") or ())
        self.platform.restore(state.get("platform", []))
        if state["latest"]:
            self.stored.add(latest := unpack_measurement(state["latest"]))
            self.platform.last[:] = latest.pose
            self.platform.last[: len(self.platform.offset)] -= self.platform.offset
            if "platform" not in state and latest.pose != self.sensor.place:
                self.platform.sent[:] = math.nan  # the first release kept only this
                self.platform.sent[:3] = latest.pose
                self.platform.remember(self.stored.loader.scan)
        self.newest_seq, self.newest_t = state["newest"] or (-1, 0.0)
        for age, (seq, t, reply) in enumerate(state["replies"], 1):
            slot = self.slot - age  # earlier releases kept one, and that as a map
            self.reply_seq[slot], self.reply_t[slot] = seq, t
            self.replies[slot].fill(reply if type(reply) is bytes else encode({"estimates": reply}))
        self.accepted, self.missing = state["accepted"], state["missing"]
        self.restarts, self.tally.unknown_labels = state["restarts"], state["unknown_labels"]

    def take_over(self, old: "SensorStream", counting: bool) -> None:
        """Go on from a stream of other settings and, if `counting`, with its run's tally."""
        state = old.snapshot()
        if not reads_alike(old.sensor, self.sensor):
            state |= {"latest": None, "t": None, "platform": [], "pace": None}
        elif old.latest:
            state["latest"] = pack_measurement(replace(old.latest, sensor=self.name))
        self.restore(state if counting else state | {"readings": {}})
        if state["latest"]:  # its pose had the old offset in it
            self.platform.last[: len(self.platform.offset)] += self.platform.offset
            self.platform.last[: len(old.platform.offset)] -= old.platform.offset


def _carry(stream: SensorStream, scan: Scan) -> None:
    stream.platform.carry(scan, stream._ride(scan.t))


@subroutine
def read(stream: SensorStream, tokens: Tokens) -> int:
    """Into the reader's scan. Returns the parser's outcome."""
    stream.was_anchored = stream.earth.anchored
    outcome = parse(stream.reader, tokens)
    if outcome == READ:
        _pose(stream)
    return outcome


@routine
def _pose(stream: SensorStream) -> None:
    stream.posed = (stream.reader.posed or has_moved(stream.platform)) and not stream.carried
    if stream.posed:
        stream.platform.place(stream.reader.scan)
    elif stream.carried:
        stream.carry(stream.reader.scan)


@routine
def follow(stream: SensorStream) -> None:
    """Take the message that was read last as the latest."""
    scan = stream.reader.scan
    scan.sensor = stream.stored.count = 0
    append(stream.stored, scan)
    if stream.posed:
        stream.platform.remember(scan)


@subroutine
def is_retry(stream: SensorStream, scan: Scan) -> bool:
    """Whether this is the latest numbered message again."""
    last = (stream.slot + REPLIES_KEPT) % (REPLIES_KEPT + 1)
    return stream.reply_t[last] == scan.t and stream.reply_seq[last] == scan.seq


@routine
def count(stream: SensorStream) -> None:
    """Count an accepted message. If it has a number, keep its reply and follow the numbering."""
    seq, t, stream.last_reply = stream.reader.scan.seq, stream.reader.scan.t, stream.slot
    stream.accepted += 1
    if seq < 0:
        return
    stream.reply_seq[stream.slot], stream.reply_t[stream.slot] = seq, t
    stream.slot = (stream.slot + 1) % len(stream.reply_t)
    stream.reply_t[stream.slot] = math.nan
    if seq > stream.newest_seq >= 0:
        stream.missing += min(seq - stream.newest_seq - 1, MOST - stream.missing)
    elif stream.newest_seq >= 0:
        if t <= stream.newest_t:  # a late message fills a gap
            stream.missing -= stream.missing > 0 and seq < stream.newest_seq
            return
        stream.restarts += 1  # a later time under an earlier number
    stream.newest_seq, stream.newest_t = seq, t
