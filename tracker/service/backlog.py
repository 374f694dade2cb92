"""Catching up with the stream, so that what was sent before a command or a stop comes before it."""

from collections.abc import Callable

from tracker.service.intake import drop_all
from tracker.service.pump import TURN, Pump

SETTLING = 0.05
"""Seconds. A backlog has ended when a stretch this long is mostly waiting…"""
TRICKLE = 100
"""…and brings fewer messages than this."""
DRAINING = 5.0
"""Seconds beyond `max_lag`, after which senders that never pause are not waited for…"""
SENDERS_QUEUE = 1000
"""…once as many messages have come as ZeroMQ holds for a sender, and for the service."""


def catch_up(
    pump: Pump, work: Callable[[], bool], pause: Callable[[], bool], queue: int, final: bool
) -> None:
    """`work` fuses for a turn, and says whether more waits. `pause` does what cannot be put off,
    and says whether to go on. `queue` is the service's `socket_queue`.

    Much of a backlog is still with its senders, so one empty read is not its end. Before what is
    `final` for the run, the policy "drop" fuses for only `max_lag`, and drops the rest.
    """
    wire, intake = pump.wire, pump.intake
    start, first, dropping = wire.now(), intake.received, final and intake.drops
    backlog = work() or intake.received > first or start - pump.last_streamed < SETTLING
    owed = 0 if intake.drops else first + intake.waiting + queue + SENDERS_QUEUE
    while backlog and pause():
        began, before, waited = wire.now(), intake.received, 0.0
        if began > start + intake.max_lag + DRAINING and before >= owed:
            break
        while (now := wire.now()) < began + SETTLING:
            if dropping and now > start + intake.max_lag:
                drop_all(intake, TURN)
            elif work():
                continue
            wire.pause(SETTLING / 50)
            waited += SETTLING / 50
        backlog = intake.waiting > 0 or intake.received - before >= TRICKLE
        backlog |= waited < SETTLING / 4 and intake.received > before
    if dropping:
        drop_all(intake, TURN)
    pump.streaming = True
    pause()
