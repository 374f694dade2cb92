"""RTKLIB's solutions, `.pos`: each fix with its covariance, in UTC."""

import re
from bisect import bisect_right
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

from tracker.arrays import Columns
from tracker.codecs.base import GNSS
from tracker.errors import TrackerError
from tracker.messages import Message
from tracker.tables.formats.decoding import tabulate_named, unpacked_head
from tracker.tables.text import read_lines

IS_FEED = True
GPS_EPOCH, WEEK = 315964800.0, 604800.0
_LEAPS = """
    1981-07 1982-07 1983-07 1985-07 1988-01 1990-01 1991-01 1992-07 1993-07 1994-07 1996-01 1997-07
    1999-01 2006-01 2009-01 2012-07 2015-07 2017-01
"""
LEAPS = [
    datetime.fromisoformat(f"{month}-01T00Z").timestamp() + count
    for count, month in enumerate(_LEAPS.split(), 1)
]
"""The GPS times at which UTC fell a further second behind (IERS Bulletin C)."""
HEADER = re.compile(r"^%\s+(GPST|UTC|JST)[\s,;]+(latitude\(|x-ecef|e-baseline)", re.MULTILINE)
COVARIANCES = {"sdn": "yy", "sde": "xx", "sdu": "zz", "sdne": "xy", "sdeu": "xz", "sdun": "yz"}
"""Each is written as its square root, with its sign."""


def claims(path: Path, head: bytes) -> bool:
    return bool(HEADER.search(unpacked_head(head).decode("latin-1")))


def read(path: Path, doubts: list[str]) -> Columns:
    lines, _ = read_lines(path.read_bytes(), str(path), None)
    header, fixes, damaged = list[str](), [], 0
    for line in lines:
        cells = re.split(r"[\s,;]+", line.strip("% \t"))
        if HEADER.match(line):
            header = [cell.removesuffix("(m)") for cell in cells]
            if header[1] not in ("latitude(deg)", "e-baseline"):
                cure = "have RTKLIB write latitude and longitude in degrees, or a baseline"
                raise TrackerError(f"{path} gives its fixes as {header[1]}; {cure}")
        elif header and line.strip() and not line.startswith("%"):
            try:
                fixes.append((GNSS, _fix(header, cells)))
            except (ValueError, LookupError):
                damaged += 1
    if not fixes:
        raise TrackerError(f"{path} has no fix")
    if damaged:
        doubts.append(f"{path}: damaged lines are left out: {damaged:,}")
    return tabulate_named(fixes)


def _fix(header: Sequence[str], cells: Sequence[str]) -> Message:
    """The time takes two cells: a date and a time of day, or a week and its seconds."""
    if "/" in cells[0]:
        moment = datetime.fromisoformat(f"{cells[0].replace('/', '-')}T{cells[1]}")
        t = moment.replace(tzinfo=UTC).timestamp()
    else:
        t = GPS_EPOCH + WEEK * int(cells[0]) + float(cells[1])
    t -= {"GPST": bisect_right(LEAPS, t), "UTC": 0, "JST": 9 * 3600}[header[0]]
    values = dict(zip(header[1:], map(float, cells[2:]), strict=True))
    axes = ("x", "y", "z") if header[1] == "e-baseline" else ("lat", "lon", "alt")
    fix = {"t": t} | {axis: values[key] for axis, key in zip(axes, header[1:4], strict=True)}
    roots = {
        pair: values.get(key, values.get(_SWAPPED.get(key, "")))
        for key, pair in COVARIANCES.items()
    }
    return fix | {
        f"cov_{pair}": root * abs(root) for pair, root in roots.items() if root is not None
    }


_SWAPPED = {"sdne": "sden", "sdeu": "sdue", "sdun": "sdnu"}
"""As a baseline's are headed."""
