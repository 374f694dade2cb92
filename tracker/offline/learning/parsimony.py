"""Settings that likelihood cannot judge, chosen so that few tracks explain most detections.

The parts of a large target are each predicted best by a track of their own, so likelihood never
sees that they are one. Here a config costs its detections that no track has as its own, and for
each track half as many as a usual track has. So ending a fragment pays, and merging two targets
that travel together does not.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tracker.arrays import Floats
from tracker.config import Config
from tracker.engine.runs import Run
from tracker.estimators.base import no_progress
from tracker.estimators.kalman.smoothing.ownership import Owners
from tracker.estimators.kalman.smoothing.stitching import stitch
from tracker.estimators.kalman.smoothing.unnamed import follow
from tracker.models.sensing.observer import Observer
from tracker.models.sensing.profile import LENGTHS
from tracker.offline.learning.changes import Changes, changed, rounded
from tracker.offline.learning.revisits import points_of
from tracker.offline.learning.scales import FAR
from tracker.offline.learning.subject import Subject

WIDEST = 0.03
"""The largest size of a target that is tried, as a share of the span of the detections."""
EXTENT = 4.0
"""Sizes between the furthest two returns of one target."""
WORTHWHILE, DOUBLING = 0.07, 0.025
"""The share of the tracks' cost that a size must save: at all, and each time that it doubles."""
LARGE = 8
"""A target of so many times the finest noise is taken to give several returns."""
BESIDE = 0.15
"""The share of the detections that have another beside them, where targets are large."""
OWNED = 0.2
"""Clutter is heavy where tracks hold less than this share of the detections."""
ITERATIONS = 5
HIDDEN = 0.1, 0.7
"""With more `occlusion` than the first, a lost track lingers, so one has to be this sure."""
SHORTENED = 0.9, 10.0
"""With more `occlusion` than the first, which is near its bound, the fit has cut `lifetime` only to
hide targets more often. They stay so many times longer, and a missed track should wait for them."""


class Account(NamedTuple):
    tracks: int
    owned: int

    def saving_over(self, other: "Account") -> float:
        """As a share of what the other's tracks cost. More detections may be only clutter."""
        price = max(other.owned / max(other.tracks, 1) / 2, 1.0)
        saved = price * (other.tracks - self.tracks) + min(self.owned - other.owned, 0)
        return saved / (price * max(other.tracks, 1))


def simplify(subject: Subject) -> dict[str, Changes]:
    """By the words for each: the changes that are called for."""
    observers = [sensor for _, _, sensor in subject.sensors(Observer)]
    if subject.owns_readings:
        # The filter weighs a wild reading by those before it alone.
        wild = any(sensor.tails for sensor in observers) and not any(
            sensor.curved for sensor in observers
        )
        unset = subject.settings.smoother.iterations is None
        return {"": {f"{subject.key}.smoother.iterations": ITERATIONS}} if wild and unset else {}
    if not subject.many or subject.settings.extended or not all(s.locates for s in observers):
        return {}
    found, config, key = dict[str, Changes](), subject.config, subject.key
    if all(sensor.distance_columns for sensor in observers):  # a tone or a direction has no size
        words, changes = _size(subject)
        found[words], config = changes, changed(config, changes)
    settings = subject.settings
    if settings.smoother.hindsight and not settings.association.join:
        plain, stitched = (_account(subject, config, hindsight) for hindsight in (False, True))
        if stitched.saving_over(plain) < -2 * WORTHWHILE:
            words = "no hindsight in association, which here breaks tracks"
            found[words] = {f"{key}.smoother.hindsight": False}
    if settings.life.occlusion > HIDDEN[0] and settings.life.hide < HIDDEN[1]:
        found[""] = found.get("", {}) | {
            f"{key}.life.hide": HIDDEN[1],
            f"{key}.life.confirm": max(HIDDEN[1], settings.life.confirm),
        }
    if settings.life.occlusion > SHORTENED[0]:
        lifetime = rounded(SHORTENED[1] * settings.life.lifetime)
        found[""] = found.get("", {}) | {f"{key}.life.lifetime": lifetime}
    return found | _amid_clutter(subject, config)


def _amid_clutter(subject: Subject, config: Config) -> dict[str, Changes]:
    """Where most detections are false, some line up by chance. The fit takes those for targets
    with short lives, and so the tracks that hold most detections are the better guide."""
    owners = [_owners(subject, config, run) for run in subject.sample.runs(config)]
    lengths = np.concatenate([np.unique(o[o >= 0], return_counts=True)[1] for o in owners])
    if not 0 < lengths.sum() < OWNED * sum(map(len, owners)):
        return {}
    usual = np.quantile(lengths, 0.5, weights=lengths, method="inverted_cdf")
    life = subject.settings.life
    fewest = int(min(usual / 4, life.coast / subject.period + 0.5))
    changes: Changes = {f"{subject.key}.smoother.min_points": max(fewest, 2)}
    longer = max(usual * subject.period / life.lifetime, 1.0)  # as many targets are about as before
    changes[f"{subject.key}.life.lifetime"] = rounded(life.lifetime * longer)
    changes[f"{subject.key}.life.births"] = rounded(life.births / longer)
    changes[f"{subject.key}.association.method"] = "probabilistic"
    return {"probabilistic association and no short tracks, for heavy clutter": changes}


def _size(subject: Subject) -> tuple[str, Changes]:
    """Widen each sensor's noise by the size of a target, from anywhere on which a return may come.

    It is at least what the motion adds between two readings, since a return that wanders over a
    target cannot be told from a target that wanders.
    """
    per_length, spans, fine = {}, [], dict[str, float]()
    for name, key, sensor in subject.sensors(Observer):
        readings = subject.readings(name)[:2]
        distance = max(float(np.median(np.abs(readings[0]))), 1e-9)
        factors = [1.0 if column in LENGTHS else 1 / distance for column in sensor.required]
        for column, factor in zip(sensor.required, factors, strict=True):
            per_length[f"{key}.noise.{column}"] = sensor.noise[column], factor
        fine |= {f"{key}.noise.{c}": f for c, f in subject.sample.scales[name].fine.items()}
        spans.append(np.ptp(np.quantile(readings[0], [0.02, 0.98])))

    def wider(size: float) -> Changes:
        return {key: rounded(math.hypot(noise, size * f)) for key, (noise, f) in per_length.items()}

    def account(changes: Changes) -> Account:
        return _account(subject, changed(subject.config, changes))

    steps = (motion.covariance(subject.period)[0, 0] for motion in _lasting(subject))
    wanders, plain = sorted(map(math.sqrt, steps), reverse=True), account({})
    harmless = (
        length for length in wanders if account(wider(length)).saving_over(plain) > -DOUBLING
    )
    wander = next(harmless, 0.0)
    noises = [noise / factor for noise, factor in per_length.values()]
    size, finest = max(float(np.median(noises)), wander), max(min(noises), wander)
    best, before, most = ("", wider(wander)), account(wider(wander)), WORTHWHILE
    for doublings in range(int(math.log2(WIDEST * max(spans) / size + 1e-9) + 1)):
        words, sized = f"targets of a size near {size:.2g}", wider(size)
        extent = {f"{subject.key}.association.extent": rounded(EXTENT * size, 2)}
        several = f"{words}, with several returns", sized | extent
        is_noise = all(noise <= FAR * fine.get(key, math.inf) for key, noise in sized.items())
        large = _has_several_returns(subject, EXTENT * size)
        for k, (name, changes) in enumerate([(words, sized), several][: 2 if large else is_noise]):
            if (saving := account(changes).saving_over(before) - DOUBLING * (doublings + k)) > most:
                best, most = (
                    several if large and size >= LARGE * finest else (name, changes),
                    saving,
                )
        size *= 2
    return best


def _lasting(subject: Subject) -> list[Any]:
    """The motions, but for a mode that is over at once."""
    settings = subject.settings
    if not isinstance(settings.dwell, dict):
        return [*settings.motions]
    brief = min(2 * subject.period, max(settings.dwell.values()))
    return [mode for name, mode in settings.modes.items() if settings.dwell[name] >= brief]


def _has_several_returns(subject: Subject, extent: float) -> bool:
    """Whether a target so large shows: by detections that often have another beside them, or since
    several sensors each see their side of it."""
    names = [name for name, _, sensor in subject.sensors(Observer) if sensor.locates]
    if len(names) != 1:
        return bool(names)
    heard = [m for m in subject.sample.heard(subject.config, names[0]) if m.values.size]
    sensor: Any = subject.config.sensors[names[0]]
    sweeps = [points_of(sensor, m) for m in heard[:: len(heard) // 200 + 1]]
    return crowded_share(sweeps, extent / 2) > BESIDE


def crowded_share(sweeps: Sequence[Floats], within: float) -> float:
    """Of some sets of points, the share that have another of their set so near."""
    apart = (np.linalg.norm(points[:100, None] - points, axis=2) for points in sweeps)
    return float(np.concatenate([(rows < within).sum(axis=1) > 1 for rows in apart]).mean())


def _owners(subject: Subject, config: Config, run: Run, hindsight: bool = False) -> Owners:
    kalman = config.targets(subject.sample.tracker).tracks  # type: ignore[attr-defined]
    ownership, _ = follow(kalman, run, no_progress)
    if hindsight:
        stitch(kalman, run, ownership, no_progress)
    return ownership.owner


def _account(subject: Subject, config: Config, hindsight: bool = False) -> Account:
    owners = (_owners(subject, config, run, hindsight) for run in subject.sample.runs(config))
    owned = [each[each >= 0] for each in owners]
    return Account(sum(len(np.unique(each)) for each in owned), sum(map(len, owned)))
