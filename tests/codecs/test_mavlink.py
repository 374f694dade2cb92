import math

import pytest
from pymavlink.dialects.v20 import common

from tests.feeding import TEN, frame, gps_raw, read
from tracker.codecs import mavlink


def test_each_system_is_a_target_on_one_clock():
    found = read(
        mavlink.Reader(lambda: 5e8),
        gps_raw(7),
        frame("system_time", int(TEN) * 10**6, 8000),
        frame("system_time", int(TEN) * 10**6, 900_000, system=2),
        gps_raw(901, system=2),
        gps_raw(902, system=2, fix=1),
        gps_raw(30, system=3),
    )
    assert [(fix["target"], fix["t"]) for _, fix in found] == [
        ("1", TEN - 1),
        ("2", TEN + 1),
        ("3", 5e8),
    ]
    assert found[0][1]["alt"] == 547 and found[0][1]["noise_lat"] == pytest.approx(2**0.5)


def test_the_autopilots_axes_become_ours():
    found = dict(
        read(
            mavlink.Reader(lambda: TEN),
            frame("scaled_imu", 1000, 100, 200, -1000, 10, 20, 30, 0, 0, 0),
            frame("attitude", 1000, 0.1, 0.2, 0.0, 0, 0, 0),
            frame("scaled_pressure", 1000, 898.746, 0, 0),
        )
    )
    imu = [found["imu"][f"{name}_{axis}"] for name in ("accel", "gyro") for axis in "xyz"]
    assert imu == pytest.approx([0.980665, -1.96133, 9.80665, 0.01, -0.02, -0.03])
    angles = [found["attitude"][key] for key in ("roll", "pitch", "heading")]
    assert angles == pytest.approx([0.1, -0.2, math.pi / 2])
    assert found["barometer"]["alt"] == pytest.approx(1000, abs=0.1)


def test_odometry_is_north_east_and_down_and_of_one_track_only():
    track = {"t": 2.0, "id": [1], "x": [1.0], "y": [2.0], "z": [3.0], "vx": [4.0], "vy": [0.0]}
    track |= {"heading": [0.0], "cov_xx": [0.25], "cov_yy": [0.5], "cov_xz": [0.125]}
    writer = mavlink.Writer({})
    (sent,) = common.MAVLink(None).parse_buffer(writer.encode("a", track)[0])
    assert (sent.x, sent.y, sent.z, sent.time_usec) == (2, 1, -3, 2_000_000)
    assert (sent.vx, sent.vy) == pytest.approx((4, 0), abs=1e-6)
    assert sent.q == pytest.approx([0.5**0.5, 0, 0, 0.5**0.5])
    assert [sent.pose_covariance[k] for k in (0, 6, 7)] == [0.5, 0.25, -0.125]
    assert writer.encode("a", track | {"target": "7"}) == writer.encode("b", track) == []
    assert writer.skipped.total() == 2


def test_gaps_in_a_senders_numbering_are_counted():
    link, reader = common.MAVLink(None, 1, 1), mavlink.Reader()
    for link.seq in (254, 255, 2):
        reader.feed(link.attitude_encode(1, 0, 0, 0, 0, 0, 0).pack(link))
    assert reader.skipped == {"lost on the way": 2}
