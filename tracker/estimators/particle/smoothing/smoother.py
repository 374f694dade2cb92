"""Backward simulation: filter forwards, then draw whole trajectories from the end to the start.

    p(xₖ | xₖ₊₁, all readings) ∝ p(xₖ₊₁ | xₖ) · p(xₖ | readings up to k)

This is the smoother of Godsill, Doucet and West (2004). Where a rival took over, trajectories go
back through the rival, and so through the readings that the filter had rejected.

The filter's belief is kept at frames: each time of observation, and enough other times to follow
the odometry and to serve the times that are wanted. Only one stretch of frames is in memory. The
others are filtered again from a snapshot when their turn comes.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from tracker.arrays import Columns, Floats, Ints
from tracker.estimators.base import Progress, Smoothed
from tracker.estimators.particle.filter import ParticleFilter
from tracker.estimators.particle.hypothesis import Sampler
from tracker.estimators.particle.smoothing.backward import Belief, remember
from tracker.estimators.particle.smoothing.extension import assimilate, climb, reverse
from tracker.estimators.particle.summary import scatter_about, summarise
from tracker.models.motion.base import AT_REST, NO_DRIFT, Control, Drift, Motion
from tracker.numerics.functions import wrap
from tracker.readings.measurement import Measurement
from tracker.settings import Settings

FINEST = 0.1
"""Seconds. Between frames that are closer than this, the path is interpolated."""
STRETCH = 200_000_000
"""Bytes of frames in memory."""
INTERVAL = 0.9
"""The probability that the mode switched within the interval that is reported."""


@dataclass(slots=True)
class _Frame:
    t: float
    control: Control
    """Since the frame before, as is `drift`."""
    drift: Drift
    belief: Belief | None
    observations: Sequence[Measurement] = ()
    rival: Belief | None = None
    lost: tuple[float, ...] | None = None
    """`ParticleFilter.lost`, if a rival took over here."""


class BackwardSmoother(Settings):
    """Backward simulation of trajectories through the filter's particles."""

    method: str = "backward"
    """The kind of smoother."""
    trajectories: Annotated[int, Field(ge=10, le=100_000)] = 200
    """The number of trajectories that are drawn."""

    def smooth(
        self,
        forward: ParticleFilter,
        measurements: Sequence[Measurement],
        times: Floats | None,
        progress: Progress,
    ) -> Smoothed:
        motion, weighs = forward.motion, forward.setup.sampler.weighs
        space = motion.state_space
        heard = np.fromiter(((m.t, weighs(m.sensor)) for m in measurements), (float, 2))
        wanted = np.unique(heard[:, 0]) if times is None else times
        if not len(heard):
            return Smoothed(_rows(motion, wanted[:0], np.zeros((0, len(space.columns)))))
        if motion.switches:
            frame_times = np.unique(heard[:, 0])
        else:
            needed = np.append(heard[heard[:, 1] > 0, 0], heard[0, 0])
            frame_times = _thin(needed, np.append(heard[:, 0], wanted))
        ends = np.searchsorted(heard[:, 0], frame_times, "right")
        frames = _frames_backwards(forward, measurements, frame_times, ends, progress)
        random = np.random.default_rng(forward.stream.seed)
        angles, equal = space.wraps, np.ones((1, self.trajectories), np.float32)
        path, switched = [], np.full(self.trajectories, math.inf)
        for t, states in self._trajectories(forward.setup.sampler, frames, random):
            mean, spread = np.empty(len(states)), np.empty((space.position.max() + 1,) * 2)
            summarise(states[None], equal, angles, mean, spread)
            scatter_about(states[None], equal, angles, mean, spread)
            path.append(np.array([t, *space.estimate(mean, spread).values()]))
            switched[states[-1] > 0] = t
        if not path:
            return Smoothed(_rows(motion, wanted[:0], np.zeros((0, len(space.columns)))))
        rows = _rows(motion, wanted, _interpolate(motion, np.array(path[::-1]), wanted))
        return Smoothed(rows, _switch(switched) if motion.switches else {})

    def _trajectories(
        self, sampler: Sampler, frames: Iterator[_Frame], random: np.random.Generator
    ) -> Iterator[tuple[float, Floats]]:
        """The time and the trajectories' states at each frame, from the last."""
        motion, states, following = sampler.motion, None, None
        lost_since = rival_since = math.inf
        for frame in frames:
            lost = frame.t >= lost_since
            belief = (frame.rival if frame.t >= rival_since else None) if lost else frame.belief
            if states is None or following is None:
                if belief is None:
                    continue
                states = belief.draw(self.trajectories, random)
            elif belief is None:
                if not motion.switches:
                    dt = following.t - frame.t
                    reverse(motion, states, dt, following.control, following.drift, random)
                    for heard in frame.observations:
                        if match := sampler.matches.get(heard.sensor):
                            climb(motion, match, heard, states, random)
                        else:
                            binding = sampler.bindings[heard.sensor]
                            assimilate(motion, binding, heard, states, random)
            elif not lost and lost_since < math.inf:  # nothing joins this belief to the later one
                states, lost_since = belief.draw(self.trajectories, random), math.inf
            else:
                dt = following.t - frame.t
                states = belief.draw_before(states, dt, following.control, following.drift, random)
            if frame.lost and not lost:
                lost_since, _, rival_since = frame.lost
            following = frame
            yield frame.t, states


def _thin(needed: Floats, optional: Floats) -> Floats:
    """The needed times, and enough of the others that the rest lie in gaps of at most `FINEST`."""
    times = np.union1d(needed, optional)
    keep, last = np.isin(times, needed), -math.inf
    for k, (t, following) in enumerate(zip(times, np.append(times[1:], math.inf), strict=True)):
        if keep[k] or following - last > FINEST:
            keep[k], last = True, t
    return times[keep]


def _frames_backwards(
    forward: ParticleFilter,
    measurements: Sequence[Measurement],
    times: Floats,
    ends: Ints,
    progress: Progress,
) -> Iterator[_Frame]:
    """A frame for each of `times`. `ends` says how many measurements have come by then."""

    def frame(k: int) -> _Frame:
        t = float(times[k])
        if not (ends[k] or (forward.started and forward.t is not None)):
            return _Frame(t, AT_REST, NO_DRIFT, None)
        own = [measurements[index] for index in range(ends[k - 1] if k else 0, ends[k])]
        observations = [measurement for measurement in own if not forward.steer(measurement)]
        for observation in observations:
            forward.fuse(observation)
        if forward.t != t:
            forward.predict(t)
        offset, lost, rival = forward.stream.uniform(), forward.lost, forward.rival
        lost = lost if lost and lost[1] == t else None
        found = _Frame(t, forward.control, forward.drift, None, observations, lost=lost)
        if forward.started:
            found.belief = remember(forward.motion, forward.hypothesis.particles, offset)
        if rival and rival.hypothesis.first_time is None:
            found.rival = remember(forward.motion, rival.hypothesis.particles, offset)
        return found

    checkpoints, size = [(0, forward.snapshot())], 0
    stretch: list[_Frame] = []
    for k in range(len(times)):
        if size > STRETCH:
            checkpoints.append((k, forward.snapshot()))
            stretch, size = [], 0
        stretch.append(frame(k))
        size += sum(belief.size for belief in (stretch[-1].belief, stretch[-1].rival) if belief)
        progress(0.5 * k / len(times))
    end = len(times)
    while checkpoints:
        first, snapshot = checkpoints.pop()
        if not stretch:
            forward.restore(snapshot)
            stretch = [frame(k) for k in range(first, end)]
        while stretch:
            yield stretch.pop()
            progress(1 - 0.5 * (first + len(stretch)) / len(times))
        end = first


def _interpolate(motion: Motion, path: Floats, times: Floats) -> Floats:
    """The columns of `path` but the first, which is the time, at other times."""
    columns = []
    for k, values in enumerate(path.T[1:]):
        if k < len(motion.names) and motion.names[k] in motion.angles:
            columns.append(wrap(np.interp(times, path[:, 0], np.unwrap(values))))
        else:
            columns.append(np.interp(times, path[:, 0], values))
    return np.transpose(columns)


def _rows(motion: Motion, times: Floats, values: Floats) -> Columns:
    return {"t": times, **dict(zip(motion.state_space.columns, values.T, strict=True))}


def _switch(times: Floats) -> dict[str, float]:
    """The findings, given when each trajectory is first in mode 1."""
    findings = {"switch_probability": float(np.isfinite(times).mean())}
    shares = {"": 0.5, "_earliest": (1 - INTERVAL) / 2, "_latest": (1 + INTERVAL) / 2}
    for suffix, share in shares.items():
        if math.isfinite(t := np.quantile(times, share, method="inverted_cdf")):
            findings[f"switch_time{suffix}"] = float(t)
    return findings
