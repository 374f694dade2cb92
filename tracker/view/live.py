"""A running service, as the page sees it.

One thread takes in what the service publishes. Another asks it for the scene, the only work that
the view gives the engine, and does so only while a page is asking for frames.
"""

import math
import threading
import uuid
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from time import monotonic
from typing import Any, Self

from tracker.client import Keys, Lockstep, Subscriber
from tracker.errors import TrackerError
from tracker.messages import EVENTS, SCENE, STATUS, Estimate
from tracker.view.board import Board
from tracker.view.frames import MOST_EVENTS, Frame, is_whole

GATHER = 0.04
"""Seconds between looks at the socket. Waking for each estimate would slow other consumers."""
SCENE_PERIOD = 0.2
SCENE_SHARE = 0.02
"""The most of the service's time to take. A scene that is slow to come is asked for less often."""
WATCHED = 1.5
"""Seconds after a page's last request for which it is taken to be open."""
SILENCE = 3.0
"""Seconds without a heartbeat after which a service is taken to be gone."""
MOST_TRACKERS = 64
_LAYOUT = ("length_unit", "metre", "trackers", "geometry")


class Live:
    """A `Source`, for as long as it is entered."""

    done = 1.0

    def __init__(self, publish: str, control: str, keys: Keys = None) -> None:
        self._title = publish
        with ExitStack() as sockets:
            self._estimates = sockets.enter_context(Subscriber(publish, keys=keys))
            self._heartbeats = sockets.enter_context(
                Subscriber(publish, (STATUS, EVENTS), keys=keys)
            )
            self._control = sockets.enter_context(
                Lockstep(control, timeout=2.0, retries=0, keys=keys)
            )
            self._sockets = sockets.pop_all()
        self._lock, self._closing = threading.Lock(), threading.Event()
        self._threads = [threading.Thread(target=job) for job in (self._listen, self._ask)]
        self._services: dict[str, tuple[float, Frame]] = {}
        """By name: when its last heartbeat came, and that heartbeat."""
        self._watched, self._stamp = -math.inf, 0
        self._events = deque[Frame](maxlen=MOST_EVENTS)
        self._start_afresh()

    def __enter__(self) -> Self:
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._closing.set()
        for thread in self._threads:
            thread.join()
        self._sockets.close()

    def layout(self) -> Frame:
        with self._lock:
            return {"id": self._id, "title": self._title} | self._layout

    def frame(self, query: Mapping[str, str]) -> Frame:
        """What has changed after the stamp `since`, which the page takes from its last frame."""
        since = int(query.get("since", 0))
        self._watched = now = monotonic()
        with self._lock:
            boards = self._boards.items()
            return {
                "layout": self._id,
                "stamp": self._stamp,
                "trackers": {name: b.frame(since) for name, b in boards if b.stamp > since},
                "scene": self._scene if self._scene_stamp > since else None,
                "events": [*self._events],
                "services": [s for heard, s in self._services.values() if now - heard < SILENCE],
            }

    def _start_afresh(self) -> None:
        self._id = uuid.uuid4().hex
        self._layout: Frame = {}
        self._boards: dict[str, Board] = {}
        self._scene: Frame | None = None
        self._scene_stamp = 0

    def _listen(self) -> None:
        pairs = (self._heartbeats, self._hear), (self._estimates, self._post)
        while not self._closing.wait(GATHER):
            for subscriber, take in pairs:
                deadline = monotonic() + 5 * GATHER
                try:
                    while monotonic() < deadline and (arrival := subscriber.receive(0)):
                        with self._lock:
                            take(*arrival)
                except TrackerError:  # not a message of ours
                    continue

    def _hear(self, name: str, status: Frame) -> None:
        if name != STATUS and _has(status, t=float, tracker=str, event=str, name=str):
            self._events.append(status)
        if name != STATUS or not _has(status, service=str, uptime=float):
            return
        _, before = self._services.get(status["service"], (0, status))
        if status["uptime"] < before["uptime"]:  # it has restarted, perhaps with another config
            self._start_afresh()
        elif status.get("reloads") != before.get("reloads"):
            gone = before.get("trackers", {}).keys() - status.get("trackers", {}).keys()
            self._boards = {name: board for name, board in self._boards.items() if name not in gone}
            self._layout = {}
        self._services[status["service"]] = monotonic(), status

    def _post(self, name: str, estimate: Estimate) -> None:
        listed = _has(estimate, id=list, status=list, target=list)
        if listed and not is_whole(estimate):
            for single in _by_target(estimate):
                self._post(name, single)
            return
        if not _has(estimate, t=float, run=int, id=list, target=list if listed else str | None):
            return
        if name not in self._boards:
            if len(self._boards) >= MOST_TRACKERS:
                return
            self._boards[name] = Board()
        self._stamp += 1
        idle = self._layout.get("trackers", {}).get(name, {}).get("idle", math.inf)
        self._boards[name].post(estimate, self._stamp, idle)

    def _ask(self) -> None:
        pause = SCENE_PERIOD
        while not self._closing.wait(pause):
            asked, layout_id, pause = monotonic(), self._id, SCENE_PERIOD
            if asked - self._watched > WATCHED:
                continue
            try:
                reply = self._control.request(SCENE, {"config": not self._layout})
            except TrackerError:  # the tracks can be drawn without it
                continue
            pause = min(max(pause, (monotonic() - asked) / SCENE_SHARE), 5 * SCENE_PERIOD)
            with self._lock:
                if layout_id == self._id:
                    self._show(reply)

    def _show(self, reply: Frame) -> None:
        if "geometry" in reply:
            self._id = uuid.uuid4().hex
            self._layout = {key: reply.get(key) for key in _LAYOUT}
        scene = {key: reply.get(key) for key in ("sensors", "pictures", "origin")}
        if scene != self._scene:
            self._stamp += 1
            self._scene, self._scene_stamp = scene, self._stamp


def _by_target(estimate: Estimate) -> Iterator[Estimate]:
    """An estimate whose `target` is a column, as one for each target."""
    for row, target in enumerate(estimate["target"]):
        columns = {k: v[row : row + 1] for k, v in estimate.items() if isinstance(v, list)}
        yield estimate | columns | {"target": str(target)}


def _has(message: Frame, **kinds: Any) -> bool:
    return all(isinstance(message.get(key), kind) for key, kind in kinds.items())
