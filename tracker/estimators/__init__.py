"""Estimators, each with its smoother beside it. To add one, write its package and name it here."""

from typing import Annotated

from pydantic import BeforeValidator, SerializeAsAny

from tracker.estimators.base import Context, TrackerSettings
from tracker.estimators.separate import SeparateTargets
from tracker.estimators.targets import Pooling, Targets
from tracker.settings import Registry

ESTIMATORS = Registry(
    "estimator",
    {
        "kalman": "tracker.estimators.kalman:KalmanSettings",
        "particle": "tracker.estimators.particle:ParticleSettings",
        "grid": "tracker.estimators.grid:GridSettings",
        "fusion": "tracker.estimators.virtual.fusion:FusionSettings",
        "learned": "tracker.estimators.virtual.learned:LearnedSettings",
    },
)

AnyTracker = Annotated[SerializeAsAny[TrackerSettings], BeforeValidator(ESTIMATORS.parse)]


def new_targets(settings: TrackerSettings, context: Context) -> Targets:
    if isinstance(settings, Pooling):
        return settings.pool(context)
    return SeparateTargets(settings, context)
