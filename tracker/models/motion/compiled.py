"""A motion model as routines see it."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from tracker.arrays import Floats, IndexRows, Matrices, Matrix, SingleBlocks, Vector
from tracker.geometry.gaussians import Gaussians
from tracker.jit import kernel, subroutine
from tracker.jit.bundles import Bundle
from tracker.jit.lanes import aligned
from tracker.jit.routines import variant


class Transition(Bundle):
    """One step of each column: the caller gives `dt` and `control`, and the model F and Q."""

    dt: Vector
    """Seconds. Negative for a step back in time."""
    control: Matrix
    """(3, capacity): speed, turn rate and the speed to the left."""
    jacobian: Matrices
    """F, (states, states, capacity). It starts as zeros, and only this model writes it."""
    noise: Matrices
    """Q, likewise."""

    def reserve(self, states: int, capacity: int) -> None:
        self.dt, self.control = np.zeros(capacity), np.zeros((3, capacity))
        self.jacobian, self.noise = aligned((2, states, states, capacity))


class Swarm(Bundle):
    """States in float32, such as particles, in blocks that threads can share."""

    state: SingleBlocks
    """(blocks, states, width)"""
    spare: SingleBlocks
    """In the same shape. For `scatter` it holds standard normal numbers."""
    origin: Vector
    """What to add to a column to place it in the world."""

    def placed(self, b: int) -> Floats:
        """A block in float64 and in the world, as users' models expect it."""
        return self.state[b] + self.origin[:, None]


class Stride(Bundle):
    """One step that all of a swarm takes."""

    dt: float
    speed: float
    turn_rate: float
    speed_left: float
    position_drift: float
    heading_drift: float
    """These five are as of `Steering`."""
    noise: Matrices
    """Q, (states, states, 1)."""


class CompiledMotion(Bundle):
    """A subclass adds the model's constants."""

    linearise: Callable[[Gaussians, Transition], None]
    """Carry each mean on, x ← f(x), and write F and Q."""
    noisy: IndexRows
    """Optional: the row and column of each entry of Q's upper triangle that is not 0. With it…"""
    shears: IndexRows
    """…F adds to one state a multiple of another, for each of these rows and columns in turn."""
    move: Callable[[Swarm, int, Stride], None]
    """Carry one block on, with no noise."""
    speed_left: float
    """Of the step in hand under `@dynamics`, beside its `control`."""
    additive: bool
    """Whether the noise is the same for every state, and is added after the move. If so…"""
    spread: Callable[[Stride], None]
    """…this adds it to Q, which the caller has made zero; and if not…"""
    scatter: Callable[[Swarm, int, Stride], None]
    """…this carries one block on at random."""

    def __init__(self, dynamics: dict[str, Any] | None = None, **fields: Any) -> None:
        """`dynamics` is a function under `@dynamics`. Its methods, and any among the `fields`, then
        wait for `equip`, so that only those in use are compiled."""
        waiting = {"linearise", "spread"} & fields.keys() if dynamics else ()
        self.methods = (dynamics or {}) | {name: fields.pop(name) for name in waiting}
        super().__init__(noisy=np.zeros((0, 2), np.int64), additive="spread" in waiting, **fields)

    def equip(self, *names: str) -> "CompiledMotion":
        self.assign(**{name: self.methods[name] for name in names})
        return self

    def reserve(self, capacity: int) -> None:
        """Make room for so many columns, if the model keeps any of its own."""


def dynamics(function: Callable[..., None]) -> dict[str, Any]:
    """A motion's step, from `function(motion, state, count, dt, control, normal)`.

    That carries the first `count` columns of `state`, in float32 or float64, on in place. `normal`
    holds standard normal numbers in the same shape, or is None for a step with no noise.
    """
    kind: Any = next(iter(inspect.signature(function).parameters.values())).annotation
    step = subroutine(function)

    def move(motion: kind, swarm: Swarm, b: int, stride: Stride) -> None:
        control, motion.speed_left = (stride.speed, stride.turn_rate), stride.speed_left
        step(motion, swarm.state[b], swarm.state.shape[2], stride.dt, control, None)

    def scatter(motion: kind, swarm: Swarm, b: int, stride: Stride) -> None:
        control, motion.speed_left = (stride.speed, stride.turn_rate), stride.speed_left
        step(motion, swarm.state[b], swarm.state.shape[2], stride.dt, control, swarm.spare[b])

    return {"kernel": kernel(function)} | {
        f.__name__: variant(f, function) for f in (move, scatter)
    }
