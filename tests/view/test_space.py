"""The page on a simulated recording in three dimensions, at a laptop's size and a tablet's."""

import math

import numpy as np
import pytest
import tomlkit

from tests.browser import View
from tests.services import eventually
from tests.view.page import FIRST_TRACK, READING
from tracker import load_config
from tracker.storage.log import LogWriter

pytestmark = pytest.mark.long

FISH, CAR = (9.0, 4.0, -12.0), (20.0, 0.0, -1.0)
ANCHORS = {"north": (0, 9, 0), "east": (9, 0, 3), "west": (-9, 0, 6), "south": (0, -9, 1)}
SCALE = 20
VIEWS = [f"fish,5,2,{SCALE}", f"cars,{CAR[0]},0,{SCALE}"]


@pytest.fixture(scope="module")
def space(tmp_path_factory):
    folder, settings = tmp_path_factory.mktemp("space"), load_config("sonar3d").source
    rows = (f"{name},{x},{y},{z}\n" for name, (x, y, z) in ANCHORS.items())
    (folder / "anchors.csv").write_text("anchor,x,y,z\n" + "".join(rows))
    kitti = load_config("kitti").source
    settings["sensors"] |= kitti["sensors"]
    settings["sensors"]["uwb"] = {"type": "ranges", "map": "anchors.csv", "noise": {"range": 0.1}}
    motion = {"model": "constant_velocity", "dimensions": 3, "noise": {"velocity": 0.5}}
    settings["trackers"]["fish"]["sensors"] = ["sonar"]
    settings["trackers"]["cars"] = kitti["trackers"]["cars"] | {"sensors": ["lidar"]}
    settings["trackers"]["tag"] = {"estimator": "kalman", "sensors": ["uwb"], "motion": motion}
    (folder / "space.toml").write_text(tomlkit.dumps(settings))
    level = math.hypot(*FISH[:2])
    echo = {"range": math.hypot(*FISH), "bearing": math.atan2(FISH[1], FISH[0]), "size": 0.5}
    echo["elevation"] = math.atan2(FISH[2], level)
    box = dict(zip("xyz", CAR, strict=True)) | {"length": 4.5, "width": 1.8, "height": 1.5}
    box |= {"heading": 0.0, "score": 9.0, "class": "car"}
    ranges = {"anchor": [*ANCHORS], "range": [math.dist(p, (1, 2, 2)) for p in ANCHORS.values()]}
    with LogWriter(folder / "log", load_config(folder / "space.toml")) as log:
        for t in np.arange(30) / 10:
            for name, message in (("sonar", echo), ("lidar", box), ("uwb", ranges)):
                log.write(name, message | {"t": float(t)})
    with View(folder / "log") as view:
        yield view


@pytest.fixture
def tablet(page):
    command = page.driver.execute_cdp_cmd
    size = {"width": 768, "height": 1024, "deviceScaleFactor": 1, "mobile": True}
    command("Emulation.setDeviceMetricsOverride", size)
    command("Emulation.setTouchEmulationEnabled", {"enabled": True})
    yield page
    command("Emulation.setTouchEmulationEnabled", {"enabled": False})
    command("Emulation.clearDeviceMetricsOverride", {})


def show_alone(page, panel):
    """The width of its canvas, and the heights of its map and of the whole."""
    page.driver.find_elements("css selector", "[title^='Show alone']")[panel].click()
    page.settled()
    size = page.canvas(panel).size
    return size["width"], size["height"] - round(0.28 * size["height"]), size["height"]


def touch(page, kind, *points):
    fingers = [{"x": x, "y": y, "id": k} for k, (x, y) in enumerate(points)]
    page.driver.execute_cdp_cmd("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})


def test_a_detection_with_an_elevation_is_drawn_at_its_fish(page, space):
    page.open(space, t=2, view=VIEWS)
    width, level, _ = show_alone(page, 0)
    u, v = width / 2 + SCALE * (FISH[0] - 5), level / 2 - SCALE * (FISH[1] - 2)
    page.settled()
    assert page.has(FIRST_TRACK, u, v)
    page.toggle("smoothed")
    page.type_time("0")  # before there is a track to hide it
    eventually(lambda: page.has(READING, u, v, reach=1))


def test_the_side_view_has_sensors_anchors_detections_and_names_and_answers_a_click(page, space):
    page.open(space, t=2, view=VIEWS)
    width, level, height = show_alone(page, 0)
    below = {label["text"]: label for label in page.labels() if label["v"] > level}
    u, v = (
        width / 2 + SCALE * (FISH[0] - 5),
        np.interp(12, [5, 10], [below[k]["v"] for k in ("−5", "−10")]),
    )
    v += 0.4 * (below["−10"]["v"] - below["−5"]["v"])
    assert "sonar" in below and page.has(READING, u + 3, v + 3, reach=1)
    page.pointer_at((u - width / 2, v - height / 2)).click().perform()
    assert page.selection()["z"].startswith("−12.00 m")
    eventually(lambda: any(one["text"] == "1" and one["v"] > level for one in page.labels()))

    show_alone(page, 0)
    show_alone(page, 2)
    below = {label["text"]: label["v"] for label in page.labels(2) if label["v"] > level}
    assert below["west"] < below["east"] < below["north"]


def test_no_grid_line_runs_through_a_label_of_an_axis(page, space):
    page.open(space, t=2)
    width, level, _ = show_alone(page, 0)

    def minus_sign(offset):
        """Its brightest pixel and its ground, with the line of x = −100 so far from the edge."""
        page.driver.execute_script(
            f"location.hash = 't=2&view=fish,{(width / 2 - offset) / 10 - 100},-100,10'"
        )
        page.settled()
        label = next(
            one for one in page.labels() if one["text"] == "−100" and one["v"] < level - 22
        )
        return np.reshape(page.pixels(label["left"], label["v"] - 6, 8, 12), (-1, 4))[:, :3].max()

    assert minus_sign(9) == pytest.approx(minus_sign(45), abs=3)
    assert minus_sign(9) > 120


def test_a_tablet_zooms_by_touch_and_by_buttons_and_its_layout_fits(tablet, space):
    tablet.open(space, t=2, view=VIEWS[:1])
    show_alone(tablet, 0)
    assert all(map(tablet.in_sight, ("#pause", "#time", "#speed", "main", "aside", "#search")))
    assert tablet.find("#time").size["width"] > 600
    touch(tablet, "touchStart", (344, 300), (424, 300))
    for reach in (50, 65, 80):
        touch(tablet, "touchMove", (384 - reach, 300), (384 + reach, 300))
    touch(tablet, "touchEnd")
    eventually(lambda: tablet.view()[2] == pytest.approx(2 * SCALE, rel=0.02))
    assert tablet.view()[0] == pytest.approx(5, abs=0.1)
    tablet.find("[title='Zoom out']").click()
    eventually(lambda: tablet.view()[2] == pytest.approx(2 * SCALE / 1.6, rel=0.02))


def test_a_smoothed_track_answers_a_tap_beside_its_live_one_and_boxes_are_a_layer(tablet, space):
    tablet.open(space, t=0, view=VIEWS)
    width, level, _ = show_alone(tablet, 1)
    corner = tablet.canvas(1).location
    touch(tablet, "touchStart", (corner["x"] + width / 2, corner["y"] + level / 2))
    touch(tablet, "touchEnd")
    assert tablet.selection()[""] == "smoothed"  # no live track is confirmed yet
    tablet.type_time("2")
    eventually(lambda: tablet.selection()[""] == "live | smoothed")
    assert tablet.selection()["Length"] == "4.50 m | 4.50 m"
    for layer, drawn in (("ellipses", True), ("boxes", False)):
        tablet.toggle(layer)
        tablet.settled()
        tail = tablet.pixels(width / 2 - SCALE * 2.25 - 3, level / 2 + 9, 7, 1, panel=1)
        assert (max(alpha for *_, alpha in tail) > 100) == drawn
