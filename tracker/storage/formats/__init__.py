"""Recordings that other programs wrote, as messages. One file a format."""
