"""The queue of messages that have come and wait for the engine.

They are taken from ZeroMQ as fast as they come, since it would drop them uncounted, and could not
tell how long they had waited.
"""

from tracker.config.service import ServiceSettings
from tracker.jit import routine, subroutine
from tracker.jit.buffers import Buffer, reserve
from tracker.jit.bundles import Bundle
from tracker.jit.native import copy_words
from tracker.service.wire import LISTEN, MORE, NO_FRAME, Wire

ARRIVAL, FRAMES, WORDS, FIRST_FRAME = range(4)
"""The words of a message in a buffer. Its frames follow, as a `Wire` receives them."""


class Intake(Bundle):
    wire: Wire
    buffer: Buffer
    oldest: int
    """The word at which the longest waiting message starts."""
    waiting: int
    received: int
    dropped: int
    drops: bool
    max_lag: float
    room: int

    def __init__(self, wire: Wire) -> None:
        super().__init__(wire=wire, buffer=Buffer())

    def configure(self, settings: ServiceSettings) -> None:
        self.max_lag = settings.max_lag
        self.drops, self.room = settings.overload == "drop", min(settings.queue_bytes, 2**62)


def frames_at(buffer: Buffer, at: int) -> list[bytes]:
    """The frames of the message that starts at a word."""
    frames, words, start = [], buffer.words, at + FIRST_FRAME
    for _ in range(words[at + FRAMES]):
        frames.append(buffer.data[8 * start + 8 :][: words[start]].tobytes())
        start += 1 + (int(words[start]) + 7) // 8
    return frames


@subroutine
def next_frame(buffer: Buffer, at: int) -> int:
    return at + 1 + (buffer.words[at] + 7) // 8


@routine
def receive(wire: Wire, socket: int, buffer: Buffer) -> bool:
    """Append a whole message to a buffer, if the socket has one."""
    reserve(buffer, 8 * FIRST_FRAME)
    at, frames = buffer.used // 8, 1
    buffer.used += 8 * FIRST_FRAME
    outcome = wire.receive(socket, buffer)
    if outcome == NO_FRAME:
        buffer.used = 8 * at
        return False
    while outcome == MORE:
        outcome, frames = wire.receive(socket, buffer), frames + 1
    buffer.reals[at + ARRIVAL] = wire.now()
    buffer.words[at + FRAMES], buffer.words[at + WORDS] = frames, buffer.used // 8 - at
    return True


@routine
def take(intake: Intake) -> bool:
    """Take one message from the socket, if it has one."""
    buffer = intake.buffer
    kept = buffer.used // 8 - intake.oldest
    if intake.oldest > kept:
        copy_words(buffer.words, 0, buffer.words, intake.oldest, kept)
        intake.oldest, buffer.used = 0, 8 * kept
    found = receive(intake.wire, LISTEN, buffer)
    intake.waiting += found
    intake.received += found
    return found


@subroutine
def pop(intake: Intake) -> int:
    """Where the longest waiting message starts. It stays there until the next `take`."""
    at = intake.oldest
    intake.oldest += intake.buffer.words[at + WORDS]
    intake.waiting -= 1
    return at


@routine
def gather(intake: Intake, seconds: float) -> bool:
    """Take what the socket has, and drop what is too old. Returns whether any is left."""
    if not intake.drops:
        return intake.waiting > 0 or take(intake)
    buffer, taking, now = intake.buffer, True, intake.wire.now()
    deadline = now + seconds
    while taking:
        taking = take(intake)
        now = intake.wire.now() if intake.received % 64 == 0 else now
        taking = taking and now < deadline
        while intake.waiting > 1:
            stale = buffer.reals[intake.oldest + ARRIVAL] < now - intake.max_lag
            if not stale and buffer.used - 8 * intake.oldest <= intake.room:
                break
            pop(intake)
            intake.dropped += 1
    return intake.waiting > 0


@routine
def drop_all(intake: Intake, seconds: float) -> None:
    """Drop what waits and, for up to so long, what the socket has."""
    deadline = intake.wire.now() + seconds
    while intake.waiting or (intake.wire.now() < deadline and take(intake)):
        pop(intake)
        intake.dropped += 1
