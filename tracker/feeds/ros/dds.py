"""ROS 2's names, types and discovery on Cyclone DDS, by the mapping of design.ros2.org.

The types are those of `rosbags`, which also packs and unpacks them, as it does a bag's.
"""

import os
from functools import cache
from typing import Any
from xml.sax.saxutils import quoteattr

import numpy as np

from tracker.errors import import_extra
from tracker.feeds.address import Address

core, domain, idl, builtin, qos, sub, pub, topic, util = (
    import_extra(f"cyclonedds.{name}", "ros")
    for name in ("core", "domain", "idl", "builtin", "qos", "sub", "pub", "topic", "util")
)
_typesys = import_extra("rosbags.typesys", "ros")
STORE = _typesys.get_typestore(_typesys.Stores.ROS2_JAZZY)
MOST_DOMAINS = 232
OUR_TOPICS = "tracker/"
"""What a sink publishes under, and so no feed reads."""


class Node:
    def __init__(self, address: Address) -> None:
        written = os.environ.get("ROS_DOMAIN_ID", "")
        usual = int(written) if written.isdecimal() else 0
        self._number = address.whole_number("domain", usual, MOST_DOMAINS)
        self.participant: Any = None

    def open(self) -> None:
        try:
            _domain(self._number)
            self.participant = domain.DomainParticipant(self._number)
        except core.DDSException as error:
            raise OSError(f"DDS cannot start ({error}); see CYCLONEDDS_URI") from None

    def close(self) -> None:
        self.participant = None

    def endpoint(self, make: Any, name: str, kind: str, *policies: Any) -> Any:
        """A reader or a writer of a topic, whose name has no slash in front."""
        named = topic.Topic(self.participant, f"rt/{name}", _carrier(kind))
        hashed = qos.Policy.Userdata(f"typehash={STORE.hash_rihs01(kind)};".encode())
        plain = qos.Policy.DataRepresentation(use_cdrv0_representation=True)
        return make(self.participant, named, qos=qos.Qos(hashed, plain, *policies))


def kind_of(dds_name: str) -> str:
    """`sensor_msgs::msg::dds_::Imu_` is `sensor_msgs/msg/Imu`."""
    return dds_name.replace("::dds_::", "::").removesuffix("_").replace("::", "/")


def send(writer: Any, message: Any) -> None:
    sample = object.__new__(_carrier(message.__msgtype__))
    sample.packed = bytes(STORE.serialize_cdr(message, message.__msgtype__))
    try:
        writer.write(sample)
    except core.DDSException as error:
        raise OSError(str(error)) from None


def new(kind: str, **given: Any) -> Any:
    """A message whose other fields are zero or empty. A dict stands for a message within it."""
    fields = {}
    for name, (node, detail) in STORE.fielddefs[kind][1]:
        value = given.get(name)
        if node.name == "NAME" and not hasattr(value, "__msgtype__"):
            value = new(detail, **value or {})
        elif node.name == "BASE" and value is None:
            value = "" if detail[0] == "string" else 0
        elif value is None:
            (inner, item), size = detail
            value = np.zeros(size * (node.name == "ARRAY"), item[0]) if inner.name == "BASE" else []
        fields[name] = value
    return STORE.types[kind](**fields)


@cache
def _domain(number: int) -> Any:
    """Discovery reaches as far as ROS's own variables say."""
    reach = os.environ.get("ROS_AUTOMATIC_DISCOVERY_RANGE", "SUBNET").upper()
    peers = [peer for peer in os.environ.get("ROS_STATIC_PEERS", "").split(";") if peer]
    general = tag = ""
    if os.environ.get("ROS_LOCALHOST_ONLY") == "1":
        reach, peers = "LOCALHOST", []
    if reach in ("LOCALHOST", "OFF"):
        peers = peers * (reach == "LOCALHOST")
        loopback = '<Interfaces><NetworkInterface address="127.0.0.1"/></Interfaces>' * (not peers)
        general = f"<General>{loopback}<AllowMulticast>false</AllowMulticast></General>"
        peers += ["127.0.0.1"] * (reach == "LOCALHOST")
        tag = f"<Tag>alone{os.getpid()}</Tag>" * (reach == "OFF")
    listed = "".join(f"<Peer address={quoteattr(peer)}/>" for peer in peers)
    indexed = "<ParticipantIndex>auto</ParticipantIndex>"
    indexed += f"<MaxAutoParticipantIndex>32</MaxAutoParticipantIndex><Peers>{listed}</Peers>"
    # Fast DDS 3, which is vendor 1.15, describes its types in a way that Cyclone never matches.
    ours = (
        f"<CycloneDDS><Domain>{general}<Discovery>{tag}{indexed * bool(peers)}</Discovery>"
        "<Compatibility><IgnoreTypeInformation>1.15</IgnoreTypeInformation></Compatibility>"
        "</Domain></CycloneDDS>"
    )
    return domain.Domain(number, ",".join(filter(None, [ours, os.environ.get("CYCLONEDDS_URI")])))


def _packed(sample: Any, *_: Any, **__: Any) -> bytes:
    return sample.packed


def _still_packed(carrier: type, data: bytes, *_: Any, **__: Any) -> Any:
    sample: Any = object.__new__(carrier)
    sample.packed = data
    return sample


@cache
def _carrier(kind: str) -> Any:
    """A type of DDS's, whose samples stay as their bytes."""
    package, _, name = kind.rpartition("/")
    fields = {name: _field(node) for name, node in STORE.fielddefs[kind][1]}
    named = f"{package.replace('/', '::')}::dds_::{name}_"
    carrier = idl.make_idl_struct(name, named, fields)
    carrier.serialize, carrier.deserialize = _packed, classmethod(_still_packed)
    return carrier


def _field(node: Any) -> Any:
    kind, detail = node
    if kind.name == "NAME":
        return _carrier(detail)
    if kind.name == "BASE":
        return {"string": str, "bool": bool}.get(detail[0]) or getattr(idl.types, detail[0])
    inner, size = _field(detail[0]), detail[1]
    return idl.types.array[inner, size] if kind.name == "ARRAY" else idl.types.sequence[inner]
