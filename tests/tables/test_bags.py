"""What a bag's messages mean, beyond their numbers."""

import math

import numpy as np
import pytest
from mcap.writer import Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from scipy.spatial.transform import Rotation

from tests.bags import STORE, ros, transform, write_bag
from tests.support import recording
from tracker.codecs.base import Skipped
from tracker.config import load_config
from tracker.feeds.ros.readings import TopicReadings
from tracker.offline.replay import replay
from tracker.storage.recordings import open_recording
from tracker.tables import read_table

ABSENT = np.array([-1.0] + [0.0] * 8)


def vector(values):
    return ros("Vector3", **dict(zip("xyz", values, strict=True)))


def fix(t, frame="gps"):
    return "/fix", ros("NavSatFix", t, frame, latitude=48.0, longitude=11.0)


def test_an_imu_is_turned_into_the_robots_axes_by_its_transform(tmp_path):
    mount, robot = (Rotation.from_euler("ZYX", a) for a in ([1.0, 0.2, 2.0], [-2.5, 0.4, 0.3]))
    imu = ros(
        "Imu",
        1,
        "imu",
        orientation=ros("Quaternion", **dict(zip("xyzw", (robot * mount).as_quat(), strict=True))),
        linear_acceleration=vector(mount.inv().apply([1, 2, 9])),
        angular_velocity=vector(mount.inv().apply([0.1, 0.2, 0.3])),
    )
    tf = ros("TFMessage", transforms=[transform("base_link", "imu", yaw=1.0, pitch=0.2, roll=2.0)])
    table = read_table(write_bag(tmp_path / "run", [("/tf_static", tf), ("/imu", imu)]))
    names = "accel_x accel_y accel_z gyro_x gyro_y gyro_z turn_rate heading pitch roll"
    found = [table.numbers(name)[0] for name in names.split()]
    assert found == pytest.approx([1, 2, 9, 0.1, 0.2, 0.3, 0.3, -2.5, 0.4, 0.3])


def test_a_part_of_an_imu_that_is_absent_or_never_filled_in_has_no_columns(tmp_path):
    imu = ros("Imu", 1, angular_velocity_covariance=ABSENT, orientation__w=1.0)
    table = read_table(write_bag(tmp_path / "run", [("/imu", imu)]))
    assert {*table.columns} == {"t", "sensor", "accel_x", "accel_y", "accel_z"}


@pytest.mark.parametrize(
    ("frame", "columns"),
    [("gps", ("vx", "vy")), ("map", ("vx", "vy")), ("base_link", ("speed", "speed_left"))],
)
def test_a_twist_is_along_the_axes_of_its_frame(tmp_path, frame, columns):
    twist = ros("TwistStamped", 1, frame, twist__linear=vector([3.0, 4.0, 0.0]))
    table = read_table(write_bag(tmp_path / "run", [fix(1), ("/vel", twist)]))
    assert [table.numbers(column)[-1] for column in columns] == [3, 4]
    assert len({"vx", "speed"} & {*table.columns}) == 1


def test_a_stamp_of_zero_is_a_time_only_on_a_simulations_clock(tmp_path):
    simulated = read_table(write_bag(tmp_path / "a", [fix(2), fix(0), fix(1)]))
    assert sorted(simulated.numbers("t")) == [0, 1, 2]
    unset = read_table(write_bag(tmp_path / "b", [fix(0), fix(0)]))
    assert unset.numbers("t").tolist() == [0, 1e-9]  # as they were recorded


def test_another_packages_imu_is_not_taken_for_the_standard_one(tmp_path):
    STORE.register(get_types_from_msg("float64 heat", "other_msgs/msg/Imu"))
    other = "/raw", STORE.types["other_msgs/msg/Imu"](1.0)
    assert len(read_table(write_bag(tmp_path / "run", [fix(1), other]))) == 1


def test_ros_1_messages_in_mcap(tmp_path):
    store, kind = get_typestore(Stores.ROS1_NOETIC), "geometry_msgs/msg/PointStamped"
    stamp = store.types["builtin_interfaces/msg/Time"](5, 0)
    header = store.types["std_msgs/msg/Header"](0, stamp, "map")
    point = store.types[kind](header, store.types["geometry_msgs/msg/Point"](1.0, 2.0, 3.0))
    with (path := tmp_path / "run.mcap").open("wb") as file:
        (writer := Writer(file)).start("ros1")
        definition = store.generate_msgdef(kind)[0].encode()
        schema = writer.register_schema("geometry_msgs/PointStamped", "ros1msg", definition)
        channel = writer.register_channel("/point", "ros1", schema)
        writer.add_message(channel, 0, bytes(store.serialize_ros1(point, kind)), 0)
        writer.finish()
    assert [read_table(path).numbers(column)[0] for column in "txyz"] == [5, 1, 2, 3]


def test_live_topics_are_read_as_a_bags_are():
    readings = TopicReadings(Skipped(), None)

    def of(topic, message):
        return readings.of(topic, message.__msgtype__, message, 0.0)

    of("tf_static", ros("TFMessage", transforms=[transform("base_link", "imu", roll=math.pi)]))
    [(_, imu)] = of(
        "imu", ros("Imu", 1, "imu", angular_velocity__z=0.5, linear_acceleration__z=-9.8)
    )
    assert (imu["accel_z"], imu["turn_rate"]) == pytest.approx((9.8, -0.5))
    of(*fix(1))
    [(_, twist)] = of("vel", ros("TwistStamped", 1, "gps", twist__linear__y=4.0))
    assert twist["vy"] == 4 and "speed" not in twist
    [(_, wheels)] = of("odom", ros("Odometry", 1, twist__twist__linear__y=1.0))
    assert wheels["speed_left"] == 1


def test_a_config_may_name_a_topic_with_its_slash():
    sensors = {"/gps/fix": {"type": "geodetic", "noise": {"x": 1, "y": 1}}}
    tracker = {"estimator": "kalman", "motion": {"model": "random_walk"}, "sensors": ["/gps/fix"]}
    config = load_config({"sensors": sensors, "trackers": {"car": tracker}})
    assert [*config.context("car").sensors] == ["gps/fix"]


@pytest.mark.long
def test_the_husky_ends_where_robot_localizations_test_expects():
    bag = recording("as_saved/husky_test1.bag")
    rows = replay(open_recording(bag, load_config("husky"), warn=lambda text: None))
    assert math.dist([rows[axis][-1] for axis in "xyz"], (-40.05, -77.00, -2.70)) < 0.4
    assert np.abs(rows["roll"]).max() < 0.3
