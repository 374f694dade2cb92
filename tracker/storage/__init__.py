"""Recordings on disk: logs, and tables of measurements."""
