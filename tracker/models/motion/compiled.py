"""A motion model as routines see it."""

from collections.abc import Callable

import numpy as np

from tracker.arrays import IndexRows, Matrices, Matrix, Vector
from tracker.geometry.gaussians import Gaussians
from tracker.jit.bundles import Bundle
from tracker.jit.lanes import aligned


class Transition(Bundle):
    """One step of each column: the caller gives `dt` and `control`, and the model F and Q."""

    dt: Vector
    """Seconds. Negative for a step back in time."""
    control: Matrix
    """(2, capacity): speed and turn rate."""
    jacobian: Matrices
    """F, (states, states, capacity). It starts as zeros, and only this model writes it."""
    noise: Matrices
    """Q, likewise."""

    def reserve(self, states: int, capacity: int) -> None:
        self.dt, self.control = np.zeros(capacity), np.zeros((2, capacity))
        self.jacobian, self.noise = aligned((2, states, states, capacity))


class CompiledMotion(Bundle):
    """A subclass adds the model's constants."""

    linearise: Callable[[Gaussians, Transition], None]
    """Carry each mean on, x ← f(x), and write F and Q."""
    noisy: IndexRows
    """Optional: the row and column of each entry of Q's upper triangle that is not 0. With it…"""
    shears: IndexRows
    """…F adds to one state a multiple of another, for each of these rows and columns in turn."""

    def __init__(self, **fields: object) -> None:
        super().__init__(noisy=np.zeros((0, 2), np.int64), **fields)

    def reserve(self, capacity: int) -> None:
        """Make room for so many columns, if the model keeps any of its own."""
