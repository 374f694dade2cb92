"""TCP, which connects, and UDP, where a feed binds and a sink sends."""

import select
import socket
from typing import Any

from tracker.feeds.transports.base import PATIENCE, PIECE, Transport

KEEPALIVE = {"TCP_KEEPIDLE": 3, "TCP_KEEPINTVL": 1, "TCP_KEEPCNT": 4}
"""A pulled cable closes nothing, so the peer is asked after so many silent seconds."""
BACKLOG = 4_000_000
"""Bytes of datagrams that the system is asked to keep for a busy feed."""


class _Socket(Transport):
    _socket: socket.socket | None = None

    def close(self) -> None:
        if self._socket:
            self._socket.close()

    def _received(self, timeout: float) -> bytes | None:
        assert self._socket
        ready = select.select([self._socket], [], [], timeout)[0]
        return self._socket.recv(PIECE) if ready else None


class Tcp(_Socket):
    def open(self) -> None:
        self._socket = link = socket.create_connection(
            (self.address.host, self.address.port), PATIENCE
        )
        if link.getsockname() == link.getpeername():  # as Linux allows, where nothing listens
            raise ConnectionRefusedError("Connection refused")
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        link.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name in (name for name in KEEPALIVE if hasattr(socket, name)):
            link.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), KEEPALIVE[name])

    def read(self, timeout: float) -> bytes:
        if (data := self._received(timeout)) == b"":
            raise ConnectionError("the other end has closed the connection")
        return data or b""

    def write(self, data: bytes) -> None:
        assert self._socket
        self._socket.sendall(data)

    def tend(self) -> None:
        self.read(0.0)


class Udp(_Socket):
    packets = True
    _place: Any

    def open(self) -> None:
        found = socket.getaddrinfo(self.address.host, self.address.port, type=socket.SOCK_DGRAM)
        family, kind, _, _, self._place = min(found, key=lambda entry: entry[0])  # IPv4 first
        self._socket = link = socket.socket(family, kind)
        link.settimeout(PATIENCE)
        if self.sending:
            link.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        else:
            link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, BACKLOG)
            link.bind(self._place)

    def read(self, timeout: float) -> bytes:
        return self._received(timeout) or b""

    def write(self, data: bytes) -> None:
        assert self._socket
        self._socket.sendto(data, self._place)
