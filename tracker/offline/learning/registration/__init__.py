"""Registration: the errors of sensors' poses and clocks, from the targets that they share."""
