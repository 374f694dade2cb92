"""The page in a real browser, judged by its pixels and its text."""

import math

import pytest
import tomlkit
import zmq

from sensors_sim import simulate
from tests.browser import View
from tests.services import Service, eventually
from tests.view.page import BELIEF, SMOOTHED, STALE
from tracker.config import load_config
from tracker.config.loading import SHIPPED
from tracker.messages import encode
from tracker.storage.log import LogWriter

PATIENT = "--set=service.stale_after=600"


def swim(start, end):
    """Sweeps of one fish that goes from (−10, 8) along x at 1 m/s, from one step to another."""
    for k in range(start, end):
        x, y = -10 + 0.1 * k, 8.0
        reading = {"range": [math.hypot(x, y)], "bearing": [math.atan2(y, x)], "size": [0.5]}
        yield reading | {"t": 0.1 * k, "seq": k}


def send(service, messages):
    with service.lockstep() as client:
        return [client.step("sonar", message) for message in messages][-1]["fish"]


def test_tracks_appear_move_and_answer_a_click_across_restarts(page):
    with Service("sonar", PATIENT) as service, View.of(service) as view:
        page.driver.get(view.address)
        page.wait_for("#state", "live")
        page.wait_for(".panel h2", "fish")
        assert page.spot() is None

        send(service, swim(0, 20))
        page.wait_for(".summary", "1 track · t = 1.9 s")
        first = eventually(page.spot)
        assert first[0] < 0 and first[1] < 0  # left of the sonar and above it
        estimate = send(service, swim(20, 60))
        page.wait_for(".summary", "t = 5.9 s")
        second = eventually(lambda: (s := page.spot()) and s[0] > first[0] + 40 and s)
        assert second[1] == pytest.approx(first[1], abs=4)

        page.pointer_at(second).click().perform()
        state = page.selection()
        assert (page.text("#selection h2"), state["Status"]) == (["fish · 1"], "confirmed")
        assert state["x"] == f"−{-estimate['x'][0]:.2f} m"
        assert state["Speed"] == f"{estimate['vx'][0]:.2f} m/s"
        page.wait_for("#health .row", "processed60")

        service.kill()
        page.wait_for("#state", "waiting for the service")
        with Service("sonar", PATIENT, **service.endpoints) as again:
            page.wait_for("#state", "live")
            send(again, swim(150, 170))
            page.wait_for(".summary", "1 track · t = 16.9 s")
            eventually(lambda: (spot := page.spot()) and spot[0] > 0)
            assert not page.find("#trouble").is_displayed()
            send(again, (message | {"bearing": [45.0]} for message in swim(170, 190)))
            page.wait_for("#trouble p", "may be in degrees")

            view.stop()
            page.wait_for("#state", "reconnecting")
            with View.of(again, "--port", view.port):
                page.wait_for("#state", "live")
                send(again, swim(170, 180))
                page.wait_for(".summary", "1 track · t = 17.9 s")


def test_pan_zoom_pause_and_names_as_text(page):
    from selenium.webdriver.common.actions.wheel_input import ScrollOrigin

    with Service("sonar", PATIENT) as service, View.of(service) as view:
        page.driver.get(view.address)
        page.wait_for("#state", "live")
        page.wait_for(".panel h2", "fish")
        name = "<b id=marked>Nemo</b>"
        send(service, (message | {"target": name} for message in swim(0, 20)))
        page.wait_for(".summary", "t = 1.9 s")
        page.find("body").send_keys("n")
        page.wait_for("#selection h2", f"fish · {name}")
        page.wait_for("#track-rows td", name)
        assert not page.text("#marked")

        home = eventually(page.spot)
        page.pointer_at((0, 0)).click_and_hold().move_by_offset(60, 30).release().perform()
        panned = page.spot_away_from(home)
        assert panned == pytest.approx([home[0] + 60, home[1] + 30], abs=4)
        middle = ScrollOrigin.from_element(page.canvas())
        page.pointer_at((0, 0)).scroll_from_origin(middle, 0, -300).perform()
        zoomed = page.spot_away_from(panned)
        assert math.hypot(*zoomed) > 1.2 * math.hypot(*panned)
        page.find("#fit").click()
        assert page.spot_away_from(zoomed) == pytest.approx(home, abs=2)

        page.find("#pause").click()
        page.wait_for("#state", "paused")
        send(service, (message | {"target": name} for message in swim(20, 60)))
        eventually(lambda: view.get("frame")["trackers"]["fish"]["t"] > 5.8)
        assert page.text(".summary") == ["1 track · t = 1.9 s"]
        page.find("#pause").click()
        page.wait_for(".summary", "t = 5.9 s")


@pytest.mark.long
def test_silence_is_plain_at_a_glance_and_restarts_keep_the_pan_and_zoom(page):
    quick = (
        "--set=service.stale_after=1.5",
        "--set=trackers.fish.max_gap=2",
        "--set=trackers.fish.idle=2",
    )
    with Service("sonar", *quick) as service, View.of(service) as view:
        page.driver.get(view.address)
        page.wait_for("#state", "nothing heard yet")
        page.wait_for(".panel h2", "fish")
        send(service, swim(0, 20))
        page.wait_for(".summary", "t = 1.9 s")
        page.pointer_at((0, 0)).click_and_hold().move_by_offset(90, 40).release().perform()
        page.find("[title='Zoom out']").click()

        page.wait_for("#alarm", "Every sensor has been silent")
        assert page.in_sight("#alarm") and "bad" in page.find("#state").get_attribute("class")
        eventually(lambda: page.spot() is None and page.spot(STALE, slack=12))
        before, labels = page.view(), [label["text"] for label in page.labels()]

        service.kill()
        page.wait_for("#alarm", "The service has stopped")
        with Service("sonar", PATIENT, **service.endpoints) as again:
            page.wait_for("#state", "nothing heard yet")
            send(again, swim(150, 170))
            page.wait_for(".summary", "t = 16.9 s")
            page.wait_for("#health", "Hz")
            page.find("#pause").click()
            view.stop()
            page.wait_for("#alarm", "The view has stopped")
            assert page.in_sight("#alarm") and page.text("#health") == [""]
            page.find("#pause").click()
            with View.of(again, "--port", view.port):
                eventually(lambda: any(label["text"] == "sonar" for label in page.labels()))
                page.wait_for("#state", "live")
                assert page.view() == before
                assert len({label["text"] for label in page.labels()} ^ {*labels}) <= 2


def test_a_service_s_events_and_a_vehicle_s_attitude_are_shown(page):
    state = {"x": [1.0], "y": [2.0], "cov_xx": [0.1], "cov_xy": [0.0], "cov_yy": [0.1]}
    state |= {"roll": [math.radians(30)], "pitch": [math.radians(5)], "heading": [math.pi / 2]}
    event = {"t": 0.5, "tracker": "drone", "id": 1, "target": "<i>a</i>", "event": "entered"}
    with zmq.Context() as context, context.socket(zmq.PUB) as socket:
        address = f"tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}"

        def publish(name, message, selector):
            socket.send_multipart([name, encode(message)])
            return page.text(selector)

        with View("--from", address, "--control", address) as view:
            page.driver.get(view.address)
            named = {"t": 1.0, "run": 1, "id": [1], "status": ["confirmed"], "target": ["<i>a</i>"]}
            eventually(lambda: publish(b"drone", named | state, "#track-rows tr"))
            eventually(
                lambda: publish(b"$events/drone", event | {"name": "pad"}, "#event-rows div")
            )
            assert page.text("#event-rows span")[:2] == ["<i>a</i> entered pad", "0.50 s"]
            page.find("#track-rows tr").click()
            shown = page.selection()
            assert (shown["Roll"], shown["Pitch"]) == ("30.0° right", "5.0° down")
            assert shown["Heading"] == "90° from x"
            # Banked to the right, it has the ground on its right and the sky on its left.
            script = "return [10, arguments[0].width - 10].map((u) => [...arguments[0].getContext('2d').getImageData(u, 36, 1, 1).data])"  # noqa: E501
            left, right = page.driver.execute_script(script, page.find("#horizon"))
            assert left[2] > left[0] and right[0] > right[2]


def test_trackers_of_every_other_kind_are_drawn_side_by_side(page, tmp_path):
    names, merged = ("ring", "world", "kicks", "bees"), {"sensors": {}, "trackers": {}}
    for source in (load_config(name).source for name in names):
        for name, sensor in source["sensors"].items():
            place = {"map": str(SHIPPED / sensor["map"])} if "map" in sensor else {}
            merged["sensors"][name] = sensor | place
        for name, tracker in source["trackers"].items():
            merged["trackers"][name] = tracker | {"sensors": list(source["sensors"])}
    (tmp_path / "all.toml").write_text(tomlkit.dumps(merged))
    with Service(tmp_path / "all.toml") as service, View.of(service) as view:
        page.driver.get(view.address)
        page.wait_for("#state", "live")
        with service.lockstep() as client:
            for name in names:
                for named in simulate(name, {"seconds": 12}).messages:
                    client.step(*named)
        eventually(lambda: page.text(".panel h2") == ["robot", "animal", "landing", "bee"])
        eventually(lambda: all(page.spot(panel=panel) for panel in range(4)))
        eventually(lambda: all(page.spot(BELIEF, panel, slack=12) for panel in (0, 1, 3)))


def test_a_log_has_a_slider_and_shows_live_against_smoothed(page, tmp_path):
    from selenium.webdriver import Keys

    with LogWriter(tmp_path, load_config("sonar")) as log:
        for message in swim(0, 200):
            log.write("sonar", message)
    with View(tmp_path) as view:
        page.driver.get(view.address)
        page.wait_for("#state", "recording")
        page.find("#time").send_keys(Keys.END)
        page.wait_for(".summary", "1 track · t = 19.9 s")
        eventually(lambda: (spot := page.spot()) and spot[0] > 50)

        # At the first sweep no track is confirmed, and only hindsight knows of the fish.
        page.find("#time").send_keys(Keys.HOME)
        page.wait_for(".summary", "0 tracks · t = 0.0 s")
        eventually(lambda: page.spot() is None)
        assert page.spot(SMOOTHED, slack=25)[0] < -50
        page.find("#layers button:last-child").click()
        eventually(lambda: page.spot(SMOOTHED, slack=25) is None)
