"""Keeping a doubtful track's alternatives apart, under probabilistic association.

Merging the outcomes of a scan suits a track that is nearly sure of its detection. In dense clutter
a new track is not, and merging would blur it until it never confirms. So each detection instead
continues the tentative track that claims it most, as a track of its own with the probability of all
those claims, and the tentative track lives on as having been missed (the measurement-oriented form
of Williams, 2015).
"""

from tracker.estimators.kalman.belief import copy_track
from tracker.estimators.kalman.unnamed.tracks import Tracks, copy_record
from tracker.estimators.report import TENTATIVE
from tracker.jit import routine


@routine
def branch(tracks: Tracks) -> None:
    """Append branches to the tracks, each with the one pair that it stands for."""
    belief = tracks.belief
    pairs = tracks.hypotheses
    records = tracks.records
    count = tracks.belief.count
    claims, strongest, claimant = pairs.price, pairs.length, pairs.links[0]
    likeliest, heir = tracks.scratch[0], tracks.source  # of each track's outcomes
    for j in range(pairs.columns):
        claims[j], strongest[j], claimant[j] = 0.0, 0.0, -1
    for i in range(count):
        if records[i]["status"] == TENTATIVE and records[i]["existence"] > 0:
            missed = (1 - pairs.detected[i]) * pairs.existence_if_missed[i]
            for e in range(pairs.start[i], pairs.start[i + 1]):
                j, claim = pairs.column[e], pairs.weight[e] * (pairs.detected[i] + missed)
                claims[j], pairs.weight[e] = claims[j] + claim, 0.0
                if claim > strongest[j]:
                    strongest[j], claimant[j] = claim, i
            likeliest[i], heir[i], pairs.existence_if_missed[i] = missed, i, missed
            pairs.detected[i], pairs.chosen[i] = 0.0, -1
    for j in range(pairs.columns):
        i, new, end = claimant[j], pairs.unassigned[j] * pairs.novelty[j], belief.count
        if strongest[j] <= new or end >= tracks.rules.most:
            pairs.unassigned[j], pairs.novelty[j] = 1.0, new + claims[j]
            continue
        copy_track(belief, end, i)
        for row in range(len(belief.work)):
            belief.work[row, end] = belief.work[row, i]
        copy_record(tracks, end, i)
        e = pairs.start[end]
        records[end]["id"], records[end]["serial"] = 0, tracks.started
        pairs.column[e], pairs.weight[e], pairs.start[end + 1], pairs.chosen[end] = j, 1.0, e + 1, e
        pairs.detected[end], pairs.existence_if_missed[end] = new + claims[j], 0.0
        pairs.in_view[end], pairs.unassigned[j] = pairs.in_view[i], 0.0
        if strongest[j] > likeliest[i]:  # the likeliest outcome carries on the track's identity
            this, other = records[end], records[heir[i]]
            this["id"], other["id"] = other["id"], this["id"]
            this["serial"], other["serial"] = other["serial"], this["serial"]
            likeliest[i], heir[i] = strongest[j], end
        tracks.started += 1
        belief.count += 1
