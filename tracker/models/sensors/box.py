"""Object detectors: a box's centre, as a `position` sensor reads it, with its sides and heading.

    length, width, height read = those states;   heading read = heading − heading₀,  modulo π

A detector often mistakes a box's front for its back, so a heading counts only up to a flip, as in
AB3DMOT (Weng, Wang, Held and Kitani, 2020). Boxes stand upright, whatever the sensor's tilt.
"""

from typing import ClassVar

from tracker.geometry.state_space import BOX
from tracker.models.sensing.profile import Profile
from tracker.models.sensors.position import Position


class Box(Position):
    """Columns `x` and `y`, and optionally `z`, `length`, `width`, `height`, `heading`, `score` and
    `class`. The motion needs `box = true`."""

    optional: ClassVar = {name: (name,) for name in BOX}
    copied = BOX
    reads: ClassVar[tuple[str, ...]] = ("x", "y", *BOX)
    angles = folded = ("heading",)
    profile = Profile(
        rank=50,
        needs=("x", "y", "length", "width"),
        takes=("z", "height", "heading", "score", "class"),
    )


class SpatialBox(Box):
    spatial = True
    required = ("x", "y", "z")
    reads = ("x", "y", "z", *BOX)
