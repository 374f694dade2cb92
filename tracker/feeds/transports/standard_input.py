"""Standard input, which ends."""

import os
import select

from tracker.feeds.transports.base import PIECE, Transport


class StandardInput(Transport):
    def open(self) -> None:
        pass

    def read(self, timeout: float) -> bytes:
        if os.name == "posix" and not select.select([0], [], [], timeout)[0]:
            return b""
        if not (data := os.read(0, PIECE)):
            raise EOFError
        return data
