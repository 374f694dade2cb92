"""A first config for a table, from its headings and from how its readings move."""

from tracker.offline.starter.draft import starter_config

__all__ = ["starter_config"]
