import numpy as np
import pytest

import tracker
from tests.support import some_long

T = np.arange(30) / 10
FIXES = {"t": T, "x": np.random.default_rng(0).normal(T, 0.1), "y": 2 * T}
KINDS = {
    "one": {"estimator": "kalman", "association": "none"},
    "many": {"estimator": "kalman"},
    "lagged": {"estimator": "kalman", "association": "none", "lag": 0.5},
    "particles": {"estimator": "particle", "particles": 200},
}


def predicted(fixes, config):
    engine = tracker.Engine(config)
    for t, x, y in zip(*fixes.values(), strict=True):
        engine.step("gnss", {"t": t, "x": [x], "y": [y]})
    return engine.predict(3.0)["walker"]


@pytest.mark.parametrize("kind", some_long(KINDS, quick=("one",)))
@pytest.mark.parametrize("run", [tracker.replay, tracker.smooth, predicted])
def test_it_widens_the_published_covariance_and_changes_nothing_else(kind, run):
    def estimates(**more):
        walker = KINDS[kind] | {"motion": {"model": "constant_velocity"}} | more
        gnss = {"type": "position", "noise": {"x": 0.1, "y": 0.1}}
        return run(FIXES, {"sensors": {"gnss": gnss}, "trackers": {"walker": walker}})

    plain, wide = estimates(), estimates(shared_error=0.5)
    assert len(plain["x"])
    for name, cells in plain.items():
        added = name in ("cov_xx", "cov_yy")
        np.testing.assert_array_equal(wide[name], np.add(cells, 0.25) if added else cells)
