"""A sensor's `map` of named places, such as landmarks or anchors."""

import numpy as np

from tracker.errors import TrackerError
from tracker.readings.labels import label_text
from tracker.settings import Attachment
from tracker.tables import read_table

FURTHEST = 1e12


def read_places(file: Attachment, label: str, heights: bool) -> dict[str, tuple[float, ...]]:
    """By the name in the column `label`: x, y and, with `heights` and if the table has it, z."""
    table = read_table(file.data, name=file.name, length_unit=file.length_unit)
    if lacking := [column for column in (label, "x", "y") if column not in table.columns]:
        found = ", ".join(table.columns)
        raise TrackerError(f"{file.name} needs the column {lacking[0]!r}; it has {found}")
    axes = "xyz" if heights and "z" in table.columns else "xy"
    points = np.column_stack([table.numbers(axis) for axis in axes])
    places = {}
    for text, point in zip(table.text(label), points, strict=True):
        name = label_text(label, text)
        if name in places:
            raise TrackerError(f"{file.name} gives the {label} {name!r} twice")
        for axis in np.array([*axes])[~(np.abs(point) < FURTHEST)]:
            raise TrackerError(
                f"{file.name} gives no place for the {label} {name!r}: see its {axis}"
            )
        places[name] = tuple(point.tolist())
    if not places:
        raise TrackerError(f"{file.name} has no {label}s")
    return places
