from datetime import UTC, datetime

import numpy as np
import pytest

from tracker.maps.raster import frames_at


@pytest.mark.parametrize("year", [1600, 1899, 1900, 1969, 1999, 2000, 2023, 2024, 2100])
def test_months_are_those_of_the_calendar(year):
    for month in range(12):
        first = datetime(year, month + 1, 1, tzinfo=UTC).timestamp()
        end = datetime(year + month // 11, (month + 1) % 12 + 1, 1, tzinfo=UTC).timestamp()
        for share in (0.0, 0.4, 0.999):
            found = frames_at(np.arange(12.0), True, first + share * (end - first))
            assert found == (month, (month + 1) % 12, pytest.approx(share))
