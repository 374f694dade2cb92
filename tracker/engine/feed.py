"""One sensor's stream of messages: reading them, and noticing gaps, restarts and retries."""

from typing import Any

from tracker.engine.state import pack_measurement, unpack_measurement
from tracker.estimators.base import State
from tracker.messages import Estimate, Message
from tracker.models.sensors.base import Measurement, Sensor
from tracker.settings import Limits

REPLIES_KEPT = 32


class Feed:
    def __init__(self, name: str, sensor: Sensor, limits: Limits) -> None:
        self._name, self._sensor, self._limits = name, sensor, limits
        self._label_row = sensor.columns.index(sensor.label) if sensor.label else None
        self.latest: Measurement | None = None
        """The accepted measurement that arrived last."""
        self.replies: dict[tuple[int | None, float], dict[str, Estimate]] = {}
        """What the latest messages were answered, by `seq` and `t`, the oldest first."""
        self._newest: tuple[int, float] | None = None
        self._accepted = self._missing = self._restarts = self._unknown = 0

    def read(self, message: Message) -> Measurement:
        return self._sensor.read(self._name, message, self._limits, self.latest)

    def accept(self, measurement: Measurement, estimates: dict[str, Estimate]) -> None:
        self.latest = measurement
        self._accepted += 1
        if self._label_row is not None:
            self._unknown += int((measurement.values[self._label_row] < 0).sum())
        if (seq := measurement.seq) is not None:
            replies = self.replies
            replies[seq, measurement.t] = estimates
            if len(replies) > REPLIES_KEPT:
                del replies[next(iter(replies))]
            self.count(seq, measurement.t)

    def count(self, seq: int, t: float) -> None:
        """Follow the sensor's numbering."""
        if self._newest:
            newest_seq, newest_t = self._newest
            if seq > newest_seq:
                self._missing += seq - newest_seq - 1
            elif t > newest_t:  # a later time under an earlier number
                self._restarts += 1
            else:  # a late message fills a gap
                self._missing -= self._missing > 0 and seq < newest_seq
                return
        self._newest = seq, t

    def start_run(self) -> None:
        """Forget the messages of a run that has ended, but not the counts."""
        self.latest, self._newest = None, None
        self.replies.clear()

    def status(self) -> dict[str, Any]:
        return {
            "accepted": self._accepted,
            "missing": min(self._missing, 2**63 - 1),
            "restarts": self._restarts,
            "unknown_labels": self._unknown,
            "t": self.latest.t if self.latest else None,
        }

    def snapshot(self) -> State:
        """Of the replies, only the last is kept: a lockstep client retries no other."""
        return self.status() | {
            "latest": pack_measurement(self.latest) if self.latest else None,
            "newest": self._newest,
            "replies": [[*key, reply] for key, reply in list(self.replies.items())[-1:]],
        }

    def restore(self, state: State) -> None:
        self.latest = unpack_measurement(state["latest"]) if state["latest"] else None
        self._newest = tuple(state["newest"]) if state["newest"] else None
        self.replies = {(seq, t): reply for seq, t, reply in state["replies"]}
        self._accepted, self._missing = state["accepted"], state["missing"]
        self._restarts, self._unknown = state["restarts"], state["unknown_labels"]
