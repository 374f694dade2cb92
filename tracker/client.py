"""Thin helpers for the service's three sockets. Each object is for one thread.

`keys` is a client's secret key file from `tracker keys`, or the folder that holds the default one.
"""

import math
import re
import time
import uuid
import warnings
import weakref
from collections import deque
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Self

import zmq

from tracker.errors import Refusal, TrackerError
from tracker.messages import (
    CONTROL,
    EVENTS,
    LISTEN,
    PREDICT,
    PUBLISH,
    RESET,
    SET,
    STATUS,
    Estimate,
    Message,
    decode,
    decode_name,
    encoder,
)

Keys = str | Path | None

DEFAULT_CLIENT = "client"
_SILENCE = "is `tracker serve` running there, and does it need keys?"
_MORE = int(zmq.SNDMORE)


def read_keys(path: Path, *names: str) -> list[bytes]:
    """The keys of these names in a ZeroMQ certificate file."""
    try:
        text = path.read_bytes()
    except OSError as error:
        raise TrackerError(f"cannot read {path}: {error.strerror}; see `tracker keys`") from None
    keys = []
    for name in names:
        found = re.search(rb'^\s*%b-key = "?([^"\s]{40})"?\s*$' % name.encode(), text, re.MULTILINE)
        if not found:
            raise TrackerError(f"{path} holds no {name} key; see `tracker keys --help`")
        keys.append(found[1])
    return keys


def _milliseconds(seconds: float | None) -> int:
    return -1 if seconds is None else math.ceil(1000 * min(max(seconds, 0), 2e6))


def _shut(socket: zmq.Socket[bytes]) -> None:
    socket.close()
    socket.context.term()


class _Client:
    """One connected socket."""

    def __init__(self, kind: int, endpoint: str, keys: Keys) -> None:
        self._kind, self._endpoint, self._keys = kind, endpoint, None
        if keys is not None:
            path = Path(keys)
            path = path / f"{DEFAULT_CLIENT}.key_secret" if path.is_dir() else path
            self._keys = read_keys(path, "secret", "public", "service")
        self._encode = encoder()
        self._connect()

    def _connect(self) -> None:
        # With a context of its own, closing can wait until what was sent has left. The finalizer
        # does that at exit too, and keeps the collector from ending the context before its socket.
        self._socket = socket = zmq.Context().socket(self._kind)
        self._finalizer = weakref.finalize(self, _shut, socket)
        socket.linger, socket.ipv6 = 0, "[" in self._endpoint
        try:
            if self._keys:
                socket.curve_secretkey, socket.curve_publickey, socket.curve_serverkey = self._keys
            socket.connect(self._endpoint)
        except zmq.ZMQError as error:
            self.close()
            text = f"cannot connect to {self._endpoint!r}: {zmq.strerror(error.errno or 0)}"
            raise TrackerError(f"{text}; an endpoint looks like {LISTEN}") from None

    def close(self) -> None:
        self._finalizer()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class Publisher(_Client):
    """Sends measurements to a service's `--listen` socket, and waits if it cannot keep up.

    While the connection lasts it drops none. The stream has no acknowledgements, so when the
    service stops, even cleanly, the messages then on their way to it are lost with no error; those
    sent once the connection has closed wait for the next service. A `seq` in each message shows the
    loss as `missing` in `$status`. `Lockstep` loses nothing across a restart.

    `timeout` is the longest wait, in seconds, for the service or for room in the queue.
    """

    def __init__(
        self, endpoint: str = LISTEN, *, timeout: float | None = 30.0, keys: Keys = None
    ) -> None:
        super().__init__(zmq.XPUB, endpoint, keys)
        self._socket.xpub_nodrop = True
        self._socket.sndtimeo = self._timeout = _milliseconds(timeout)
        self._subscribed = False

    def wait(self) -> None:
        """Return once the service is listening. The first `send` does this itself."""
        if not self._subscribed:
            if not self._socket.poll(self._timeout):
                raise TrackerError(f"nothing is listening at {self._endpoint}; {_SILENCE}")
            self._socket.recv()
            self._socket.linger, self._subscribed = 2000, True

    def send(self, name: str, message: Message) -> None:
        """Send a sensor's message. Columns may be lists or NumPy arrays."""
        frame = self._encode(message)
        self.wait()
        try:
            self._socket.send(name.encode(), _MORE)
            self._socket.send(frame)
        except zmq.Again:
            raise TrackerError(f"{self._endpoint} has stopped taking messages") from None


class Subscriber(_Client):
    """Receives estimates from a service's `--publish` socket. Iterating gives them for ever.

    `trackers` are exact names, by default all. The heartbeat comes only if `"$status"` is named,
    and a tracker's predictions at a fixed rate only if `"$predicted/TRACKER"` is. Its events are
    `"$events/TRACKER"`, and `"$events/"` stands for those of every tracker.
    """

    def __init__(
        self,
        endpoint: str = PUBLISH,
        trackers: str | Iterable[str] | None = None,
        *,
        keys: Keys = None,
    ) -> None:
        super().__init__(zmq.SUB, endpoint, keys)
        self._names = {trackers} if isinstance(trackers, str) else set(trackers or ())
        self._early: deque[tuple[str, Estimate]] = deque()
        for prefix in [*self._names, STATUS] if self._names else [""]:
            self._socket.subscribe(prefix)

    def wait(self, timeout: float | None = 30.0) -> None:
        """Return at the service's next heartbeat, after which no estimate is missed."""
        for name, message in self._arrivals(timeout):
            if self._wanted(name):
                self._early.append((name, message))
            if name == STATUS:
                return
        raise TrackerError(f"no heartbeat from {self._endpoint}; {_SILENCE}")

    def receive(self, timeout: float | None = None) -> tuple[str, Estimate] | None:
        """The next tracker's name and estimate, or None after `timeout` seconds."""
        if self._early:
            return self._early.popleft()
        return next((pair for pair in self._arrivals(timeout) if self._wanted(pair[0])), None)

    def __iter__(self) -> Iterator[tuple[str, Estimate]]:
        while pair := self.receive():
            yield pair

    def _wanted(self, name: str) -> bool:
        if EVENTS in self._names and name.startswith(EVENTS):
            return True
        return name in self._names if self._names else not name.startswith("$")

    def _arrivals(self, timeout: float | None) -> Iterator[tuple[str, Estimate]]:
        deadline = None if timeout is None else time.monotonic() + timeout
        while self._socket.poll(_milliseconds(deadline and deadline - time.monotonic())):
            frames = self._socket.recv_multipart()
            if len(frames) == 2:
                yield decode_name(frames[0]), decode(frames[1])


class Lockstep(_Client):
    """Asks a service's `--control` socket and waits for each answer.

    A request unanswered for `timeout` seconds is sent again, up to `retries` times. That is safe,
    even across a restart of the service: a measurement or a command takes effect once.
    """

    def __init__(
        self, endpoint: str = CONTROL, *, timeout: float = 5.0, retries: int = 3, keys: Keys = None
    ) -> None:
        super().__init__(zmq.REQ, endpoint, keys)
        self._timeout, self._retries = _milliseconds(timeout), retries

    def step(self, name: str, message: Message) -> dict[str, Estimate]:
        """Fuse a sensor's message. Returns the estimates by tracker, or raises `Refusal`."""
        return self.request(name, message)["estimates"]

    def predict(self, t: float) -> dict[str, Estimate]:
        """By tracker: all its targets at this time. It changes nothing."""
        return self.request(PREDICT, {"t": t})["estimates"]

    def set(self, tracker: str | None = None, target: str | None = None, **states: float) -> None:
        """Tell a single or named target's filter where it is, as in `set("robot", x=1, y=2)`."""
        named = {"tracker": tracker} if tracker else {}
        self.request(SET, named | {"target": target, "token": uuid.uuid4().hex} | states)

    def status(self) -> dict[str, Any]:
        """The counts and health of the service, its sensors and its trackers."""
        return self.request(STATUS, {})

    def reset(self) -> None:
        """Forget every track and start a new run."""
        self.request(RESET, {"token": uuid.uuid4().hex})

    def request(self, name: str, message: Message) -> dict[str, Any]:
        """The whole reply to any request. Raises `Refusal` if that is an error."""
        frames = [name.encode(), self._encode(message)]
        for _ in range(self._retries + 1):
            reply = None
            try:
                # A socket whose key has been turned away can never send.
                if self._socket.poll(self._timeout, zmq.POLLOUT):
                    self._socket.send_multipart(frames, zmq.DONTWAIT)
                    if self._socket.poll(self._timeout):
                        reply = decode(self._socket.recv())
            except zmq.Again:
                continue
            finally:
                if reply is None:  # a new socket neither sends the old request nor gets its reply
                    self.close()
                    self._connect()
            if reply is not None:
                if "error" in reply:
                    raise Refusal(reply["code"], reply["error"])
                if "warning" in reply:
                    warnings.warn(reply["warning"], stacklevel=2)
                return reply
        raise TrackerError(f"no reply from {self._endpoint}; {_SILENCE}")
