"""What the page is sent.

A layout has an `id`, a `title`, and `engine.scene.layout`. A frame has the `layout` id that it goes
with, a `scene`, and by name in `trackers`: `t`, `run`, the `kind` of drawing, the present `tracks`,
and the `trail` of rows that led to them. Both of those are tables: lists by column name.
"""

from collections.abc import Collection, Mapping
from typing import Any, Protocol

Frame = dict[str, Any]
Table = dict[str, list[Any]]

KEYS = ("t", "id", "target")
"""The columns that say whose state a row is, and when."""
TRAIL_ROWS = 6000


class Source(Protocol):
    def layout(self) -> Frame: ...

    def frame(self, query: Mapping[str, str]) -> Frame:
        """Raises `ValueError` if the query makes no sense."""


def drawing(columns: Collection[str]) -> tuple[str, list[str]]:
    """The kind of drawing that suits these columns, and those of them that leave a trail."""
    for position in (["x", "y"], ["lon", "lat"]):
        if all(axis in columns for axis in position):
            return "map", position + ["heading"] * ("heading" in columns)
    if "cell" in columns:
        return "ring", ["cell"]
    values = [name for name in columns if f"var_{name}" in columns]
    return "curves", values + [f"var_{name}" for name in values]
