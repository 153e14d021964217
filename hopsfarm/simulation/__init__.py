"""A job's settings, and its trajectories as work for the farm."""

from hopsfarm.simulation.defaults import choose_settings
from hopsfarm.simulation.settings import Settings
from hopsfarm.simulation.simulation import Simulation

__all__ = ["Settings", "Simulation", "choose_settings"]
