"""Which sensors a table holds, judged by the columns that each one's rows fill."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from tracker.arrays import Flags
from tracker.errors import TrackerError, printable, quoted
from tracker.maps.occupancy import Occupancy, OccupancyFile
from tracker.messages import SCALARS
from tracker.models import profiles
from tracker.tables import Table
from tracker.tables.transforms import BODIES

ODOMETRY = "odometry"
"""The name of that which shares its rows with another sensor."""
MOVING = ("odometry", "velocity")
HEIGHTS = ("z", "alt", "elevation")
TEXTS = ("landmark", "anchor", "class")
FEWEST_BEAMS = 20
MOST_CLASSES = 32
NEARBY = 0.01
"""Degrees."""


@dataclass
class Found:
    """One sensor."""

    type: str
    columns: list[str]
    """The readings that it uses."""
    others: list[str]
    """Its pose, and any noise that it states."""
    rows: Flags
    map: Path | None = None
    left_out: dict[str, str] = field(default_factory=dict)
    """By column: why."""
    more: dict[str, Any] = field(default_factory=dict)
    """Further keys of its table in the config."""

    def leave_out(self, column: str, reason: str) -> None:
        if column in self.columns:
            self.columns.remove(column)
            self.left_out[column] = reason


def find_sensors(
    table: Table, given: str | Sequence[str] | None
) -> tuple[dict[str, Found], list[str]]:
    """The sensors by name, and the names of those whose columns fit no type.

    `given` is any `table.sensor`. Sensors that share the rows take the columns in turn.
    """
    if not len(table):
        raise TrackerError(f"{table.name} has a header and no rows")
    filled, found = dict(_filled(table)), dict[str, Found | None]()
    if given or "sensor" not in table.columns:
        left = dict(filled)
        for name in [given] if isinstance(given, str) else given or ("sensor", ODOMETRY):
            sensor = _sensor(table, left, np.ones(len(table), bool))
            if given or not found or _may_steer(table, filled, found["sensor"], sensor):
                found[name] = sensor
            left = {c: rows for c, rows in left.items() if not sensor or c not in sensor.columns}
    else:
        names, codes = table.categories("sensor")
        for code, name in enumerate(names):
            found[name or "sensor"] = _sensor(table, filled, codes == code)
    if not any(found.values()):
        blank = {column for column, cells in filled.items() if not cells.any()}
        columns = ", ".join(column + " (blank)" * (column in blank) for column in table.columns)
        raise TrackerError(
            f"{table.name} needs x and y, lat and lon, range and bearing, or those of another "
            f"sensor, and its columns are {printable(columns)}; say which they are, as in --set "
            "table.columns.x=NAME; for what a --map shows, --set table.columns.value=NAME; "
            "or for several detections in a row, "
            """--set 'table.names=["t"]' --set 'table.repeat=["x","y"]'. """
            "Signals that are to predict another are for `tracker train`"
        )
    return {n: sensor for n, sensor in found.items() if sensor}, [
        n for n, sensor in found.items() if not sensor
    ]


def _may_steer(
    table: Table, filled: Mapping[str, Flags], fixes: Found | None, wheels: Found | None
) -> bool:
    """Whether these could be one vehicle's odometry, beside its own fixes in the plane."""
    if not (
        fixes and wheels and wheels.type == "odometry" and fixes.type in ("position", "geodetic")
    ):
        return False
    t = table.numbers("t")[fixes.rows]
    alone = "target" in table.columns or len(np.unique(t)) > 0.9 * len(t)
    together = (filled["speed"] == filled["turn_rate"]).mean() > 0.98
    return alone and bool(together) and "z" not in fixes.columns


def by_preference(table: Table, sensors: Mapping[str, Found]) -> list[str]:
    """As sources of speed: wheels, then what moves with the robot's own frame, then the busiest."""
    frames, codes = table.categories_or_blank("frame_id")

    def rank(name: str) -> tuple[bool, bool, int]:
        rows = sensors[name].rows
        frame = frames[codes[rows.argmax()]]
        return "odom" in name or "wheel" in name, frame in BODIES, int(rows.sum())

    return sorted(sensors, key=rank, reverse=True)


def find_map(name: str, sensor: Found, maps: Sequence[Path], beside: Path | None) -> Path | None:
    """Of those given, the one that suits it, or else the usual one beside the recording."""
    label = sensor.columns[0]
    if sensor.type == "laser":
        suited = [path for path in maps if path.suffix.lower() in (".yaml", ".yml")] or [*maps]
        usual = beside and beside.with_suffix(".yaml")
    else:
        others = [path for path in maps if path.suffix.lower() not in (".yaml", ".yml")]
        suited = [
            path for path in others if label in path.name.lower() or name in path.name
        ] or others
        usual = beside and beside.with_name(f"{label}s.csv")
    return next(iter(suited), usual if usual and usual.is_file() else None)


def map_content(sensor: Found, path: Path) -> object:
    """What two copies of a map share. Two buildings' YAML files may well be alike."""
    if sensor.type == "laser":
        with suppress(ValidationError):  # the config names the fault
            chart = TypeAdapter[Occupancy](OccupancyFile).validate_python(str(path))
            return chart.resolution, chart.origin, chart.occupied.shape, chart.occupied.tobytes()
    return path.read_bytes()


def missing_map(name: str, sensor: Found) -> str:
    return (
        f"the {sensor.type} sensor {quoted(name)} needs --map, with {profiles()[sensor.type].map}"
    )


def _filled(table: Table) -> Iterator[tuple[str, Flags]]:
    """For each column that a sensor might read: the rows that have it."""
    known = {column for kind in profiles().values() for column in (*kind.needs, *kind.takes)}
    for column in table.columns:
        if column in TEXTS:
            names, codes = table.categories(column)
            yield column, np.array([bool(name) for name in names])[codes]
        elif (
            column in known
            or (column in SCALARS and column.startswith("pose_"))
            or column.startswith(("cov_", "noise_"))
        ):
            try:
                yield column, np.isfinite(table.numbers(column))
            except TrackerError:
                if any(column in p.needs[:2] for p in profiles().values() if len(p.needs) > 1):
                    raise


def _sensor(table: Table, filled: Mapping[str, Flags], rows: Flags) -> Found | None:
    present = [column for column, cells in filled.items() if cells[rows].any()]
    for kind, profile in profiles().items():
        needed, optional = profile.needs, profile.takes
        if kind == "axis" and "y" in table.columns and "sensor" not in table.columns:
            continue  # a y that is blank is a fault
        if {*needed} <= {*present} and (
            columns := [c for c in (*needed, *optional) if c in present]
        ):
            others = [c for c in present if c.startswith(("pose_", "cov_", "noise_"))]
            found = Found(kind, columns, others, rows & filled[columns[0]])
            if kind == "range_bearing" and is_a_fan(table, rows & filled["bearing"]):
                return Found("laser", [*needed], [], found.rows)
            for column in [column for column in columns if column not in needed]:
                _check_optional(table, found, column, float(filled[column][found.rows].mean()))
            return found
    return None


def _check_optional(table: Table, sensor: Found, column: str, share: float) -> None:
    if column == "class":
        names = sorted({*np.array(table.text(column), object)[sensor.rows].tolist()} - {""})
        if 1 < len(names) <= MOST_CLASSES:
            sensor.more["classes"] = names
        else:
            sensor.leave_out(column, f"it holds {len(names):,} name" + "s" * (len(names) > 1))
    elif sensor.type in ("velocity", "imu", "height"):
        return
    elif share < (0.98 if column in HEIGHTS else 0.5):
        sensor.leave_out(column, f"it is blank in {1 - share:.0%} of the rows")
    elif np.nanmin(values := table.numbers(column)[sensor.rows]) == np.nanmax(values):
        # A satellite receiver that stays put may well keep its height. One that knows none says 0.
        local = column == "alt" and np.ptp(table.numbers("lat")[sensor.rows]) < NEARBY
        if not (local and np.nanmax(values)):
            sensor.leave_out(column, "it never changes")


def is_a_fan(table: Table, rows: Flags) -> bool:
    """A scanner's beams come in their dozens, at steps of one angle."""
    t, bearings = table.numbers("t")[rows][:5000], table.numbers("bearing")[rows][:5000]
    steps = np.abs(np.diff(bearings))[np.diff(t) == 0]
    if len(steps) < FEWEST_BEAMS * len(np.unique(t)) or not (usual := np.median(steps)):
        return False
    return bool(np.mean(np.abs(steps / usual - 1) < 0.02) > 0.7)
