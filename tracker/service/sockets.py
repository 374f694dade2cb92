"""The service's three sockets."""

import errno
import re
import socket as unix
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeVar

import zmq

from tracker.config import Config
from tracker.errors import TrackerError
from tracker.messages import CONTROL, LISTEN, PUBLISH
from tracker.network import is_local
from tracker.service.access import Guard, is_local_endpoint

ROLES = ("listen", "publish", "control")
Bound = TypeVar("Bound")


@dataclass(frozen=True)
class Network:
    """Where the service is reached, and by whom. A port of 0 or `*` is any free one."""

    listen: str = LISTEN
    publish: str = PUBLISH
    control: str = CONTROL
    metrics: str | None = None
    """`PORT` or `HOST:PORT`."""
    connect: bool = False
    """`listen` and `publish` belong to proxies."""
    keys: Path | None = None
    insecure: bool = False

    def check(self) -> None:
        """Raise `TrackerError` for an endpoint that is misspelt, or open to others unasked."""
        for endpoint in (self.listen, self.publish, self.control):
            form = re.fullmatch(r"ipc://.+|tcp://.+:(\*|(\d{1,5}))", endpoint)
            if not form or int(form[2] or 0) > 65535:
                raise TrackerError(f"{endpoint!r} is no endpoint; write it like {LISTEN}")
            if not (is_local_endpoint(endpoint) or self.keys or self.insecure):
                raise TrackerError(
                    f"{endpoint} is not loopback, so others could send, read and reset: pass "
                    "--keys DIR (see `tracker keys --help`), or --insecure on a trusted network"
                )
        if self.metrics and not (is_local(self.metrics_address[0]) or self.insecure):
            raise TrackerError("keys do not guard --metrics: use loopback, or pass --insecure")

    @property
    def metrics_address(self) -> tuple[str, int]:
        host, _, port = (self.metrics or "").rpartition(":")
        if not port.isdecimal() or int(port) > 65535:
            raise TrackerError(f"--metrics takes PORT or HOST:PORT, not {self.metrics!r}")
        return host.strip("[]") or "127.0.0.1", int(port)


class Sockets:
    """Open sockets. `endpoints` gives their real addresses."""

    def __init__(
        self, network: Network, config: Config, guard: Guard | None, patience: float = 0.0
    ) -> None:
        """`patience` is the seconds for which to try an endpoint that is in use."""
        self._context, self._guard, self._patience = zmq.Context(), guard, patience
        self.shared = network.connect
        """Whether streamed names that the config lacks may be other services' sensors."""
        self.queue = config.service.socket_queue
        self.endpoints: dict[str, str] = {}
        if guard:
            guard.start(self._context)
        # Past ZeroMQ's own limit a sender is cut off uncounted, so that one is generous.
        self._largest = largest = max(4 * config.limits.message_bytes, 32_000_000)
        try:
            self.listen = self._open(zmq.SUB, "listen", network.listen, largest, network.connect)
            self.publish = self._open(zmq.PUB, "publish", network.publish, 4096, network.connect)
            self.control = self._open(zmq.ROUTER, "control", network.control, largest, False)
        except TrackerError:
            self.close()
            raise

    def fixed_settings(self, config: Config) -> list[str]:
        """Those of another config that open sockets cannot follow."""
        changed = {
            "service.socket_queue": config.service.socket_queue != self.queue,
            "limits.message_bytes": config.limits.message_bytes > self._largest,
        }
        return [key for key, differs in changed.items() if differs]

    def open_private(self, folder: str) -> dict[str, str]:
        """A further endpoint of each, which needs no key, in a folder that others cannot enter."""
        endpoints = {role: f"ipc://{folder}/{role}" for role in ROLES}
        for role, endpoint in endpoints.items():
            if self._guard:
                self._guard.unprotect(getattr(self, role))
            try:
                getattr(self, role).bind(endpoint)
            except zmq.ZMQError as error:
                raise TrackerError(f"cannot open {endpoint}: {error}; set TMPDIR") from None
        return endpoints

    def close(self) -> None:
        if self._guard:
            self._guard.stop()
        self._context.destroy(linger=500)

    def _open(
        self, kind: int, role: str, endpoint: str, largest: int, connect: bool
    ) -> zmq.Socket[bytes]:
        socket = self._context.socket(kind)
        socket.maxmsgsize, socket.ipv6 = largest, "[" in endpoint
        socket.sndhwm = socket.rcvhwm = self.queue
        socket.linger = 0
        if kind == zmq.SUB:
            socket.subscribe(b"")
        if self._guard:
            self._guard.protect(socket)
        try:
            if connect:
                socket.connect(endpoint)
            else:
                when_free(partial(_bind, socket, endpoint), self._patience)
        except zmq.ZMQError as error:
            socket.close()
            taken = error.errno == errno.EADDRINUSE
            cause = "it is in use, perhaps by another service" if taken else error.strerror
            raise TrackerError(f"cannot open {endpoint}: {cause}; pass another --{role}") from None
        self.endpoints[role] = endpoint if connect else socket.getsockopt_string(zmq.LAST_ENDPOINT)
        return socket


def when_free(bind: Callable[[], Bound], patience: float) -> Bound:
    """Call `bind`, and again for up to so many seconds while its address is in use."""
    deadline = time.monotonic() + patience
    while True:
        try:
            return bind()
        except (zmq.ZMQError, OSError) as error:
            if error.errno != errno.EADDRINUSE or time.monotonic() >= deadline:
                raise
        time.sleep(0.01)


def _bind(socket: zmq.Socket[bytes], endpoint: str) -> None:
    if _ipc_in_use(endpoint):
        raise zmq.ZMQError(errno.EADDRINUSE)
    socket.bind(endpoint.replace("://localhost:", "://127.0.0.1:"))


def _ipc_in_use(endpoint: str) -> bool:
    """ZeroMQ would take a live path from its owner without a word."""
    if not endpoint.startswith("ipc://") or not hasattr(unix, "AF_UNIX"):
        return False
    with unix.socket(unix.AF_UNIX) as probe:
        return probe.connect_ex(endpoint.removeprefix("ipc://")) == 0
