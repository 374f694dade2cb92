"""The service's feeds and sinks: the processes that it runs, and the counts that any reports."""

import json
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, Literal

from pydantic import BaseModel, Field, ValidationError

from tracker.config import Config
from tracker.errors import Refusal, TrackerError, suggestion
from tracker.feeds.address import Address
from tracker.feeds.ends import sink_at, source_at
from tracker.messages import Message
from tracker.service.notices import Notices
from tracker.service.sockets import Sockets

FIRST_PAUSE, LONGEST_PAUSE = 0.25, 10.0
"""Seconds before a process that has ended is started again, which double."""
FORGOTTEN = 10.0
"""Seconds after which a feed that no longer reports is left out of the status."""
MOST_FEEDS = 256


def check(feeds: Sequence[str], sinks: Sequence[str], config: Config, insecure: bool) -> None:
    """Raise `TrackerError` for a URL that could never work."""
    for role, urls in (("feed", feeds), ("sink", sinks)):
        for address in map(Address.parse, urls):
            source_at(address, insecure) if role == "feed" else sink_at(address)
            address.check_unit(config.length_unit)
            for key, known in (("sensor", config.sensors), ("tracker", config.trackers)):
                if (name := address.options.get(key)) and name not in known:
                    hint = suggestion(name, known)
                    raise TrackerError(f"{address.name}: there is no {key} {name!r}; {hint}")


class Children:
    """They reach the service through a folder that only its user can enter, and so need no keys."""

    def __init__(
        self, feeds: Sequence[str], sinks: Sequence[str], sockets: Sockets, notices: Notices
    ) -> None:
        self._folder, self._notices = tempfile.TemporaryDirectory(prefix="tracker-"), notices
        places = sockets.open_private(self._folder.name) | {"folder": self._folder.name}
        self._stopping = threading.Event()
        self._threads = [
            threading.Thread(target=self._keep, args=(places | {"role": role, "url": url},))
            for role, urls in (("feed", feeds), ("sink", sinks))
            for url in urls
        ]
        for thread in self._threads:
            thread.start()

    def close(self) -> None:
        self._stopping.set()
        for thread in self._threads:
            thread.join()
        self._folder.cleanup()

    def _keep(self, job: dict[str, str]) -> None:
        pause = FIRST_PAUSE
        while not self._stopping.is_set():
            began = time.monotonic()
            try:
                ending = f"has ended with code {self._run(job)}"
            except OSError as error:
                ending = f"could not start ({error.strerror})"
            if not self._stopping.is_set():
                name = f"{job['role']} {Address.parse(job['url']).name}"
                self._notices.warn(f"{name} {ending}, and is started again", name)
                lasted = time.monotonic() - began > LONGEST_PAUSE
                self._stopping.wait(
                    pause := FIRST_PAUSE if lasted else min(2 * pause, LONGEST_PAUSE)
                )

    def _run(self, job: dict[str, str]) -> int:
        command = [sys.executable, "-m", "tracker.feeds.child"]
        child = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, bufsize=0, process_group=0
        )
        assert child.stdin
        with child.stdin, suppress(BrokenPipeError):
            child.stdin.write(json.dumps(job).encode() + b"\n")
            while child.poll() is None and not self._stopping.wait(0.2):
                pass
        with suppress(subprocess.TimeoutExpired):
            child.wait(2.0)
        child.kill()
        return child.wait()


class _Counts(BaseModel):
    connected: bool
    messages: int
    reconnects: int
    skipped: dict[str, int] = Field(max_length=100)
    fault: str | None


class _Report(BaseModel):
    role: Literal["feed", "sink"]
    name: str
    counts: _Counts | None
    """None when it ends."""


class Reports:
    """What feeds and sinks have last said of themselves, whoever runs them."""

    def __init__(self) -> None:
        self._latest: dict[tuple[str, str], tuple[float, dict[str, Any]]] = {}

    def take(self, request: Message) -> None:
        try:
            report = _Report.model_validate(request)
        except ValidationError:
            raise Refusal("malformed", "this is not a feed's report") from None
        key = report.role, report.name
        if report.counts is None:
            self._latest.pop(key, None)
        elif key in self._latest or len(self._latest) < MOST_FEEDS:
            self._latest[key] = time.monotonic(), report.counts.model_dump()

    def status(self) -> dict[str, dict[str, Any]]:
        """The keys `feeds` and `sinks` of `$status`."""
        found: dict[str, dict[str, Any]] = {"feeds": {}, "sinks": {}}
        for (role, name), counts in self._recent():
            found[f"{role}s"][name] = counts
        return found

    def trouble(self) -> Iterator[dict[str, str]]:
        for (role, name), counts in self._recent():
            if counts["fault"]:
                yield {"code": "feed", "subject": f"{role} {name}", "text": counts["fault"]}

    def _recent(self) -> list[tuple[tuple[str, str], dict[str, Any]]]:
        oldest = time.monotonic() - FORGOTTEN
        self._latest = {key: pair for key, pair in self._latest.items() if pair[0] > oldest}
        return [(key, counts) for key, (_, counts) in self._latest.items()]
