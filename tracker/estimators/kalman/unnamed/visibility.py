"""Whether each sensor can see each track, as a Markov chain in time (Musicki and Evans, 2004).

Misses are not independent: a target that is behind something, or just outside the view, stays so
for a while. So a track that exists is, for each sensor, visible, occluded or out of view. A run of
misses rules out the first, and after that more misses add nothing, whatever the rate of the scans.

A visible target is occluded at the rate `life.occlusion` / `life.lifetime`, for a mean time of
`life.coast`. Targets enter and leave the view as the predicted chance of being in it changes. With
one sensor nothing can follow them outside, so there each scan asks afresh whether they are in view.
"""

import math

from tracker.estimators.kalman.unnamed.tracks import IN_VIEW, OCCLUDED, VISIBLE, Tracks
from tracker.jit import subroutine


@subroutine
def begin(tracks: Tracks, i: int, sensor: int) -> None:
    """For a new track. The other sensors are as likely to be blocked as at any time."""
    onset = tracks.rules.onset
    for other in range(len(tracks.detectors)):
        sight = tracks.visibility[i, other]
        sight[OCCLUDED] = 0.0 if other == sensor else onset / (onset + 1 / tracks.rules.coast)
        sight[VISIBLE], sight[IN_VIEW] = 1 - sight[OCCLUDED], 1.0


@subroutine
def transition(tracks: Tracks, dt: float) -> tuple[float, float]:
    """The chances that a visible target is occluded after this time, and the reverse."""
    onset, recovery = tracks.rules.onset / tracks.rules.stretch, 1 / tracks.rules.coast
    change = -math.expm1(-dt * (onset + recovery)) / (onset + recovery)
    return onset * change, recovery * change


@subroutine
def predict(
    tracks: Tracks, i: int, sensor: int, in_view: float, hides: float, shows: float
) -> float:
    """Move on to a scan. Returns the probability that the track is visible, if it exists."""
    sight = tracks.visibility[i, sensor]
    flow = sight[VISIBLE] * hides - sight[OCCLUDED] * shows
    visible, occluded, before = sight[VISIBLE] - flow, sight[OCCLUDED] + flow, sight[IN_VIEW]
    if not tracks.rules.onset or len(tracks.detectors) == 1:
        hidden = occluded / (visible + occluded) if occluded > 0 else 0.0
        visible, occluded = in_view * (1 - hidden), in_view * hidden
    elif in_view > before:
        visible += max(1 - visible - occluded, 0.0) * (in_view - before) / (1 - before)
    elif in_view < before:
        visible, occluded = visible * in_view / before, occluded * in_view / before
    sight[VISIBLE], sight[OCCLUDED], sight[IN_VIEW] = visible, occluded, in_view
    return visible


@subroutine
def update(tracks: Tracks, i: int, sensor: int, detected: float) -> None:
    """`detected` is the probability that the scan holds the track's detection, if it exists."""
    sight, p = tracks.visibility[i, sensor], tracks.detectors[sensor].probability
    missed = (1 - detected) / (1 - p * sight[VISIBLE])
    sight[VISIBLE], sight[OCCLUDED] = (
        detected + missed * sight[VISIBLE] * (1 - p),
        missed * sight[OCCLUDED],
    )
    sight[IN_VIEW] += detected * (1 - sight[IN_VIEW])
