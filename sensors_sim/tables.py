"""A scenario's measurements and truth as CSV files, written as they come."""

import csv
import itertools
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from sensors_sim.base import Rows, Tick
from sensors_sim.scenario import Scenario
from tracker.errors import TrackerError

Writer = Callable[[str, Tick], None]
"""Takes a tracker's name and one of its ticks."""


@contextmanager
def measurement_table(path: Path, scenario: Scenario) -> Iterator[Writer]:
    """`t,sensor,<columns>`, with a row of blanks for a sweep that saw nothing."""
    simulators = scenario.simulators
    columns = [c for each in simulators.values() for c in (*each.columns(), *each.answers)]
    with _table(path, ["t", "sensor", *columns]) as add:

        def write(name: str, tick: Tick) -> None:
            lists = {c: cells for c, cells in tick.message.items() if isinstance(cells, list)}
            answers = {c: tick.truth[c] for c in simulators[name].answers if tick.truth}
            scalars = tick.message.keys() - lists.keys() - {"seq"}
            add({"sensor": tick.sensor} | {c: tick.message[c] for c in scalars}, lists | answers)

        yield write


@contextmanager
def truth_table(path: Path, scenario: Scenario) -> Iterator[Writer]:
    """`t,id,x,y,…`, and `tracker` after `t` if the scenario has several."""
    simulators = scenario.simulators
    columns = [column for each in simulators.values() for column in each.truth_columns()]
    with _table(path, ["t", *(["tracker"] if len(simulators) > 1 else []), *columns]) as add:

        def write(name: str, tick: Tick) -> None:
            if tick.truth and tick.truth["id"]:
                add({"t": tick.message["t"], "tracker": name}, tick.truth)

        yield write


@contextmanager
def _table(
    path: Path, columns: Iterable[str]
) -> Iterator[Callable[[dict[str, object], Rows], None]]:
    """Yields a function that adds rows, given the cells that they share and those that they don't.

    The file appears only if all goes well, so a failed run leaves what was there before.
    """
    if path.exists() and not path.is_file():
        raise TrackerError(f"cannot write {path}: it is not an ordinary file")
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = partial.open("w", newline="", encoding="utf-8")
    except OSError as error:
        raise TrackerError(f"cannot write {path}: {error.strerror}") from None
    header = list(dict.fromkeys(columns))
    writer = csv.DictWriter(file, header, extrasaction="ignore", lineterminator="\n")

    def add(shared: dict[str, object], rows: Rows) -> None:
        lines = list(itertools.zip_longest(*rows.values())) or [()]
        writer.writerows(shared | dict(zip(rows, line, strict=False)) for line in lines)

    try:
        with file:
            writer.writeheader()
            yield add
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
