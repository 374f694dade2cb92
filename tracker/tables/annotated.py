"""Numbers that come with a word: a unit in each cell, or a hemisphere in it or in a column."""

import re
from collections.abc import Iterable

import numpy as np

from tracker.arrays import Flags
from tracker.tables.numbers import MISSING, TEXT, Cells, as_text
from tracker.tables.units import UNITS

SIDES = {"lat": "NS", "lon": "EW", "pose_lat": "NS", "pose_lon": "EW"}
_WORDS = {"NORTH": "N", "SOUTH": "S", "EAST": "E", "WEST": "W"}
_SIDE_HEADING = re.compile(r"^[nsew]\W?[nsew]$|hemi|(lat|lon)\w*\W?(dir|ref|side|ns|ew|ind)")
_WITH_UNIT = re.compile(r"(.*\d)\s*([^\d\s.,]+)")


def without_words(column: str, cells: Cells) -> tuple[Cells, str | None]:
    """The bare numbers, signed by any hemisphere, and the unit if every cell ends in the same."""
    texts = as_text(cells).tolist()
    filled = [text for text in dict.fromkeys(texts) if text.lower() not in MISSING]
    if sides := SIDES.get(column):
        side = rf"([{sides}]?)\s*(\d[\d.,]*)\s*°?\s*([{sides}]?)"
        if all(found := [re.fullmatch(side, text.upper()) for text in filled]):
            signed = ["-" * (sides[1] in m[1] + m[3]) + m[2] for m in found if m]
            return _replaced(texts, filled, signed), None
    parts = [_WITH_UNIT.fullmatch(text) for text in filled]
    if len(units := {m and m[2].lower() for m in parts}) == 1 and (unit := units.pop()) in UNITS:
        return _replaced(texts, filled, [m[1] for m in parts if m]), unit
    return cells, None


def negative_side(column: str, others: Iterable[tuple[str, Cells, bool]]) -> Flags | None:
    """The rows that are south or west. `others` are the headings, their cells, and whether each
    follows this column's."""
    for heading, cells, follows in others:
        if (follows or _SIDE_HEADING.search(heading)) and cells.dtype.kind in "STU":
            if as_text(cells[:1]).tolist()[0][:1] not in ("", *"NSEWnsew"):
                continue
            distinct, codes = np.unique(as_text(cells), return_inverse=True)
            sides = [_WORDS.get(text.upper(), text.upper()) for text in distinct.tolist()]
            if any(sides) and {*sides} <= {"", *SIDES[column]}:
                return (np.array(sides) == SIDES[column][1])[codes]
    return None


def _replaced(texts: list[str], old: list[str], new: list[str]) -> Cells:
    meant = dict(zip(old, new, strict=True))
    return np.array([meant.get(text, "") for text in texts], TEXT)
