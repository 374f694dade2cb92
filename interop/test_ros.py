"""Real rclpy on Fast DDS plays a robot's bag at four times its speed, and takes the estimates."""

import json
import os
import pickle
import subprocess
from contextlib import ExitStack

import numpy as np
import pytest
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore

from interop.support import accepted, connected, peer
from tests.services import Service
from tests.support import recording, run_tracker
from tracker.tables import read_table

SPEED = 4
COUNTS = {"fix": 989, "husky_velocity_controller/odom": 3952, "imu/data": 11_865}
CONFIG = """
[sensors.fix]
type = "geodetic"
noise = { x = 1.0, y = 1.0 }
[sensors."husky_velocity_controller/odom"]
type = "odometry"
only = "speed"
[sensors."imu/data"]
type = "odometry"
only = "turn_rate"
[trackers.robot]
estimator = "kalman"
association = "none"
late_window = 30
motion = { model = "unicycle", noise = { position = 0.05, heading = 0.02 } }
[service]
overload = "wait"
socket_queue = 20000
"""
DOMAINS = {"jazzy": 1, "kilted": 2}


@pytest.fixture(scope="module")
def played(start, tmp_path_factory):
    """Both distributions play at once, each in a domain of its own."""
    folder, bag = tmp_path_factory.mktemp("ros"), recording("as_saved/husky_test1.bag")
    (config := folder / "robot.toml").write_text(CONFIG)
    store = get_typestore(Stores.ROS2_JAZZY)
    with AnyReader([bag]) as reader:
        messages = [
            (t / 1e9, c.topic, c.msgtype.split("/")[-1], bytes(store.ros1_to_cdr(data, c.msgtype)))
            for c, t, data in reader.messages()
            if c.topic.strip("/") in COUNTS
        ]
    (folder / "messages").write_bytes(pickle.dumps(messages))
    found = {}
    with ExitStack() as stack:
        for name, domain in DOMAINS.items():
            variables = {"ROS_DOMAIN_ID": str(domain), "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}
            feed, sink = f"ros2://?domain={domain}", "ros2://?tracker=robot"
            arguments = "--feed", feed, "--sink", sink, "--log", folder / name
            service = stack.enter_context(Service(config, *arguments, env=os.environ | variables))
            connected(service, feed, sink)
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
            command = *peer(name, "robot.py"), folder / "messages", SPEED
            found[name] = service, start(*command, env=os.environ | variables, **pipes)
        run_tracker("smooth", bag, "--config", config, "-o", folder / "bag.csv")
        yield folder, found


@pytest.mark.parametrize("name", DOMAINS)
def test_nothing_is_lost_and_the_log_smooths_as_the_bag_does(played, name):
    folder, (service, robot) = played[0], played[1][name]
    assert robot.stdout.readline() == "played\n"
    status = service.settled(sum(COUNTS.values()))
    assert {sensor: accepted(status, sensor) for sensor in COUNTS} == COUNTS
    estimates = status["trackers"]["robot"]["estimates"]
    said = json.loads(robot.communicate(f"{estimates}\n", timeout=100)[0])
    with service.lockstep() as client:
        last = client.predict(status["trackers"]["robot"]["t"])["robot"]
    assert "fastrtps" in said["middleware"] and said["poses"] == 1
    assert said["place"] == pytest.approx([*last["x"], *last["y"]], abs=1e-6)
    assert said["variance"] == pytest.approx(last["cov_xx"][0])
    assert said["count"] > 0.99 * estimates  # the first go out before rclpy has found their topic

    service.stop()
    run_tracker("smooth", folder / name, "-o", folder / f"{name}.csv")
    bag, log = (read_table(folder / f"{stem}.csv") for stem in ("bag", name))
    times = bag.numbers("t")
    apart = [np.interp(times, log.numbers("t"), log.numbers(a)) - bag.numbers(a) for a in "xy"]
    print(f"{name}: {said['count']} of {estimates} estimates; {np.hypot(*apart).max():.4f} m apart")
    assert np.hypot(*apart).max() < 0.05
