"""Guessing the `[table]` section: which of a user's columns is which, and in what unit."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tracker.errors import TrackerError
from tracker.models import profiles
from tracker.offline.learning.survey.angles import bearing_unit
from tracker.tables import Frame, Table, TableSettings, read_table
from tracker.tables.dates import is_date
from tracker.tables.hints import hinted_columns, holds_degrees
from tracker.tables.table import NoHeader, squashed
from tracker.tables.times import UNIT_NAMES, UNIX, likely_unit, usual_step
from tracker.tables.units import UNITS, fits

SYNONYMS = {
    "t": "t time timestamp stamp seconds secs elapsed epoch utc datetime timeutc",
    "score": "score confidence conf",
    "target": "target animal collar tag individual individuallocalidentifier mmsi icao24 icao "
    "deployid ptt platformidno animalid tagid vehicleid objectid targetid frequency trackid "
    "vessel name id",
}
"""Of the columns that are no one sensor's, as `Profile.headings` gives those that are."""
ACCURACIES = (
    "horizontalaccuracy",
    "accuracy",
    "locationerrornumerical",
    "eobshorizontalaccuracyestimate",
)
"""As phones and Movebank call the error of a fix, in metres."""
WIDE = {"names": ["t"], "repeat": ["range", "bearing [degrees]", "size"]}

Section = dict[str, Any]


class Note(NamedTuple):
    """A unit that was assumed, and why."""

    text: str
    doubtful: bool = False


def guess_section(
    path: Path | Frame, given: Section, length_unit: str
) -> tuple[Section, Table, list[Note]]:
    """The section, with what is `given` kept; the table as it then reads; and the assumptions."""

    def read(section: Section) -> Table:
        return read_table(path, TableSettings(**section), length_unit=length_unit, anchors=())

    section = dict(given)
    try:
        table = read(section)
    except TrackerError as error:
        found = None if "names" in given else _guess_layout(read, given, error)
        if found is None:
            raise
        section |= found
        table = read(section)
    unfolded = "names" in section or "anchor" in table.columns
    if not unfolded and "range2" in map(squashed, table.columns):
        section |= WIDE
        table = read(section)
    columns, units = _guess_columns(table, given.get("columns", {}))
    hinted, doubts = hinted_columns(table, {*table.columns, *columns})
    columns |= hinted
    section |= {"columns": columns, "units": units | given.get("units", {})}
    notes = [Note(doubt, True) for doubt in doubts]
    if "repeat" in section and "repeat" not in given:
        text = "the rows are guessed to be a sonar's: t, then range, bearing in degrees and size"
        notes.append(Note(f"{text} of each echo; if not, set table.names and table.repeat", True))
    if _is_lon_and_lat(read(section), given):
        columns |= {"lon": columns.pop("x", "x"), "lat": columns.pop("y", "y")}
        cure = "if they are lengths, add --set table.units.x=m"
        notes.append(Note(f"x and y are taken as longitude and latitude; {cure}", True))
    if axis := _lone_axis(read(section), given):
        columns["x"] = columns.pop(axis, axis)
        section["units"] |= {"x": section["units"].pop(axis)} if axis in section["units"] else {}
        notes.append(Note(f"{columns['x']} is the only reading, so tracks are on one axis, as x"))
    section["units"] = _guess_units(read(section), columns, notes) | section["units"]
    section = {key: value for key, value in section.items() if value}
    return section, read(section), notes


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
        ranges, bearings, sizes = map(table.numbers, ("range", "bearing", "size"))
        odd = (ranges < -1) | (np.abs(bearings) > 2 * np.pi + 1e-9) | (sizes < -1)
        larger = np.nanmedian(sizes) > np.nanmedian(ranges)  # than an echo is far
        if unfolded and not (odd.any() or larger):
            return WIDE
    return None


def _is_lon_and_lat(table: Table, given: Section) -> bool:
    others = {"lat", "lon", "range", "bearing", "pose_x", "sensor"} & {*table.columns}
    if others or "x" in given.get("columns", {}) or not {"t", "x", "y"} <= {*table.columns}:
        return False
    return holds_degrees(table)


def _lone_axis(table: Table, given: Section) -> str | None:
    """The one column of readings, if no sensor can use it by itself: a range, say, or a pitch."""
    readings = [c for c in table.columns if c not in (*SYNONYMS, "sensor", "seq", "class")]
    used = {source for c in table.columns for source in table.sources(c) if source != c}
    readings = [column for column in readings if column not in used]
    if len(readings) != 1 or "x" in given.get("columns", {}):
        return None
    return None if any(p.needs == (*readings,) for p in profiles().values()) else readings[0]


def _guess_columns(table: Table, given: Section) -> tuple[Section, dict[str, str]]:
    columns, units = dict(given), dict[str, str]()
    stems: dict[str, tuple[str, str | None]] = {}
    for name in table.columns:
        stems.setdefault(squashed(name), (name, None))
        suffixed = re.fullmatch(r"(.+)[ _.\[(]+(\w+)[\])]?", name)  # range_m, x (px)
        if suffixed and (suffixed[2] in UNITS or suffixed[2] in ("px", "pixels")):
            unit = suffixed[2] if suffixed[2] in UNITS else None
            stems.setdefault(squashed(suffixed[1]), (name, unit))
    headings = [pair for kind in profiles().values() for pair in kind.headings.items()]
    for key, synonyms in [*headings, *SYNONYMS.items()]:
        if key in table.columns or key in columns:
            continue
        if key == "turn_rate" and {*profiles()["imu"].needs} <= {*table.columns}:
            continue  # a whole IMU may lean, and then its gyro_z is no turn of the path
        for name, unit in (stems[word] for word in synonyms.split() if word in stems):
            if (unit is None or fits(unit, key)) and (
                key != "target" or _names_targets(table, name)
            ):
                columns[key] = name
                units |= {key: unit} if unit else {}
                break
    if "lat" in {*table.columns, *columns} and not any(
        name.startswith(("cov_", "noise_")) for name in (*table.columns, *columns)
    ):
        for name, unit in [stems[word] for word in ACCURACIES if word in stems][:1]:
            columns |= dict.fromkeys(("noise_lat", "noise_lon"), name)
            units |= dict.fromkeys(("noise_lat", "noise_lon"), unit) if unit else {}
    dates = [name for name in table.columns if "date" in name and len(table)]
    if "t" not in given and dates and not _reads_as_time(table, columns, dates[0]):
        clocks = (
            c for c in table.columns if c != "t" and re.match(r"\d\d?:\d\d", table.text(c)[0])
        )
        columns["t"] = [*dict.fromkeys([dates[0], *list(clocks)[:1]])]
    if (
        "elevation" in {*table.columns, *columns}
        and {"lat", "x"} & {*table.columns, *columns}
        and not {"range", "bearing", "alt"} & {*table.columns, *columns}
    ):
        columns["alt" if "lat" in {*table.columns, *columns} else "z"] = columns.pop(
            "elevation", "elevation"
        )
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


def _reads_as_time(table: Table, columns: Section, date: str) -> bool:
    """Whether `t` is a number or a whole date and time, and not one of the two."""
    if "t" not in table.columns and "t" not in columns:
        return False
    first = table.text(columns.get("t", "t"))[0]
    if ":" in first:
        return not re.fullmatch(r"[\d:.,]+( ?[APap]\.?[Mm]\.?)?", first)
    return not is_date(table.text(date)[0]) and " " not in first


def _guess_units(table: Table, columns: Section, notes: list[Note]) -> dict[str, str]:
    units = _guess_time_unit(table, notes)
    if "bearing" in table.columns:
        units |= _guess_bearing_unit(table, str(columns.get("bearing")), notes)
    if "elevation" in table.columns and "bearing" in units and not table.unit("elevation"):
        units["elevation"] = "degrees"
    if "pose_heading" in table.columns and table.unit("pose_heading") is None:
        beyond = bool((np.abs(table.numbers("pose_heading")) > 2.2 * np.pi).any())
        unit = "degrees" if beyond or units.get("bearing") == "degrees" else "radians"
        why = "it goes beyond 2π" if beyond else "no heading or bearing says otherwise"
        if unit == "degrees":
            units["pose_heading"], why = unit, why if beyond else "the bearings are"
        notes.append(Note(f"pose_heading is taken as {unit}, since {why}"))
    return units


def _guess_time_unit(table: Table, notes: list[Note]) -> dict[str, str]:
    t = table.numbers("t")
    if not table.counts_bare_time:
        return {}
    if unit := likely_unit(t):
        notes.append(Note(f"times are taken as {UNIT_NAMES[unit]}, being too large for seconds"))
        return {"t": unit}
    if (step := usual_step(t)) >= 10 and np.nanmax(t) < UNIX and not np.nansum(t % 1):
        text = f"times are taken as seconds, though they are whole numbers {step:g} apart"
        notes.append(Note(f"{text}; if they are milliseconds, add --set table.units.t=ms", True))
    return {}


def _guess_bearing_unit(table: Table, heading: str, notes: list[Note]) -> dict[str, str]:
    if given := table.unit("bearing"):
        notes.append(Note(f"bearings are taken as {given}, as the table or the settings say"))
        return {}
    if table.world_bearings:
        return {}
    unit, reason = bearing_unit(table)
    if unit is None:
        cure = "add --set table.units.bearing=degrees if they are not"
        text = f"cannot tell degrees from radians in the bearings: {reason}"
        notes.append(Note(f"{text}. They are taken as radians; {cure}", True))
        return {}
    if unit == "degrees" and (heading.startswith("az") or "easting" in table.columns):
        unit, reason = "compass", f"{reason}, and the headings suggest a compass"
    taken = "degrees clockwise from north" if unit == "compass" else unit
    notes.append(Note(f"bearings are taken as {taken}: {reason}. table.units.bearing sets it"))
    return {} if unit == "radians" else {"bearing": unit}
