"""The page on a simulated recording of ships in degrees: many moored, and two under way."""

import math
import re
import tomllib
from datetime import UTC, datetime

import numpy as np
import pytest
import tomlkit
from pyproj import Geod

from tests.browser import View
from tests.events.scenes import config
from tests.services import eventually
from tracker import load_config
from tracker.tables import write_table

pytestmark = pytest.mark.long

START = datetime(2016, 1, 12, 13, tzinfo=UTC).timestamp()
GEOD = Geod(ellps="WGS84")
SETTINGS = config(
    lines={"bar": {"degrees": [[50.68, -1.25], [50.73, -1.25]]}},
    zones={"berths": {"degrees": [[50.79, -1.12], [50.81, -1.12], [50.81, -1.08], [50.79, -1.08]]}},
)
SETTINGS["sensors"] = {"ais": {"type": "geodetic", "noise": {"x": 1.0, "y": 1.0}}}
SETTINGS["trackers"]["fish"] |= {"idle": 1400.0}


def ferry(t):
    return GEOD.fwd(-1.3, 50.7, 90, 8 * t)[:2]


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    folder, rows = tmp_path_factory.mktemp("ships"), []
    berths = np.random.default_rng(1).normal((-1.1, 50.8), 0.002, (56, 2))
    for t in range(0, 1500, 30):
        rows += [(t + k / 10, str(235000000 + k), *berth) for k, berth in enumerate(berths)]
        rows += [(t + 10, "Ferry", *ferry(t + 10))]
        rows += [(t + 20, "Quiet", *GEOD.fwd(-1.0, 50.65, 0, 2 * t)[:2])] * (100 < t < 200)
    columns = dict(
        zip(("t", "target", "lon", "lat"), map(np.array, zip(*rows, strict=True)), strict=True)
    )
    write_table(folder / "ais.csv", columns | {"t": START + columns["t"]})
    (folder / "ais.toml").write_text(tomlkit.dumps(SETTINGS))
    return folder / "ais.csv", "-c", folder / "ais.toml"


@pytest.fixture(scope="module")
def ships(recording):
    with View(*recording) as view:
        yield view


def choose(page, name):
    page.find("#search").clear()
    page.find("#search").send_keys(f"{name}\n")
    page.wait_for("#selection h2", name)
    return page.selection()


def test_a_list_is_searched_and_sorted_and_brings_a_ship_into_sight_and_follows_it(page, ships):
    page.open(ships, t=START + 611)
    eventually(lambda: len(page.text("#track-rows tr")) == 58)
    names = eventually(lambda: {label["text"] for label in page.labels()})
    assert {"Ferry", "Quiet"} <= names and page.overlaps() == []
    for _ in range(2):
        page.find("#track-headings th:nth-child(2) button").click()
    assert page.text("#track-rows td:first-child")[:2] == ["Ferry", "Quiet"]

    assert "235000041" not in names
    choose(page, "235000041")
    assert page.text("#track-rows td:first-child") == ["235000041"]
    eventually(lambda: sum(label["text"].startswith("235") for label in page.labels()) > 15)
    assert "235000041" in [label["text"] for label in page.labels()] and page.overlaps() == []

    choose(page, "Ferry")
    page.find("#follow").click()
    x = eventually(lambda: (view := page.view())[1] < -9000 and view)[0]
    page.type_time("13:20:11")
    eventually(lambda: page.view()[0] == pytest.approx(x + 8 * 600, abs=2))


def test_a_ship_s_card_is_in_plain_words_and_the_axes_are_in_degrees(page, ships):
    page.open(ships, t=START + 615)
    live = {label: text.split(" | ")[0] for label, text in choose(page, "Ferry").items()}
    lon, lat = ferry(610)
    assert re.fullmatch(r"within 2\.\d m", live.pop("Accuracy"))
    assert live == {
        "": "live",
        "Status": "confirmed",
        "Time": "13:10:10 UTC",
        "Age": "5 s",
        "Latitude": f"{lat:.5f}° N",
        "Longitude": f"{-lon:.5f}° W",
        "Speed": "8.00 m/s",
        "In knots": "15.6",
        "Course": "090°",
    }
    page.find("#selection-close").click()
    assert not page.find("#selection").is_displayed()
    texts = [label["text"] for label in page.labels()]
    assert {"50.70° N", "50.75° N"} <= {*texts} and any(text.endswith("° W") for text in texts)


def test_a_silent_ship_is_stale_and_one_that_does_not_exist_is_absent(page, ships):
    page.open(ships, t=START + 210)
    assert choose(page, "Quiet")["Status"] == "confirmed | confirmed"
    page.type_time("13:23:20")
    page.wait_for("#selection-note", "Silent for 20 min")
    assert page.selection()["Status"] == "stale | stale"
    page.wait_for("#track-rows tr.dim", "Quiet")
    page.type_time("2016-01-12 13:01")
    page.wait_for("#selection-note", "no such track")
    assert page.selection() == {}


def test_space_pauses_after_any_button_has_been_clicked(page, ships):
    from selenium.webdriver import ActionChains

    page.open(ships, t=START)
    page.toggle("trails")
    for expected in ("Pause", "Play"):
        ActionChains(page.driver).send_keys(" ").perform()
        assert page.text("#pause") == [expected]
        assert page.text("#layers [aria-pressed=false]") == ["trails"]


def test_a_step_is_one_message_and_the_address_keeps_the_place(page, ships):
    from selenium.webdriver import Keys

    page.open(ships, t=START + 609)
    for press, expected in (("#later", "10.000"), ("#later", "30.000"), ("#later", "30.100")):
        page.find(press).click()
        eventually(lambda expected=expected: page.clock() == f"2016-01-12 13:10:{expected}")
    page.find("body").send_keys(Keys.LEFT, Keys.LEFT, Keys.LEFT)
    eventually(lambda: page.clock().endswith("13:10:05.500"))
    page.type_time("soon")
    assert page.find("#clock").get_attribute("aria-invalid") == "true"

    choose(page, "235000007")
    page.find("[title='Zoom in']").click()
    eventually(lambda: page.place().get("track") and page.view())
    page.wait_for(".summary", "13:10:0")
    labels = eventually(
        lambda: (old := page.labels()) and page.settled() and page.labels() == old and old
    )
    page.driver.refresh()
    page.wait_for("#selection h2", "235000007")
    eventually(lambda: [one["text"] for one in page.labels()] == [one["text"] for one in labels])
    assert page.clock().endswith("13:10:05.500")


def test_lines_zones_counts_and_events_are_those_of_the_moment(page, ships):
    page.open(ships, t=START + 400)
    page.wait_for("#counts", "bar0 with the arrow, 0 againstberths56 inside, 56 entered")
    page.type_time("13:10")
    page.wait_for("#counts", "bar1 with the arrow, 0 against")
    eventually(lambda: {"bar · 1 / 0", "berths · 56"} <= {one["text"] for one in page.labels()})
    seconds = GEOD.inv(-1.3, 50.7, -1.25, 50.7)[2] / 8
    when = f"13:{seconds // 60:02.0f}:{math.floor(seconds % 60):02} UTC"
    assert page.text("#event-rows span")[:2] == ["Ferry crossed bar with its arrow", when]
    page.find("#event-rows .row").click()
    page.wait_for("#selection h2", "Ferry")
    assert when[:8] in page.clock()


def test_a_zone_that_is_drawn_gives_the_text_of_its_config(page, ships):
    page.open(ships, t=START + 400, view="fish,-9000,-7000,0.05")
    page.find("#draw-zone").click()
    page.find("#sketch-name").send_keys(" east")
    for corner in ((0, 0), (100, 0), (100, -50)):
        page.pointer_at(corner).click().perform()
    drawn = tomllib.loads(page.find("#sketch-text").get_property("value"))
    loaded = load_config(SETTINGS | drawn | {"origin": {"lat": 50.8, "lon": -1.1}})
    a, b, c = loaded.zones["zone1 east"].degrees
    lon, lat = np.random.default_rng(1).normal((-1.1, 50.8), 0.002)  # the first fix is the origin
    assert GEOD.inv(lon, lat, *a[::-1])[2] == pytest.approx(math.hypot(9000, 7000), abs=30)
    assert GEOD.inv(*a[::-1], *b[::-1])[::2] == pytest.approx((90, 2000), abs=5)
    assert GEOD.inv(*b[::-1], *c[::-1])[::2] == pytest.approx((0, 1000), abs=5)


def test_progress_is_shown_while_a_recording_loads(page, recording, tmp_path):
    path, *options = recording
    header, *rows = path.read_text().splitlines()
    copies = [
        f"{float(t) + 1500 * k},{rest}"
        for k in range(15)
        for t, rest in (row.split(",", 1) for row in rows)
    ]
    (tmp_path / "long.csv").write_text("\n".join([header, *copies]))
    with View(tmp_path / "long.csv", *options) as view:
        page.driver.get(view.address)
        eventually(lambda: 0 < page.find("#loading").get_property("value") < 1)
        assert page.in_sight("#loading") and "%" in page.text("#state")[0]
    assert view.process.returncode == 0
