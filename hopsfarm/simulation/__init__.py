"""A job's settings, and its trajectories as work for the farm."""

from typing import Any

from hopsfarm.hops.rules.defaults import choose_settings
from hopsfarm.hops.rules.settings import Settings
from hopsfarm.simulation.simulation import Simulation

__all__ = ["Settings", "Simulation", "choose_settings", "comparable_settings"]


def comparable_settings(stored: dict[str, Any]) -> dict[str, Any]:
    return Settings.from_dict(stored).to_dict()
