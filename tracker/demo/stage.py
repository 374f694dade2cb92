"""The demo's live half: a service, its view and a publisher per simulator, each a process."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sensors_sim import scenario as scenarios
from tracker.client import Subscriber
from tracker.config.loading import SHIPPED
from tracker.errors import TrackerError, suggestion
from tracker.messages import Estimate
from tracker.service.process import ServiceProcess

QUIET = 0.5
"""Seconds of silence, after the publishers have ended, that show the service has caught up."""

Child = subprocess.Popen[str]


@dataclass(frozen=True)
class Show:
    """A shipped scenario, and the shipped config that goes with it."""

    scenario: Path
    config: Path
    seconds: float
    trackers: tuple[str, ...]

    @classmethod
    def named(cls, name: str, seconds: float | None = None) -> "Show":
        name = scenarios.ALIASES.get(name, name)
        if name not in scenarios.SHIPPED:
            hint = suggestion(name, scenarios.SHIPPED)
            raise TrackerError(f"{name!r} is not a shipped scenario; {hint}")
        if seconds is not None and not seconds > 0:
            raise TrackerError(f"--seconds should be above zero, not {seconds:g}")
        path = scenarios.SHIPPED[name]
        loaded = scenarios.load_scenario(path)
        return cls(path, SHIPPED / path.name, seconds or loaded.seconds, tuple(loaded.simulators))


def truth_path(folder: Path, tracker: str) -> Path:
    return folder / f"{tracker}.truth.csv"


@dataclass
class Processes:
    """The running processes."""

    view: str
    """The address of the live view."""
    _service: ServiceProcess
    _subscriber: Subscriber
    _publishers: list[Child]

    def estimates(self) -> Iterator[tuple[str, Estimate]]:
        """Each estimate as it is published, with its tracker's name, until the scenario ends."""
        while True:
            codes = [publisher.poll() for publisher in self._publishers]
            if any(codes) or self._service.process.poll() is not None:
                raise TrackerError(f"{'a simulator' if any(codes) else 'the service'} has failed")
            if named := self._subscriber.receive(QUIET):
                yield named
            elif None not in codes:
                return


@contextmanager
def staged(show: Show, folder: Path) -> Iterator[Processes]:
    """Start everything, on free ports. The log and each tracker's truth go into `folder`."""
    with ExitStack() as stack:
        tether = stack.enter_context(_tether())

        def start(*arguments: object, stdout: int = subprocess.DEVNULL) -> Child:
            command = [sys.executable, "-m", *map(str, arguments)]
            child = subprocess.Popen(command, stdout=stdout, text=True, **tether)
            stack.enter_context(child)
            stack.callback(child.terminate)
            return child

        def publish(tracker: str) -> Child:
            others = [f"--set={other}=" for other in show.trackers if other != tracker]
            truth = truth_path(folder, tracker)
            flags = [f"--to={service.listen}", f"--seconds={show.seconds}", f"--truth={truth}"]
            return start("sensors_sim", show.scenario, *flags, *others)

        service = ServiceProcess(show.config, f"--log={folder}", "--fresh", **tether)
        stack.enter_context(service)
        subscriber = stack.enter_context(Subscriber(service.publish))
        places = [f"--from={service.publish}", f"--control={service.control}", "--port=0"]
        view = start("tracker", "view", *places, stdout=subprocess.PIPE)
        subscriber.wait()
        address = _address(view)
        yield Processes(address, service, subscriber, [*map(publish, show.trackers)])


def _address(view: Child) -> str:
    assert view.stdout
    if not (words := view.stdout.readline().split()):
        raise TrackerError("the view did not start")
    return words[-1]


@contextmanager
def _tether() -> Iterator[dict[str, Any]]:
    """Options for `Popen` with which a child ends when this process does, even by `kill -9`.

    The children join the process group of a shell, which signals them all once the pipe from here
    closes. Being outside the terminal's group, they are also spared its Ctrl-C, and stop in order.
    """
    options: dict[str, Any] = {"stdin": subprocess.DEVNULL}
    if os.name != "posix":
        yield options
        return
    command = ["/bin/sh", "-c", "read line; kill -TERM 0"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, process_group=0) as shell:
        yield options | {"process_group": shell.pid}
