"""What the runner joins to a service: a source of messages, or a sink of estimates."""

import time
from collections.abc import Mapping
from importlib import import_module
from typing import Any, Protocol

from tracker.codecs.base import Decoder, Encoder, Named, Skipped
from tracker.errors import TrackerError
from tracker.feeds.address import Address
from tracker.feeds.transports.base import Transport
from tracker.messages import Estimate
from tracker.network import is_local

TRANSPORTS = {
    "tcp": "sockets.Tcp",
    "udp": "sockets.Udp",
    "serial": "serial_port.Serial",
    "mqtt": "mqtt.Mqtt",
    "mqtts": "mqtt.Mqtt",
}
LARGEST_DATAGRAM = 65_000


class End(Protocol):
    """Any call but `close` may raise `OSError`, after which it is closed and opened again."""

    address: Address
    skipped: Skipped

    def open(self) -> None: ...
    def close(self) -> None: ...


class Source(End, Protocol):
    heard: bool
    """Whether anything at all has come."""
    principal: str
    """The sensor's name for which a user may give another."""
    places: bool
    """Whether it may give `$set`."""

    def read(self, timeout: float, sensors: Mapping[str, str] | None) -> list[Named]:
        """`sensors` are those that are wanted, if that is known. Others may be given too."""

    def rest(self) -> list[Named]:
        """What still waits, when the connection has ended."""


class Sink(End, Protocol):
    takes_events: bool

    def write(self, tracker: str, estimate: Estimate) -> bool:
        """Whether anything was sent."""

    def tend(self) -> None:
        """Called several times a second."""


class Decoded:
    places = False

    def __init__(self, transport: Transport, decoder: Decoder) -> None:
        self._transport, self._decoder, self.skipped = transport, decoder, decoder.skipped
        self._feed = decoder.packet if transport.packets else decoder.feed
        self.address, self.principal = transport.address, decoder.principal
        self.heard, self.close, self.rest = False, transport.close, decoder.end

    def open(self) -> None:
        self._transport.open()
        if self._decoder.greeting:
            self._transport.write(self._decoder.greeting)

    def read(self, timeout: float, sensors: Mapping[str, str] | None) -> list[Named]:
        if not (data := self._transport.read(timeout)):
            return self._decoder.idle()
        self.heard = True
        return self._feed(data)


class Encoded:
    def __init__(self, transport: Transport, encoder: Encoder) -> None:
        self._transport, self._encoder, self.skipped = transport, encoder, encoder.skipped
        self.address, self.open, self.close = transport.address, transport.open, transport.close
        self.takes_events, self._next_beat = encoder.takes_events, 0.0

    def write(self, tracker: str, estimate: Estimate) -> bool:
        sent = False
        for packet in self._encoder.encode(tracker, estimate):
            if len(packet) > LARGEST_DATAGRAM and self._transport.address.transport == "udp":
                self.skipped.add("too large for UDP")
            else:
                self._transport.write(packet)
                sent = True
        return sent

    def tend(self) -> None:
        self._transport.tend()
        if (now := time.monotonic()) >= self._next_beat:
            self._next_beat = now + 1
            for packet in self._encoder.beat():
                self._transport.write(packet)


def source_at(address: Address, insecure: bool) -> Source:
    """Not yet open. Raises `TrackerError` for whatever is wrong with the address."""
    if address.codec == "ros2":
        from tracker.feeds.ros.source import Topics

        return Topics(address)
    if address.transport == "udp" and not (insecure or is_local(address.host)):
        raise TrackerError(
            f"{address.name} is not loopback, so others could send to it: "
            "pass --insecure on a trusted network"
        )
    transport = _transport(address, sending=False)
    address.check_options(("sensor", *transport.options))
    return Decoded(transport, _codec(address).Reader(time.time))


def sink_at(address: Address) -> Sink:
    """Not yet open. Raises `TrackerError` for whatever is wrong with the address."""
    if address.codec == "ros2":
        from tracker.feeds.ros.sink import Publishers

        return Publishers(address)
    if not (writer := getattr(_codec(address), "Writer", None)):
        raise TrackerError(f"{address.name} is only a feed, and takes no estimates")
    transport = _transport(address, sending=True)
    address.check_options(("tracker", *transport.options, *writer.options))
    return Encoded(transport, writer(address.options))


def _codec(address: Address) -> Any:
    return import_module(f"tracker.codecs.{address.codec}")


def _transport(address: Address, sending: bool) -> Transport:
    module, _, name = TRANSPORTS[address.transport].partition(".")
    return getattr(import_module(f"tracker.feeds.transports.{module}"), name)(address, sending)
