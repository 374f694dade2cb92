"""The association of a whole run: who made each detection."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from tracker.arrays import Floats, Ints

Owners = Annotated[NDArray[np.int32], np.int32, 1]
"""int32, since a long run has millions of detections."""


@dataclass
class Ownership:
    """Scan k holds the detections `first[k]` to `first[k+1]`."""

    times: Floats
    first: Ints
    owner: Owners
    """By detection: its track, or −1 for clutter."""
    existence: Floats
    """By track: the probability that it is of a target."""
    leader: Ints
    """By detection: the row of its scan that stands for it, as one of a large target's returns, or
    −1. It is empty unless targets have an extent."""
    surplus: Floats
    """By detection: see `Tracks.surplus`. It is empty unless clutter has a place."""

    def spans(self) -> tuple[Ints, Ints, Ints]:
        """The tracks that have any detection, and the first and last scan of each."""
        tracks, earliest = np.unique(self.owner, return_index=True)
        latest = len(self.owner) - 1 - np.unique(self.owner[::-1], return_index=True)[1]
        born, died = (np.searchsorted(self.first, d, "right") - 1 for d in (earliest, latest))
        return tracks[tracks >= 0].astype(np.int64), born[tracks >= 0], died[tracks >= 0]

    def keep(self, tracks: Ints) -> None:
        """Number these tracks from 0, in this order, and make the others clutter."""
        number = np.full(self.owner.max(initial=0) + 2, -1, np.int32)
        number[tracks] = np.arange(len(tracks))
        self.owner, self.existence = number[self.owner], self.existence[tracks]
