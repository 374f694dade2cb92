"""Targets that own their detections: those that messages name, or a lone one."""
