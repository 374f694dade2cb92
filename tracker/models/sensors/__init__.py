"""Sensor models, one to a file, with the roles and the noise that they share."""
