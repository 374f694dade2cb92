"""A table of measurements as messages in time order."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tracker.arrays import Floats, Ints
from tracker.config import Config
from tracker.errors import TrackerError, quoted, suggestion
from tracker.estimators.base import Progress, no_progress
from tracker.messages import GEOGRAPHIC_POSE, POSE_ANGLES, SCALARS, Message
from tracker.models.sensing.sensor import Sensor
from tracker.models.sensors.ranges import Ranges
from tracker.readings.reader import LATEST_TIME
from tracker.storage.formats.feeds import fixes_sensor, rows_of_feed
from tracker.storage.formats.mending import blank_rows, spread_times, sweep_times
from tracker.storage.formats.namesakes import told_apart
from tracker.storage.formats.order import mended_times
from tracker.storage.formats.poses import fill_blanks
from tracker.storage.formats.repeats import without_repeats
from tracker.storage.log_file import Warn
from tracker.tables import Frame, Table, read_table
from tracker.tables.times import float32_step, likely_unit, unit_cure

LABELS = ("landmark", "anchor", "class")
"""The columns that hold names, where no config says which do."""
POSES = tuple(key for key in SCALARS if key.startswith("pose_"))
PERIODS = dict.fromkeys(POSE_ANGLES, 2 * np.pi) | {"pose_lon": 360.0}
BLOCK = 512
"""Messages that are made at once."""


@dataclass
class _Shape:
    """The columns of one sensor's messages."""

    name: str
    columns: list[str]
    needed: tuple[str, ...]


class TableMessages:
    """Rows that share `t`, `sensor`, `target` and pose are one message, in the order of the file.

    With no config, the table must be standard and name its sensors, and every column is passed on.
    """

    def __init__(self, source: Path | Frame | Table, config: Config | None, warn: Warn) -> None:
        settings, unit = (config.table, config.length_unit) if config else (None, "m")
        sensors = config.sensors.values() if config else ()
        anchors = [name for each in sensors if isinstance(each, Ranges) for name in each.labels]
        if not isinstance(table := source, Table):
            table = read_table(table, settings, length_unit=unit, anchors=anchors or None)
        t = _times(table, warn)
        t = spread_times(t, settings.tick) if settings and settings.tick else t
        self._held = settings.held if settings else {}
        if config:
            _check_names(config)
        if config and isinstance(sharing := config.table.sensor, tuple):
            table, t, names = table.repeated(len(sharing)), np.repeat(t, len(sharing)), [*sharing]
            sensor = _shared_rows(table, [config.sensors[name] for name in names])
        else:
            names, sensor = _sensor_of_each_row(table, config, warn)
        sensor = _without_stand_ins(table, config, names, sensor) if config else sensor
        pose = _poses(table, [config.sensors[name] for name in names] if config else None, sensor)
        if settings and settings.sweep:
            t = sweep_times(t, sensor, settings.sweep)
        for key, cells in pose.items():
            pose[key] = fill_blanks(cells, t, sensor, PERIODS.get(key))
        self._shapes, values = _read_columns(table, names, sensor, config)
        for name in names if config else ():
            stated = config and getattr(config.sensors[name], "noise_entries", None)
            if stated and stated.keys().isdisjoint(values):
                text = f"has none of the columns {', '.join(stated)}"
                warn(f"{table.name} {text}, so sensors.{name}.sent_noise has no effect")
        if config and "elevation" in values:
            _refuse_degrees(table, "elevation", values["elevation"], 0.55 * np.pi)
        if config and "bearing" in values:
            headings = np.array([_heading(config, name) for name in names])[sensor]
            values["bearing"] = _bearings(table, values["bearing"], pose, headings)
        targets, target = table.categories_or_blank("target")
        if config and config.table.namesakes:
            used = np.where(sensor >= 0, t, np.nan)
            targets, target = told_apart(table, used, config.table.namesakes, config.metre)
        seq = table.numbers("seq") if "seq" in table.columns else np.full(len(table), np.nan)
        for doubt in table.doubts:
            warn(doubt)

        keys = [t, sensor, target, *(np.nan_to_num(cells, nan=np.inf) for cells in pose.values())]
        offsets = [config.sensors[name].clock_offset if config else 0.0 for name in names]
        keys = [t - np.array(offsets)[sensor], *(key for key in keys[1:] if (key != key[0]).any())]
        order = np.lexsort(keys[::-1])
        order = order[np.isfinite(t[order]) & (sensor[order] >= 0)]
        new = np.any([cells[1:] != cells[:-1] for cells in (key[order] for key in keys)], axis=0)
        self._starts = np.flatnonzero(np.r_[True, new, True]) if len(order) else np.zeros(1, int)
        first = order[self._starts[:-1]]
        self._sensor, self._t = sensor[first], t[first]
        self._values = {column: cells[order] for column, cells in values.items()}
        self._scalars = {key: cells[first] for key, cells in pose.items()}
        if targets != [""]:
            self._scalars["target"] = np.array([n or np.nan for n in targets], object)[
                target[first]
            ]
        if np.isfinite(seq).any():
            self._scalars["seq"] = np.array([_whole(n) for n in seq[first].tolist()], object)

    def __len__(self) -> int:
        return len(self._t)

    def messages(self, progress: Progress = no_progress) -> Iterator[tuple[str, Message]]:
        every = self._messages(progress)
        return without_repeats(every, self._held) if self._held else every

    def _messages(self, progress: Progress) -> Iterator[tuple[str, Message]]:
        for start in range(0, len(self), BLOCK):
            block = self._block(slice(start, start + BLOCK))
            for count in range(start, min(start + BLOCK, len(self)), 64):
                progress(count / len(self))
                yield from islice(block, 64)
        progress(1.0)

    def _block(self, part: slice) -> Iterator[tuple[str, Message]]:
        starts = self._starts[part.start : part.stop + 1]
        rows, starts = slice(starts[0], starts[-1]), starts - starts[0]
        values = {column: cells[rows].tolist() for column, cells in self._values.items()}
        gaps = {
            column: np.logical_or.reduceat(~_filled(cells[rows]), starts[:-1])
            for column, cells in self._values.items()
        }
        sensors, blanks = self._sensor[part], np.zeros(len(starts) - 1, bool)
        for index, shape in enumerate(self._shapes):
            for column in shape.columns:
                blanks |= gaps[column] & (sensors == index)
        by_sensor = [[(c, values[c]) for c in shape.columns] for shape in self._shapes]
        scalars = [(key, cells[part].tolist()) for key, cells in self._scalars.items()]
        listed = (a.tolist() for a in (self._t[part], sensors, starts[:-1], starts[1:], blanks))
        for k, (t, sensor, begin, end, has_blanks) in enumerate(zip(*listed, strict=True)):
            shape = self._shapes[sensor]
            message: Message = {"t": t}
            for key, cells in scalars:
                if cells[k] == cells[k]:
                    message[key] = cells[k]
            for column, cells in by_sensor[sensor]:
                message[column] = cells[begin:end]
            if has_blanks:
                message |= _without_blanks({c: message.pop(c) for c in shape.columns}, shape.needed)
            yield shape.name, message


def _without_stand_ins(table: Table, config: Config, names: list[str], sensor: Ints) -> Ints:
    """A row with the values of `table.blank` is left out (−1) for the sensors that read those."""
    for blank in config.table.blanks:
        reads = np.array([{*blank} <= {*config.sensors[name].inputs} for name in names])
        sensor = np.where(blank_rows(table, [blank]) & (reads[sensor] | ~reads.any()), -1, sensor)
    return sensor


def _poses(table: Table, models: list[Sensor] | None, sensor: Ints) -> dict[str, Floats]:
    """The columns of the pose, which are blank where a row's sensor does not read them."""
    found = {}
    for key in (key for key in POSES if key in table.columns):
        if models is None:
            found[key] = table.numbers(key)
        elif any(reads := [_reads(model, key) for model in models]):
            found[key] = np.where(np.array(reads)[sensor], table.numbers(key), np.nan)
    return found


def _reads(model: Sensor, key: str) -> bool:
    in_degrees = key in GEOGRAPHIC_POSE and model.on_earth and bool(model.pose_keys)
    return in_degrees or key in model.pose_keys


def _whole(number: float) -> int | float:
    return int(number) if number.is_integer() and abs(number) < 2**63 else number


def _filled(cells: NDArray[Any]) -> NDArray[np.bool_]:
    return cells == cells


def _without_blanks(columns: dict[str, list[Any]], needed: tuple[str, ...]) -> Message:
    """Leave out blank rows, then optional columns with gaps. A needed one keeps its NaN, for which
    the engine refuses the message, and a detection's own noise may be blank."""
    rows = [row for row in zip(*columns.values(), strict=True) if any(c == c for c in row)]
    kept = {column: [row[index] for row in rows] for index, column in enumerate(columns)}
    for column, cells in kept.items():
        if column.startswith(("cov_", "noise_")) and column not in needed:
            kept[column] = [cell if cell == cell else None for cell in cells]
    return {c: cells for c, cells in kept.items() if c in needed or all(v == v for v in cells)}


def _times(table: Table, warn: Warn) -> Floats:
    t = table.numbers("t")
    usable = np.abs(t) < LATEST_TIME
    if not len(table):
        raise TrackerError(f"{table.name} has a header and no rows")
    unit = likely_unit(t) if table.counts_bare_time else None
    if not usable.any():
        cure = unit_cure(unit) if unit else "check table.units.t and table.columns.t"
        raise TrackerError(f"{table.name}: no row has a plausible time in seconds in 't'; {cure}")
    if unit:
        warn(f"{table.name}: 't' is read as seconds, which seems unlikely; {unit_cure(unit)}")
    if table.counts_bare_time and (step := float32_step(t)):
        warn(
            f"{table.name}: 't' looks like Unix time kept in 32-bit floats, which round it to "
            f"{step:g} s, so that many sweeps become one; record it in 64 bits, or from the start"
        )
    if not usable.all():
        place = f"{table.name}, line {table.lines[np.argmin(usable)]}"
        warn(f"{place}: no usable time; rows left out for that: {(~usable).sum()}")
    return mended_times(table, np.where(usable, t, np.nan), warn)


def _check_names(config: Config) -> None:
    given = config.table.sensor
    named = {
        "sensor": [given] if isinstance(given, str) else given or (),
        "held": config.table.held,
    }
    for key, names in named.items():
        for name in (name for name in names if name not in config.sensors):
            hint = suggestion(name, config.sensors)
            raise TrackerError(f"table.{key}: there is no sensor {name!r}; {hint}")


def _shared_rows(table: Table, models: list[Sensor]) -> Ints:
    """Each row stands once for each sensor, and is left out (−1) where its columns are blank."""
    sensor, filled = np.arange(len(table)) % len(models), np.zeros(len(table), bool)
    for index, model in enumerate(models):
        for column in model.needed or [c for c in model.inputs if c in table.columns]:
            label = column == model.text_column
            present = (
                np.array(table.text(column)) != "" if label else _filled(table.numbers(column))
            )
            filled |= present & (sensor == index)
    return np.where(filled, sensor, -1)


def _sensor_of_each_row(table: Table, config: Config | None, warn: Warn) -> tuple[list[str], Ints]:
    """The sensors' names in order, and each row's index among them, or −1 to leave it out."""
    if config and isinstance(constant := config.table.sensor, str):
        return [constant], rows_of_feed(table, constant)
    if "sensor" not in table.columns:
        if config is None:
            raise TrackerError(f"{table.name} has no column 'sensor'; add one, or pass --config")
        return _sensors_that_fit(table, config.sensors)
    written, codes = table.categories("sensor")
    if config is None:
        return written, codes
    known = {name.lower(): name for name in config.sensors} | {
        name: name for name in config.sensors
    }
    known = fixes_sensor(table, config) | known
    if len(config.sensors) == 1:
        known[""] = next(iter(config.sensors))
    meant = [known.get(name) or known.get(name.lower()) for name in written]
    names = sorted({name for name in meant if name})
    for code in [code for code, name in enumerate(meant) if not name][:5]:
        text = (
            f"{table.name}, line {table.lines[np.argmax(codes == code)]}: the config has no sensor "
            f"{quoted(written[code])}; {suggestion(written[code], config.sensors)}"
        )
        if not names:
            raise TrackerError(f"{text} (table.sensor gives every row to one sensor)")
        warn(f"{text} (rows left out: {(codes == code).sum()})")
    return names, np.array([names.index(name) if name else -1 for name in meant])[codes]


def _sensors_that_fit(table: Table, sensors: Mapping[str, Sensor]) -> tuple[list[str], Ints]:
    """The one whose columns the table has. Of several, the nearest to each row's pose."""
    names = sorted(n for n, s in sensors.items() if {*map(str.lower, s.needed)} <= {*table.columns})
    if len(names) == 1 or len(sensors) == 1:
        return names or list(sensors), np.zeros(len(table), int)
    if names and {"pose_x", "pose_y"} <= {*table.columns}:
        x, y = table.numbers("pose_x"), table.numbers("pose_y")
        away = [np.hypot(x - sensors[name].pose.x, y - sensors[name].pose.y) for name in names]
        return names, np.argmin(away, axis=0)
    if not names:
        needs = "; ".join(f"{name} needs {', '.join(s.needed)}" for name, s in sensors.items())
        raise TrackerError(f"{table.name} fits no sensor ({needs}); see table.columns")
    raise TrackerError(
        f"{table.name} has no column 'sensor', and could be from {' or '.join(names)}; "
        "add the column, or set table.sensor, as a list if they share the rows"
    )


def _read_columns(
    table: Table, names: list[str], sensor: Ints, config: Config | None
) -> tuple[list[_Shape], Message]:
    """Each sensor's shape, and the columns that any of them has, with NaN for a blank name too."""
    values: Message = {}

    def read(column: str, label: bool) -> NDArray[Any]:
        if column not in values:
            texts = [text or np.nan for text in table.text(column)] if label else None
            values[column] = np.array(texts, object) if label else table.numbers(column)
        return values[column]

    shapes = []
    for index, name in enumerate(names):
        if config:
            model = config.sensors[name]
            columns = [c for c in model.inputs if c in model.needed or c.lower() in table.columns]
            for column in columns:
                read(column, column == model.text_column)
            shapes.append(_Shape(name, columns, model.needed))
            continue
        columns = []
        for column in (c for c in table.columns if c not in (*SCALARS, "sensor")):
            try:
                cells = read(column, column in LABELS)
            except TrackerError:  # notes, or a fault that the service will report
                cells = read(column, True)
            if _filled(cells[sensor == index]).any() or len(names) == 1:
                columns.append(column)
        shapes.append(_Shape(name, columns, ()))
    return shapes, values


def _heading(config: Config, name: str) -> float:
    """As it was written, which for a pose in degrees is from east where the sensor stands."""
    written = config.source["sensors"][name].get("pose", {})
    return float(written.get("heading", config.sensors[name].pose.heading * ("lat" not in written)))


def _bearings(table: Table, read: Floats, pose: Mapping[str, Floats], fixed: Floats) -> Floats:
    """Bearings from the sensor's heading. `fixed` is the config's heading for each row."""
    if table.world_bearings:
        heading = pose.get("pose_heading", fixed)
        return read - np.where(np.isnan(heading), fixed, heading)
    _refuse_degrees(table, "bearing", read, 2.2 * np.pi)
    return read


def _refuse_degrees(table: Table, column: str, read: Floats, largest: float) -> None:
    beyond = (np.abs(read) > largest) & (np.abs(read) <= 360)
    if table.unit(column) is None and beyond.sum() > max(np.isfinite(read).sum() / 4, 1):
        row, others = np.argmax(beyond), ', "clockwise", "compass"' * (column == "bearing")
        raise TrackerError(
            f"{table.name}, line {table.lines[row]}: the {column} {read[row]:g} looks like "
            f'degrees; set table.units.{column} to "degrees"{others} or "radians"'
        )
