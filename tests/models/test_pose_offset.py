"""A sensor's `pose_offset`, as a setting and as states."""

import numpy as np
import pandas as pd
import pytest

import tracker
from tests.offline.learning.networks import Network
from tracker.config import build_config
from tracker.engine.stream import SensorStream

OFFSET = {"x": 2.0, "y": -1.0, "heading": 0.03}


def replayed(network, table=None, **keys):
    config = network.config()
    config["sensors"]["b"] |= keys
    return pd.DataFrame(tracker.replay(network.table() if table is None else table, config))


@pytest.mark.parametrize("sent", [True, False])
def test_an_offset_is_added_to_a_pose_from_messages_or_from_the_config(sent):
    network = Network(
        ("radar",) * 2, {f"b.pose_offset.{p}": x for p, x in OFFSET.items()}, count=30
    )
    table, keys = network.table(), {}
    moved, mine = table.copy(), table.sensor == "b"
    columns = [f"pose_{part}" for part in OFFSET]
    moved.loc[mine, columns] += [*OFFSET.values()]
    if not sent:
        keys["pose"] = dict(zip(OFFSET, table.loc[mine, columns].iloc[0], strict=True))
        table.loc[mine, columns] = np.nan
    corrected, wanted = (
        replayed(network, table, pose_offset=OFFSET, **keys),
        replayed(network, moved),
    )
    np.testing.assert_allclose(corrected[["x", "y"]], wanted[["x", "y"]], atol=1e-9)


@pytest.mark.long
def test_an_offset_is_added_once_to_a_pose_in_degrees_that_messages_leave_out():
    radar = {"type": "range_bearing", "noise": {"range": 0.1, "bearing": 0.001}}
    radar |= {"geographic": True, "pose_offset": {"heading": 0.1}}
    motion = {"model": "random_walk", "noise": {"position": 100.0}}
    target = {"estimator": "kalman", "association": "none", "motion": motion}
    config = {"sensors": {"radar": radar}, "trackers": {"target": target}}
    message = {"pose_lat": 60.0, "pose_lon": 5.0, "range": [100.0], "bearing": [0.0]}
    engine = tracker.Engine(config)
    for t in range(6):
        if t == 3:
            snapshot, engine = engine.snapshot(), tracker.Engine(config)
            engine.restore(snapshot)
        estimate = engine.step("radar", message | {"t": float(t)})["target"]
        assert np.arctan2(estimate["y"][0], estimate["x"][0]) == pytest.approx(0.1, abs=1e-4)
    config["sensors"]["radar"]["pose_offset"]["heading"] = 0.3
    old, config = engine.streams["radar"], build_config(config, {}, origin="test")
    new = SensorStream("radar", config.sensors["radar"], config.limits, old.earth)
    new.take_over(old, counting=True)
    assert new.read(message | {"t": 6.0}).pose[2] == pytest.approx(0.3)


@pytest.mark.parametrize(
    ("sensor", "words"),
    [
        ({"type": "position", "pose_offset": {"pitch": 0.1}}, "pitch"),
        ({"type": "position", "learn": {"pose_offset": {"yaw": 0.1}}}, "yaw"),
        ({"type": "geodetic", "pose_offset": {"x": 1.0}}, "looks at targets from a `pose`"),
    ],
)
def test_a_part_that_a_pose_lacks_is_refused(sensor, words):
    target = {"estimator": "kalman", "motion": {"model": "random_walk"}}
    sensors = {"a": sensor | {"noise": {"x": 1.0, "y": 1.0}}}
    with pytest.raises(tracker.TrackerError, match=words):
        tracker.Engine({"sensors": sensors, "trackers": {"target": target}})


@pytest.mark.long
@pytest.mark.parametrize(
    ("kind", "offset", "scene"),
    [
        ("radar", OFFSET, {}),
        ("camera", {"heading": 0.03, "pitch": 0.02, "roll": -0.03, "z": 2.0}, {}),
        ("lidar", {"heading": 0.05}, {"targets": 3, "named": True}),
        ("radar", {"heading": 0.05}, {"targets": 3, "clutter": 1}),
    ],
)
def test_an_offset_and_a_delay_are_learned_live_and_by_the_smoother(kind, offset, scene):
    faults = {f"b.pose_offset.{part}": size for part, size in offset.items()}
    network = Network((kind,) * 3, faults | {"b.clock_offset": 0.1}, **scene)
    table, config = network.table(), network.config()
    spreads = {part: 2 * abs(size) for part, size in offset.items()}
    config["sensors"]["b"]["learn"] = {"pose_offset": spreads, "delay": 0.2}
    for run in (tracker.replay, tracker.smooth):
        last = pd.DataFrame(run(table, config)).groupby("id").last()
        assert len(last) == network.targets
        np.testing.assert_allclose(last["b_delay"], 0.1, atol=0.02)
        for part, size in offset.items():
            np.testing.assert_allclose(last[f"b_offset_{part}"], size, rtol=0.15)


@pytest.mark.long
def test_a_first_reading_is_as_unsure_as_the_pose_that_it_came_from():
    network = Network(("radar",) * 2, count=5)
    table = network.table().query("sensor == 'b'")
    plain = replayed(network, table).iloc[0]
    unsure = replayed(network, table, learn={"pose_offset": {"x": 3.0, "heading": 0.05}}).iloc[0]
    added = sum(unsure[key] - plain[key] for key in ("cov_xx", "cov_yy"))
    assert added == pytest.approx(3.0**2 + (0.05 * table["range"].iloc[0]) ** 2, rel=1e-3)
