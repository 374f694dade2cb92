"""Tables of truth and of estimates, read for comparison."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from tracker.arrays import Columns
from tracker.config import Config
from tracker.errors import TrackerError
from tracker.tables import read_table

TEXT = ("id", "tracker", "target", "status")
NUMBERS = ("t", "x", "y")
"""Columns in which a cell that is not a number is a fault. Any other such column is left out."""


def read_states(path: Path, config: Config | None = None) -> Columns:
    """A table of truth or of estimates. Lengths that state a unit are put in the config's, or m."""
    settings, unit = (config.table, config.length_unit) if config else (None, "m")
    table = read_table(path, settings, length_unit=unit)
    columns: Columns = {"t": table.numbers("t")}
    for name in table.columns:
        if name in TEXT:
            columns[name] = np.array(table.text(name), str)
        elif name in NUMBERS:
            columns[name] = table.numbers(name)
        else:
            with suppress(TrackerError):
                columns[name] = table.numbers(name)
    return columns


def read_estimates(path: Path) -> Columns:
    """As `read_states`, but refuses a table of measurements."""
    columns = read_states(path)
    if "id" not in columns and "sensor" in read_table(path).columns:
        raise TrackerError(f"{path} holds measurements, not estimates: pass --config to replay it")
    return columns


def doubts(estimates: Columns, truth: Columns | None) -> Iterator[str]:
    """Reasons why a comparison of these tables may mislead."""
    ours = np.unique(estimates["t"])
    if "id" not in estimates and len(ours) < len(estimates["t"]):
        yield (
            "with no 'id', only the last row of each time counts; "
            "if these are detections, `tracker smooth` makes tracks of them"
        )
    true = np.unique(truth["t"]) if truth else ours[:0]
    if len(ours) > 1 and len(true) > 1:
        if (outside := np.mean((true < ours[0]) | (true > ours[-1]))) > 0.2:
            yield f"{outside:.0%} of the truth's times are before or after all the estimates"
        many = len(ours) < len(estimates["t"])
        if many and np.median(np.diff(ours)) > 2.5 * np.median(np.diff(true)):
            yield "the truth is denser than the estimates; smooth with --at and the truth's table"
