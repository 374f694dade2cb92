"""A feed's or a sink's URL, `CODEC+TRANSPORT://…`. No error or name shows its password."""

import os
import re
from collections.abc import Collection
from dataclasses import dataclass, field
from urllib.parse import parse_qsl, unquote, urlsplit

from tracker.errors import TrackerError, quoted, suggestion

CODECS = ("nmea", "mavlink", "json")
TRANSPORTS = ("tcp", "udp", "serial", "mqtt", "mqtts")
SCHEMES = {f"{c}+{t}": (c, t) for c in CODECS for t in TRANSPORTS} | {
    "mqtt": ("json", "mqtt"),
    "mqtts": ("json", "mqtts"),
    "gpsd": ("gpsd", "tcp"),
    "ros2": ("ros2", "dds"),
}
PORTS = {"gpsd": 2947, "mqtt": 1883, "mqtts": 8883}
PASSWORD = "TRACKER_MQTT_PASSWORD"


def is_url(text: str) -> bool:
    return bool(re.match(r"[A-Za-z][\w+]+://", text))


@dataclass(frozen=True)
class Address:
    name: str
    """The URL without its user and password."""
    codec: str
    transport: str
    host: str
    port: int
    path: str
    options: dict[str, str]
    user: str | None = field(default=None, repr=False)
    password: str | None = field(default=None, repr=False)

    @classmethod
    def parse(cls, url: str) -> "Address":
        scheme, _, rest = url.partition("://")
        if not is_url(url) or scheme not in SCHEMES:
            hint = (
                suggestion(scheme, SCHEMES) if is_url(url) else "write it as nmea+tcp://HOST:PORT"
            )
            raise TrackerError(f"{quoted(scheme.partition(':')[0])} is no kind of feed; {hint}")
        login, _, place = rest.rpartition("@")  # a password may hold any character
        user, _, password = map(unquote, login.partition(":"))
        name, (codec, transport) = f"{scheme}://{place}", SCHEMES[scheme]
        try:
            parts = urlsplit(f"//{place}", allow_fragments=False)  # MQTT's wildcard is #
            port = parts.port or PORTS.get(transport) or PORTS.get(codec, 0)
            (parts.hostname or "").encode("idna")
        except ValueError:
            raise TrackerError(f"this {scheme} URL has no valid host and port") from None
        host = parts.hostname or ("127.0.0.1" if codec == "gpsd" else "")
        path = unquote(parts.netloc * (transport == "serial") + parts.path)
        if transport == "serial" and not path:
            raise TrackerError(f"{name} names no device; write it as {scheme}:///dev/ttyUSB0")
        if transport not in ("serial", "dds") and not (host and port):
            raise TrackerError(f"{name} needs a host and a port, as in {scheme}://127.0.0.1:10110")
        if login and not transport.startswith("mqtt"):
            raise TrackerError(f"{name} takes no user or password")
        options = dict(parse_qsl(parts.query, keep_blank_values=True))
        name = re.sub(r"(?i)([?&](pass\w*|pwd|token|secret)=)[^&]*", r"\1…", name)
        secret = password or os.environ.get(PASSWORD)
        return cls(name, codec, transport, host, port, path, options, user or None, secret)

    def check_options(self, known: Collection[str]) -> None:
        for key in self.options.keys() - known:
            raise TrackerError(f"{self.name} has no option {quoted(key)}; {suggestion(key, known)}")

    def check_unit(self, length_unit: str) -> None:
        """Of a service's config. Only JSON, and standard input, may have any."""
        if length_unit != "m" and self.codec not in ("json", ""):
            text = f"the service's length_unit is {quoted(length_unit)}"
            raise TrackerError(f"{self.name} is in metres, and {text}; give it a config in metres")

    def whole_number(self, key: str, default: int, most: int) -> int:
        text = self.options.get(key, str(default))
        if not (text.isascii() and text.isdecimal() and len(text) < 10 and int(text) <= most):
            raise TrackerError(f"{self.name}: {key} should be a whole number up to {most:,}")
        return int(text)
