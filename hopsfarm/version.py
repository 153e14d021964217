"""Version numbers."""

__version__ = "0.1.0"

# Raised whenever the same job, settings and seed would give other trajectories. Their mean stays the same,
# so older runs still resume and merge.
ENGINE_VERSION = 3
