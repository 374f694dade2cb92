"""Simulated ships far from the frame's origin, against pyproj's geodesics."""

import math

import numpy as np
import pytest
from pyproj import Geod

from tracker import Engine
from tracker.config import load_config
from tracker.offline.smooth import smooth
from tracker.storage.recordings import open_recording

WGS84 = Geod(ellps="WGS84")
STEADY = {"model": "constant_velocity", "noise": {"velocity": 0.01}, "initial": {"velocity": 10.0}}


def config(origin, tracker, **sensors):
    sensors = {"gps": {"type": "geodetic", "noise": {"x": 10.0, "y": 3.0}}} | sensors
    place = dict(zip(("lat", "lon"), origin, strict=True))
    tracker = {"estimator": "kalman", "max_gap": 1e5} | tracker
    return load_config({"origin": place, "sensors": sensors, "trackers": {"ship": tracker}})


def fixes(lat, lon, course, t):
    """Of a ship at 10 m/s: the true longitudes and latitudes, and those that are read."""
    lon, lat, _ = WGS84.fwd(lon + 0 * t, lat + 0 * t, course + 0 * t, 10.0 * t)
    east, north = np.random.default_rng(0).normal(0, (10, 3), (len(t), 2)).T
    return (lon, lat), WGS84.fwd(
        lon, lat, np.degrees(np.arctan2(east, north)), np.hypot(east, north)
    )[:2]


@pytest.mark.parametrize(
    ("tracker", "more"),
    [
        ({"motion": STEADY}, {"target": "a"}),
        pytest.param({"motion": STEADY}, {}, marks=pytest.mark.long),
        (
            {"modes": {"steady": STEADY, "turning": STEADY | {"noise": {"velocity": 1.0}}}},
            {"target": "a"},
        ),
    ],
    ids=["named", "unnamed", "modes"],
)
def test_a_ship_off_sydney_is_tracked_alike_from_an_origin_there_or_in_rotterdam(tracker, more):
    t = np.arange(60.0)
    _, (lon, lat) = fixes(-34, 151.5, 0, t)
    found = []
    for origin in ((-34, 151.5), (52, 4)):
        engine = Engine(config(origin, tracker))
        for k, now in enumerate(t.tolist()):
            estimate = engine.step("gps", {"t": now, "lat": [lat[k]], "lon": [lon[k]]} | more)
        found.append(estimate["ship"])
    near, far = found
    assert (
        far["v_north"] == pytest.approx([10], abs=1) and abs(far["vy"][0]) + abs(far["vx"][0]) > 100
    )
    for name in ("cov_xx", "cov_yy", "v_north", "v_east"):
        assert far[name] == pytest.approx(near[name], rel=0.03, abs=0.02), name
    assert WGS84.inv(near["lon"][0], near["lat"][0], far["lon"][0], far["lat"][0])[2] < 0.1


def test_a_voyage_nearly_to_the_antipode_is_smoothed_between_its_fixes(tmp_path):
    t = np.arange(0, 1.94e6, 1800)
    (true_lon, true_lat), (lon, lat) = fixes(40, -9.5, 230, t)
    rows = (f"{t[k]},ship,{lat[k]},{lon[k]}" for k in range(0, len(t), 2))
    (path := tmp_path / "voyage.csv").write_text("\n".join(["t,target,lat,lon", *rows]))
    motion = STEADY | {"noise": {"velocity": 1e-4}}
    found = smooth(open_recording(path, config((40, -9.5), {"motion": motion})), at=t[:-1])
    apart = WGS84.inv(found["lon"], found["lat"], true_lon[:-1], true_lat[:-1])[2]
    assert math.sqrt(np.mean(apart**2)) < 12
    assert np.hypot(found["v_east"], found["v_north"]) == pytest.approx(10, abs=0.05)


@pytest.mark.parametrize("model", ["vehicle", "constant_velocity"])
@pytest.mark.parametrize("lon", [10.4, 100.0])
@pytest.mark.parametrize("read", [{"speed": 10.0, "heading": math.pi / 2}, {"vx": 0.0, "vy": 10.0}])
@pytest.mark.long
def test_a_compass_and_a_log_count_from_the_targets_own_north(model, lon, read):
    log = {"type": "velocity", "noise": dict.fromkeys(read, 0.01)}
    start = {"heading": 1.0} if model == "vehicle" else {}
    engine = Engine(config((60, 5), {"motion": {"model": model}, "start": start}, log=log))
    (_, lat), _ = fixes(60, lon, 0, np.arange(330.0))
    for t in range(330):
        if t < 30:
            engine.step("gps", {"t": t, "lat": [lat[t]], "lon": [lon]})
        found = engine.step("log", {"t": t} | {k: [v] for k, v in read.items()})["ship"]
    assert WGS84.inv(found["lon"][0], found["lat"][0], lon, lat[-1])[2] < 10
    assert (*found["v_east"], *found["v_north"]) == pytest.approx((0, 10), abs=0.05)


@pytest.mark.parametrize("moving", [False, True], ids=["ashore", "aboard"])
def test_a_radar_far_from_the_origin_reads_true_ranges(moving):
    place, earth = {"lat": 20.0, "lon": -30.0}, Geod(ellps="WGS84")
    radar = {"type": "range_bearing", "noise": {"range": 5.0, "bearing": 0.001}}
    radar |= {"geographic": True} if moving else {"pose": place}
    tracker = {"estimator": "kalman", "association": "none"}
    tracker["motion"] = {"model": "constant_velocity"}
    origin = {"lat": 52.0, "lon": 4.0}
    engine = Engine({"origin": origin, "sensors": {"radar": radar}, "trackers": {"ship": tracker}})
    pose = {"pose_lat": 20.0, "pose_lon": -30.0, "pose_heading": 0.0} if moving else {}
    for t in range(3):
        found = engine.step("radar", {"t": t, "range": [1e4], "bearing": [0.5]} | pose)["ship"]
    azimuth, _, distance = earth.inv(-30.0, 20.0, found["lon"][0], found["lat"][0])
    assert distance == pytest.approx(1e4, abs=30)  # the frame stretches it by 14%
    assert azimuth == pytest.approx(90 - math.degrees(0.5), abs=0.2)
