"""ROS 2 topics as sensors. Each is found as it appears, and read as its publishers offer it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from tracker.codecs.base import DAMAGED, Named, Skipped
from tracker.feeds.address import Address
from tracker.feeds.ros import dds
from tracker.feeds.ros.readings import ALWAYS, KINDS, TopicReadings
from tracker.tables.formats.rosbag import SIMULATED
from tracker.tables.ros import stamp_of

DEPTH = 5000
"""Messages of a topic that may wait."""
Policy = dds.qos.Policy


@dataclass
class _Subscription:
    reader: Any
    condition: Any
    kind: str
    reliable: bool
    lost: int = 0


class Topics:
    principal, places = "", True

    def __init__(self, address: Address) -> None:
        address.check_options(("domain", "tracker"))
        self._node, self.skipped, self.heard = dds.Node(address), Skipped(), False
        self.address, self._readings = (
            address,
            TopicReadings(self.skipped, address.options.get("tracker")),
        )
        self._offered: dict[str, tuple[str, bool]] = {}
        """By topic: its type, and whether all its publishers are reliable."""
        self._subscriptions: dict[str, _Subscription] = {}
        self._simulated: dict[str, bool] = {}
        self._sensors: Mapping[str, str] | None = None

    def open(self) -> None:
        self._node.open()
        participant, publications = self._node.participant, dds.builtin.BuiltinTopicDcpsPublication
        self._discovery = dds.builtin.BuiltinDataReader(participant, publications)
        self._waiting = dds.core.WaitSet(participant)
        self._discovered = self._watched(self._discovery)

    def close(self) -> None:
        self._subscriptions.clear()
        self._offered.clear()
        self._discovery = self._discovered = self._waiting = None
        self._node.close()

    def rest(self) -> list[Named]:
        return []

    def read(self, timeout: float, sensors: Mapping[str, str] | None) -> list[Named]:
        try:
            self._waiting.wait(round(timeout * 1e9))
            if self._discover() or sensors != self._sensors:
                self._sensors = sensors
                self._subscribe()
            taken = [x for name, s in self._subscriptions.items() for x in self._take(name, s)]
        except dds.core.DDSException as error:
            raise OSError(str(error)) from None
        found = []
        for sent, name, kind, packed in sorted(taken, key=lambda sample: sample[0]):
            try:
                message = dds.STORE.deserialize_cdr(packed, kind)
                if (otherwise := self._time_if_unstamped(name, message, sent / 1e9)) is not None:
                    found += self._readings.of(name, kind, message, otherwise)
            except Exception:  # each layer of a message has errors of its own
                self.skipped.add(f"{DAMAGED} {name}")
        return found

    def _time_if_unstamped(self, name: str, message: Any, sent: float) -> float | None:
        """A stamp of zero is unset or a simulation's start, which a first message cannot tell."""
        if name in ALWAYS or not hasattr(message, "header"):
            return sent
        t, first = stamp_of(message), name not in self._simulated
        self._simulated[name] = self._simulated.get(name, False) or 0 < t < SIMULATED
        if first and not t:
            self.skipped.add("first stamp of zero")
            return None
        return 0.0 if self._simulated[name] else sent

    def _watched(self, reader: Any) -> Any:
        core = dds.core
        states = core.SampleState.Any | core.ViewState.Any | core.InstanceState.Any
        self._waiting.attach(condition := core.ReadCondition(reader, states))
        return condition

    def _discover(self) -> bool:
        news = False
        for offer in self._discovery.take(1000):
            if not (offer.sample_info.valid_data and offer.topic_name.startswith("rt/")):
                continue
            name, kind = offer.topic_name.removeprefix("rt/"), dds.kind_of(offer.type_name)
            if name.startswith(dds.OUR_TOPICS) or name in ("rosout", "parameter_events", "tf"):
                continue
            reliable = offer.qos[Policy.Reliability.BestEffort] != Policy.Reliability.BestEffort
            self._offered[name] = kind, reliable and self._offered.get(name, (kind, True))[1]
            self.heard = news = True
        return news

    def _subscribe(self) -> None:
        for name, (kind, reliable) in self._offered.items():
            unwanted = self._sensors is not None and name not in (*self._sensors, *ALWAYS)
            if unwanted or kind not in KINDS:
                why = ", which the config lacks" if kind in KINDS else f" ({kind})"
                if not self.skipped[text := f"topic {name}{why}"[:80]]:
                    self.skipped.add(text)
                continue
            if old := self._subscriptions.get(name):
                if (old.kind, old.reliable) == (kind, reliable):
                    continue
                self._waiting.detach(old.condition)
            policies = [
                Policy.Reliability.Reliable(10**8) if reliable else Policy.Reliability.BestEffort,
                Policy.History.KeepLast(DEPTH),
                *[Policy.Durability.TransientLocal] * (name == "tf_static"),
            ]
            reader = self._node.endpoint(dds.sub.DataReader, name, kind, *policies)
            self._subscriptions[name] = _Subscription(reader, self._watched(reader), kind, reliable)

    def _take(self, name: str, subscription: _Subscription) -> list[tuple[int, str, str, bytes]]:
        if not subscription.condition.is_triggered():
            return []
        samples = subscription.reader.take(16)
        samples += subscription.reader.take(DEPTH) if len(samples) == 16 else []
        if len(samples) >= DEPTH:
            self.skipped.add(f"overruns of {name}")
        if (lost := subscription.reader.get_sample_lost_status().total_count) > subscription.lost:
            self.skipped.add(f"lost on the way from {name}", lost - subscription.lost)
            subscription.lost = lost
        return [
            (sample.sample_info.source_timestamp, name, subscription.kind, sample.packed)
            for sample in samples
            if sample.sample_info.valid_data
        ]
