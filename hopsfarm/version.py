"""Version numbers."""

__version__ = "0.1.0"

# Raised whenever the same job, settings and seed would give other trajectories.
ENGINE_VERSION = 1
