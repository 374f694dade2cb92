"""A copy of a scan for Python: what smoothers keep, and what your own models are given."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from tracker.arrays import Floats

Place = tuple[float, ...]
"""x, y and heading, in the world's frame. A sensor that is `spatial` adds z, pitch and roll."""


@dataclass(slots=True, eq=False)
class Measurement:
    """A message as estimators see it."""

    sensor: str
    t: float
    seq: int | None
    target: str | tuple[str, ...] | None
    """Whose it is: one name for all rows, or one for each."""
    pose: Place
    values: Floats
    """Shape (columns, detections), in the order of the sensor's `columns`. Contiguous, and never
    written to."""
    absent: tuple[str, ...] = ()
    """Optional columns that this message lacks. Their values mean nothing."""
    fresh: bool = True
    """False when it is run again, because a late message was put before it."""
    variance: Floats | None = None
    """By column: what this message adds to the noise, as when its sensor's pose is uncertain."""

    @property
    def added(self) -> Floats:
        """`variance`, or zeros."""
        return np.zeros(len(self.values)) if self.variance is None else self.variance

    def rows(self, chosen: list[int], target: str | None = None) -> "Measurement":
        """Some of the rows, as the measurement of one target."""
        return replace(self, values=self.values.take(chosen, axis=1), target=target)

    def by_target(self) -> Iterator[tuple[str | None, list[int] | None, "Measurement"]]:
        """Each target, its rows if the message has a column of names, and its own measurement."""
        if not isinstance(self.target, tuple):
            yield self.target, None, self
            return
        rows: dict[str, list[int]] = {}
        for row, name in enumerate(self.target):
            rows.setdefault(name, []).append(row)
        for name, chosen in rows.items():
            yield name, chosen, self.rows(chosen, name)
