"""Estimates as ROS 2 topics: odometry and tf for one target, and poses and markers for all."""

import math
import re
from typing import Any

import numpy as np

from tracker.codecs.base import Skipped, tracks, velocity
from tracker.feeds.address import Address
from tracker.feeds.ros import dds
from tracker.messages import Estimate

UNKNOWN = 1e6
"""The variance of what the track lacks."""
SHOWN = 600.0
"""Seconds for which a named target is drawn after its last estimate."""
DEPTH = 1000
"""Messages that are kept for a subscriber that falls behind."""
CYLINDER, TEXT, DELETE_ALL = 3, 9, 3

Track = dict[str, Any]


class Publishers:
    takes_events = False

    def __init__(self, address: Address) -> None:
        address.check_options(("domain", "tracker", "target", "frame", "child"))
        self._node, self._options, self.skipped = dds.Node(address), address.options, Skipped()
        self.address, self.open = address, self._node.open
        self._writers: dict[str, Any] = {}
        self._tracks: dict[str, dict[int, tuple[float, Track]]] = {}
        self._changed: dict[str, float] = {}

    def close(self) -> None:
        self._writers.clear()
        self._node.close()

    def write(self, tracker: str, estimate: Estimate) -> bool:
        found, t = [*tracks(estimate)], estimate["t"]
        if "x" not in estimate or "y" not in estimate:
            self.skipped.add("with no position")
            return False
        chosen = [track for track in found if track.get("target") == self._options.get("target")]
        if len(chosen) == 1:
            self._send_odometry(tracker, chosen[0], t)
        shown = self._tracks.setdefault(tracker, {})
        if _is_one_of_many(estimate):  # it has all such tracks
            for key in [key for key, (_, track) in shown.items() if _is_one_of_many(track)]:
                del shown[key]
        shown |= {track["id"]: (t, track) for track in found}
        self._changed[tracker] = t
        return True

    def tend(self) -> None:
        """A picture needs no more than a few a second, and none if nobody looks."""
        while self._changed:
            tracker, t = self._changed.popitem()
            shown = {k: v for k, v in self._tracks[tracker].items() if abs(t - v[0]) < SHOWN}
            self._tracks[tracker], header = shown, self._header(t)
            found = [track for _, track in shown.values()]
            writer = self._writer(_topic(tracker, "poses"), kind := "geometry_msgs/msg/PoseArray")
            if writer.get_matched_subscriptions():
                poses = [dds.new("geometry_msgs/msg/Pose", **_pose(track)) for track in found]
                dds.send(writer, dds.new(kind, header=header, poses=poses))
            kind = "visualization_msgs/msg/MarkerArray"
            if (
                writer := self._writer(_topic(tracker, "markers"), kind)
            ).get_matched_subscriptions():
                markers = [_marker(header, action=DELETE_ALL)]
                markers += [marker for track in found for marker in _markers(header, track)]
                dds.send(writer, dds.new(kind, markers=markers))

    def _send_odometry(self, tracker: str, track: Track, t: float) -> None:
        header, pose = self._header(t), _pose(track)
        child = self._options.get("child", _name(tracker))
        covariance = np.diag([UNKNOWN] * 3 + [track.get(f"var_{a}", UNKNOWN) for a in _ANGLES])
        for i, j in np.ndindex(3, 3):
            axes = "".join(sorted("xyz"[i] + "xyz"[j]))
            covariance[i, j] = track.get(f"cov_{axes}", covariance[i, j])
        speed, rate = track.get("var_speed", UNKNOWN), track.get("var_turn_rate", UNKNOWN)
        twist = {
            "twist": {"linear": _ahead(track), "angular": {"z": track.get("turn_rate", 0.0)}},
            "covariance": np.diag([speed, *[UNKNOWN] * 4, rate]).ravel(),
        }
        placed = {"pose": pose, "covariance": covariance.ravel()}
        kind = "nav_msgs/msg/Odometry"
        odometry = dds.new(kind, header=header, child_frame_id=child, pose=placed, twist=twist)
        dds.send(self._writer(_topic(tracker, "odometry"), kind), odometry)
        moved = {"translation": pose["position"], "rotation": pose["orientation"]}
        kind = "geometry_msgs/msg/TransformStamped"
        link = dds.new(kind, header=header, child_frame_id=child, transform=moved)
        kind = "tf2_msgs/msg/TFMessage"
        dds.send(self._writer("tf", kind), dds.new(kind, transforms=[link]))

    def _header(self, t: float) -> Any:
        seconds, nanoseconds = divmod(round(t * 1e6) * 1000, 10**9)
        if abs(seconds) >= 2**31:
            raise OverflowError("a stamp has 32 bits of seconds")
        stamp, frame = {"sec": seconds, "nanosec": nanoseconds}, self._options.get("frame", "map")
        return dds.new("std_msgs/msg/Header", stamp=stamp, frame_id=frame)

    def _writer(self, name: str, kind: str) -> Any:
        if name not in self._writers:
            policy = dds.qos.Policy
            kept = policy.Reliability.Reliable(10**9), policy.History.KeepLast(DEPTH)
            self._writers[name] = self._node.endpoint(dds.pub.DataWriter, name, kind, *kept)
        return self._writers[name]


_ANGLES = ("roll", "pitch", "heading")


def _name(tracker: str) -> str:
    return re.sub(r"^(?=\d)|\W", "_", tracker, flags=re.ASCII)


def _topic(tracker: str, leaf: str) -> str:
    return f"{dds.OUR_TOPICS}{_name(tracker)}/{leaf}"


def _turn(track: Track) -> tuple[float, float, float, float]:
    """x, y, z and w. A track with no heading faces the way that it moves."""
    vx, vy = velocity(track) or (1.0, 0.0)
    angles = track.get("roll", 0), track.get("pitch", 0), track.get("heading", math.atan2(vy, vx))
    (cr, sr), (cp, sp), (ch, sh) = ((math.cos(a / 2), math.sin(a / 2)) for a in angles)
    return (
        sr * cp * ch - cr * sp * sh,
        cr * sp * ch + sr * cp * sh,
        cr * cp * sh - sr * sp * ch,
        cr * cp * ch + sr * sp * sh,
    )


def _pose(track: Track) -> dict[str, Any]:
    position = {axis: track.get(axis, 0.0) for axis in "xyz"}
    return {"position": position, "orientation": dict(zip("xyzw", _turn(track), strict=True))}


def _ahead(track: Track) -> dict[str, float]:
    """The velocity along the target's axes, as Odometry has it."""
    *axis, w = _turn(track)
    moving = np.array([*(velocity(track) or (0.0, 0.0)), track.get("vz", 0.0)])
    across = np.array([[0, -axis[2], axis[1]], [axis[2], 0, -axis[0]], [-axis[1], axis[0], 0]])
    turned = moving + 2 * across @ (across @ moving - w * moving)
    return dict(zip("xyz", turned.tolist(), strict=True))


def _marker(header: Any, **fields: Any) -> Any:
    return dds.new("visualization_msgs/msg/Marker", header=header, **fields)


def _markers(header: Any, track: Track) -> list[Any]:
    """The 95% ellipse of the position, and the track's name."""
    xx, xy, yy = (track.get(f"cov_{axes}", 0.0) for axes in ("xx", "xy", "yy"))
    spread = math.hypot((xx - yy) / 2, xy)
    major, minor = (max(4.9 * math.sqrt(max((xx + yy) / 2 + s, 0)), 0.1) for s in (spread, -spread))
    level = _pose(track | {"roll": 0, "pitch": 0, "heading": math.atan2(2 * xy, xx - yy) / 2})
    shared = {"id": track["id"] % 2**31, "pose": level}
    shade = {"r": 0.1, "g": 0.6, "b": 1.0, "a": 0.7 if track["status"] == "confirmed" else 0.3}
    size, white = {"x": major, "y": minor, "z": 0.05}, dict.fromkeys("rgba", 1.0)
    name = str(track.get("target", track["id"]))
    return [
        _marker(header, ns="ellipses", type=CYLINDER, scale=size, color=shade, **shared),
        _marker(header, ns="names", type=TEXT, scale={"z": 0.5}, color=white, text=name, **shared),
    ]


def _is_one_of_many(track: dict[str, Any]) -> bool:
    return "target" not in track or "existence" in track
