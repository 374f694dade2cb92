"""Poses and state spaces."""
