"""The service's inner loop: receive, step, publish, and only then everything else.

It is a routine, so the usual message meets no Python. That is called to tidy or refuse one.
"""

from collections.abc import Callable

from tracker.arrays import IndexRows, Indices, Vector
from tracker.engine.packed_reply import fuse_to_bytes, put
from tracker.engine.route import FUSED, Route
from tracker.jit import routine, subroutine
from tracker.jit.buffers import Buffer, append_real, append_word, reserve
from tracker.jit.bundles import Bundle
from tracker.jit.native import address_of, bits_of, copy_words, move_bytes
from tracker.messages import encode
from tracker.readings.names import Lexicon, look_up
from tracker.readings.packed import FLOAT64, MAP16, Packed
from tracker.readings.parser import UNTIDY
from tracker.service.intake import (
    ARRIVAL,
    FIRST_FRAME,
    FRAMES,
    Intake,
    gather,
    next_frame,
    pop,
    receive,
    take,
)
from tracker.service.wire import CONTROL, LAST, LISTEN, MORE, PUBLISH, Wire

TURN = 0.01
"""Seconds that one duty may take, while it has work, before the others get theirs."""
LULL = 150e-6, 2e-3
"""The fewest and most seconds that other work waits after a message, for its estimates to leave."""
ENTRY = 4
"""The words of a log entry: its sensor's place, `t`, its arrival, and the end of its frame."""
_RECEIVED, _PUBLISHED = (tuple(encode(key)) for key in ("t_received", "t_published"))  # type: ignore[arg-type]


class Traffic(Bundle):
    asked: int
    """Measurements that came to the control socket."""
    processed: int
    compiled: int
    """Those of them that met no Python."""
    worked: float
    """Seconds spent on messages."""
    steps: Buffer
    """The seconds that each took, since the last heartbeat."""
    lag: float
    """The longest wait since the last heartbeat."""
    heard: Vector
    """By sensor: when a message was last accepted."""


class Pump(Bundle):
    wire: Wire
    intake: Intake
    streamed: Packed
    """Over the intake's buffer."""
    request: Packed
    routes: tuple[Route, ...]
    """In the config's order."""
    sensors: Lexicon
    """The places of those of them whose frames need not go through Python first."""
    name: IndexRows
    """Room for the longest of their names."""
    most_bytes: int
    counts: Traffic
    logging: bool
    entries: Buffer
    logged: Buffer
    """The frames that the log has yet to be given."""
    epoch: float
    """Unix time less the wire's."""

    spin: float
    streaming: bool
    asked: bool
    """Whether that socket may have more."""
    last_streamed: float
    last_heard: float
    gap: float
    """Between the last two times that a socket woke it."""

    callbacks: Indices
    outcome: int
    """Of the message in hand…"""
    in_hand: int
    """…and, while it is being fused, the socket that it came to. Otherwise −1."""
    at: int
    arrival: float
    began: float
    """Where a streamed one starts in the intake's buffer; when any came, and work on it began."""
    stamps: bool
    stamped: Buffer

    handle_streamed: Callable[[], None]
    """Tidy or refuse the message in hand."""
    handle_request: Callable[[], None]
    commit: Callable[[int, int, int, float, float], int]
    """Log a request now, from its route, the start and end of its frame, `t` and its arrival. If
    the log has failed, answer the request, and return 1."""


@routine
def pump(p: Pump, due: float, early: float) -> None:
    """Serve until a time, or from an earlier one on until just after a message, when the next is
    as far off as it will be. The sockets get one turn even if that time has passed."""
    wire, now, first = p.wire, p.wire.now(), True
    while first or now < due:
        busy, first = p.streaming or p.asked, False
        awake = busy or now >= due or now < p.last_heard + p.spin
        changed = wire.wait(0.0 if awake else due - now)
        if p.streaming or changed >> LISTEN & 1:
            p.streaming = work(p, TURN)
        if p.asked or changed >> CONTROL & 1:
            p.asked = _answer_requests(p)
        now = wire.now()
        if changed:
            p.gap, p.last_heard = now - p.last_heard, now
            if now >= early and p.gap > 4 * LULL[0] and not (p.streaming or p.asked):
                lull = min(max(p.gap / 8, LULL[0]), LULL[1])
                while wire.now() < now + lull:
                    wire.pause(0.0 if p.spin >= lull else lull)
                return
        elif awake and not busy:
            wire.pause(0.0)


@routine
def work(p: Pump, seconds: float) -> bool:
    """Fuse streamed messages for about this long. Returns whether more are waiting."""
    intake, buffer, counts = p.intake, p.intake.buffer, p.counts
    if not (intake.waiting or take(intake)):
        return False
    began = p.wire.now()
    deadline = began + seconds
    while intake.waiting and began < deadline:
        at = pop(intake)
        p.arrival = arrival = buffer.reals[at + ARRIVAL]
        counts.lag = max(counts.lag, began - arrival)
        whole, p.at, p.began, p.outcome = buffer.words[at + FRAMES] == 2, at, began, UNTIDY
        k = _fuse(p, p.streamed, at + FIRST_FRAME, LISTEN) if whole else -1
        if k < 0:
            p.handle_streamed()
        elif p.logging:
            _log(p, k, arrival)
        began = p.wire.now()
    p.last_streamed = began
    return gather(intake, seconds)


@routine
def _fuse(p: Pump, frame: Packed, name: int, socket: int) -> int:
    """Step and publish the message whose name is at this word of the frame's buffer. Gives its
    route, or −1 if Python has to act on the `outcome`."""
    buffer, called = frame.buffer, p.callbacks[0]
    k, at = _route_of(p, buffer, name), next_frame(buffer, name)
    frame.start, frame.end = 8 * at + 8, 8 * at + 8 + buffer.words[at]
    if k < 0 or buffer.words[at] > p.most_bytes:
        return -1
    p.in_hand = socket
    p.outcome = fuse_to_bytes(p.routes[k], frame)
    p.in_hand = -1
    if p.outcome != FUSED:
        return -1
    p.counts.compiled += p.callbacks[0] == called
    publish(p, p.routes[k])
    count_step(p, k)
    return k


@subroutine
def _route_of(p: Pump, buffer: Buffer, name: int) -> int:
    """A frame in a buffer is laid out as a name is."""
    words = 1 + (buffer.words[name] + 7) // 8
    if words > p.name.shape[1]:
        return -1
    copy_words(p.name, 0, buffer.words, name, words)
    return look_up(p.sensors, p.name, 0)


@routine
def publish(p: Pump, route: Route) -> None:
    """Send the estimates that a route has just made."""
    reply, spans = route.stream.replies[route.stream.last_reply], route.spans
    for k in range(2 * route.took):
        name = k % 2 == 0
        header = (2 if reply.data[spans[k]] >= 0xC0 else 1) * name  # a name goes bare
        header += name and reply.data[spans[k]] == 0xDA
        if p.stamps and not name:
            _stamp(p, reply, spans[k], spans[k + 1])
            p.wire.send(PUBLISH, p.stamped, 0, p.stamped.used, LAST)
        else:
            p.wire.send(PUBLISH, reply, spans[k] + header, spans[k + 1], MORE if name else LAST)


@routine
def _stamp(p: Pump, reply: Buffer, start: int, end: int) -> None:
    """Copy an estimate, with two more entries in its map. The reply stays as replay has it."""
    out, code, out.used = p.stamped, reply.data[start], 0
    reserve(out, end - start + 64)
    entries = (
        256 * int(reply.data[start + 1]) + int(reply.data[start + 2])
        if code == MAP16
        else int(code) & 15
    )
    start += 3 if code == MAP16 else 1
    put(out, MAP16, entries + 2, 2)
    move_bytes(address_of(out.data) + out.used, address_of(reply.data) + start, end - start)
    out.used += end - start
    for byte in _RECEIVED:
        put(out, byte, 0, 0)
    put(out, FLOAT64, bits_of(p.arrival + p.epoch), 8)
    for byte in _PUBLISHED:
        put(out, byte, 0, 0)
    put(out, FLOAT64, bits_of(p.wire.now() + p.epoch), 8)


@subroutine
def _stated_time(route: Route) -> float:
    return route.stream.reader.scan.t + route.stream.reader.clock_offset


@routine
def _log(p: Pump, k: int, arrival: float) -> None:
    frame = p.streamed
    address, size = address_of(frame.buffer.data) + frame.start, frame.end - frame.start
    reserve(p.logged, size)
    move_bytes(address_of(p.logged.data) + p.logged.used, address, size)
    p.logged.used += size
    append_word(p.entries, k)
    append_real(p.entries, _stated_time(p.routes[k]))
    append_real(p.entries, arrival + p.epoch)
    append_word(p.entries, p.logged.used)


@routine
def count_step(p: Pump, accepted: int) -> None:
    """After a message: from the sensor of this place, or −1 if it was refused."""
    counts, now = p.counts, p.wire.now()
    append_real(counts.steps, now - p.began)
    counts.worked += now - p.began
    if accepted >= 0:
        counts.processed += 1
        counts.heard[accepted] = now


@routine
def _answer_requests(p: Pump) -> bool:
    """Answer for one turn. Returns whether more may be waiting."""
    wire, buffer = p.wire, p.request.buffer
    deadline = wire.now() + TURN
    while wire.now() < deadline:
        buffer.used = 0
        if not receive(wire, CONTROL, buffer):
            return False
        # A lockstep client's request is its address, an empty frame, a name and a map.
        empty, now = next_frame(buffer, FIRST_FRAME), buffer.reals[ARRIVAL]
        k, p.arrival, p.began, p.outcome = -1, now, now, UNTIDY
        if buffer.words[FRAMES] == 4 and buffer.words[empty] == 0:
            k = _fuse(p, p.request, empty + 1, CONTROL)
        if k < 0:
            p.handle_request()
            continue
        p.counts.asked += 1
        t = _stated_time(p.routes[k])
        if not (p.logging and p.commit(k, p.request.start, p.request.end, t, now + p.epoch)):
            stream = p.routes[k].stream
            start, reply = 8 * FIRST_FRAME + 8, stream.replies[stream.last_reply]
            wire.send(CONTROL, buffer, start, start + buffer.words[FIRST_FRAME], MORE)
            wire.send(CONTROL, buffer, 0, 0, MORE)
            wire.send(CONTROL, reply, 0, reply.used, LAST)
    return True
