"""A job's settings, and its trajectories as work for the farm."""

from hopsfarm.hops.rules.defaults import choose_settings
from hopsfarm.hops.rules.settings import Settings
from hopsfarm.simulation.simulation import Simulation

__all__ = ["Settings", "Simulation", "choose_settings"]
