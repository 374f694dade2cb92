"""MAVLink out: one track as ODOMETRY, which PX4 and ArduPilot both take as an outside position."""

import math
from typing import Any

import numpy as np

from tracker.codecs.base import Encoder, Options, tracks, velocity
from tracker.errors import TrackerError, import_extra
from tracker.messages import Estimate

UNKNOWN = 1e4
"""The variance of a height or an angle that the track lacks."""
NORTH_EAST_DOWN = np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, -1]])


def dialect() -> Any:
    return import_extra("pymavlink.dialects.v20.ardupilotmega", "mavlink")


class Writer(Encoder):
    """It speaks as a component of `system`. The track is that of `target`, or else the one named
    as the system is, or else the only unnamed one."""

    options = ("system", "target")

    def __init__(self, options: Options) -> None:
        from scipy.spatial.transform import Rotation

        super().__init__(options)
        system, self._rotation = options.get("system", "1"), Rotation
        if not (system.isdecimal() and 0 < int(system) < 256):
            raise TrackerError("system should be a number from 1 to 255")
        self._targets = [options["target"]] if "target" in options else [system, None]
        self._mavlink = mavlink = dialect()
        self._link = mavlink.MAVLink(
            None, int(system), mavlink.MAV_COMP_ID_VISUAL_INERTIAL_ODOMETRY
        )
        self._tracker: str | None = None
        self._track: object = None
        self._resets = -1

    def beat(self) -> list[bytes]:
        m = self._mavlink
        kind = m.MAV_TYPE_ONBOARD_CONTROLLER, m.MAV_AUTOPILOT_INVALID
        return [self._packed(self._link.heartbeat_encode(*kind, 0, 0, m.MAV_STATE_ACTIVE))]

    def encode(self, tracker: str, estimate: Estimate) -> list[bytes]:
        found = [track for track in tracks(estimate) if track.get("target") in self._targets]
        if len(found) != 1 or self._tracker not in (None, tracker):
            why = "another tracker" if len(found) == 1 else "several tracks"
            self.skipped.add(why if found else "no track of the target")
            return []
        self._tracker, track = tracker, found[0]
        self._resets += self._track != (identity := (estimate.get("run"), track["id"]))
        self._track = identity
        yaw = math.pi / 2 - track["heading"] if "heading" in track else 0.0
        body = self._rotation.from_euler("ZYX", [yaw, -track.get("pitch", 0), track.get("roll", 0)])
        moving = [*(velocity(track) or (math.nan, math.nan)), track.get("vz", 0.0)]
        covariance = np.diag([UNKNOWN] * 3 + [track.get(f"var_{a}", UNKNOWN) for a in _ANGLES])
        for (i, j), (key, sign) in _COVARIANCES.items():
            covariance[i, j] = sign * track.get(key, sign * covariance[i, j])
        m, unknown = self._mavlink, [math.nan]
        message = self._link.odometry_encode(
            round(max(estimate["t"], 0) * 1e6),
            m.MAV_FRAME_LOCAL_FRD,
            m.MAV_FRAME_BODY_FRD,
            *(track["y"], track["x"], -track.get("z", 0.0)),
            body.as_quat(scalar_first=True).tolist(),
            *(body.as_matrix().T @ NORTH_EAST_DOWN @ moving).tolist(),
            *unknown * 3,
            covariance[np.triu_indices(6)].tolist(),
            unknown * 21,
            self._resets % 256,
            m.MAV_ESTIMATOR_TYPE_VISION,
        )
        return [self._packed(message)]

    def _packed(self, message: Any) -> bytes:
        data = message.pack(self._link)
        self._link.seq = (self._link.seq + 1) % 256
        return data


_ANGLES = ("roll", "pitch", "heading")
_COVARIANCES = {
    (0, 0): ("cov_yy", 1),
    (0, 1): ("cov_xy", 1),
    (0, 2): ("cov_yz", -1),
    (1, 1): ("cov_xx", 1),
    (1, 2): ("cov_xz", -1),
    (2, 2): ("cov_zz", 1),
}
"""By entry along north, east and down: the estimate's column, and its sign."""
