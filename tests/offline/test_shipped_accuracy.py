"""The shipped configs on the public recordings, scored as docs/accuracy.md scores them."""

import pytest

from bench.accuracy import FIELD, ROWS, measure
from tests.support import recording


@pytest.mark.long
@pytest.mark.parametrize("row", ROWS, ids=lambda row: row.name)
def test_a_shipped_config_reaches_its_aims_and_smoothing_does_better(row):
    recording(row.folder)
    paths = row.paths()[:1] if row.folder == "mrclam" else row.paths()  # each takes 15 s
    live, smoothed = (measure(row, row.folder, paths, flag) for flag in (False, True))
    assert row.meets(live, row.live), live
    assert row.meets(smoothed, row.smoothed), smoothed
    assert row.meets(smoothed, live)


@pytest.mark.filterwarnings("ignore:.*the config has no sensor")
def test_the_ferrys_boats_are_one_track_each():
    recording("autoferry")
    (row,) = (row for row in FIELD if row.folder == "autoferry")
    for smoothed, aims in ((False, row.live), (True, row.smoothed)):
        assert row.meets(measure(row, row.folder, row.paths(), smoothed), aims)
