"""Keeping a doubtful track's alternatives apart, under probabilistic association.

Merging the outcomes of a sweep suits a track that is nearly sure of its detection. In dense clutter
a new track is not, and merging would blur it until it never confirms. So each detection instead
continues the tentative track that claims it most, as a track of its own with the probability of all
those claims, and the tentative track lives on as having been missed (the measurement-oriented form
of Williams, 2015).
"""

import numpy as np

from tracker.arrays import Floats, Ints, Records
from tracker.estimators.kalman.gaussians import Gaussians
from tracker.estimators.kalman.ledger import TENTATIVE, Ledger
from tracker.estimators.kalman.pairs import Pairs
from tracker.numerics import kernel


def branch(belief: Gaussians, ledger: Ledger, p: Pairs, rows: int, room: int) -> None:
    """Append at most `room` branches to the tracks, each with the one pair that it stands for."""
    count, parents = belief.count, np.empty(rows, np.int64)
    added = _branch(
        count,
        min(rows, room),
        rows,
        ledger.tracks,
        ledger.existence,
        ledger.counts,
        p.start,
        p.detection,
        p.weight,
        p.visible,
        p.unseen,
        p.held,
        p.best,
        p.free,
        p.novelty,
        parents,
    )
    belief.duplicate(parents[:added])


@kernel
def _branch(
    count: int,
    room: int,
    rows: int,
    tracks: Records,
    existence: Floats,
    counts: Ints,
    start: Ints,
    detection: Ints,
    weight: Floats,
    visible: Floats,
    unseen: Floats,
    held: Floats,
    best: Ints,
    free: Floats,
    novelty: Floats,
    parents: Ints,
) -> int:
    claims, strongest, claimant = np.zeros(rows), np.zeros(rows), np.full(rows, -1)
    likeliest, heir = np.zeros(count), np.arange(count)  # of each track's outcomes
    for i in range(count):
        if tracks[i].status == TENTATIVE and existence[i] > 0:
            missed = (1 - held[i]) * unseen[i]
            for e in range(start[i], start[i + 1]):
                j, claim = detection[e], weight[e] * (held[i] + missed)
                claims[j], weight[e] = claims[j] + claim, 0.0
                if claim > strongest[j]:
                    strongest[j], claimant[j] = claim, i
            likeliest[i], unseen[i], held[i], best[i] = missed, missed, 0.0, -1
    end = count
    for j in range(rows):
        i, new = claimant[j], free[j] * novelty[j]
        if strongest[j] <= new or end - count >= room:
            free[j], novelty[j] = 1.0, new + claims[j]
            continue
        tracks[end], existence[end], parents[end - count] = tracks[i], existence[i], i
        tracks[end].id, tracks[end].serial = 0, counts[0]
        counts[0] += 1
        detection[start[end]], weight[start[end]], start[end + 1] = j, 1.0, start[end] + 1
        held[end], unseen[end], visible[end] = new + claims[j], 0.0, visible[i]
        best[end], free[j] = j, 0.0
        if strongest[j] > likeliest[i]:  # the likeliest outcome carries on the track's identity
            this, other = tracks[end], tracks[heir[i]]
            this.id, other.id = other.id, this.id
            this.serial, other.serial = other.serial, this.serial
            likeliest[i], heir[i] = strongest[j], end
        end += 1
    return end - count
