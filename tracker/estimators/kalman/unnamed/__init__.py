"""Targets that messages do not name, so that detections have to be associated with tracks."""
