"""PX4's ULog: fixes, IMU, attitude and barometer, under the names that MAVLink's have."""

import io
import math
from collections.abc import Iterator
from contextlib import redirect_stdout
from pathlib import Path
from statistics import median
from typing import Any

from tracker.arrays import Columns
from tracker.codecs import autopilot
from tracker.codecs.base import ATTITUDE, BAROMETER, GNSS, IMU, is_place
from tracker.errors import TrackerError
from tracker.messages import Message
from tracker.tables.formats.decoding import tabulate_named
from tracker.tables.formats.rows import library

IS_FEED = True
FIXES = ("vehicle_gps_position", "sensor_gps")

Row = dict[str, float]


def claims(path: Path, head: bytes) -> bool:
    return head.startswith(b"ULog")


def read(path: Path, doubts: list[str]) -> Columns:
    pyulog = library("pyulog", "mavlink", path)
    try:
        with redirect_stdout(io.StringIO()):
            log = pyulog.ULog(str(path), [*FIXES, *_READERS])
        topics = {topic.name: [*_rows(topic)] for topic in log.data_list if not topic.multi_id}
        fixes = [row for row in topics.get(FIXES[0], topics.get(FIXES[1], ())) if _is_fix(row)]
        boots = [r["time_utc_usec"] - r["timestamp"] for r in fixes if r.get("time_utc_usec")]
        found = [(GNSS, row, _fix(row)) for row in fixes] + [
            (sensor, row, reader(row))
            for name, (sensor, reader) in _READERS.items()
            for row in topics.get(name, ())
        ]
    except Exception as error:  # pyulog has no error of its own
        raise TrackerError(f"{path} cannot be read as a ULog: {error!r}") from None
    if not found:
        raise TrackerError(f"{path} has none of the topics {', '.join([*FIXES, *_READERS])}")
    if log.file_corruption:
        doubts.append(f"{path}: damaged parts are left out")
    boot, system = median(boots or [0]), str(log.initial_parameters.get("MAV_SYS_ID", 1))
    return tabulate_named(
        (sensor, {"t": (boot + row["timestamp"]) / 1e6, "target": system} | reading)
        for sensor, row, reading in found
    )


def _rows(topic: Any) -> Iterator[Row]:
    for values in zip(*(column.tolist() for column in topic.data.values()), strict=True):
        yield dict(zip(topic.data, values, strict=True))


def _is_fix(row: Row) -> bool:
    return row["fix_type"] >= 2 and is_place(*_place(row)[:2])


def _place(row: Row) -> tuple[float, float, float]:
    """PX4 1.14 renamed these, and gave them in degrees and metres."""
    if "latitude_deg" in row:
        height = row["altitude_ellipsoid_m"] or row["altitude_msl_m"]
        return row["latitude_deg"], row["longitude_deg"], height
    return row["lat"] / 1e7, row["lon"] / 1e7, (row.get("alt_ellipsoid") or row["alt"]) / 1e3


def _fix(row: Row) -> Message:
    lat, lon, alt = _place(row)
    return autopilot.fix(lat, lon, alt if row["fix_type"] > 2 else None, row["eph"], row["epv"])


def _imu(row: Row) -> Message:
    accel, gyro = (
        (row[f"{name}[0]"], row[f"{name}[1]"], row[f"{name}[2]"])
        for name in ("accelerometer_m_s2", "gyro_rad")
    )
    return autopilot.imu(accel, gyro)


def _attitude(row: Row) -> Message:
    w, x, y, z = (row[f"q[{k}]"] for k in range(4))
    return autopilot.attitude(
        math.atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y)),
        math.asin(min(max(2 * (w * y - z * x), -1.0), 1.0)),
        math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z)),
    )


def _barometer(row: Row) -> Message:
    return autopilot.pressure_altitude(row["baro_pressure_pa"])


_READERS = {
    "sensor_combined": (IMU, _imu),
    "vehicle_attitude": (ATTITUDE, _attitude),
    "vehicle_air_data": (BAROMETER, _barometer),
}
