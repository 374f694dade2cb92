"""Giving a tracker its lookout, and that the platforms whose approaches it warns of."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from tracker.arrays import Floats
from tracker.config import Config
from tracker.engine.carrier import motion_of
from tracker.engine.tracker import Tracker
from tracker.errors import Refusal
from tracker.events.lookout import Lookout
from tracker.events.settings import Questions
from tracker.readings.earth import Earth

IDLE = 600.0
"""Seconds for which a silent named target is remembered, unless its tracker sets an `idle`."""


def new_lookout(
    config: Config, tracker: str, questions: Questions, earth: Earth | None, live: bool
) -> Lookout:
    """For a tracker's `live` estimates, or else for its smoothed ones."""
    settings = config.trackers[tracker]
    lookout = Lookout(tracker, questions, earth, config.metre, len(config.context(tracker).sensors))
    lookout.idle = settings.idle if settings.fixes_idle else IDLE
    if life := getattr(settings, "life", None):
        lookout.coast = life.coast
        lookout.lead = life.hits if live and not settings.lag else 0
    return lookout


def post_lookouts(config: Config, trackers: Mapping[str, Tracker], earth: Earth | None) -> None:
    for name, tracker in trackers.items():
        if not any(questions := config.questions(name)):
            continue
        lookout = new_lookout(config, name, questions, earth, live=True)
        lookout.fit(tracker.targets.filter(False).report)
        for platform in filter(None, (a.platform for a in questions.approaches.values())):
            lookout.platforms[platform] = (
                partial(_locate, trackers[platform])
                if platform in trackers
                else partial(lookout.locate_sensor, tracker.clock.ranks[platform])
            )
        tracker.assign(lookout=lookout, watched=True)


def _locate(tracker: Tracker, t: float) -> Floats | None:
    try:
        mean, _ = motion_of(tracker, t)
    except Refusal:
        return None
    return np.array([mean.get(name, 0.0) for name in ("x", "y", "z", "vx", "vy", "vz")])
