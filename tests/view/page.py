"""The page in a real browser, as its pixels and its text."""

import math
from itertools import combinations
from urllib.parse import parse_qs, urlencode

from tests.services import eventually

FIRST_TRACK, BELIEF, SMOOTHED = (0x4C, 0xC9, 0xF0), (0xB7, 0x9C, 0xFF), (0xFF, 0xFF, 0xFF)
READING, STALE = (0xFF, 0xD1, 0x66), (0x5B, 0x66, 0x76)
SPY = """
const brush = CanvasRenderingContext2D.prototype, { reset, fillText } = brush;
brush.reset = function () { this.canvas.labels = []; reset.call(this); };
brush.fillText = function (text, u, v) {
  const { width } = this.measureText(text);
  const left = u - width * { left: 0, center: 0.5, right: 1 }[this.textAlign];
  this.canvas.labels?.push({ text, left, right: left + width, v });
  fillText.call(this, text, u, v);
};
"""
"""Keeps the labels that each canvas has drawn."""
PIXELS = """
const [panel, ...box] = arguments;
const canvas = document.querySelectorAll(".panel canvas")[panel];
return [...canvas.getContext("2d").getImageData(...box).data];
"""
CENTROID = """
const [panel, colour, slack] = arguments;
const canvas = document.querySelectorAll(".panel canvas")[panel];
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

    def pointer_at(self, spot, panel=0):
        from selenium.webdriver import ActionChains

        canvas = self.canvas(panel)
        return ActionChains(self.driver, duration=0).move_to_element_with_offset(
            canvas, *map(round, spot)
        )

    def selection(self):
        eventually(lambda: self.find("#selection").is_displayed())
        script = "return [...arguments[0].rows].map((r) => [...r.cells].map((c) => c.textContent))"
        rows = self.driver.execute_script(script, self.find("#selection-state"))
        return {label: " | ".join(cells) for label, *cells in rows}

    def open(self, view, /, **place):
        """A recording, at a place that is given as its address has it."""
        self.driver.get(f"{view.address}#{urlencode(place, doseq=True)}")
        self.wait_for("#state", "recording")
        self.wait_for(".summary", "track")

    def place(self):
        return parse_qs(self.driver.current_url.partition("#")[2])

    def view(self):
        """The x and y of the middle, and the pixels in a unit, once the user has moved the map."""
        return [*map(float, eventually(lambda: self.place().get("view"))[0].split(",")[1:])]

    def canvas(self, panel=0):
        return self.driver.find_elements("css selector", ".panel canvas")[panel]

    def labels(self, panel=0):
        return self.driver.execute_script("return arguments[0].labels ?? []", self.canvas(panel))

    def overlaps(self):
        return [
            (a["text"], b["text"])
            for a, b in combinations(self.labels(), 2)
            if a["left"] < b["right"] and b["left"] < a["right"] and abs(a["v"] - b["v"]) < 11
        ]

    def pixels(self, u, v, width, height, panel=0):
        data = self.driver.execute_script(PIXELS, panel, round(u), round(v), width, height)
        return [data[k : k + 4] for k in range(0, len(data), 4)]

    def has(self, colour, u, v, reach=3, panel=0):
        """Whether a colour is drawn near a point, which counts from the canvas's top left."""
        found = self.pixels(u - reach, v - reach, 2 * reach + 1, 2 * reach + 1, panel)
        return any(alpha > 100 and math.dist(rgb, colour) < 25 for *rgb, alpha in found)

    def toggle(self, layer):
        self.driver.find_element("xpath", f"//nav/button[text()='{layer}']").click()

    def type_time(self, text):
        self.find("#clock").click()
        self.find("#clock").send_keys(f"{text}\n")

    def clock(self):
        return self.find("#clock").get_property("value")

    def in_sight(self, selector):
        script = """
        const { left, top, right, bottom, width } = arguments[0].getBoundingClientRect();
        return width > 0 && left >= 0 && top >= 0 && right <= innerWidth && bottom <= innerHeight"""
        return self.driver.execute_script(script, self.find(selector))

    def wait_for(self, selector, text):
        eventually(lambda: any(text in found for found in self.text(selector)))

    def faults(self):
        """Errors in the page's code or against its security policy, as against lost requests."""
        entries = self.driver.get_log("browser")
        lost = ("Failed to fetch", "net::ERR_", "willReadFrequently")
        return [e["message"] for e in entries if not any(word in e["message"] for word in lost)]

    def settled(self):
        """Wait for the page to draw, and to write its address."""
        wait = (
            "setTimeout(() => requestAnimationFrame(() => setTimeout(arguments[0], 0, true)), 600)"
        )
        return self.driver.execute_async_script(wait)
