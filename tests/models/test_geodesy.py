"""Degrees in and out, on simulated data. pyproj is the oracle."""

import json

import numpy as np
import pytest
from pyproj import Geod, Transformer
from scipy.spatial.transform import Rotation

from tests.models.paths import filtered
from tracker import Engine, load_config
from tracker.errors import Refusal, TrackerError
from tracker.geometry.geodesy import Frame
from tracker.offline.batch.jobs import Job, run_one
from tracker.offline.replay import replay
from tracker.offline.smooth import smooth
from tracker.storage.recordings import open_recording
from tracker.tables import write_table

GEOD = Geod(ellps="WGS84")
ORIGINS = [(52.0, 179.5), (-33.9, -70.7), (89.5, 10.0), (0.0, 0.0)]
MOTION = {"model": "constant_velocity", "noise": {"velocity": 0.01}, "initial": {"velocity": 20}}


def topocentric(lat, lon, alt=0.0):
    steps = f"+step +proj=cart +step +proj=topocentric +lat_0={lat} +lon_0={lon} +h_0={alt}"
    return Transformer.from_pipeline(f"+proj=pipeline +ellps=WGS84 {steps}")


def scattered(lat, lon, count=200):
    azimuth, distance = np.random.default_rng(0).uniform(0, [360, 5e5], (count, 2)).T
    found = GEOD.fwd(np.full(count, lon), np.full(count, lat), azimuth, distance)
    return found[1], found[0], distance


def config(estimator="kalman", sensor=None, tracker=None, **top):
    sensors = {"gps": {"type": "geodetic", "noise": {"x": 30.0, "y": 30.0}} | (sensor or {})}
    own = {"estimator": estimator, "motion": MOTION, "max_gap": 1e3} | (tracker or {})
    own |= {"association": "none"} if estimator == "kalman" else {}
    return load_config({"sensors": sensors, "trackers": {"ship": own}, **top})


def voyage(steps=100):
    """500 km over longitude 180: the true places, and fixes of them."""
    t, random = 250.0 * np.arange(steps), np.random.default_rng(1)
    lon, lat, _ = GEOD.fwd(np.full(steps, 177.0), np.full(steps, 60.0), np.full(steps, 80), 20 * t)
    east, north = random.normal(0, 30, (2, steps))
    read = GEOD.fwd(lon, lat, np.degrees(np.arctan2(east, north)), np.hypot(east, north))
    return (lon, lat), {"t": t, "lon": read[0], "lat": read[1]}


def sent(table):
    rows = zip(*(cells.tolist() for cells in table.values()), strict=True)
    return [("gps", dict(zip(table, row, strict=True))) for row in rows]


@pytest.mark.parametrize("origin", ORIGINS)
def test_places_with_height_agree_with_pyproj_both_ways(origin):
    (lat, lon, _), frame = scattered(*origin), Frame(*origin, 25.0)
    alt = np.linspace(-5e3, 4e5, len(lat))
    position = frame.place(lat, lon, alt).position
    np.testing.assert_allclose(
        position.T, topocentric(*origin, 25).transform(lon, lat, alt), atol=1e-6
    )
    found = frame.degrees(position)
    assert GEOD.inv(found[1], found[0], lon, lat)[2].max() < 1e-6
    np.testing.assert_allclose(found[2], alt, atol=1e-6)


@pytest.mark.parametrize("origin", ORIGINS)
def test_the_plane_keeps_distances_and_directions_and_comes_back_exactly(origin):
    (lat, lon, distance), frame = scattered(*origin), Frame(*origin)
    position, axes = frame.place(lat, lon)
    np.testing.assert_allclose(np.hypot(*position.T), distance, rtol=6e-4)
    assert GEOD.inv(*frame.degrees(position)[::-1], lon, lat)[2].max() < 1e-6
    for column, azimuth in enumerate((90.0, 0.0)):
        step = GEOD.fwd(lon, lat, np.full(len(lat), azimuth), np.ones(len(lat)))
        moved = frame.place(step[1], step[0]).position - position
        np.testing.assert_allclose(axes[..., column], moved, atol=1e-5)


@pytest.mark.parametrize("estimator", ["kalman", "particle"])
def test_a_voyage_over_longitude_180_is_followed_live_and_smoothed(estimator, tmp_path):
    truth, fixes = voyage()
    write_table(
        tmp_path / "a.csv",
        dict(zip(("t", "Longitude", "Latitude [deg]"), fixes.values(), strict=True)),
    )
    recording = open_recording(tmp_path / "a.csv", config(estimator))
    for rows in (replay(recording), smooth(recording)):
        error = GEOD.inv(rows["lon"], rows["lat"], *truth)[2]
        assert np.abs(rows["lon"]).max() <= 180 and np.sqrt(np.mean(error**2)) < 45


def test_a_grid_of_longitude_and_latitude_takes_fixes_over_longitude_180():
    grid = {"lonlat": True, "cells": [160, 40], "origin": [176.0, 59.3], "spacing": 0.05}
    tracker = {"grid": grid, "motion": {"model": "random_walk", "noise": {"position": 400.0}}}
    truth, fixes = voyage(60)
    rows = filtered(config("grid", {"noise": {"x": 2e3, "y": 2e3}}, tracker), sent(fixes))
    assert GEOD.inv(rows["lon"], rows["lat"], *truth)[2].max() < 4e3 and rows["lon"][-1] < 0


def test_a_covariance_is_east_and_north_both_ways_however_far_the_origin():
    fix = {"t": 0.0, "lat": 70.0, "lon": -170.0, "cov_xx": 900.0, "cov_xy": 200.0, "cov_yy": 100.0}
    settings = config(
        sensor={"sent_noise": {}}, origin={"lat": 60.0, "lon": 160.0}, length_unit="ft"
    )
    estimate = Engine(settings).step("gps", fix)["ship"]
    assert [estimate[key][0] for key in [*fix][1:]] == pytest.approx([*fix.values()][1:])
    distance = GEOD.inv(160, 60, -170, 70)[2] / 0.3048
    assert np.hypot(estimate["x"][0], estimate["y"][0]) == pytest.approx(distance, rel=0.01)


@pytest.mark.parametrize("moving", [False, True])
def test_a_radar_far_from_the_origin_measures_from_its_own_level_and_east(moving):
    pose = {"lat": 53.0, "lon": -178.0, "z": 900.0, "heading": 2.0, "pitch": -0.2, "roll": 0.3}
    local = topocentric(53, -178, 900).transform(-177.5, 53.4, 9e3)
    x, y, z = Rotation.from_euler("ZYX", [2.0, -0.2, 0.3]).inv().apply(local)
    r = np.linalg.norm(local)
    reading = {"range": r, "bearing": np.arctan2(y, x), "elevation": np.arcsin(z / r)}
    sensor = {"type": "range_bearing", "noise": dict.fromkeys(reading, 1e-3)}
    sensor |= {"geographic": True} if moving else {"pose": pose}
    tracker = {"motion": MOTION | {"dimensions": 3}}
    engine = Engine(config("kalman", sensor, tracker, origin={"lat": 51.0, "lon": 178.0}))
    whole = {f"pose_{key}": value for key, value in pose.items()}
    for t, posed in enumerate((whole, {"pose_heading": 2.0}, {})):
        found = engine.step("gps", {"t": t, **reading, **(posed if moving else {})})["ship"]
        assert GEOD.inv(found["lon"][0], found["lat"][0], -177.5, 53.4)[2] < 1e-3
        assert found["alt"][0] == pytest.approx(9e3, abs=1e-3)


def test_a_moving_sensors_blank_longitude_is_filled_the_short_way_round(tmp_path):
    rows = "0,1000,0,10,179.99\n10,1000,0,,\n20,1000,0,10,-179.99\n"
    (tmp_path / "a.csv").write_text("t,range,bearing,pose_lat [deg],pose_lon [deg]\n" + rows)
    sonar = {"type": "range_bearing", "noise": {"range": 0.01, "bearing": 1e-5}}
    wide = {"motion": MOTION | {"initial": {"velocity": 200}}}
    found = replay(
        open_recording(tmp_path / "a.csv", config("kalman", sonar | {"geographic": True}, wide))
    )
    assert found["lon"][1] == pytest.approx(GEOD.fwd(180, 10, 90, 1000)[0], abs=1e-5)
    assert "lon" not in replay(open_recording(tmp_path / "a.csv", config("kalman", sonar)))


def test_a_snapshot_keeps_the_origin_and_a_reset_forgets_it():
    messages, engine, resumed = sent(voyage(10)[1]), Engine(config()), Engine(config())
    for message in messages[:5]:
        engine.step(*message)
    resumed.restore(engine.snapshot())
    assert [resumed.step(*m) for m in messages[5:]] == [engine.step(*m) for m in messages[5:]]
    engine.reset()
    assert engine.step("gps", {"t": 0.0, "lat": -40, "lon": 3})["ship"]["x"] == [0.0]


@pytest.mark.parametrize(
    "bad", [{"lat": 91.0}, {"lon": 1e6}, {"lat": np.nan}, {"lon": None}, {"lat": "north"}]
)
def test_a_bad_fix_is_refused_by_name_and_sets_no_origin(bad):
    engine = Engine(config())
    with pytest.raises(Refusal, match=repr(*bad)):
        engine.step("gps", {"t": 0.0, "lat": 1.0, "lon": 2.0} | bad)
    assert engine.step("gps", {"t": 0.0, "lat": 5.0, "lon": 6.0})["ship"]["y"] == [0.0]


def test_a_wild_first_fix_is_left_behind_and_its_antipode_refused():
    truth, fixes = voyage(40)
    wild = "gps", {"t": -250.0, "lat": 0.0, "lon": 0.0}
    rows = filtered(config(), [wild, *sent(fixes)])
    assert GEOD.inv(rows["lon"][-1], rows["lat"][-1], truth[0][-1], truth[1][-1])[2] < 100
    with pytest.raises(Refusal, match="far side of the Earth"):
        filtered(config(), [wild, ("gps", {"t": 0.0, "lat": 0.0, "lon": 180.0})])


def test_noise_in_degrees_is_refused_with_its_cure():
    with pytest.raises(TrackerError, match="z to read alt"):
        config(sensor={"noise": {"x": 1.0, "y": 1.0, "alt": 2.0}})


def test_tracks_are_written_as_geojson_cut_at_longitude_180(tmp_path):
    table, out = tmp_path / "a.csv", tmp_path / "a.geojson"
    write_table(table, voyage()[1] | {"x": np.zeros(100), "y": np.zeros(100)})
    run_one(Job(True, config()), table, out)
    (track,) = json.loads(out.read_text())["features"]
    west, east = track["geometry"]["coordinates"]
    assert west[0] == pytest.approx([177, 60], abs=2e-3) and (west[-1][0], east[0][0]) == (
        180,
        -180,
    )
    assert (track["properties"]["id"], len(track["properties"]["t"])) == (1, 100)
    with pytest.raises(TrackerError, match="set `origin"):
        run_one(Job(False, config(sensor={"type": "position"})), table, tmp_path / "b.geojson")
    assert not (tmp_path / "b.geojson").exists()


def test_repeated_degrees_are_a_stale_copy_as_a_repeated_x_and_y_are():
    def followed(radar, pose):
        noise = {"range": 0.1, "bearing": 0.01, "elevation": 0.01}
        sensors = {"radar": {"type": "range_bearing", "noise": noise} | radar}
        tracker = {"estimator": "kalman", "motion": MOTION | {"dimensions": 3}}
        engine = Engine({"sensors": sensors, "trackers": {"it": tracker}})
        reading = {"range": 50.0, "bearing": 0.3, "elevation": 0.1, "target": "a", "pose_vx": 2.0}
        return [
            engine.step("radar", reading | pose | {"t": k / 10})["it"]["x"][0] for k in range(8)
        ]

    in_degrees = followed({"geographic": True}, {"pose_lat": 52.0, "pose_lon": 13.0})
    assert in_degrees == pytest.approx(followed({}, {"pose_x": 0.0, "pose_y": 0.0}), abs=1e-4)
    assert in_degrees[-1] - in_degrees[0] == pytest.approx(1.4, abs=0.05)
