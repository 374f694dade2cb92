"""A feed's log names its sensors, and a config may have another name for that of its fixes."""

from pathlib import Path

import numpy as np

from tracker.arrays import Ints
from tracker.codecs.base import GNSS, only_sensor
from tracker.config import Config
from tracker.tables import Table
from tracker.tables.formats import reader_of


def fixes_sensor(table: Table, config: Config) -> dict[str, str]:
    """The config's sensor for the rows of `gnss`, as for a live feed's."""
    name = only_sensor({name: sensor.type for name, sensor in config.sensors.items()}, fixes=True)
    return {GNSS: name} if name and _is_feed(table) else {}


def rows_of_feed(table: Table, sensor: str) -> Ints:
    """0 for the rows that `table.sensor` gives to this sensor, and −1 for the rest. That is all of
    a plain table's, but of a feed's log only those of its name, or else the fixes."""
    names, codes = table.categories("sensor") if _is_feed(table) else ([], None)
    if wanted := [name for name in (sensor, GNSS) if name in names]:
        return np.where(codes == names.index(wanted[0]), 0, -1)
    return np.zeros(len(table), int)


def _is_feed(table: Table) -> bool:
    return Path(table.name).is_file() and getattr(reader_of(Path(table.name)), "IS_FEED", False)
