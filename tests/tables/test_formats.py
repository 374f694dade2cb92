"""Files that are not CSV, written by their own libraries or as their makers saved them."""

import json
import math
import subprocess
from datetime import datetime
from functools import partial

import numpy as np
import openpyxl
import pandas as pd
import pytest

from tests.bags import ros, transform, write_bag
from tests.services import Service
from tests.support import TRACKER, recording, run_tracker
from tracker.errors import TrackerError
from tracker.tables import read_table, write_table

NOON = 1_709_294_400.0  # 2024-03-01T12:00Z


def saved(name):
    table = read_table(recording(f"as_saved/{name}"))
    sensors = np.array(table.text("sensor")) if "sensor" in table.columns else None
    return table, sensors


def sentence(body):
    check = np.bitwise_xor.reduce(np.frombuffer(body.encode(), np.uint8))
    return f"${body}*{check:02X}"


def test_a_ros_1_bag_gives_fixes_odometry_and_the_turn_about_gravity():
    table, sensors = saved("husky_test1.bag")
    counts = dict(zip(*np.unique(sensors, return_counts=True), strict=True))
    assert counts == {"fix": 989, "husky_velocity_controller/odom": 3952, "imu/data": 11_865}
    first = [table.numbers(c)[sensors == "fix"][0] for c in ("t", "lat", "lon", "cov_xx")]
    assert first == pytest.approx([1432235498.039, 42.375812, -71.14739467, 0.81], abs=1e-3, rel=0)
    t, rate = table.numbers("t"), table.numbers("turn_rate")
    gyro, wheels = sensors == "imu/data", sensors == "husky_velocity_controller/odom"
    assert np.corrcoef(np.interp(t[wheels], t[gyro], rate[gyro]), rate[wheels])[0, 1] > 0.7


def test_a_bag_gives_scans_with_blanks_for_invalid_beams():
    table, _ = saved("hokuyo_demo.bag")
    assert len(table) == 360 * 681 and len(np.unique(table.numbers("t"))) == 360
    assert table.numbers("bearing")[0] == pytest.approx(-2.08621, abs=1e-5)
    assert np.isnan(table.numbers("range")[:681]).sum() == 48


def test_a_ros_2_bag_in_mcap_is_not_taken_for_a_log():
    table, sensors = saved("nav2_turtlebot.mcap")
    assert (sensors == "odom").sum() == 2639 and (sensors == "amcl_pose").sum() == 135
    last = [table.numbers(c)[sensors == "amcl_pose"][-1] for c in "xy"]
    assert last == pytest.approx([7.1889, 7.7875], abs=1e-4)
    done = run_tracker(
        "replay", recording("as_saved/nav2_turtlebot.mcap"), "-o", "a.csv", check=False
    )
    assert "tracker init" in done.stderr


def test_a_ros_2_folder_whose_odometry_has_only_poses(tmp_path):
    north = ros("Quaternion", z=0.5**0.5, w=0.5**0.5)
    poses = (
        ros("Odometry", 10 + k, pose__pose__position__y=2.0 * k, pose__pose__orientation=north)
        for k in range(5)
    )
    table = read_table(write_bag(tmp_path / "run", (("/odom", pose) for pose in poses)))
    assert table.numbers("t").tolist() == [10, 11, 12, 13, 14]
    assert table.numbers("speed")[:4] == pytest.approx(2)


def scan_under(folder, *messages):
    beams = {"angle_min": 0.1, "angle_increment": 0.2, "range_max": 9, "ranges": np.ones(2, "f4")}
    scan = ("/scan", ros("LaserScan", 1, "/laser", **beams))
    return read_table(write_bag(folder / "run", [*messages, scan]))


def tf(topic, *transforms):
    return topic, ros("TFMessage", transforms=[*transforms])


def test_a_mount_follows_the_fixed_transforms_to_the_frame_that_odometry_moves(tmp_path):
    table = scan_under(
        tmp_path,
        tf("/tf_static", transform("base_link", "mast", x=1, yaw=math.pi / 2)),
        tf("/tf_static", transform("base_link", "axle", x=-0.5)),
        *[tf("/tf", transform("/mast", "laser", x=0.2, yaw=0.3, roll=math.pi))] * 2,
        *(tf("/tf", transform("odom", "base_link", x=x)) for x in (3, 4)),
        ("/odom", ros("Odometry", 1, "odom", child_frame_id="axle")),
    )
    mount = [table.numbers(f"mount_{part}")[-1] for part in ("x", "y", "heading")]
    assert mount == pytest.approx([1.5, 0.2, math.pi / 2 + 0.3]) and not table.doubts
    assert table.numbers("bearing")[-2:] == pytest.approx([-0.1, -0.3])


def test_a_laser_that_moves_on_its_robot_has_no_mount(tmp_path):
    turning = (tf("/tf", transform("base_link", "laser", yaw=yaw)) for yaw in (1, 2, 1))
    assert "mount_x" not in scan_under(tmp_path, *turning).columns


def test_a_tilted_laser_is_warned_of(tmp_path):
    table = scan_under(tmp_path, tf("/tf_static", transform("base_link", "laser", pitch=0.5)))
    assert "/scan is tilted by 29°" in table.doubts[0]


@pytest.mark.parametrize(
    ("name", "count", "last"),
    [
        ("around-visnjan-with-car.gpx", 104, (45.273335, 13.713997)),
        ("GPGGA-PARIS-LIVIC.txt", 1784, (48.78183, 2.099192)),
    ],
)
def test_fixes_as_receivers_saved_them(name, count, last):
    table, _ = saved(name)
    assert len(table) == count and not table.doubts
    assert (table.numbers("lat")[-1], table.numbers("lon")[-1]) == pytest.approx(last, abs=1e-6)


def test_nmea_has_its_date_passes_midnight_and_skips_what_is_invalid(tmp_path):
    lines = [
        sentence("GNGGA,235959.00,3330.000,S,07015.000,W,1,08,1.0,520.0,M,,M,,"),
        "12:00:01 " + sentence("GNRMC,000000.00,A,3330.060,S,07015.000,W,0.0,0.0,020324,,"),
        sentence("GNGGA,000000.00,3330.060,S,07015.000,W,1,08,1.0,521.0,M,,M,,"),
        sentence("GNGGA,000001.00,,,,,0,00,,,M,,M,,"),
        sentence("GNGGA,000002.00,3330.120,S,07015.000,W,1,08,1.0,522.0,M,,M,,").replace(
            "3330", "4330"
        ),
    ]
    (tmp_path / "gps.log").write_text("\r\n".join(lines))
    table = read_table(tmp_path / "gps.log")
    assert (table.numbers("t") - NOON).tolist() == [43_199, 43_200]
    assert (
        table.numbers("lat") == pytest.approx([-33.5, -33.501])
        and table.numbers("lon")[0] == -70.25
    )
    assert table.numbers("alt").tolist() == [520, 521] and "damaged" in table.doubts[1]
    assert table.doubts[0].endswith("had no fix are left out: 1")


def test_echoviews_export_is_the_standard_table_that_was_made_of_it():
    (table, _), standard = saved("LT001_targets.csv"), read_table(recording("splitbeam/LT001.csv"))
    for column in ("range", "bearing", "elevation"):
        sign = -1 if column == "bearing" else 1  # that table has the major axis to the left
        assert table.numbers(column)[0] == pytest.approx(
            sign * standard.numbers(column)[0], abs=1e-6
        )
    assert np.diff(table.numbers("t"))[0] == pytest.approx(0.124, abs=1e-6)


def test_echoviews_headings_may_be_spelt_in_words():
    table = read_table(b"t,Target Range,Angle Minor Axis,Angle Major Axis\n0,12,-9.9e37,3")
    assert table.numbers("range") == [12] and np.isnan(table.numbers("elevation"))


def test_an_argos_ellipse_becomes_a_covariance():
    table = read_table(
        b"Date,Offset orientation,Latitude,Longitude,"
        b"Error Semi-major axis,Error Semi-minor axis,Error Ellipse orientation\n"
        b"02:48:00 22-Sep-2016,10,52,173,2000,200,90\n03:00:00 22-Sep-2016,10,52,173,2000,200,45"
    )
    assert table.numbers("cov_xx")[0] == pytest.approx(2e6)
    assert table.numbers("cov_yy")[0] == pytest.approx(2e4)
    assert table.numbers("cov_xy")[1] == pytest.approx(0.99e6)


def test_json_lines_may_be_rows_messages_or_nested(tmp_path):
    lines = [
        {"t": 0, "x": 1, "y": 2.5, "pose": {"x": 9}},
        {"t": 1, "x": [3, 4], "y": [5, None]},
        {"t": 2, "x": [], "y": []},
        {"t": 3, "detections": [{"x": 6, "y": 7}]},
    ]
    (path := tmp_path / "a.jsonl").write_text("\n".join(map(json.dumps, lines)) + '\n{"t": 4, "x')
    table = read_table(path)
    found = [table.numbers(c) for c in ("t", "x", "y", "pose_x")]
    nan = math.nan
    wanted = [[0, 1, 1, 2, 3], [1, 3, 4, nan, 6], [2.5, 5, nan, nan, 7], [9, nan, nan, nan, nan]]
    np.testing.assert_array_equal(found, wanted)
    assert "cut off" in table.doubts[0]
    path.write_text('{"t": 0}\n{"t": }\n{"t": 1}\n')
    with pytest.raises(TrackerError, match="line 2"):
        read_table(path)


def test_a_workbook_with_a_title_dates_and_units(tmp_path):
    book = openpyxl.Workbook()
    for row in (
        ["Survey"],
        [],
        ["Time", "Range [cm]", "Target"],
        *([datetime(2024, 3, 1, 12, 0, k), 150.5, 7] for k in range(3)),
    ):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    table = read_table(tmp_path / "a.xlsx", length_unit="m")
    assert (table.numbers("t") - NOON).tolist() == [0, 1, 2] and table.text("target") == ["7"] * 3
    assert table.numbers("range")[0] == 1.505 and table.lines[0] == 4


def test_parquet_with_zoned_times_categories_and_blanks(tmp_path):
    times = pd.to_datetime(["2024-03-01 13:00:00.25", None]).tz_localize("Europe/Paris")
    frame = pd.DataFrame(
        {"Timestamp": times, "target": pd.Categorical(["a", "b"]), "anchor": [7, None]}
    )
    frame.to_parquet(tmp_path / "a.parquet")
    table = read_table(tmp_path / "a.parquet")
    np.testing.assert_array_equal(table.numbers("t"), [NOON + 0.25, math.nan])
    assert (table.text("target"), table.text("anchor")) == (["a", "b"], ["7", ""])


@pytest.mark.parametrize(
    ("suffix", "read"),
    [(".parquet", pd.read_parquet), (".xlsx", partial(pd.read_excel, engine="openpyxl"))],
)
def test_tables_are_written_as_parquet_and_excel(tmp_path, suffix, read):
    columns = {"t": np.array([0.1, 0.2]), "id": np.array([1, 2]), "target": np.array(["=1+1", "b"])}
    write_table(path := tmp_path / f"a{suffix}", columns | {"x": np.array([math.nan, 3.0])})
    frame = read(path)
    assert frame[["t", "id", "target"]].to_dict("list") == {
        k: v.tolist() for k, v in columns.items()
    }
    assert (
        frame["x"].isna().tolist() == [True, False] and read_table(path).text("target")[0] == "=1+1"
    )


@pytest.mark.parametrize(
    ("name", "data", "words"),
    [
        ("a.h5", b"\x89HDF\r\n\x1a\n", "is an HDF5 or NetCDF file, which tracker does not read"),
        ("a.kml", b"<?xml version='1.0'?><kml/>", "is a KML file"),
        ("a.bag", b"#ROSBAG V2.0\n", "cannot be read as a ROS bag"),
        ("a.xlsx", b"PK\x03\x04", "cannot be read as a workbook"),
        ("a.gpx", b"<gpx", "cannot be read as GPX"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, name, data, words):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(TrackerError, match=words):
        read_table(tmp_path / name)


def test_a_list_of_columns_is_never_cut_off():
    names = [f"column_number_{k}" for k in range(80)]
    with pytest.raises(TrackerError, match="column_number_79"):
        read_table((",".join(names) + "\n" + "1," * 79 + "1").encode()).numbers("x")


def test_standard_input_is_a_live_sensor(tmp_path):
    (config := tmp_path / "gps.toml").write_text(
        '[sensors.gps]\ntype = "geodetic"\nnoise = { x = 2, y = 2 }\n[trackers.car]\n'
        'estimator = "kalman"\nassociation = "none"\nmotion = { model = "constant_velocity" }'
    )
    fix = sentence("GPRMC,120000,A,5000.000,N,00100.000,W,0.0,0.0,010324,,")
    with Service(config) as service, service.subscriber() as subscriber:
        command = [*TRACKER, "play", "-", "--to", service.listen, "--control", service.control]
        with subprocess.Popen(command, stdin=-1, stdout=-1, stderr=-1, text=True) as play:
            for line, t in (
                (fix, NOON),
                (f'junk\n{{"t": {NOON + 1}, "lat": 50, "lon": -1}}', NOON + 1),
            ):
                print(line, file=play.stdin, flush=True)
                _, estimate = subscriber.receive(60)
                assert estimate["t"] == t and estimate["lat"] == pytest.approx([50])
            said, warned = play.communicate(timeout=60)
    assert "sent 2 messages" in said and "line 2 is neither" in warned
