"""Where the trackers' frame lies on the Earth, and the reading of poses that are in degrees."""

import math
from collections.abc import Callable, Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from tracker.arrays import Floats, Vector
from tracker.errors import Refusal
from tracker.geometry.attitude import Axes, angles_of, axes_of, composed, to_world
from tracker.geometry.geodesy import (
    FAR,
    METRES,
    RADIUS,
    Frame,
    anchor,
    degrees_of,
    inverse,
    place_of,
)
from tracker.jit import routine, shared
from tracker.jit.bundles import Bundle
from tracker.messages import Message
from tracker.numerics.triples import Triple
from tracker.readings.measurement import Place
from tracker.readings.platform import HEADING, RANGE, VX, VY, Platform, X, Y, Z
from tracker.readings.reader import SENT_POSE
from tracker.readings.refusals import out_of_range
from tracker.readings.scan import Scan
from tracker.readings.stage import Stage
from tracker.settings import Settings

LAT, LON = SENT_POSE.index("pose_lat"), SENT_POSE.index("pose_lon")
_UNPAIRED, _TOO_FAR = 1, 2


class Origin(Settings):
    """The place from which x runs east, y north and z up."""

    lat: Annotated[float, Field(ge=-90, le=90)]
    """Degrees north, on WGS84."""
    lon: Annotated[float, Field(ge=-360, le=360)]
    """Degrees east."""
    alt: Annotated[float, Field(ge=-1e6, le=1e9)] = 0.0
    """Metres."""


class Earth(Bundle):
    """With no `origin`, the frame starts at the first degrees that any sensor sends."""

    anchored: bool
    constants: Vector
    """Those of the `Frame`, once it is anchored."""
    settle: Callable[[float, float], None]
    """Anchor it at this latitude and longitude."""

    def __init__(self, origin: Origin | None, metres: float) -> None:
        super().__init__(constants=Frame(0.0, 0.0, metres=metres).constants, settle=_settle)
        self._fixed = [origin.lat, origin.lon, origin.alt] if origin else None
        self.restore(None)

    @property
    def frame(self) -> Frame | None:
        return Frame.of(self.constants) if self.anchored else None

    def snapshot(self) -> list[float] | None:
        return self.constants[:3].tolist() if self.anchored else None

    def restore(self, origin: list[float] | None) -> None:
        """None goes back to the start."""
        self.anchored = False
        if origin := origin or self._fixed:
            _settle(self, *(*origin, 0.0)[:3])


def _settle(earth: Earth, lat: float, lon: float, alt: float = 0.0) -> None:
    """In Python, so that a frame has the same bits when it is restored."""
    anchor(earth.constants, lat, lon, alt)
    earth.anchored = True


def in_frame(local: Sequence[float], frame: Frame) -> Place:
    """A local pose has latitude and longitude for x and y, its height above the ellipsoid for z,
    and angles from east and from the level where it is."""
    lat, lon, heading, z, pitch, roll = (*local, 0.0, 0.0, 0.0)[:6]
    (x, y, z), axes = place_of(frame.constants, lat, lon, z * frame.metres, len(local) > 3)
    heading, pitch, roll = _turned(axes, heading, pitch, roll)
    return tuple(map(float, (x, y, heading, z, pitch, roll)))[: len(local)]


@shared
def _turned(turn: Axes, heading: float, pitch: float, roll: float) -> Triple:
    return angles_of(composed(turn, axes_of(heading, pitch, roll)))


class GeographicPose(Stage):
    """Turns the local pose that a message holds into one in the frame. What it leaves out of that
    is as it was before. Far out in the plane, the lengths that it reads are stretched as the frame
    is there."""

    earth: Earth
    platform: Platform
    sent: Vector
    magnitude: float

    def __init__(self, earth: Earth, platform: Platform, sent: Floats, magnitude: float) -> None:
        super().__init__(earth=earth, platform=platform, sent=sent, magnitude=magnitude)
        self.assign(apply=_apply)

    def refusal(self, fault: int, scan: Scan, message: Message) -> Refusal:
        if fault == _UNPAIRED:
            return Refusal("missing_column", "'pose_lat' and 'pose_lon' should be sent together")
        return out_of_range("pose_x", self.sent[X])


@shared
def _given(sent: float, otherwise: float) -> float:
    return otherwise if math.isnan(sent) else sent


@routine
def _apply(stage: GeographicPose, scan: Scan) -> int:
    fault = _into_frame(stage)
    if fault:
        return fault
    platform, metres = stage.platform, stage.earth.constants[METRES]
    last = platform.last if stage.earth.anchored else platform.fixed
    far = math.hypot(_given(stage.sent[X], last[X]), _given(stage.sent[Y], last[Y])) * metres
    for c in range(scan.columns if far > FAR and len(last) == 3 else 0):
        for j in range(scan.rows if platform.kinds[c] >= RANGE or c == platform.rate else 0):
            scan.values[c, j] *= 1 + (far / (2 * RADIUS)) ** 2
    return 0


@routine
def _into_frame(stage: GeographicPose) -> int:
    earth, sent, frame, posed = stage.earth, stage.sent, stage.earth.constants, False
    placed = not math.isnan(sent[LAT])
    if placed == math.isnan(sent[LON]):
        return _UNPAIRED
    for value in sent:
        posed |= not math.isnan(value)
    last = stage.platform.last if earth.anchored else stage.platform.fixed
    if placed and not earth.anchored:
        earth.settle(sent[LAT], sent[LON])
    elif not placed and not (
        posed and earth.anchored and math.isnan(sent[X]) and math.isnan(sent[Y])
    ):
        return 0
    solid = len(last) > 3
    z, pitch, roll = (last[3], last[4], last[5]) if solid else (0.0, 0.0, 0.0)
    lat, lon, alt = degrees_of(frame, last[X], last[Y], z, solid)
    alt = np.rint(alt * 1e6) / 1e6  # or else rounding would move a sensor that repeats its degrees
    back = inverse(place_of(frame, lat, lon, alt, solid)[1])
    heading, pitch, roll = _turned(back, last[HEADING], pitch, roll)
    lat, lon = _given(sent[LAT], lat), _given(sent[LON], lon)
    position, axes = place_of(frame, lat, lon, _given(sent[Z] * frame[METRES], alt), solid)
    heading, pitch, roll = (
        _given(sent[HEADING], heading),
        _given(sent[Z + 1], pitch),
        _given(sent[Z + 2], roll),
    )
    sent[HEADING], sent[Z + 1], sent[Z + 2] = _turned(axes, heading, pitch, roll)
    sent[Z] = position[2]
    if not (math.isnan(sent[VX]) and math.isnan(sent[VY])):
        level = place_of(frame, lat, lon, 0.0, False)[1]
        sent[VX], sent[VY], _ = to_world(level, _given(sent[VX], 0.0), _given(sent[VY], 0.0), 0.0)
    if placed:
        sent[X], sent[Y] = position[0], position[1]
        if not (abs(sent[X]) < stage.magnitude and abs(sent[Y]) < stage.magnitude):
            return _TOO_FAR
    return 0
