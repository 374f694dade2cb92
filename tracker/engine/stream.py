"""One sensor's stream of messages: reading them, and noticing gaps, restarts and retries."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from tracker.arrays import Indices, Vector
from tracker.engine.snapshot import pack_measurement, unpack_measurement
from tracker.engine.tally import Tally
from tracker.errors import Refusal
from tracker.estimators.base import State
from tracker.jit import routine
from tracker.jit.buffers import Buffer
from tracker.jit.bundles import Bundle
from tracker.messages import Estimate, Message, decode
from tracker.models.sensing.sensor import Role, Sensor
from tracker.models.sensors.odometry import Pace
from tracker.readings.checks import sent_pose
from tracker.readings.earth import Earth
from tracker.readings.measurement import Measurement
from tracker.readings.platform import Platform, Ride, place, remember
from tracker.readings.scan import Scan
from tracker.readings.scans import Scans
from tracker.settings import Limits

REPLIES_KEPT = 32
MOST = 2**63 - 1


class SensorStream(Bundle):
    accepted: int
    missing: int
    restarts: int
    newest_seq: int
    """−1 before the first."""
    newest_t: float
    stored: Scans
    """Its first slot holds the latest message, if a routine fused that."""
    is_stored: bool
    platform: Platform
    tally: Tally
    replies: tuple[Buffer, ...]
    """A ring of what numbered messages were answered, in msgpack. Empty where Python answered."""
    reply_seq: Indices
    reply_t: Vector
    slot: int
    """Of the ring, for the next reply."""

    def __init__(
        self, name: str, sensor: Sensor, limits: Limits, earth: Earth | None = None
    ) -> None:
        slots = REPLIES_KEPT + 1
        super().__init__(
            stored=Scans({name: sensor}), replies=tuple(Buffer() for _ in range(slots))
        )
        self.reply_seq, self.reply_t = np.zeros(slots, np.int64), np.zeros(slots)
        self._name, self._sensor, self._limits, self._earth = name, sensor, limits, earth
        self._label_row = sensor.columns.index(sensor.label) if sensor.label else None
        self.platform, self.tally = Platform(sensor), Tally(sensor)
        self._scan, self._placed = Scan.empty(len(sensor.columns)), False
        self._pace = Pace() if Role.STEER in sensor.roles else None
        self._answers: list[Any] = [None] * slots
        self._unknown = 0
        self.ride: Callable[[float], Ride] | None = None
        """Where a sensor that has a `platform` is at a time."""
        self._latest: Measurement | None = None
        self.start_run()

    @property
    def latest(self) -> Measurement | None:
        """The accepted measurement that arrived last."""
        if self.is_stored:
            self.stored.count = 1
            self._latest, self.is_stored, self.stored.count = self.stored[0], False, 0
        return self._latest

    def read(self, message: Message) -> Measurement:
        sensor, platform = self._sensor, self.platform
        try:
            if self._earth:
                read = self._earth.read(sensor, self._name, message, self._limits, self.latest)
                measurement, message = read
            else:
                measurement = sensor.read(self._name, message, self._limits, self.latest)
        except Refusal as refusal:
            if refusal.code != "missing_column" or bytes not in map(type, message):
                raise
            text = "the map's keys are bytes (msgpack's bin), and should be text (its str)"
            raise Refusal("missing_column", text) from None
        if self.ride:
            platform.carry(self._scan.fill(measurement, 0, sensor), self.ride(measurement.t))
            return self._scan.measurement(self._name, sensor)
        self._placed = platform.has_moved or not message.keys().isdisjoint(sensor.pose_keys)
        if not self._placed:
            return measurement
        platform.sent[:] = sent_pose(message, self._limits, sensor.pose_keys)
        place(platform, self._scan.fill(measurement, 0, sensor))
        return self._scan.measurement(self._name, sensor)

    def follow(self, measurement: Measurement) -> None:
        """Take the measurement that was read last as the latest."""
        self._latest, self.is_stored = measurement, False
        if self._placed:
            remember(self.platform, measurement.t)

    def is_retry(self, measurement: Measurement) -> bool:
        """Whether this is the latest numbered message again."""
        return measurement.seq is not None and is_retry(self, measurement.seq, measurement.t)

    def reply_to(self, measurement: Measurement) -> dict[str, Estimate] | None:
        """What a message with this number and time was answered, if that is still kept."""
        found = (self.reply_seq == measurement.seq) & (self.reply_t == measurement.t)
        return self._reply(int(found.argmax())) if found.any() else None

    def accept(self, measurement: Measurement, estimates: dict[str, Estimate]) -> None:
        seq, slot = measurement.seq, self.slot
        self.follow(measurement)
        self.tally.add(measurement)
        if self._pace and measurement.values.size:
            self._pace.hear(self._sensor, measurement.t)
        if self._label_row is not None:
            self._unknown += int((measurement.values[self._label_row] < 0).sum())
        self._answers[slot], self.replies[slot].used = estimates, 0
        count(self, -1 if seq is None else seq, measurement.t)

    def start_run(self) -> None:
        """Forget the messages of a run that has ended, but not the counts of all runs."""
        self._latest, self.is_stored, self.newest_seq, self.reply_t[:] = None, False, -1, math.nan
        self.platform.restore([])
        self.tally.restore({}, 0.0)
        self._pace = self._pace and Pace()

    def status(self) -> dict[str, Any]:
        readings, pace = self.tally.status(), self._pace
        timeout = {"timeout": pace.timeout} if pace and math.isfinite(pace.timeout) else {}
        return {
            "accepted": self.accepted,
            "missing": self.missing,
            "restarts": self.restarts,
            "unknown_labels": self._unknown,
            "t": self.latest.t if self.latest else None,
            "readings": readings | ({"outages": pace.outages} if pace else {}),
            **timeout,
        }

    def snapshot(self) -> State:
        """Of the replies, only the last is kept: a lockstep client retries no other."""
        last = self.slot - 1
        key = int(self.reply_seq[last]), float(self.reply_t[last])
        return self.status() | {
            "latest": pack_measurement(self.latest) if self.latest else None,
            "platform": self.platform.snapshot(),
            "pace": self._pace and self._pace.snapshot(),
            "newest": [self.newest_seq, self.newest_t] if self.newest_seq >= 0 else None,
            "replies": [] if math.isnan(key[1]) else [[*key, self._reply(last)]],
        }

    def restore(self, state: State) -> None:
        self.start_run()
        self._latest = latest = unpack_measurement(state["latest"]) if state["latest"] else None
        self.tally.restore(state.get("readings", {}), state["t"] or 0.0)
        self._pace = self._pace and Pace(*state.get("pace", ()))
        if "platform" in state:
            self.platform.restore(state["platform"])
        elif latest and latest.pose != self._sensor.place:  # the first release kept only this
            self.platform.sent[:3] = latest.pose
            remember(self.platform, latest.t)
        self.newest_seq, self.newest_t = state["newest"] or (-1, 0.0)
        last = self.slot - 1
        for self.reply_seq[last], self.reply_t[last], self._answers[last] in state["replies"]:
            self.replies[last].used = 0
        self.accepted, self.missing = state["accepted"], state["missing"]
        self.restarts, self._unknown = state["restarts"], state["unknown_labels"]

    def _reply(self, slot: int) -> dict[str, Estimate]:
        packed = self.replies[slot].contents()
        return decode(packed)["estimates"] if packed else self._answers[slot]


@routine
def is_retry(stream: SensorStream, seq: int, t: float) -> bool:
    last = (stream.slot + REPLIES_KEPT) % (REPLIES_KEPT + 1)
    return stream.reply_t[last] == t and stream.reply_seq[last] == seq


@routine
def count(stream: SensorStream, seq: int, t: float) -> None:
    """Count an accepted message. If it has a number, keep its reply and follow the numbering."""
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
