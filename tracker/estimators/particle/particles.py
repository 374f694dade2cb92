"""Weighted particles as routines see them, and the sharing of their blocks among threads.

Particles are columns, in blocks of equal width that models take one at a time. The blocks depend
only on the number of particles, so results are the same however many threads share them.
"""

import math
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np

from tracker.arrays import Flags, Indices, Ints, Reals, Singles
from tracker.jit import subroutine
from tracker.jit.bundles import Bundle
from tracker.jit.lanes import aligned
from tracker.jit.threads import share
from tracker.models.motion.compiled import Swarm
from tracker.models.sensing.compiled import Blocks

WIDEST_BLOCK = 65_536
THREADED_BLOCKS = 6
"""With fewer blocks, handing them to threads costs more than it saves."""


class Particles(Swarm):
    """Weights are (blocks, width), and sum to 1. A sample of them has only the first few fields."""

    weight: Singles
    angles: Flags
    """By state: whether it is averaged on the circle."""
    first: int
    end: int
    """The columns of each block that count: all of them, except in a sample."""
    log_weight: Singles
    effective: float
    """The effective sample size."""
    blocks: Blocks
    """The same states, as sensors take them."""
    gain: Singles
    """Their `log_weight`: the log of what each weight is about to be multiplied by."""
    tried: Singles
    peak: float
    total: float
    """These three are left by a `trial`."""
    favoured: Singles
    parents: Annotated[Ints, np.uint32, 1]
    shares: Indices
    """These three are scratch for resampling."""


class Task(Bundle):
    """Work that is done a block at a time. A subclass adds what it needs to know."""

    run: Callable[[Particles, int], None]
    share: Callable[[Particles], None]

    def __init__(self, **fields: Any) -> None:
        super().__init__(share=_share, **fields)


def _share(task: Task, particles: Particles) -> None:
    share(lambda b: task.run(particles, b), len(particles.state), len(particles.state))


@subroutine
def each_block(task: Task, particles: Particles) -> None:
    if len(particles.state) >= THREADED_BLOCKS:
        task.share(particles)
    else:
        for b in range(len(particles.state)):
            task.run(particles, b)


def shape_of(count: int) -> tuple[int, int]:
    """The blocks, and their even width, that hold at least so many particles."""
    blocks = math.ceil(count / WIDEST_BLOCK)
    return blocks, 2 * math.ceil(count / blocks / 2)


def singles(*shape: int) -> Reals:
    """Zeros in float32, aligned for vector instructions."""
    size = math.prod(shape)
    return aligned((size // 2 + 1,)).view(np.float32)[:size].reshape(shape)


def new_sample(angles: Flags, capacity: int, blocks: int = 1) -> Particles:
    """Room for particles that are only to be looked at."""
    state, weight = singles(blocks, len(angles), capacity), singles(blocks, capacity)
    return Particles(state=state, weight=weight, angles=angles, end=capacity)
