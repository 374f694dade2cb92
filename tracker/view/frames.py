"""What the page is sent.

A layout has an `id`, a `title`, and `engine.scene.layout`. A frame has the `layout` id that it goes
with, a `scene`, and by name in `trackers`: `t`, `run`, the `kind` of drawing, the present `tracks`,
and the `trail` of rows that led to them. Both of those are tables: lists by column name. A
frame also has the latest `events`, the oldest first.
"""

from collections.abc import Mapping
from typing import Any, Protocol

Frame = dict[str, Any]
Table = dict[str, list[Any]]

KEYS = ("t", "id", "target")
"""The columns that say whose state a row is, and when."""
LANES = {"x": "cov_xx", "bearing": "cov_bearing", "elevation": "cov_elevation"}
"""The axes of a position that is on no map, and the variance of each."""
MOST_EVENTS = 100


class FrameSource(Protocol):
    done: float
    """How much of it has been loaded. It is asked nothing until that is 1."""

    def layout(self) -> Frame: ...

    def frame(self, query: Mapping[str, str]) -> Frame:
        """Raises `ValueError` if the query makes no sense."""


def is_whole(estimate: Mapping[str, Any]) -> bool:
    """Whether it holds all of a tracker's associated tracks, and not just targets that a message
    named. The id then says which track a row is of, since its name may come later."""
    return "existence" in estimate


def drawing(table: Mapping[str, Any]) -> tuple[str, list[str]]:
    """The kind of drawing that suits a table of tracks, and its columns that leave a trail."""
    if "x" in table and "y" in table:
        # A grid of one dimension reports a y, but one that is zero for certain.
        flat = "cell" in table and not (any(table["y"]) or any(table.get("cov_yy", ())))
        trail = [name for name in ("x", "y", "z", "heading", "cell") if name in table]
        return "ring" if flat else "map", trail
    if axes := [axis for axis, variance in LANES.items() if variance in table]:
        return "curves", axes + [LANES[axis] for axis in axes]
    values = [name for name in table if f"var_{name}" in table]
    return "curves", values + [f"var_{name}" for name in values]
