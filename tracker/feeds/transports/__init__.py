"""Transports only move bytes. Each raises `OSError` when it is cut, and is then opened anew."""
