"""Finding out that a table has a column of ranges for each anchor."""

import re
from collections.abc import Collection
from contextlib import suppress

import numpy as np

from tracker.errors import TrackerError, printable
from tracker.tables.table import Table, squashed

HEADING = re.compile(r"(?:range|rng|distance|dist|d|anchor)(?:to)?(?:anchor)?([a-z]?\d+|[a-z])")
"""Of letters and digits alone. Its end names the anchor."""
MOST = 64
"""More columns are a laser's beams."""
GRADUAL = 0.25
"""From row to row, a range usually changes by less than this share of itself."""
OTHER_READINGS = re.compile(r"(range|anchor|x|lat|(bearing|angle|azimuth).*)")


def anchor_columns(table: Table, anchors: Collection[str]) -> dict[str, str]:
    """By anchor: the heading of its ranges. Where the `anchors` are not known, it takes three such
    columns, and no reading of another kind."""
    known = {squashed(name.lower()): name for name in anchors}
    labels = {heading: label for heading in table.columns if (label := _label(heading, known))}
    if {"range", "anchor"} & {*table.columns} or not (2 if known else 3) <= len(labels) <= MOST:
        return {}
    if not known and any(map(OTHER_READINGS.fullmatch, table.columns)):
        return {}
    if not all(_holds_ranges(table, heading) for heading in labels):
        return {}
    found = {_meant(label, known): heading for heading, label in labels.items()}
    if "" in found or len(found) < len(labels):
        raise TrackerError(
            f"{table.name}: {printable(', '.join(labels))} seem to be ranges to anchors, but the "
            f"map names {printable(', '.join(anchors))}; pair them in table.anchors, as in "
            f'{{ "{printable(next(iter(anchors), "A"))}" = "{printable(next(iter(labels)))}" }}'
        )
    pairs = printable(", ".join(f"{heading} to {name}" for name, heading in found.items()))
    table.doubts.append(
        f"{table.name}: these are taken as ranges to anchors: {pairs}; if not, set table.anchors"
    )
    return found


def _label(heading: str, known: Collection[str]) -> str:
    if (bare := squashed(heading)) in known and heading not in ("t", "x", "y", "z"):
        return bare
    # A letter has to stand apart from the word, or `dx` and `ranges` would count.
    match = HEADING.fullmatch(bare)
    return match[1] if match and re.search(r"(\d|[\W_][a-z])$", heading) else ""


def _meant(label: str, known: dict[str, str]) -> str:
    """The anchor of this name or else the only one with this number, as `A0` has 0."""
    if not known or label in known:
        return known.get(label, label)
    alike = [
        name
        for bare, name in known.items()
        if label.isdecimal() and re.fullmatch(rf"\D*0*{int(label)}", bare)
    ]
    return alike[0] if len(alike) == 1 else ""


def _holds_ranges(table: Table, heading: str) -> bool:
    with suppress(TrackerError):
        values = table.numbers(heading)[
            np.argsort(table.categories_or_blank("target")[1], kind="stable")
        ]
        values = values[np.isfinite(values)]
        if len(values) < 2:  # an anchor that was never in reach
            return True
        usual = np.median(values)
        return bool(
            (values >= 0).mean() > 0.9 and np.median(abs(np.diff(values))) < GRADUAL * usual
        )
    return False
