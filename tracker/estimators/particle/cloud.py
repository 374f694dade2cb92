"""One target's particles, and what can be done to them without knowing a sensor."""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from tracker.arrays import Floats, Indices, Reals
from tracker.estimators.base import State
from tracker.estimators.particle import weights
from tracker.estimators.particle.clusters import Clusters, looks_gaussian
from tracker.estimators.particle.jitter import Jitter, bandwidth, set_width
from tracker.estimators.particle.particles import Particles, Task, each_block, shape_of, singles
from tracker.estimators.particle.random import RandomStream, draw_normal, reserve, uniform
from tracker.estimators.particle.summary import Summary, average, summarise
from tracker.estimators.particle.weights import FAVOURED, NOTHING, TRIED, WEIGHT
from tracker.jit import routine, subroutine, summation
from tracker.jit.bundles import Bundle
from tracker.models.motion.base import Motion
from tracker.models.motion.compiled import CompiledMotion, Stride
from tracker.models.sensing.compiled import Blocks
from tracker.numerics.functions import f32

FARTHEST = 32.0
"""How far a state may stray from its origin before that follows it."""
MOST_SAMPLED = 100_000


class Workspace(Bundle):
    """The shapes of a tracker's clouds, and the scratch space that they share."""

    switches: bool
    floating: Indices
    """The states that count from an origin, so that float32 resolves them."""
    jitter: Jitter
    summary: Summary
    clusters: Clusters
    modes: weights.Modes

    def __init__(
        self, motion: Motion, counts: Sequence[int], columns: int, floating: Iterable[int] = (0, 1)
    ) -> None:
        """For these numbers of particles, the fewest first, and sensors of so many columns."""
        self.motion, self.space, self._columns = motion, motion.state_space, columns
        self.shapes = [*map(shape_of, counts)]
        self.counts = [blocks * width for blocks, width in self.shapes]
        super().__init__(switches=motion.switches, floating=np.array([*floating]))
        self.summary = Summary(self.space.wraps, self.shapes[-1][0])
        self.jitter, self._most = Jitter(len(self.space), RandomStream()), max(self.counts)
        if motion.switches:
            self.modes = weights.Modes(favour=weights.favour_modes, undo=weights.undo_favour)
        else:
            self.clusters = Clusters(self.space, self._most, self.jitter)
        self._scratch = [singles(rows * self._most) for rows in (1, 1, 1, columns, 2)]
        self._parents = np.zeros(max(self._most, MOST_SAMPLED) + 1, np.uint32)
        self._shares = np.zeros(1024, np.int64)

    def generations(self) -> list[Particles]:
        """For a new cloud: two for each number, each of which is the other's spare."""
        states, made = len(self.space), []
        memory = [singles(rows * self._most) for rows in (states, states, 1, 1)] + self._scratch
        common: dict[str, Reals] = {
            "angles": self.space.wraps,
            "parents": self._parents,
            "shares": self._shares,
        }
        common["origin"] = np.zeros(states)
        for blocks, width in self.shapes:
            shapes = [(states,)] * 2 + [()] * 5 + [(self._columns,), (2,)]
            *sides, weight, log_weight, gain, tried, favoured, expected, shifted = (
                flat[: blocks * math.prod(rows) * width].reshape(blocks, *rows, width)
                for flat, rows in zip(memory, shapes, strict=True)
            )
            for state, spare in (sides, sides[::-1]):
                made.append(one := Particles(state=state, spare=spare, end=width, **common))
                one.assign(weight=weight, log_weight=log_weight, tried=tried, favoured=favoured)
                one.assign(gain=gain, blocks=Blocks(state=state, log_weight=gain))
                one.blocks.assign(expected=expected, shifted=shifted)
        return made


class Cloud(Bundle):
    """Its arrays are never replaced: resampling moves on to another of its generations."""

    work: Workspace
    stream: RandomStream
    generations: tuple[Particles, ...]
    at: int
    inheritance: weights.Inheritance
    clustered: bool
    """Whether the belief may be far from Gaussian."""
    log_likelihood: float
    pool: Callable[[], None]
    """Undo what chance has done to the clusters' shares since the weights were last equal."""
    regularise: Callable[[float], None]
    """Part the copies that resampling made, which a model with little noise never would, by so
    many times the best bandwidth. A motion that switches has neither of these."""

    def __init__(self, work: Workspace, stream: RandomStream) -> None:
        super().__init__(work=work, stream=stream, generations=work.generations())
        self.inheritance = weights.Inheritance(run=weights.inherit, generations=self.generations)
        if not work.switches:
            self.assign(pool=_pool, regularise=_regularise)

    @property
    def particles(self) -> Particles:
        return self.generations[self.at]

    def fill(self, columns: Floats) -> None:
        """Start again from these states, (states, count), with equal weights."""
        self._store(columns)
        weights.level(self.particles)
        self.clustered = not self.work.switches

    def columns(self) -> Reals:
        """A copy of the particles as one block, which counts from their origin."""
        return np.concatenate(self.particles.state, axis=1)

    def sample(self, count: int, offset: float = 0.5) -> Floats:
        """So many states of equal weight, (states, count), placed in the world."""
        weights.systematic(particles := self.particles, WEIGHT, count, offset)
        block, column = np.divmod(particles.parents[:count], particles.end)
        return np.ascontiguousarray((particles.state[block, :, column] + particles.origin).T)

    def snapshot(self) -> State:
        particles = self.particles
        arrays = {key: getattr(particles, key).copy() for key in ("state", "log_weight", "weight")}
        x, y, *others = particles.origin.tolist()
        numbers = {"effective": particles.effective, "clustered": self.clustered}
        return arrays | numbers | {"origin": (x, y), "other_origins": others}

    def restore(self, saved: State) -> None:
        self.at = 2 * self.work.counts.index(saved["weight"].size)
        particles, self.clustered = self.particles, saved.get("clustered", False)
        if saved["state"].dtype == f32:
            particles.state[:], particles.origin[:2] = saved["state"], saved["origin"]
            particles.origin[2:] = saved.get("other_origins", 0.0)
        else:  # the first two releases kept users' models in float64
            self._store(np.concatenate(saved["state"], axis=1))
        particles.weight[:], particles.log_weight[:] = saved["weight"], saved["log_weight"]
        particles.effective = saved["effective"]

    def _store(self, columns: Floats) -> None:
        self.at = 2 * self.work.counts.index(columns.shape[1])
        state, origin = self.particles.state, self.particles.origin
        origin[self.work.floating] = columns[self.work.floating].mean(axis=1)
        state[:] = (columns - origin[:, None]).reshape(len(origin), len(state), -1).swapaxes(0, 1)


@subroutine
def present(cloud: Cloud) -> Particles:
    return cloud.generations[cloud.at]


@routine
def renew(cloud: Cloud, by: int, rung: int) -> None:
    """Replace the particles by copies of parents, in the number of this rung of the ladder."""
    cloud.inheritance.elder, young = cloud.at, 2 * rung + 1 - cloud.at % 2
    count = cloud.generations[young].weight.size
    weights.systematic(present(cloud), by, count, uniform(cloud.stream))
    cloud.at = young
    each_block(cloud.inheritance, present(cloud))


@routine
def resample(cloud: Cloud, below: float, look_ahead: bool) -> bool:
    """Resample, if the effective sample size is under this share of the particles.

    Particles of a rare mode are favoured and, with `look_ahead`, so are those with a high gain.
    Their children weigh less in exact proportion, so the belief stays the same.
    """
    old, work = present(cloud), cloud.work
    by, peak, total, effective = WEIGHT, 0.0, 1.0, old.effective
    if look_ahead:
        effective = weights.trial(old, 1.0)
        by, peak, total = TRIED, old.peak, old.total
    if work.switches:
        effective = work.modes.favour(old, by)
        by, total = FAVOURED, work.modes.total
    if effective >= below * old.weight.size or peak < NOTHING / 2:
        return False
    renew(cloud, by, cloud.at // 2)
    new = present(cloud)
    if work.switches:
        total *= work.modes.undo(new)
    else:
        weights.level(new)
    cloud.log_likelihood += peak + math.log(total)
    if look_ahead:
        _inherit_gains(new)
        weights.reweigh(new, -1.0, 0.0)
        cloud.log_likelihood += weights.gained(new)
    return True


@subroutine
def _inherit_gains(particles: Particles) -> None:
    gain, copy, parents, width = particles.gain, particles.tried, particles.parents, particles.end
    for b in range(len(gain)):
        for i in range(width):
            copy[b, i] = gain[b, i]
    for b in range(len(gain)):
        for i in range(width):
            gain[b, i] = copy.flat[parents[b * width + i]]


@routine
def _is_split(cloud: Cloud) -> bool:
    """Find the clusters, about the mean that the jitter holds. False if one Gaussian will do."""
    clusters = cloud.work.clusters
    if looks_gaussian(clusters, present(cloud)):
        return False
    clusters.split(present(cloud))
    return clusters.count > 1


@routine
def _pool(cloud: Cloud) -> None:
    if cloud.clustered:
        average(present(cloud), cloud.work.jitter.moments)
        if _is_split(cloud):
            cloud.work.clusters.pool(present(cloud))


@routine
def _regularise(cloud: Cloud, strength: float) -> None:
    particles, work, jitter = present(cloud), cloud.work, cloud.work.jitter
    reserve(cloud.stream, len(particles.state), jitter.draws)
    average(particles, jitter.moments)
    cloud.clustered = _is_split(cloud)
    if cloud.clustered:
        work.clusters.part(particles, strength)
    else:
        fit_kernel(cloud, strength * bandwidth(particles.weight.size, len(particles.angles)))
        each_block(jitter, particles)
    follow(cloud)


@routine
def fit_kernel(cloud: Cloud, width: float) -> None:
    """Set the jitter to so many standard deviations of the belief, or of its strongest peak."""
    work = cloud.work
    peaks = summarise(work.summary, present(cloud), work.jitter.moments, len(work.jitter.root))
    # Shrinking makes up for the jitter's variance, but would drag separate peaks together.
    set_width(work.jitter, width, not peaks)


@summation
def follow(cloud: Cloud) -> bool:
    """Move the origin to the mean, if that is far enough to matter. Returns False if the particles
    have spread past all meaning."""
    state, weight = present(cloud).state, present(cloud).weight
    for s in cloud.work.floating:
        mean = square = f32(0)
        for b in range(len(state)):
            for i in range(state.shape[2]):
                mean += weight[b, i] * state[b, s, i]
                square += weight[b, i] * state[b, s, i] * state[b, s, i]
        if not square < math.inf:
            return False
        if abs(mean) > FARTHEST:
            present(cloud).origin[s] += mean
            for b in range(len(state)):
                for i in range(state.shape[2]):
                    state[b, s, i] -= mean
    return True


class Movement(Task):
    """One stride of a motion."""

    motion: CompiledMotion
    stride: Stride
    position: Indices
    scatters: bool
    """Whether `run` draws noise."""
    draws: RandomStream

    def __init__(self, motion: CompiledMotion, work: Workspace) -> None:
        super().__init__(run=_move, motion=motion, draws=work.jitter.draws)
        self.position, states = work.space.position, len(work.space)
        self.stride = Stride(noise=work.jitter.moments.covariance.reshape(states, states, 1))


@routine
def _move(movement: Movement, particles: Particles, b: int) -> None:
    if movement.scatters:
        draw_normal(movement.draws, particles, b)
        movement.motion.scatter(particles, b, movement.stride)
    else:
        movement.motion.move(particles, b, movement.stride)


@routine
def scatter(cloud: Cloud, movement: Movement) -> None:
    """Move each particle at random, as the motion says, and add any drift."""
    particles, jitter, stride = present(cloud), cloud.work.jitter, movement.stride
    movement.scatters = not movement.motion.additive
    if movement.scatters:
        reserve(cloud.stream, len(particles.state), movement.draws)
    each_block(movement, particles)
    if movement.motion.additive or stride.position_drift or stride.heading_drift:
        for a in range(len(stride.noise)):
            for b in range(len(stride.noise)):
                stride.noise[a, b, 0] = 0.0
        if movement.motion.additive:
            movement.motion.spread(stride)
        for a in range(len(stride.noise)):
            stride.noise[a, a, 0] += stride.heading_drift * particles.angles[a]
        for a in movement.position:
            stride.noise[a, a, 0] += stride.position_drift
        set_width(jitter, 1.0, False)  # whose covariance is the stride's noise
        reserve(cloud.stream, len(particles.state), jitter.draws)
        each_block(jitter, particles)
