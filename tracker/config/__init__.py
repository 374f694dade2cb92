"""The config: its shape, and how it is found, read and changed."""

from tracker.config.loading import find_config, load_config, parse_overrides
from tracker.config.schema import Config, build_config

__all__ = ["Config", "build_config", "find_config", "load_config", "parse_overrides"]
