"""Physical constants, in the units used throughout: cm⁻¹, fs and K."""

HBAR = 5308.837458876145  # cm⁻¹·fs
BOLTZMANN = 0.6950348004861274  # cm⁻¹/K
