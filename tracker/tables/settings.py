"""The `[table]` section of a config: how to read a user's file."""

from tracker.settings import Settings


class TableSettings(Settings):
    """How to read a table that is not in the standard form."""
