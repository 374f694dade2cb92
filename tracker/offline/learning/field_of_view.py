"""A field of view from the readings. With none, the density of clutter would follow the noise."""

import math
from collections.abc import Sequence

import numpy as np

from tracker.models.sensing.observer import Observer
from tracker.numerics.functions import wrap
from tracker.readings.measurement import Measurement


def field_of_view(sensor: Observer, measurements: Sequence[Measurement]) -> dict[str, list[float]]:
    """By column: the limits around all but the wildest readings."""
    view = {}
    for row, column in enumerate(sensor.measured):
        readings = np.concatenate(
            [[], *(m.values[row] for m in measurements if column not in m.absent)]
        )
        if len(readings) < 2 or column in sensor.folded:
            continue
        start = 0.0
        if column in sensor.angles:  # count from the widest sector with no reading
            around = np.sort(wrap(readings))
            gaps = np.diff(around, append=around[0] + math.tau)
            if gaps.max() < 0.5:
                continue
            start = float(around[(gaps.argmax() + 1) % len(around)])
            readings = (readings - start + 1e-9) % math.tau
        low, high = np.quantile(readings, [0.02, 0.98])
        readings = readings[(readings >= 2 * low - high) & (readings <= 2 * high - low)]
        widest = 0.2 if column in sensor.angles else math.inf
        margin = min(0.03 * np.ptp(readings) + sensor.noise[column], widest)
        digits = 1 - math.floor(math.log10(margin))
        low = round(float(start + (readings.min() - margin)), digits)
        high = round(float(start + (readings.max() + margin)), digits)
        view[column] = [max(low, 0.0) if column == "range" else low, high]
    return view
