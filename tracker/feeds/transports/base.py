"""What a transport does."""

from typing import ClassVar

from tracker.feeds.address import Address

PIECE = 65536
PATIENCE = 3.0
"""Seconds to wait for a connection, or for room to write."""


class Transport:
    """Making one checks its address, and opens nothing."""

    options: ClassVar[tuple[str, ...]] = ()
    packets: ClassVar[bool] = False
    """Whether each read is one whole write of the sender's."""

    def __init__(self, address: Address, sending: bool) -> None:
        self.address, self.sending = address, sending

    def open(self) -> None:
        raise NotImplementedError

    def read(self, timeout: float) -> bytes:
        """Empty if nothing came in time. Raises `EOFError` if nothing ever will."""
        raise NotImplementedError

    def write(self, data: bytes) -> None:
        raise NotImplementedError

    def tend(self) -> None:
        """Keep a sink's connection alive, and notice if it is not."""

    def close(self) -> None:
        """Safe at any time."""
