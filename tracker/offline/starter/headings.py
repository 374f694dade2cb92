"""Guessing the `[table]` section: which of a user's columns is which, and in what unit."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from tracker.errors import TrackerError
from tracker.models.sensors.base import LATEST_TIME
from tracker.tables import Table, TableSettings, read_table
from tracker.tables.dates import is_date
from tracker.tables.table import NoHeader
from tracker.tables.units import UNITS, fits

SYNONYMS = {
    "t": "t time timestamp stamp seconds secs elapsed epoch utc datetime timeutc",
    "x": "x posx xpos positionx px cx centerx centrex xcoord east easting utmx",
    "y": "y posy ypos positiony py cy centery centrey ycoord north northing utmy",
    "range": "range distance dist rng rho r",
    "bearing": "bearing angle azimuth az theta phi direction aoa doa",
    "range_rate": "rangerate doppler radialvelocity radialspeed",
    "size": "size length diameter",
    "score": "score confidence conf",
    "target": "target animal collar tag individual frequency trackid id",
}
"""With only letters and digits, the likeliest first."""
WIDE = {"names": ["t"], "repeat": ["range", "bearing [degrees]", "size"]}

Section = dict[str, Any]


def guess_section(path: Path, given: Section, length_unit: str) -> tuple[Section, Table]:
    """The section, with what is `given` kept, and the table as it then reads."""

    def read(section: Section) -> Table:
        return read_table(path, TableSettings(**section), length_unit=length_unit)

    section = dict(given)
    try:
        table = read(section)
    except TrackerError as error:
        found = None if "names" in given else _guess_layout(read, given, error)
        if found is None:
            raise
        section |= found
        table = read(section)
    if "names" not in section and "range2" in map(_squashed, table.columns):
        section |= WIDE
        table = read(section)
    columns, units = _guess_columns(table, given.get("columns", {}))
    section |= {"columns": columns, "units": units | given.get("units", {})}
    section["units"] = _guess_units(read(section), columns) | section["units"]
    section = {key: value for key, value in section.items() if value}
    return section, read(section)


def _squashed(name: str) -> str:
    return re.sub(r"[\W_]+", "", name)


def _guess_layout(read: Any, given: Section, error: TrackerError) -> Section | None:
    """For a file with no header, or with rows that are longer than its header."""
    width = error.width if isinstance(error, NoHeader) else 0
    if width == 3:
        table = read(given | {"names": ["a", "b", "c"]})
        rising = [bool((np.diff(table.numbers(name)) >= 0).all()) for name in "ac"]
        if any(rising):
            return {"names": ["t", "x", "y"] if rising[0] else ["x", "y", "t"]}
    if width == 5:
        names = {"names": ["t", "pose_x", "pose_y", "unit_x", "unit_y"]}
        table = read(given | names)
        if np.allclose(np.hypot(table.numbers("unit_x"), table.numbers("unit_y")), 1, atol=0.05):
            return names
    with suppress(TrackerError):
        table = read(given | WIDE)
        unfolded = len(np.unique(table.lines)) < len(table)
        if unfolded and not (table.numbers("range") < -1).any():
            return WIDE
    return None


def _guess_columns(table: Table, given: Section) -> tuple[Section, dict[str, str]]:
    columns, units = dict(given), dict[str, str]()
    stems: dict[str, tuple[str, str | None]] = {}
    for name in table.columns:
        stems.setdefault(_squashed(name), (name, None))
        suffixed = re.fullmatch(r"(.+)[ _.\[(]+(\w+)[\])]?", name)  # range_m, x (px)
        if suffixed and (suffixed[2] in UNITS or suffixed[2] in ("px", "pixels")):
            unit = suffixed[2] if suffixed[2] in UNITS else None
            stems.setdefault(_squashed(suffixed[1]), (name, unit))
    for key, synonyms in SYNONYMS.items():
        if key in table.columns or key in given:
            continue
        for name, unit in (stems[word] for word in synonyms.split() if word in stems):
            if (unit is None or fits(unit, key)) and (
                key != "target" or _names_targets(table, name)
            ):
                columns[key] = name
                units |= {key: unit} if unit else {}
                break
    if "t" not in given and "date" in table.columns and not _reads_as_time(table):
        clocks = (c for c in table.columns if re.match(r"\d\d?:\d\d", table.text(c)[0]))
        columns["t"] = ["date", *list(clocks)[:1]]
    known = {*table.columns, *columns}
    if {"bearing", "x", "y"} <= known and not {"range", "pose_x", "sensor"} & known:
        for axis in "xy":  # beside a lone bearing, a place is the observer's
            columns[f"pose_{axis}"] = columns.pop(axis, axis)
            units |= {f"pose_{axis}": units.pop(axis)} if axis in units else {}
    return columns, units


def _names_targets(table: Table, name: str) -> bool:
    """Whether each value recurs, as a target's name does and a detection's number does not.

    A plain `id` may also count the detections of each sweep, and then it starts again in each.
    """
    cells = table.text(name)
    if len(set(cells)) > len(cells) / 3:
        return False
    if name != "id" or not all(cell.isdecimal() for cell in cells):
        return True
    numbers = np.array(cells, int)
    return not ((np.diff(numbers) == 1) | (numbers[1:] == numbers.min())).all()


def _reads_as_time(table: Table) -> bool:
    """Whether `t` is more than a bare date, or a date joined to something that is no clock."""
    first = table.text("t")[0] if len(table) else ":"
    return ":" in first or (not is_date(table.text("date")[0]) and " " not in first)


def _guess_units(table: Table, columns: Section) -> dict[str, str]:
    def typical(column: str, quantile: float) -> float:
        values = np.abs(table.numbers(column))
        return float(np.nanquantile(values, quantile)) if np.isfinite(values).any() else 0.0

    units = {}
    if table.unit("t") is None and (t := typical("t", 0.5)) > LATEST_TIME / 2:
        units["t"] = "ms" if t < 1e14 else "us" if t < 1e17 else "ns"
    bare = "bearing" in table.columns and table.unit("bearing") is None
    if bare and typical("bearing", 0.95) > 2.2 * np.pi:
        by_compass = str(columns.get("bearing")).startswith("az") or "easting" in table.columns
        units["bearing"] = "compass" if by_compass else "degrees"
    return units
