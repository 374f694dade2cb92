"""Tables of truth and of estimates, read for comparison."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from tracker.arrays import Columns
from tracker.config import Config
from tracker.errors import TrackerError
from tracker.offline.metrics.degrees import needs_frame
from tracker.offline.metrics.places import is_direction
from tracker.offline.metrics.score import check_identities, clashes, position_axes
from tracker.tables import Frame, Table, read_table
from tracker.tables.table import squashed
from tracker.tables.times import UNIT_NAMES, likely_unit

TEXT = ("id", "tracker", "target", "status", "class")
IDENTITIES = (
    "id target targetid track trackid object objectid objid trackno tracknumber truthid gtid "
    "identity particle individual animal animalid tag tagid name subject vehicle label"
)
"""Headings of the column that tells targets apart, in letters only and the likeliest first."""
NO = ("", "0", "0.0", "false", "no", "nan")
"""Cells of `ignore` that leave a row counting."""
NUMBERS = ("t", "x", "y")
"""Columns in which a cell that is not a number is a fault. Any other such column is left out."""


def read_states(path: Path | Frame, config: Config | None = None) -> Columns:
    """A table of truth or of estimates. Lengths that state a unit are put in the config's, or m."""
    settings, unit = (config.table, config.length_unit) if config else (None, "m")
    table = read_table(path, settings, length_unit=unit)
    columns: Columns = {"t": table.numbers("t")}
    for name in table.columns:
        if name in TEXT:
            columns[name] = np.array(table.text(name), str)
        elif name == "ignore":
            columns[name] = np.array([cell.strip().lower() not in NO for cell in table.text(name)])
        elif name in NUMBERS:
            columns[name] = table.numbers(name)
        else:
            with suppress(TrackerError):
                columns[name] = table.numbers(name)
    if heading := _identity(table):
        columns.pop(heading if heading not in TEXT else "", None)  # it is no state
        columns["id"] = np.array(table.text(heading), str)
    return columns


def _identity(table: Table) -> str | None:
    """The heading to use as `id`, where there is none or it only numbers the rows of a truth."""
    headings = {squashed(name): name for name in table.columns}
    found = [headings[word] for word in IDENTITIES.split() if word in headings]
    if "id" in found and ("tracker" in headings or len(found) == 1):
        return None
    recurring = [name for name in found if 1 < len(table.categories(name)[0]) < len(table)]
    return next(iter(recurring or found), None)


def read_truth(path: Path | Frame, config: Config | None = None) -> Columns:
    """As `read_states`, but refuses targets that nothing tells apart."""
    truth = read_states(path, config)
    check_identities(truth, str(path))
    return truth


def read_estimates(path: Path | Frame) -> Columns:
    """As `read_states`, but refuses a table of measurements."""
    columns, headings = read_states(path), read_table(path).columns
    if "id" not in headings and "sensor" in headings:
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
    if truth:
        if (unit := likely_unit(truth["t"])) and not likely_unit(estimates["t"]):
            cure = f"if it counts {UNIT_NAMES[unit]}, head it 't [{unit}]'"
            yield f"the truth's 't' does not seem to be in seconds; {cure}"
        axes = [axis for axis in "xy" if axis in estimates] or position_axes(estimates)
        axes = ["lat", "lon"] if needs_frame(estimates, truth) else axes
        if lacking := [axis for axis in axes if axis not in truth]:
            yield f"the truth has no column {lacking[0]!r}, so positions are compared without it"
        if is_direction(axes) and (abs(truth.get("bearing", ours[:0])) > 1.01 * math.tau).any():
            yield "the truth's 'bearing' does not seem to be in radians; head it 'bearing [deg]'"
        known = np.isfinite([truth[name] for name in ("t", *axes) if name in truth]).all(axis=0)
        if not known.all():
            yield f"rows of the truth with no time or position are left out: {(~known).sum():,}"
    if truth and len(twice := clashes(truth)):
        yield (
            f"the truth gives one id two places at one time, first at t = {twice[0]:.10g}; "
            f"only the last counts, and {len(twice):,} rows are left out"
        )
    true = np.unique(truth["t"]) if truth else ours[:0]
    if len(ours) > 1 and len(true) > 1:
        if (outside := np.mean((true < ours[0]) | (true > ours[-1]))) > 0.2:
            yield f"{outside:.0%} of the truth's times are before or after all the estimates"
        many = len(ours) < len(estimates["t"])
        if many and np.median(np.diff(ours)) > 2.5 * np.median(np.diff(true)):
            yield "the truth is denser than the estimates; smooth with --at and the truth's table"
