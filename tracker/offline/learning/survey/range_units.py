"""The unit of bare ranges to anchors, by the triangle inequality.

Ranges r and s from one place to two anchors d apart have |r − s| ≤ d ≤ r + s.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from tracker.errors import TrackerError
from tracker.models.sensing.places import read_places
from tracker.offline.learning.survey.headings import Note
from tracker.offline.learning.survey.sensors import Found
from tracker.readings.labels import label_text
from tracker.settings import Attachment
from tracker.tables import Table
from tracker.tables.units import convert

SLACK = 3.0
"""The factor by which a pair may break it, through noise and by movement between the two."""


def range_units(
    table: Table, name: str, sensor: Found, length_unit: str
) -> Iterator[tuple[str, str | None, Note]]:
    """If the ranges do not fit the map: the column, any unit in which they do, and the words."""
    places: dict[str, tuple[float, ...]] = {}
    with suppress(TrackerError, OSError):  # the config names the fault
        assert sensor.map
        file = Attachment(str(sensor.map), sensor.map.read_bytes(), length_unit)
        places |= read_places(file, "anchor", heights=True)
    written, codes = table.categories("anchor")
    names = [label_text("anchor", anchor) for anchor in written]
    order = np.lexsort((table.numbers("t"), table.categories_or_blank("target")[1]))
    ranges = table.numbers("range")
    known = np.array([anchor in places for anchor in names])[codes]
    order = order[(sensor.rows & known & (ranges > 0))[order]][:5000]
    if len(order) < 10:
        return
    spans = np.linalg.norm(np.diff([places[names[k]] for k in codes[order]], axis=0), axis=1)
    if not (pairs := spans > 0).any():
        return
    ranges = ranges[order]
    least = np.median(np.abs(np.diff(ranges))[pairs] / spans[pairs])
    most = np.median((ranges[1:] + ranges[:-1])[pairs] / spans[pairs])
    if least < SLACK and most > 1 / SLACK:
        return
    for unit in ("m", "cm", "mm") if not table.unit("range") else ():
        with suppress(ValueError):  # the unit of length may be the user's own
            size = convert(np.ones(1), unit, length_unit)[0]
            if size * least <= 1 <= size * most:
                yield "range", unit, Note(f"range is taken as {unit}, which fits the anchors")
                return
    yield "range", None, Note(f"the ranges of {name} do not fit its map; check their units", True)
