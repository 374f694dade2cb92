"""What `init` allows for, on simulated readings whose errors last."""

import json

import numpy as np
import pytest
from scipy.signal import lfilter

import tracker
from tests.support import run_tracker
from tracker.offline.learning.conclusions import _is_rtk
from tracker.readings.measurement import Measurement

ANCHORS = np.array([0, 20, 20 + 15j, 15j, 10 - 3j, 10 + 18j, -3 + 7j])


@pytest.fixture(autouse=True)
def less_work(monkeypatch):
    monkeypatch.setattr("tracker.offline.learning.selection.WORK", 4.0)


def at_rest(white, wander, seed):
    """Ten minutes of fixes, rounded to a centimetre. `wander` is smooth, as a receiver's is."""
    random = np.random.default_rng(seed)
    drift = lfilter([1], np.poly([0.97, 0.9]), random.normal(size=(2, 900)))[:, 300:]
    places = random.normal(wander * drift / drift.std(), white).round(2)
    return [Measurement("gnss", t, None, None, (), places[:, t : t + 1]) for t in range(600)]


@pytest.mark.parametrize(
    ("white", "wander", "rtk"),
    [(0.008, 0.005, True), (0.002, 0.3, False), (0.3, 0.0, False), (0.0, 0.0, False)],
    ids=["RTK", "smoothed", "noisy", "held"],
)
def test_only_rtk_fixes_jitter_within_centimetres_at_rest(white, wander, rtk):
    assert [_is_rtk(at_rest(white, wander, seed), 0.03) for seed in range(10)] == [rtk] * 10


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:.*does without the anchor")
@pytest.mark.parametrize("lasting", [0.0, 0.15])
def test_the_covariance_is_honest_whether_or_not_anchors_have_errors_that_last(tmp_path, lasting):
    t, names, scores = np.arange(600) / 10, [*"abcdefg"], []
    path = 10 + 7j + 3 * np.exp(0.2j * t)
    rows = (f"{name},{at.real},{at.imag}\n" for name, at in zip(names, ANCHORS, strict=True))
    (chart := tmp_path / "anchors.csv").write_text("anchor,x,y\n" + "".join(rows))
    for random in map(np.random.default_rng, range(8 if lasting else 1)):  # each is one draw
        ranges = random.normal(abs(path[:, None] - ANCHORS) + random.normal(0, lasting, 7), 0.03)
        table = {"t": t.repeat(7), "anchor": names * len(t), "range": ranges.ravel()}
        config = tracker.init(table, chart)
        found = tracker.score(
            tracker.smooth(table, config), {"t": t, "x": path.real, "y": path.imag}
        )
        scores.append((found["inside"], found["nees"]))
        assert bool(config.trackers["targets"].shared_error) == bool(lasting)
    inside, nees = np.mean(scores, axis=0)
    assert inside >= 80 and 1 < nees < 4


@pytest.mark.long
def test_a_receiver_that_stands_still_keeps_its_height_above_the_ellipsoid(tmp_path):
    def sentence(text):
        return f"${text}*{np.bitwise_xor.reduce([*text.encode()]):02X}\n"

    fix = "GPGGA,1000{:02}.00,4807.0380,N,01131.0000,E,1,08,0.9,500.0,M,47.0,M,,"
    (log := tmp_path / "fixes.nmea").write_text("".join(sentence(fix.format(k)) for k in range(10)))
    run_tracker("init", log, "-o", config := tmp_path / "site.toml")
    run_tracker("smooth", log, "--config", config, "-o", line := tmp_path / "path.geojson")
    [feature] = json.loads(line.read_text())["features"]
    assert np.array(feature["geometry"]["coordinates"])[..., 2] == pytest.approx(547, abs=0.01)
