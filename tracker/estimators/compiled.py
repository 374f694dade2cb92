"""An estimator as routines see it, so that a message can pass through it with no Python."""

from collections.abc import Callable, Sequence

import numpy as np

from tracker.arrays import IndexRows, Matrix
from tracker.jit.bundles import Bundle
from tracker.messages import Estimate
from tracker.readings.scan import NAME_EACH, Scan, name_texts

STATUSES = ("tentative", "confirmed", "coasting")
TENTATIVE, CONFIRMED, COASTING = range(3)
ID, STATUS, DETECTION, NAME = range(4)


class Report(Bundle):
    """The rows of an estimate."""

    t: float
    count: int
    integers: IndexRows
    """By `ID`, `STATUS`, `DETECTION` and `NAME`, which is the scan's row that holds its name."""
    reals: Matrix
    """A row for each of `columns`, and then the entries of the whole covariance."""
    side: int
    """The side of that covariance, or 0 if it is not published."""

    def __init__(self, columns: tuple[str, ...], side: int, classes: Sequence[str] = ()) -> None:
        """The column `class`, if there are `classes`, holds an index into them, or −1."""
        super().__init__(side=side)
        self.columns, self._classes = columns, [*classes, ""]
        self.reserve(0)

    def reserve(self, capacity: int) -> None:
        self.integers = np.zeros((4, capacity), np.int64)
        self.reals = np.zeros((len(self.columns) + self.side**2, capacity))

    def add_to(self, estimate: Estimate, scan: Scan) -> None:
        count, side, columns = self.count, self.side, self.columns
        ids, statuses, detections, names = self.integers[:, :count].tolist()
        estimate["t"] = self.t
        if scan.naming == NAME_EACH:
            estimate["target"] = name_texts(scan.names[names])
        estimate["id"], estimate["status"] = ids, [STATUSES[status] for status in statuses]
        estimate.update(zip(columns, self.reals[: len(columns), :count].tolist(), strict=True))
        if len(self._classes) > 1:
            estimate["class"] = [self._classes[int(index)] for index in estimate["class"]]
        estimate["detection"] = detections
        if side:
            entries = self.reals[len(columns) :, :count]
            estimate["covariance"] = entries.T.reshape(count, side, side).tolist()


class CompiledFilter(Bundle):
    """A subclass adds the filter's state."""

    ready: bool
    """Whether its methods have been compiled and set, and none of them calls Python."""
    size: int
    """How many tracks or targets it holds."""
    fits: Callable[[Scan], bool]
    """Whether `step` can take the scan with no array having to grow, and no limit passed."""
    step: Callable[[Scan], None]
    estimate: Callable[[Scan], None]
    """Fill in `report` for the targets that a scan names, or for the unnamed ones."""
    report: Report
