"""Seeded simulators of every kind of sensor, with the truth behind their readings.

They share no mathematics with the filters, so that an error in one cannot hide in the other. The
names in `__all__` are the supported API.
"""

from sensors_sim.robot import Rig
from sensors_sim.simulation import Simulation, simulate

__all__ = ["Rig", "Simulation", "simulate"]
