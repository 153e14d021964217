"""A job's settings, and its trajectories as work for the farm."""

from hopsfarm.simulation.choice import choose_settings
from hopsfarm.simulation.settings import Settings, comparable_settings
from hopsfarm.simulation.simulation import Simulation

__all__ = ["Settings", "Simulation", "choose_settings", "comparable_settings"]
