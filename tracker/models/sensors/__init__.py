"""Sensor models. The file `NAME.py` is the `type` NAME of a config."""
