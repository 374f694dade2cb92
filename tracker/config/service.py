"""The sections of a config that only the service reads."""

from tracker.settings import Settings


class ServiceSettings(Settings):
    """How the service runs."""


class LogSettings(Settings):
    """How the service keeps its log."""
