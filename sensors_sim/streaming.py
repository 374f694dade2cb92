"""Running a scenario against the clock, into a service and into files."""

import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from sensors_sim.base import Tick
from sensors_sim.scenario import Scenario
from sensors_sim.tables import Writer, measurement_table, truth_table
from tracker.client import Publisher


def stream(
    scenario: Scenario,
    *,
    to: str | None = None,
    speed: float = 1.0,
    keys: Path | None = None,
    table: Path | None = None,
    truth: Path | None = None,
) -> Counter[str]:
    """Send each tick to whichever outputs are given, until the scenario ends or is interrupted.

    Either way the files are kept. Returns the number of messages from each sensor.
    """
    sent: Counter[str] = Counter()
    with ExitStack() as stack:
        files = [
            stack.enter_context(open_table(path, scenario))
            for open_table, path in ((measurement_table, table), (truth_table, truth))
            if path
        ]
        wire = [stack.enter_context(_paced_publisher(to, speed, keys))] if to else []
        with suppress(KeyboardInterrupt):
            for name, tick in scenario.ticks():
                for write in (*wire, *files):
                    write(name, tick)
                sent[tick.sensor] += 1
    return sent


@contextmanager
def _paced_publisher(endpoint: str, speed: float, keys: Path | None) -> Iterator[Writer]:
    """Publishes at `speed` times real time, or with no waiting if that is 0."""
    with Publisher(endpoint, keys=keys) as publisher:
        publisher.wait()
        started = time.monotonic()

        def publish(_: str, tick: Tick) -> None:
            if speed:
                time.sleep(max(0.0, started + tick.message["t"] / speed - time.monotonic()))
            publisher.send(tick.sensor, tick.message)

        yield publish
