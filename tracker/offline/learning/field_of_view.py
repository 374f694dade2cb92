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
        own = np.concatenate([[], *(m.values[row] for m in measurements if column not in m.absent)])
        if len(own) < 2 or column in sensor.folded:
            continue
        start = 0.0
        if column in sensor.angles:  # count from the widest sector with no reading
            around = np.sort(wrap(own))
            gaps = np.diff(around, append=around[0] + math.tau)
            if gaps.max() < 0.5:
                continue
            start = float(around[(gaps.argmax() + 1) % len(around)])
            own = (own - start + 1e-9) % math.tau
        low, high = np.quantile(own, [0.02, 0.98])
        own = own[(own >= 2 * low - high) & (own <= 2 * high - low)]
        widest = 0.2 if column in sensor.angles else math.inf
        margin = min(0.03 * np.ptp(own) + sensor.noise[column], widest)
        digits = 1 - math.floor(math.log10(margin))
        low = round(float(start + (own.min() - margin)), digits)
        high = round(float(start + (own.max() + margin)), digits)
        view[column] = [max(low, 0.0) if column == "range" else low, high]
    return view
