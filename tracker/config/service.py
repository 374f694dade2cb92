"""The sections of a config that only the service reads."""

from typing import Annotated, Literal

from pydantic import Field

from tracker.settings import Count, NonNegative, Positive, Settings


class ServiceSettings(Settings):
    """How the service runs."""

    overload: Literal["drop", "wait"] = "drop"
    """When input outruns the engine: drop the oldest messages, or leave them to their senders."""
    max_lag: Positive = 1.0
    """Seconds that a message may wait for the engine before it is dropped."""
    queue_bytes: Count = 64_000_000
    """The memory for waiting messages. Past it, the oldest are dropped."""
    socket_queue: Annotated[int, Field(gt=0, le=1_000_000_000)] = 2000
    """Messages that ZeroMQ holds for each connection, such as a stalled subscriber's. Up to 10⁹."""
    spin: NonNegative = 0.002
    """Seconds after a message for which the service stays awake, to answer the next one sooner."""
    rate: Annotated[float, Field(gt=0, le=10_000)] | None = None
    """Also publish each tracker's targets so many times a second, predicted to the present, as
    `$predicted/TRACKER`."""
    clock: Literal["sensors", "unix"] = "sensors"
    """What the present is: the newest `t` and the time since it arrived or, if sensors stamp their
    messages by this machine's clock, Unix time. That makes up for their delay too."""
    stamps: bool = False
    """Add to each published estimate `t_received` and `t_published`, in seconds of Unix time."""
    stale_after: Positive = 3.0
    """Seconds without an accepted message after which `$status` calls a sensor stale."""


class LogSettings(Settings):
    """How the service keeps its log."""

    rotate_bytes: Count = 256_000_000
    """The size of the messages in one file, after which the next file is started."""
    keep_bytes: Count | None = None
    """Delete the oldest files while the log is larger than this. Unset: delete nothing."""
    sync: bool = False
    """Wait for the disk at each write, so that a power cut loses no more than a kill does."""
