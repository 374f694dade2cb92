"""What recordings hold and how to read them: all that is settled before any filter runs."""

from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tracker.config import Config
from tracker.errors import TrackerError, printable, quoted
from tracker.models import profiles
from tracker.offline.learning.changes import rounded
from tracker.offline.learning.survey.axes import settle_axes
from tracker.offline.learning.survey.bodies import settle_bodies
from tracker.offline.learning.survey.dead_reckoning import Reckoning
from tracker.offline.learning.survey.headings import Note, guess_section
from tracker.offline.learning.survey.loggers import habits
from tracker.offline.learning.survey.range_units import range_units
from tracker.offline.learning.survey.roles import settle_roles
from tracker.offline.learning.survey.sensors import (
    MOVING,
    ODOMETRY,
    find_map,
    find_sensors,
    map_content,
    missing_map,
)
from tracker.offline.learning.thinning import Inputs
from tracker.storage.formats.mending import blank_rows
from tracker.storage.formats.repeats import holding_time, without_repeats
from tracker.tables import Frame, TableSettings, read_table
from tracker.tables.formats import reader_of, rosbag

UNCHANGING = (*MOVING, "cell", "field", "classes")
"""The types whose readings may well be the same twice."""


class Survey:
    """Of the first recording. `given` holds what the user has set, and `keys` names that."""

    def __init__(
        self,
        sources: Sequence[Path | Frame],
        maps: Sequence[Path],
        given: Config,
        keys: Collection[str],
    ) -> None:
        self._given, self._first = given, sources[0]
        self.section, self.table, self.notes = guess_section(
            self._first, given.source.get("table", {}), given.length_unit
        )
        self.sensors, unknown = find_sensors(self.table, given.table.sensor)
        for name in map(quoted, unknown):
            self._doubt(f"the sensor {name} has no readings of a known kind, and is left out")
        if all(sensor.type == "axis" for sensor in self.sensors.values()):
            self._doubt_one_axis()
        self._name_unread_topics()
        self._find_maps(maps)
        unlabelled = not given.table.sensor and "sensor" not in self.table.columns
        for name, sensor in self.sensors.items():
            alone = unlabelled or len(self.sensors) == 1
            for key, value, note in habits(self.table, sensor, alone, given.metre):
                if key not in self.section:
                    self.section[key] = value
                    self.notes.append(note)
                elif key == "blank" and self.section[key] != value:
                    self._doubt(f"{name} seems to send {value} for no reading; remove those rows")
            if sensor.type == "ranges":
                self._adopt(range_units(self.table, name, sensor, given.length_unit))
        if any(found.type in MOVING for found in self.sensors.values()):
            self._settle_axes()
        self.notes += settle_bodies(self.table, self.sensors)
        if any(found.type in MOVING for found in self.sensors.values()):
            self._reckon(guessed=unlabelled and len(self.sensors) > 1)
        self.notes += settle_roles(self.table, self.sensors, keys)
        if isinstance(given.table.sensor, tuple) or (unlabelled and len(self.sensors) > 1):
            self.section["sensor"] = [*self.sensors]
        self.sources = [*sources] if maps else self._on_one_map(sources)

    def without_repeats(self, recordings: list[Inputs]) -> list[Inputs]:
        """Finds which sensors' readings are held, from the messages that the section gave."""
        held = {}
        for name, sensor in self.sensors.items() if "held" not in self.section else ():
            messages = (message for sender, message in recordings[0] if sender == name)
            if sensor.type not in UNCHANGING and (seconds := holding_time(messages)):
                held[name] = rounded(seconds, 2)
                text = f"{name} repeats its readings, so the same one counts once"
                self.notes.append(Note(f"{text} in {held[name]:g} s"))
        self.section |= {"held": held} if held else {}
        return [[*without_repeats(inputs, held)] for inputs in recordings]

    def section_for(self, sensors: Collection[str]) -> dict[str, Any]:
        """The `[table]` of a config that has only these sensors."""
        held = {
            name: seconds
            for name, seconds in self.section.get("held", {}).items()
            if name in sensors
        }
        return {key: value for key, value in (self.section | {"held": held}).items() if value != {}}

    def origin(self) -> dict[str, Any]:
        """The first fix would do, were it sure to be sound and to be that of every run."""
        table, rows = self.table, [s.rows for s in self.sensors.values() if s.type == "geodetic"]
        if not rows:
            return {}
        fixes = np.any(rows, axis=0) & ~blank_rows(table, TableSettings(**self.section).blanks)
        lat, lon = (table.numbers(column)[fixes] for column in ("lat", "lon"))
        middle = np.argsort(lat)[np.count_nonzero(np.isfinite(lat)) // 2]
        apart = np.hypot(lat - lat[middle], (lon - lon[middle] + 180) % 360 - 180)
        crowded = "target" in table.columns or len(np.unique(table.numbers("t"))) < 0.7 * len(lat)
        if not crowded and apart[0] <= 1 + 3 * np.nanquantile(apart, 0.9):
            return {}
        place = {"lat": np.nanmedian(lat), "lon": lon[middle]}
        return {"origin": {key: round(float(degrees), 2) for key, degrees in place.items()}}

    def _doubt(self, text: str) -> None:
        self.notes.append(Note(text, True))

    def _doubt_one_axis(self) -> None:
        known = {"t", "x", "sensor", "target", "seq", "score", "class"}
        known |= {
            source
            for column in known & {*self.table.columns}
            for source in self.table.sources(column)
        }
        if others := ", ".join(column for column in self.table.columns if column not in known):
            cure = f"if one of {printable(others)} is y, add --set table.columns.y=NAME"
            self._doubt(f"there is an x and no y, so tracks are on one axis; {cure}")

    def _name_unread_topics(self) -> None:
        if isinstance(self._first, Path) and reader_of(self._first) is rosbag:
            read, kinds = self.table.categories("sensor")[0], rosbag.kinds_of_topics(self._first)
            if unread := [
                f"{topic} ({kind})" for topic, kind in kinds.items() if topic not in read
            ]:
                self.notes.append(Note(f"nothing is read from the topics {', '.join(unread)}"))

    def _find_maps(self, maps: Sequence[Path]) -> None:
        beside = self._first if isinstance(self._first, Path) else None
        for name, sensor in [(n, s) for n, s in self.sensors.items() if profiles()[s.type].map]:
            sensor.map = find_map(name, sensor, maps, beside)
            if sensor.map and not maps:
                self.notes.append(Note(f"the map of {name} is taken to be {sensor.map}"))
            elif not sensor.map:
                del self.sensors[name]
                if all(found.type in MOVING for found in self.sensors.values()):
                    raise TrackerError(f"{self.table.name}: {missing_map(name, sensor)}")
                self._doubt(f"{missing_map(name, sensor)}, and is left out")
        if maps and not any(sensor.map for sensor in self.sensors.values()):
            self._doubt("no sensor here has a use for --map")

    def _reckoning(self) -> Reckoning:
        settings, given = TableSettings(**self.section), self._given
        return Reckoning(self.table, settings, self.sensors, given.length_unit, given.metre)

    def _settle_axes(self) -> None:
        for names, note in settle_axes(self.table, self.sensors, self._reckoning()):
            self.notes.append(note)
            columns, units = (self.section.get(key, {}) for key in ("columns", "units"))
            self.section["columns"] = columns | {n: columns.get(o, o) for n, o in names.items()}
            self.section["units"] = units | {n: units[o] for n, o in names.items() if o in units}
            settings, unit = TableSettings(**self.section), self._given.length_unit
            self.table = read_table(self._first, settings, length_unit=unit)

    def _reckon(self, guessed: bool) -> None:
        """Odometry that was only `guessed` at is left out unless the path bears it out."""
        reckoning = self._reckoning()
        if guessed and not reckoning.confirms:
            del self.sensors[ODOMETRY]
            cure = f"""--set 'table.sensor=["sensor","{ODOMETRY}"]' takes them as that"""
            text = "speed and turn_rate are left out, as the path does not show them to be odometry"
            self.notes.append(Note(f"{text}; {cure}"))
        else:
            self._adopt(reckoning.units())

    def _adopt(self, guesses: Iterable[tuple[str, str | None, Note]]) -> None:
        """Each is a column, any unit that suits it, and the words for that."""
        found = [*guesses]
        self.notes += [note for _, _, note in found]
        if units := {column: unit for column, unit, _ in found if unit}:
            self.section["units"] = self.section.get("units", {}) | units
            self.table = self.table.with_units(units)

    def _on_one_map(self, sources: Sequence[Path | Frame]) -> list[Path | Frame]:
        """A config has one map for a sensor, so those with another beside them are of no use."""
        charts = {
            n: map_content(found, found.map) for n, found in self.sensors.items() if found.map
        }

        def is_elsewhere(source: Path) -> bool:
            for name, chart in charts.items():
                beside = find_map(name, self.sensors[name], (), source)
                if beside and map_content(self.sensors[name], beside) != chart:
                    self._doubt(f"{source} has a map of its own, and is left out")
                    return True
            return False

        return [path for path in sources if not (isinstance(path, Path) and is_elsewhere(path))]
