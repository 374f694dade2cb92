"""A filter as the engine sees it: routines that take a scan, and fill in a report."""

from collections.abc import Callable

from tracker.estimators.report import Report
from tracker.jit.buffers import Buffer
from tracker.jit.bundles import Bundle
from tracker.readings.scan import Scan

KALMAN_EFFORT = 16


class Filter(Bundle):
    """All the targets of one kind. A subclass adds their state."""

    ready: bool
    """False only for the stand-in of one that has not been built."""
    effort: int
    """What a step costs beside its detections, which cost 1 each. It spaces the checkpoints."""
    commutes: bool
    """Whether odometry and a reading of the same time leave the same state in either order."""
    fits: Callable[[Scan], bool]
    """Whether `step` can take the scan with no array having to grow, and no limit passed."""
    make_room: Callable[[Scan, int], None]
    """Python's: so that `estimate` can take the scan and, given 1, so that `step` can."""
    step: Callable[[Scan], None]
    estimate: Callable[[Scan], None]
    """Fill in `report` for the targets that a scan names, or for the unnamed ones."""
    report: Report
    note_ids: Callable[[], None]
    """Copy into `noted` all that is needed to give the present targets their ids back."""
    noted: Buffer
