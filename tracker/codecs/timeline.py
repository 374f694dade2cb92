"""The time of messages that state none, or only a time of day."""

from tracker.codecs.base import Named, Now, Skipped
from tracker.messages import Message

DAY = 86400.0
PATIENCE = 2.0
"""Seconds for which a live feed's first messages wait for it to tell the time and the date."""
MOST_HELD = 10_000


class Timeline:
    """Puts a feed's messages on the feed's own clock if it has one, and else on that of arrival."""

    def __init__(self, now: Now, skipped: Skipped) -> None:
        self._now, self._skipped = now, skipped
        self.stated: float | None = None
        """The last time that the feed gave, in seconds after `origin`."""
        self.origin: float | None = None
        """In Unix time, once the feed has given a date."""
        self._first: float | None = None
        self._heard = 0.0
        self._held: list[tuple[str, Message, float | None, float | None]] = []
        """Each with its arrival, and the origin as it then was."""
        self._deadline: float | None = None

    def state(self, t: float) -> None:
        if t != self.stated:
            self.stated, self._heard = t, self._now() if self._now else 0.0
            self._first = t if self._first is None else self._first

    def nearest(self, time_of_day: float) -> float:
        """On the day that puts it nearest to the last time that was stated."""
        last = time_of_day if self.stated is None else self.stated
        return time_of_day + DAY * round((last - time_of_day) / DAY)

    def add(self, sensor: str, message: Message, logged: float | None = None) -> None:
        """Any `t` counts from `origin`. `logged` is the Unix time that a logger gave it."""
        now = self._now() if self._now else None
        if "t" not in message and self.stated is not None:
            message["t"] = self.stated + (0.0 if now is None else max(now - self._heard, 0.0))
        if self._deadline is None and now is not None:
            self._deadline = now + PATIENCE
        self._held.append((sensor, message, logged or now, self.origin))

    def release(self, everything: bool = False) -> list[Named]:
        """The messages whose time is settled."""
        if not (self._held and (everything or self.origin is not None or self._has_waited())):
            return []
        held, self._held, found = self._held, [], []
        for sensor, message, arrival, origin in held:
            if (t := message.get("t", self._first)) is not None:
                if self.origin is None and arrival is not None:
                    self.origin = DAY * round((arrival - t) / DAY)
                found.append((sensor, message | {"t": (origin or self.origin or 0.0) + t}))
            elif arrival is not None:
                found.append((sensor, {"t": arrival} | message))
            else:
                self._skipped.add(f"{sensor} with no time")
        return found

    def _has_waited(self) -> bool:
        if self._now is None or self._deadline is None:
            return False
        return self._now() >= self._deadline or len(self._held) >= MOST_HELD
