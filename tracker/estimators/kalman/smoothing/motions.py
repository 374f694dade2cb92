"""How tracklets move while they are stitched: as the tracker's targets do, modes and all.

Stitching filters backwards too, from a start that knows nothing of the velocity. A motion that is
steered, that has a heading in place of a velocity, or that a user wrote need not allow that, so a
constant velocity stands in for it.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from tracker.arrays import Floats
from tracker.estimators.kalman import ekf
from tracker.estimators.kalman.belief import VARIANCE, Belief, Shape, assume_prior
from tracker.estimators.kalman.imm import Mixture
from tracker.estimators.kalman.unnamed.filter import MultiTargetFilter
from tracker.geometry.state_space import StateSpace
from tracker.models.motion.base import GROUPS, FreeMotion, Motion
from tracker.models.motion.calibrating import Calibrating
from tracker.models.motion.kinematic import ConstantVelocity

BATCH = 40
"""Columns of the belief."""
VAGUE = 100.0
"""This many times a new target's variance of velocity is as good as no knowledge of it."""
FOR_EVER = 1e9
"""Seconds, in which any velocity that fades has settled."""
SCALED = ("velocity", "acceleration")
"""The keys of `noise` that an agility multiplies."""


class _Straight(ConstantVelocity):
    every: tuple[str, ...]

    @cached_property
    def names(self) -> tuple[str, ...]:
        return self.every


def tracklet_motions(tracks: MultiTargetFilter, features: Sequence[str]) -> list[Motion]:
    """One for each mode, without the states that are a sensor's errors."""
    motions = [m.inner if isinstance(m, Calibrating) else m for m in tracks.settings.motions]
    if all(isinstance(motion, FreeMotion) and motion.built_in for motion in motions):
        return motions
    axes, powers = tracks.belief.space.axes, tracks.settings.powers
    names = (*axes, *features, *(f"v{axis}" for axis in axes))
    keys = {GROUPS.get(name, name) for name in names}
    noise = {key: math.sqrt(power) for key, power in powers.items() if key in keys}
    power = sum(powers.get(key, 0.0) for key in ("speed", *SCALED))
    noise["velocity"] = math.sqrt(power or _speed_variance(tracks) / 100)
    return [_Straight.model_construct(model="", every=names, noise=noise)]


def _speed_variance(tracks: MultiTargetFilter) -> float:
    """Of a new target. A motion with no speed or velocity has next to none."""
    rows = np.append(tracks.velocity, tracks.belief.space.rows(["speed"]))
    return float(tracks.belief.prior[VARIANCE, rows[rows >= 0]].max(initial=1e-6))


def livelier(motion: Motion, agility: float) -> Motion:
    """The same with so many times the variance in its changes of speed."""
    factor = math.sqrt(agility)
    noise = {key: sigma * factor if key in SCALED else sigma for key, sigma in motion.noise.items()}
    return motion.model_copy(update={"noise": noise})


def new_belief(tracks: MultiTargetFilter, motions: Sequence[Motion]) -> Belief:
    """For a batch of tracklets, with the tracker's prior. It can read any of its states."""
    space = StateSpace.union([motion.state_space for motion in motions])
    n, rows = len(space), tracks.belief.space.rows(space.names)
    prior = np.ascontiguousarray(tracks.belief.prior[:, rows])
    prior[:, rows < 0] = [[0.0], [_speed_variance(tracks)], [0.0]]
    if isinstance(tracks.belief, Mixture) and len(motions) > 1:
        belief: Belief = Mixture(space, Shape(n, n, n), prior, motions, tracks.belief.shares)
        belief.assign(rate=tracks.belief.rate)
    else:
        belief = Belief(space, Shape(n, n, n), prior)
        belief.motion = motions[0].compiled()
        ekf.equip(belief)
    belief.reserve(BATCH)
    assume_prior(belief, 0, belief.capacity)
    belief.adopt(0, belief.capacity)
    for part in belief.parts():
        part.innovation.jacobian[range(n), range(n)] = 1.0
        part.innovation.noise = belief.innovation.noise
    return belief


def unknown_velocity(belief: Belief) -> Floats:
    """By axis, the variance of a velocity that nothing has measured: vague, or where it settles."""
    rows = belief.space.derivative(1)
    rows = rows[rows >= 0]
    vague = belief.covariance[rows, rows, 0] = VAGUE * belief.prior[VARIANCE, rows]
    belief.adopt(0, 1)
    belief.count, belief.transition.dt[0] = 1, FOR_EVER
    belief.predict()
    settled = np.max([part.covariance[rows, rows, 0] for part in belief.parts()], axis=0)
    belief.count = 0
    return np.clip(settled, 1e-8 * vague, vague)
