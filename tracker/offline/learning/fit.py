"""The search for a config's numbers, under whatever loss it is given."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Protocol

import numpy as np

from tracker.arrays import Floats
from tracker.config import Config
from tracker.offline.learning.changes import Changes
from tracker.offline.learning.parameters import Parameter
from tracker.offline.learning.search import Search


class Loss(Protocol):
    pull: float
    """What changing a setting by a factor of e must gain."""
    batches: bool
    """Whether it is rough, and runs many trials at once."""

    def __call__(self, config: Config, trials: Sequence[Changes]) -> Iterable[float]:
        """Of the config with each of these changes. Infinite if they are not allowed."""


def fit(
    loss: Loss,
    config: Config,
    parameters: Sequence[Parameter],
    trials: int,
    broadly: bool = False,
    step: float = 0.7,
    tried: Callable[[Changes], None] = lambda best: None,
) -> Changes:
    """The best changes. With `broadly`, whole groups of settings are first tried at far other
    scales. `tried` is told the best so far after each trial, in case of Ctrl-C."""

    def changes(point: Floats) -> Changes:
        return {p.key: p.value(x) for p, x in zip(parameters, point.tolist(), strict=True) if x}

    def losses(points: Sequence[Floats]) -> Iterator[float]:
        for value in loss(config, [changes(point) for point in points]):
            yield value
            tried(changes(search.best))

    if not parameters:
        return {}
    search = Search(losses, np.full(len(parameters), loss.pull), trials)
    noise, sensor, start = np.transpose(
        [(p.is_noise, p.of_sensor, ".initial." in p.key) for p in parameters]
    )
    groups = [noise | start, noise & sensor, noise & ~sensor, start]
    search.attempt([search.best])
    for group in ([noise & ~sensor, noise] if loss.batches else groups) if broadly else ():
        if group.any():
            search.stride(1.0 * group)
    if loss.batches:
        search.descend(step, reserve=trials * 2 // 3)
        search.evolve(np.flatnonzero(~sensor).tolist(), 0.4, trials // 5, config.seed)
        search.descend(0.3)
    else:
        search.walk(step)
    return changes(search.best)
