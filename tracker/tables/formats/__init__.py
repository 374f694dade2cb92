"""The formats that are not text tables, each read as one. To add one, name its file here.

A file has `claims(path, head)`, which judges by the name and the first bytes, and `read(path,
doubts)`. That gives columns by heading, or the lines of a table whose layout is still to be found.
One whose fields nest has `read_named(path, doubts, named)`, which is told the headings that a
config uses.
"""

from pathlib import Path
from types import ModuleType

from tracker.errors import TrackerError
from tracker.tables.formats import (
    excel,
    gpx,
    json_lines,
    mot_challenge,
    nmea,
    parquet,
    rosbag,
    rtklib,
    tlog,
    ulog,
)

READERS = (rosbag, parquet, excel, ulog, tlog, gpx, json_lines, rtklib, nmea, mot_challenge)
WRITERS = {".parquet": parquet, ".pq": parquet, ".xlsx": excel}
"""These also have `write(path, columns)`."""
KNOWN = (
    "CSV and its like, Excel, Parquet, JSON Lines, GPX, NMEA, ROS bags, MAVLink's .tlog, "
    "PX4's .ulg, RTKLIB's .pos and MOTChallenge's text"
)
HEAD = 4096

_BY_START = {
    b"\x89HDF": "an HDF5 or NetCDF file",
    b"CDF\x01": "a NetCDF file",
    b"CDF\x02": "a NetCDF file",
    b"MATLAB": "a MATLAB file",
    b"SQLite format": "an SQLite database",
    b"\x93NUMPY": "a NumPy array",
    b"ARROW1": "an Arrow or Feather file",
    b"PK\x03\x04": "a ZIP archive",
    b"BZh9": "a bzip2 archive",
    b"\xfd7zXZ": "an xz archive",
    b"\x28\xb5\x2f\xfd": "a Zstandard archive",
    b"%PDF": "a PDF document",
    b"\x89PNG": "a PNG image",
    b"\xff\xd8\xff": "a JPEG image",
    b"LASF": "a LAS point cloud",
    b"\xb5\x62": "a u-blox UBX log",
    b"\xd4\xc3\xb2\xa1": "a packet capture",
    b"DDF": "an ARIS or DIDSON recording",
    b"<?xml": "an XML file",
}
_BY_SUFFIX = {
    ".kml": "a KML file",
    ".geojson": "a GeoJSON file",
    ".fit": "a Garmin FIT file",
    ".tcx": "a Garmin TCX file",
    ".shp": "a shapefile",
    ".pkl": "a pickle",
    ".ev": "an Echoview project",
}


def reader_of(path: Path) -> ModuleType | None:
    """None for what may be a text table. Raises `TrackerError` for a format that is not read."""
    head = b""
    if path.is_file():
        with path.open("rb") as file:
            if not (head := file.read(HEAD)):
                raise TrackerError(f"{path} is empty")
    elif not path.is_dir():  # a pipe can be read only once
        return None
    if reader := next((module for module in READERS if module.claims(path, head)), None):
        return reader
    kinds = (kind for start, kind in _BY_START.items() if head.startswith(start))
    if kind := _BY_SUFFIX.get(path.suffix.lower()) or next(kinds, None):
        raise TrackerError(f"{path} is {kind}, which tracker does not read; it reads {KNOWN}")
    return None
