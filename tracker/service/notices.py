"""What the service says on standard error: little, and never at the cost of waiting."""

import os
import queue
import threading
import time
import traceback
from collections import Counter
from contextlib import suppress

from tracker.errors import Refusal, printable, quoted

QUIET_SECONDS = 10.0
FAILURES = Exception, SystemExit
"""What a bug, or a user's model, may raise. None of it ends the service."""


class Notices:
    """A thread writes the lines, since a paused terminal or an unread pipe would block."""

    def __init__(self) -> None:
        self._lines: queue.Queue[str | None] = queue.Queue(maxsize=1000)
        self._quiet_until: dict[str, float] = {}
        self._unsaid: Counter[str] = Counter()
        self._writer = threading.Thread(target=self._write, daemon=True)
        self._writer.start()

    def say(self, text: str) -> None:
        with suppress(queue.Full):
            self._lines.put_nowait(text)

    def warn(self, text: str, kind: str | None = None) -> None:
        """Of each `kind`, one warning is shown in `QUIET_SECONDS` and the rest are counted."""
        if kind:
            if (now := time.monotonic()) < self._quiet_until.get(kind, 0.0):
                self._unsaid[kind] += 1
                return
            self._quiet_until[kind] = now + QUIET_SECONDS
            if unsaid := self._unsaid.pop(kind, 0):
                text += f" (and {unsaid:,} more like it)"
        self.say(f"warning: {text}")

    def bug(self, error: BaseException) -> Refusal:
        """Show the traceback of one of the `FAILURES`, and word it for a client."""
        self.warn("".join(traceback.format_exception(error)).rstrip(), "traceback")
        return Refusal("internal", f"the engine failed: {quoted(str(error), 200)}")

    def close(self) -> None:
        with suppress(queue.Full):
            self._lines.put_nowait(None)
        self._writer.join(timeout=1.0)

    def _write(self) -> None:
        while (text := self._lines.get()) is not None:
            safe = "\n".join(map(printable, text.split("\n")))
            # Not through sys.stderr, whose lock a blocked thread would hold at exit.
            with suppress(OSError):
                os.write(2, f"{safe}\n".encode())
