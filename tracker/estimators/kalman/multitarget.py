"""The filter and the smoother of unnamed targets. Those of extended ones load only if needed."""

from collections.abc import Mapping
from typing import Any

from tracker.arrays import Columns, Floats
from tracker.estimators.base import Context, Progress
from tracker.estimators.kalman.settings import Kalman
from tracker.estimators.kalman.smoothing.unnamed import smooth_unnamed
from tracker.estimators.kalman.unnamed.filter import MultiTargetFilter
from tracker.models.sensing.binding import Binding
from tracker.readings.scans import Scans


def new_tracks(
    settings: Kalman, context: Context, bindings: Mapping[str, Binding]
) -> MultiTargetFilter:
    if not settings.extended:
        return MultiTargetFilter(settings, context, bindings)
    from tracker.estimators.kalman.unnamed.extended.filter import ExtendedFilter

    return ExtendedFilter(settings, context, bindings)


def smooth_tracks(tracks: Any, scans: Scans, times: Floats | None, progress: Progress) -> Columns:
    """`tracks` is a filter from `new_tracks` that has had no scan."""
    if not tracks.settings.extended:
        return smooth_unnamed(tracks, scans, times, progress)
    from tracker.estimators.kalman.smoothing.extended import smooth_extended

    return smooth_extended(tracks, scans, times, progress)
