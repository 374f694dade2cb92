"""The one runner: it keeps an end connected, counts what passes, and says what is wrong."""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any

from tracker.client import Subscriber
from tracker.codecs.base import Named, only_sensor
from tracker.errors import printable
from tracker.feeds.ends import End, Sink, Source
from tracker.messages import SET, Estimate

UNNAMED = "sensor"
"""As `tracker init` calls one that has no name."""
POLL = 0.1
FIRST_PAUSE, LONGEST_PAUSE = 0.1, 2.0
"""Seconds between attempts to connect, which double."""
USELESS = 5.0
"""Seconds after which an end that has passed nothing says so."""

Warn = Callable[[str], None]
Naming = str | Callable[[], str] | None
Sensors = Mapping[str, str]
"""A service's sensors: by name, the type."""


class Runner:
    role: str

    def __init__(self, name: str, end: End, warn: Warn) -> None:
        self.name, self.messages, self.stopping = name, 0, False
        self.sensors: Sensors | None = None
        """Of the service, once it has told them."""
        self.address, self._end, self._warn = end.address, end, warn
        self._connected, self._connections, self._fault = False, 0, ""
        self._due, self._pause, self._opened = 0.0, FIRST_PAUSE, math.inf

    def report(self) -> dict[str, Any]:
        """Its entry in `$status`. Safe in another thread."""
        return {
            "connected": self._connected,
            "messages": self.messages,
            "reconnects": max(self._connections - 1, 0),
            "skipped": dict(self._end.skipped),
            "fault": self._fault or None,
        }

    def skipped_text(self) -> str:
        return ", ".join(f"{n:,} {printable(kind)}" for kind, n in self._end.skipped.most_common(8))

    def _connect(self) -> bool:
        """Whether it is connected, after a try if one is due."""
        if not self._connected and time.monotonic() >= self._due:
            try:
                self._end.open()
            except OSError as error:
                self._lose(error)
            else:
                self._connected, self._opened, self._fault = True, time.monotonic(), ""
                self._connections += 1
        return self._connected

    def _lose(self, error: OSError) -> None:
        with suppress(OSError):
            self._end.close()
        now = time.monotonic()
        lasted = self._connected and now - self._opened > LONGEST_PAUSE
        self._pause = FIRST_PAUSE if lasted else min(2 * self._pause, LONGEST_PAUSE)
        self._connected, self._due = False, now + self._pause
        self._complain(f"not connected, and trying again: {error.strerror or error}")

    def _complain(self, fault: str) -> None:
        if fault and not self._fault:
            self._warn(f"{self.name}: {printable(fault)}")
        self._fault = fault

    def _is_useless(self) -> bool:
        return not self.messages and time.monotonic() - self._opened > USELESS


class Feed(Runner):
    """`sensor` takes a receiver's fixes, or the objects in JSON that name none."""

    role = "feed"

    def __init__(self, name: str, source: Source, warn: Warn, sensor: Naming = None) -> None:
        super().__init__(name, source, warn)
        self._source, self._sensor, self._numbers = source, sensor, Counter[str]()

    def run(self, seconds: float = math.inf) -> Iterator[Named]:
        """Each message as it comes, numbered, until `stopping` or the end of the input."""
        deadline = time.monotonic() + seconds
        try:
            while not self.stopping and time.monotonic() < deadline:
                yield from self._numbered(self._read())
        except EOFError:
            pass
        finally:
            self._source.close()
        yield from self._numbered(self._source.rest())

    def why_useless(self) -> str:
        if not (self._connected or self._source.heard):
            return self._fault or "it did not connect"
        if skipped := self.skipped_text():
            return f"nothing that it sends can be used; skipped: {skipped}"
        return "nothing that it sends can be used" if self._source.heard else "nothing has come"

    def _read(self) -> list[Named]:
        if not self._connect():
            time.sleep(POLL)
            return []
        try:
            found = self._source.read(POLL, self.sensors)
        except OSError as error:
            self._lose(error)
            return self._source.rest()
        self._complain(self.why_useless() if self._is_useless() else "")
        return found

    def _numbered(self, found: list[Named]) -> Iterator[Named]:
        for given, message in found:
            if name := self._name(given):
                if not name.startswith("$") and (name in self._numbers or len(self._numbers) < 1e4):
                    message.setdefault("seq", self._numbers[name])
                    self._numbers[name] += 1
                self.messages += 1
                yield name, message

    def _name(self, given: str) -> str | None:
        """As the service has it."""
        if given == self._source.principal and self._sensor:
            return self._sensor() if callable(self._sensor) else self._sensor
        if given.startswith("$"):
            if given == SET and self._source.places:
                return given
        elif self.sensors is None or given in self.sensors:
            return given or UNNAMED
        elif given == self._source.principal and (name := only_sensor(self.sensors, bool(given))):
            return name
        self._end.skipped.add(f"{given}, which the config lacks" if given else "with no sensor")
        return None


class Outlet(Runner):
    """Passes a service's estimates to a sink. What the sink cannot take is dropped, and counted."""

    role = "sink"

    def __init__(self, name: str, sink: Sink, warn: Warn) -> None:
        super().__init__(name, sink, warn)
        self._sink, self._tended, self.takes_events = sink, 0.0, sink.takes_events
        self._numbers: dict[str, int] = {}

    def run(self, subscriber: Subscriber, count: float = math.inf) -> None:
        try:
            while not self.stopping and self.messages < count:
                connected = self._connect()
                received = subscriber.receive(POLL)
                if received:
                    self._count_missed(*received)
                try:
                    if connected:
                        self._pass(received)
                    elif received:
                        self._end.skipped.add("while not connected")
                except OSError as error:
                    self._lose(error)
                    self._end.skipped.add("while not connected", bool(received))
        finally:
            self._sink.close()

    def _pass(self, received: tuple[str, Estimate] | None) -> None:
        if received and (self.takes_events or not received[0].startswith("$")):
            try:
                self.messages += self._sink.write(*received)
            except (ValueError, OverflowError):
                self._end.skipped.add("out of the format's range")
        if (now := time.monotonic()) > self._tended + POLL:
            self._tended = now
            self._sink.tend()
            skipped = self._is_useless() and self.skipped_text()
            self._complain(f"no estimate could be sent; skipped: {skipped}" if skipped else "")

    def _count_missed(self, name: str, estimate: Estimate) -> None:
        if isinstance(seq := estimate.get("seq"), int) and not name.startswith("$"):
            if (missed := seq - self._numbers.get(name, seq) - 1) > 0:
                self._end.skipped.add("while too slow", missed)
            self._numbers[name] = seq
