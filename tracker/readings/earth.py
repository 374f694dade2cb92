"""Where the trackers' frame lies on the Earth, and the reading of messages that hold degrees."""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from tracker.arrays import Floats
from tracker.errors import Refusal
from tracker.geometry.attitude import angles_of, axes_of
from tracker.geometry.geodesy import LARGEST_DEGREES, Frame
from tracker.messages import GEOGRAPHIC_POSE, Estimate, Message
from tracker.models.sensing.sensor import Sensor
from tracker.models.sensors.geodetic import Geodetic
from tracker.readings.checks import checked_number, sent_pose
from tracker.readings.measurement import Measurement, Place
from tracker.settings import Limits, Settings

KEYS = ("pose_x", "pose_y", "pose_heading", "pose_z", "pose_pitch", "pose_roll")
"""Of a `Place`. A local one has latitude and longitude for x and y, its height above the ellipsoid
for z, and angles from east and from the level where it is."""


class Origin(Settings):
    """The place from which x runs east, y north and z up."""

    lat: Annotated[float, Field(ge=-90, le=90)]
    """Degrees north, on WGS84."""
    lon: Annotated[float, Field(ge=-360, le=360)]
    """Degrees east."""
    alt: Annotated[float, Field(ge=-1e6, le=1e9)] = 0.0
    """Metres."""


class Earth:
    """With no `origin`, the frame starts at the first degrees that any sensor sends."""

    def __init__(self, origin: Origin | None, metres: float) -> None:
        self._fixed = [origin.lat, origin.lon, origin.alt] if origin else None
        self._metres = metres
        self.frame: Frame | None = None
        self.restore(None)

    def snapshot(self) -> list[float] | None:
        return list(self.frame.origin) if self.frame else None

    def restore(self, origin: list[float] | None) -> None:
        """None goes back to the start."""
        origin = origin or self._fixed
        self.frame = self._frame_at(origin) if origin else None

    def _frame_at(self, origin: list[float]) -> Frame:
        lat, lon, alt = (*origin, 0.0)[:3]
        return Frame(lat, lon, alt, self._metres)

    def read(
        self, sensor: Sensor, name: str, message: Message, limits: Limits, last: Measurement | None
    ) -> tuple[Measurement, Message]:
        """As `Sensor.read`, but in the frame. Also gives the message with its pose in the frame."""
        frame = self.frame
        if sensor.on_earth and sensor.pose_keys:
            sent = _sent_degrees(message)
            frame = frame or (self._frame_at(sent) if sent else None)
            if frame and (sent or (message.get("pose_x"), message.get("pose_y")) == (None, None)):
                before = last.pose if last and self.frame else sensor.place
                message = _posed(message, sent, sensor.pose_keys, before, frame, limits)
        measurement = sensor.read(name, message, limits, last)
        if isinstance(sensor, Geodetic) and measurement.values.size:
            frame = frame or self._frame_at(sensor.fixes(measurement)[:2, 0].tolist())
            sensor.project(measurement, frame)
            if not np.abs(measurement.values[:2]).max() <= limits.magnitude:
                text = f"a fix is on the far side of the Earth from the origin, {frame.origin[:2]}"
                raise Refusal("out_of_range", f"{text}; set `origin` in the config")
        self.frame = frame
        return measurement, message

    def add_degrees(self, estimate: Estimate) -> None:
        if self.frame:
            estimate.update(
                (k, cells.tolist()) for k, cells in self.frame.on_earth(estimate).items()
            )


def in_frame(local: Sequence[float], frame: Frame) -> Place:
    position, axes = frame.place(*local[:2], *(z * frame.metres for z in local[3:4]))
    return _turned(position.tolist(), axes, local)


def _local(pose: Place, frame: Frame) -> Place:
    found = [float(part) for part in frame.degrees(np.array([*pose[:2], *pose[3:4]]))]
    back = np.linalg.inv(frame.place(*found).axes).astype(float)
    return _turned([*found[:2], *(alt / frame.metres for alt in found[2:])], back, pose)


def _turned(position: list[float], turn: Floats, pose: Sequence[float]) -> Place:
    """A pose at this position, whose axes are those of `pose` times `turn`."""
    if len(position) == 2:
        x, y = turn @ (math.cos(pose[2]), math.sin(pose[2]))
        return (*position, math.atan2(y, x))
    heading, *tilt = angles_of((np.array(axes_of(pose[2], *pose[4:])) @ turn.T).tolist())
    return (*position[:2], heading, position[2], *tilt)


def _sent_degrees(message: Message) -> list[float]:
    sent = [key for key in GEOGRAPHIC_POSE if message.get(key) is not None]
    if len(sent) == 1:
        raise Refusal("missing_column", "'pose_lat' and 'pose_lon' should be sent together")
    largest = {f"pose_{key}": math.nextafter(most, 1e3) for key, most in LARGEST_DEGREES.items()}
    return [checked_number(key, message[key], largest[key]) for key in sent]


def _posed(
    message: Message,
    degrees: list[float],
    keys: tuple[str, ...],
    before: Place,
    frame: Frame,
    limits: Limits,
) -> Message:
    """What a message leaves out of its local pose is as it was `before`, which is in the frame."""
    pairs = zip(keys, sent_pose(message, limits, keys), strict=True)
    sent = {key: value for key, value in pairs if not math.isnan(value)}
    if not (degrees or sent):
        return message
    sent |= zip(KEYS, degrees, strict=False)
    local = [sent.get(key, last) for key, last in zip(KEYS, _local(before, frame), strict=False)]
    found = dict([*zip(KEYS, in_frame(local, frame), strict=False)][0 if degrees else 2 :])
    if "pose_vx" in sent or "pose_vy" in sent:
        velocity = frame.place(*local[:2]).axes @ [sent.get(f"pose_v{a}", 0.0) for a in "xy"]
        found["pose_vx"], found["pose_vy"] = velocity.tolist()
    return message | found
