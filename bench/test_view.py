"""What watching 1,000 tracks costs the service, and how the page bears them."""

import itertools

import numpy as np
import pytest

from bench import results
from sensors_sim import simulate
from tests.browser import View, chromium
from tests.services import Service, eventually
from tracker.latency.probe import Probe, endless

pytestmark = pytest.mark.once

TARGETS, RADIUS = 1000, 300
RATE, ROUNDS, SWEEPS = 40, 5, 50
WATCH = """
const summary = document.querySelector(".summary");
const seen = (window.seen = { gaps: [], counts: [] });
new MutationObserver(() => seen.counts.push(parseInt(summary.textContent.replace(",", ""))))
  .observe(summary, { childList: true });
let last = performance.now();
setInterval(() => seen.gaps.push(-last + (last = performance.now()) - 20), 20);
"""
"""Notes each frame that is shown, and how late a timer runs: input would wait as long."""


@pytest.fixture(scope="module")
def rounds(tmp_path_factory):
    """For each round: the median latency without the view and with it, and what the page saw."""
    seconds = (2 * ROUNDS + 1) * SWEEPS / 10
    scenario = {"fish.count": TARGETS, "fish.radius": RADIUS, "seconds": seconds}
    feed = endless(simulate("sonar", scenario).messages)
    reach = f"--set=sensors.sonar.field_of_view.range=[0,{RADIUS}]"
    with (
        chromium() as browser,
        Service("sonar", reach, "--log", tmp_path_factory.mktemp("log")) as service,
        Probe() as probe,
    ):

        def median():
            sweeps = itertools.islice(feed, SWEEPS)
            timing = probe.exchange(service.listen, service.publish, sweeps, RATE)
            assert not timing.lost
            return np.median(timing.latencies)

        median()  # confirms the tracks
        measured = []
        for _ in range(ROUNDS):
            alone = median()
            with View.of(service) as view:
                browser.get(view.address)
                eventually(lambda: browser.find_elements("css selector", ".summary"))
                browser.execute_script(WATCH)
                measured.append((alone, median(), browser.execute_script("return seen")))
                browser.get("about:blank")
    return measured


def test_the_view_does_not_slow_the_service(rounds):
    alone, watched = np.array([timings for *timings, _ in rounds]).T
    results.record(
        f"Sonar sweep, {TARGETS:,} targets, with the view open: send to receipt, p50",
        "the same with no view",
        (watched / alone).tolist(),
        ours=np.median(watched),
        peer=np.median(alone),
        at_most=1.1,
    )


def test_the_page_stays_responsive(rounds):
    counts = np.concatenate([seen["counts"] for *_, seen in rounds])
    wait = np.percentile(np.concatenate([seen["gaps"] for *_, seen in rounds]), 99) / 1000
    frames = len(counts) / (ROUNDS * SWEEPS / RATE)
    assert np.median(counts) > 0.95 * TARGETS
    page = f"The view's page with {TARGETS:,} tracks"
    results.bound(f"{page}: time between frames", 1000 / frames, "ms", at_most=250)
    results.bound(f"{page}: wait for input, p99", 1000 * wait, "ms", at_most=100)
