"""The page in a real browser, judged by its pixels and its text."""

import math

import pytest
import tomlkit

from sensors_sim import simulate
from tests.browser import View, chromium
from tests.services import Service, eventually
from tracker.config import load_config
from tracker.config.loading import SHIPPED
from tracker.storage.log import LogWriter

FIRST_TRACK, BELIEF, SMOOTHED = (0x4C, 0xC9, 0xF0), (0xB7, 0x9C, 0xFF), (0xFF, 0xFF, 0xFF)
CENTROID = """
const [panel, colour, slack] = arguments;
const canvas = document.querySelectorAll("canvas")[panel];
if (!canvas?.width) return null;
const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
let [count, u, v] = [0, 0, 0];
for (let k = 0; k < data.length; k += 4) {
  if (data[k + 3] < 60 || colour.some((c, j) => Math.abs(data[k + j] - c) > slack)) continue;
  if (!slack && data[k + 3] < 255) continue;
  [count, u, v] = [count + 1, u + ((k / 4) % canvas.width), v + Math.floor(k / 4 / canvas.width)];
}
return count < 8 ? null : [u / count - canvas.width / 2, v / count - canvas.height / 2];
"""


class Page:
    def __init__(self, driver):
        self.driver = driver

    def text(self, selector):
        return self.driver.execute_script(
            "return [...document.querySelectorAll(arguments[0])].map((e) => e.textContent)",
            selector,
        )

    def find(self, selector):
        return self.driver.find_element("css selector", selector)

    def spot(self, colour=FIRST_TRACK, panel=0, slack=0):
        """Pixels right of and below the canvas's middle, at which this colour is drawn."""
        return self.driver.execute_script(CENTROID, panel, colour, slack)

    def spot_away_from(self, old):
        return eventually(lambda: (new := self.spot()) and math.dist(new, old) > 10 and new)

    def pointer_at(self, spot):
        from selenium.webdriver import ActionChains

        canvas = self.find("canvas")
        return ActionChains(self.driver, duration=0).move_to_element_with_offset(
            canvas, *map(round, spot)
        )

    def selection(self):
        eventually(lambda: self.find("#selection").is_displayed())
        return dict(zip(self.text("#selection dt"), self.text("#selection dd"), strict=True))

    def wait_for(self, selector, text):
        eventually(lambda: any(text in found for found in self.text(selector)))

    def faults(self):
        """Errors in the page's code or against its security policy, as against lost requests."""
        entries = self.driver.get_log("browser")
        lost = ("Failed to fetch", "net::ERR_", "willReadFrequently")
        return [e["message"] for e in entries if not any(word in e["message"] for word in lost)]


@pytest.fixture(scope="module")
def driver():
    with chromium() as driver:
        yield driver


@pytest.fixture
def page(driver):
    page = Page(driver)
    yield page
    faults = page.faults()
    driver.get("about:blank")
    assert not faults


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
    with Service("sonar") as service, View.of(service) as view:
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
        assert (state["id"], state["status"]) == ("1", "confirmed")
        assert state["x"] == f"{estimate['x'][0]:.3f} m"
        assert state["vx"] == f"{estimate['vx'][0]:.3f} m/s"
        page.wait_for("#health .row", "processed60")

        service.kill()
        page.wait_for("#state", "waiting for the service")
        with Service("sonar", **service.endpoints) as again:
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

    with Service("sonar") as service, View.of(service) as view:
        page.driver.get(view.address)
        page.wait_for("#state", "live")
        page.wait_for(".panel h2", "fish")
        name = "<b id=marked>Nemo</b>"
        send(service, (message | {"target": name} for message in swim(0, 20)))
        page.wait_for(".summary", "t = 1.9 s")
        page.find("body").send_keys("n")
        page.wait_for("#selection h2", f"fish · {name}")
        assert not page.text("#marked")

        home = eventually(page.spot)
        page.pointer_at((0, 0)).click_and_hold().move_by_offset(60, 30).release().perform()
        panned = page.spot_away_from(home)
        assert panned == pytest.approx([home[0] + 60, home[1] + 30], abs=4)
        middle = ScrollOrigin.from_element(page.find("canvas"))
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
