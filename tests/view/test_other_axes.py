"""The page on tracks in angle alone, on one axis, with an extent, or that gain a name."""

import math

import numpy as np
import pytest
import tomlkit

from tests.browser import View
from tests.services import Service, eventually
from tests.view.page import FIRST_TRACK
from tracker import load_config
from tracker.storage.log import LogWriter

pytestmark = pytest.mark.long

T = (np.arange(100) / 10).tolist()
STEADY = {"model": "constant_velocity", "noise": {"velocity": 0.05}}
PLACE = {"type": "position", "noise": {"x": 0.1, "y": 0.1}, "clutter": 0.1}


def settings(sensors, **tracker):
    kalman = {"estimator": "kalman", "motion": STEADY} | tracker
    return {"sensors": sensors, "trackers": {"all": kalman}}


def recorded(folder, config, messages):
    with LogWriter(folder / "log", load_config(config)) as log:
        for sensor, message in messages:
            log.write(sensor, message)
    return View(folder / "log")


def served(folder, config):
    (folder / "config.toml").write_text(tomlkit.dumps(config))
    return Service(str(folder / "config.toml"), "--set=service.stale_after=600")


def send(service, messages):
    with service.lockstep() as client:
        for sensor, message in messages:
            client.step(sensor, message)


def height_of(page, text):
    return eventually(lambda: [label["v"] for label in page.labels() if label["text"] == text])[0]


def drawn_along(page, v):
    """Whether the first track is anywhere at this height."""
    row = page.pixels(60, v - 2, page.canvas().size["width"] - 90, 5)
    return any(alpha > 100 and math.dist(rgb, FIRST_TRACK) < 25 for *rgb, alpha in row)


def test_a_bearing_is_drawn_across_pi_with_no_line_between(page, tmp_path):
    array = {"type": "direction", "noise": {"bearing": 0.01, "elevation": 0.01}}
    config = settings({"array": array}, motion=STEADY | {"angular": True, "dimensions": 3})
    bearing = np.angle(np.exp(1j * (math.pi + 0.2 * (np.array(T) - 5)))).tolist()
    heard = [{"t": t, "bearing": b, "elevation": 0.0} for t, b in zip(T, bearing, strict=True)]
    with recorded(tmp_path, config, (("array", message) for message in heard)) as view:
        page.open(view, t=9.9)
        page.find("body").send_keys("n")
        state = page.selection()
        assert (state["Bearing"], state["Speed"]) == ("−123.9° | −123.9°", "11.5°/s | 11.5°/s")
        assert not {"x", "Course"} & {*state} and state["Accuracy"].endswith("°")
        page.toggle("smoothed")
        page.settled()
        found = [drawn_along(page, height_of(page, text)) for text in ("150°", "0°", "−150°")]
        assert found == [True, False, True]


def test_a_live_track_on_one_axis_can_be_clicked_and_stays_drawn_once_it_ends(page, tmp_path):
    ear = {"type": "axis", "noise": {"x": 0.1}, "clutter": 0.1}
    config = settings({"ear": ear}, motion=STEADY | {"dimensions": 1}, life={"coast": 0.5})
    with served(tmp_path, config) as service, View.of(service) as view:
        page.driver.get(view.address)
        page.wait_for("#state", "live")
        page.wait_for(".panel h2", "all")
        send(service, (("ear", {"t": t, "x": [20 - t]}) for t in T[:51]))
        page.wait_for(".summary", "1 track · t = 5.0 s")
        page.settled()
        size = page.canvas().size
        head = size["width"] / 2 - 18, height_of(page, "15.0") - size["height"] / 2
        page.pointer_at(head).click().perform()
        state = page.selection()
        assert (state["x"], state["Speed"]) == ("15.00", "−1/s")
        send(service, (("ear", {"t": t, "x": []}) for t in T[51:]))
        page.wait_for(".summary", "0 tracks · t = 9.9 s")
        page.settled()
        assert drawn_along(page, height_of(page, "17.0"))


def test_an_extended_target_has_an_outline(page, tmp_path):
    config = settings({"radar": PLACE}, extended={"spread": 1.0, "returns": 40.0, "memory": 1.0})
    turn = np.arange(40) * math.tau / 40  # a ring's standard deviation is its radius over √2
    cloud = {"x": math.sqrt(2) * np.cos(turn), "y": math.sqrt(0.5) * np.sin(turn)}
    sweeps = (("radar", {"t": t} | {k: v.tolist() for k, v in cloud.items()}) for t in T)
    with recorded(tmp_path, config, sweeps) as view:
        page.open(view, t=9.9, view="all,0,0,100")
        page.find("body").send_keys("n")
        across = page.selection()["Extent"].partition(" m")[0].split(" × ")
        assert [*map(float, across)] == pytest.approx([4, 2], abs=0.1)
        page.toggle("smoothed")
        page.settled()
        size = page.canvas().size
        end = size["width"] / 2 + 200, size["height"] / 2
        assert page.has(FIRST_TRACK, *end, reach=6)
        page.toggle("boxes")
        eventually(lambda: not page.has(FIRST_TRACK, *end, reach=6))


def ship(times):
    """A radar sees it until t = 8, beside a buoy, and it names itself from t = 4."""
    for t in times:
        yield "radar", {"t": t, "x": [t, 0.0][: 1 + (t < 8)], "y": [0.0, 9.0][: 1 + (t < 8)]}
        if t >= 4:
            yield "ais", {"t": t, "x": t, "y": 0.0, "target": "ada"}


JOINED = settings({"radar": PLACE, "ais": PLACE}, association={"join": True}, life={"coast": 1.0})


def test_a_chosen_track_stays_chosen_when_it_gains_a_name(page, tmp_path):
    with served(tmp_path, JOINED) as service, View.of(service) as view:
        page.driver.get(view.address)
        page.wait_for("#state", "live")
        page.wait_for(".panel h2", "all")
        send(service, ship(T[:30]))
        page.wait_for(".summary", "2 tracks · t = 2.9 s")
        page.find("body").send_keys("n")
        page.wait_for("#selection h2", "all · 1")
        send(service, ship(T[30:]))
        page.wait_for(".summary", "1 track · t = 9.9 s")
        page.wait_for("#selection h2", "all · ada")
        assert page.selection()["x"] == "9.90 m"


def test_in_a_recording_a_track_has_its_later_name_beside_it_and_ends_when_it_ends(page, tmp_path):
    with recorded(tmp_path, JOINED, ship(T)) as view:
        page.open(view, t=3)
        page.find("body").send_keys("n")
        assert page.selection()["x"] == "3.00 m | 3.00 m"
        page.type_time("9.9")
        page.wait_for(".summary", "1 track · t = 9.9 s")
        page.wait_for("#selection h2", "all · ada")
