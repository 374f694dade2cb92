"""A topic of an MQTT broker, in the clear or over TLS."""

import ssl
import time
from collections import deque
from typing import Any

from tracker.errors import TrackerError, import_extra
from tracker.feeds.address import Address
from tracker.feeds.transports.base import PATIENCE, Transport

KEEPALIVE = 5
"""Seconds. A broker that is silent for twice as long is taken to be gone."""


class Mqtt(Transport):
    """At most once: a reading that comes after an outage would be too late to fuse."""

    options = ("ca", "cert", "key")
    packets = True

    def __init__(self, address: Address, sending: bool) -> None:
        super().__init__(address, sending)
        self._paho = import_extra("paho.mqtt.client", "mqtt")
        self._client: Any = None
        self._topic, self._payloads = address.path.removeprefix("/"), deque[bytes]()
        levels = self._topic.removesuffix("#").split("/")
        wild = any("#" in level or ("+" in level and level != "+") for level in levels)
        if not self._topic or wild or (sending and {"+", "#"} & {*self._topic}):
            raise TrackerError(
                f"{address.name} needs a topic, as in mqtt://HOST/tracks; "
                "only a feed's may have the levels + and, last, #"
            )
        if address.transport == "mqtt" and address.options.keys() & {*self.options}:
            raise TrackerError(f"{address.name}: ca, cert and key are for TLS, which is mqtts://")
        self._tls = _context(address) if address.transport == "mqtts" else None
        self._connected = False

    def open(self) -> None:
        client: Any = self._paho.Client(self._paho.CallbackAPIVersion.VERSION2)
        self._client, answers = client, list[Any]()
        client.connect_timeout = PATIENCE
        client.on_connect = lambda _client, _data, _flags, code, _more: answers.append(code)
        client.on_subscribe = lambda _client, _data, _id, codes, _more: answers.extend(codes)
        client.on_message = self._keep
        if self.address.user:
            client.username_pw_set(self.address.user, self.address.password)
        if self._tls:
            client.tls_set_context(self._tls)
        client.connect(self.address.host, self.address.port, KEEPALIVE)
        self._connected = True
        self._await(answers)
        if not self.sending:
            client.subscribe(self._topic)
            self._await(answers)

    def read(self, timeout: float) -> bytes:
        if not self._payloads:
            self._check(self._client.loop(timeout))
        return self._payloads.popleft() if self._payloads else b""

    def write(self, data: bytes) -> None:
        self._check(self._client.publish(self._topic, data).rc)
        deadline = time.monotonic() + PATIENCE
        while self._client.want_write():  # paho would queue without end
            self._check(self._client.loop(0.1))
            if time.monotonic() > deadline:
                raise TimeoutError("the broker takes no more")

    def tend(self) -> None:
        self._check(self._client.loop(0.0))

    def close(self) -> None:
        if self._connected:
            self._connected = False
            self._client.disconnect()

    def _keep(self, _client: Any, _data: Any, message: Any) -> None:
        if not message.retain:  # an old message, which would be timed as new
            self._payloads.append(message.payload)

    def _await(self, answers: list[Any]) -> None:
        deadline, code = time.monotonic() + PATIENCE, 0
        while not answers:
            self._check(code)
            if time.monotonic() > deadline:
                raise TimeoutError("the broker does not answer")
            code = self._client.loop(0.1)
        if (answer := answers.pop()).is_failure:
            raise ConnectionError(f"the broker says: {answer}")

    def _check(self, code: int) -> None:
        if code:
            raise ConnectionError(self._paho.error_string(code).rstrip("."))


def _context(address: Address) -> ssl.SSLContext:
    options = address.options
    try:
        context = ssl.create_default_context(cafile=options.get("ca"))
        if "cert" in options:
            context.load_cert_chain(options["cert"], options.get("key"), password="")
    except OSError as error:
        raise TrackerError(f"{address.name}: its ca, cert or key cannot be read: {error}") from None
    return context
