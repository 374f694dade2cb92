"""Where sensors sit on a robot, from the transforms between its frames (ROS's tf)."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from tracker.arrays import Floats

BODIES = ("base_link", "base_footprint")
"""The usual names of the robot's own frame (REP 105 and REP 120)."""


class Mount(NamedTuple):
    x: float
    y: float
    heading: float
    tilt: float
    """Between its z axis and the robot's. It is π if the sensor hangs upside down."""
    axes: Floats
    """Its own x, y and z on the robot, as columns."""


class Transforms:
    """Only those that never change count, on whichever topic they were sent."""

    def __init__(self) -> None:
        self._fixed: dict[str, tuple[str, tuple[float, ...]]] = {}
        self._moving: set[str] = set()

    def add(self, transforms: Iterable[Any]) -> None:
        for stamped in transforms:
            child, parent = frame_name(stamped.child_frame_id), frame_name(stamped.header.frame_id)
            p, q = stamped.transform.translation, stamped.transform.rotation
            link = parent, (p.x, p.y, p.z, q.x, q.y, q.z, q.w)
            sound = any(link[1][3:]) and math.isfinite(sum(link[1]))
            if child in self._moving or not sound or self._fixed.setdefault(child, link) != link:
                self._moving.add(child)
                self._fixed.pop(child, None)

    def mount(self, frame: str, bodies: Iterable[str] = ()) -> Mount | None:
        """On the first of `bodies`, or else of the usual ones, to which the frame is fixed."""
        root, placed = self._in_root(frame_name(frame))
        for body in map(frame_name, (*bodies, *BODIES)):
            other, base = self._in_root(body)
            if other == root:
                relative = np.linalg.solve(base, placed)
                heading, tilt = (
                    math.atan2(relative[1, 0], relative[0, 0]),
                    math.acos(relative[2, 2].clip(-1, 1)),
                )
                return Mount(
                    float(relative[0, 3]),
                    float(relative[1, 3]),
                    heading,
                    tilt,
                    relative[:3, :3].astype(float),
                )
        return None

    def _in_root(self, frame: str) -> tuple[str, Floats]:
        """The frame at the top of its chain, and its pose there as a 4 × 4 matrix."""
        from scipy.spatial.transform import Rotation

        pose, left = np.eye(4), dict(self._fixed)
        while frame in left:
            (frame, values), step = left.pop(frame), np.eye(4)
            step[:3, :3], step[:3, 3] = Rotation.from_quat(values[3:]).as_matrix(), values[:3]
            pose = step @ pose
        return frame, pose


def frame_name(written: str) -> str:
    """ROS 1 allows a slash in front."""
    return written.strip("/")
