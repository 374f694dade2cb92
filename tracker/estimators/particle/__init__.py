"""The particle filter for one target, and its backward-simulation smoother."""

from tracker.estimators.particle.settings import ParticleSettings

__all__ = ["ParticleSettings"]
