"""Physical constants, in the units used throughout: cm⁻¹, fs and K."""

HBAR = 5308.837458876145  # cm⁻¹·fs
BOLTZMANN = 0.6950348004861274  # cm⁻¹/K
NM_PER_CM = 1e7

# What a table may be given in, the default first.
ENERGY_UNITS = {
    "cm-1": 1.0,
    "eV": 8065.543937349212,
    "meV": 8.065543937349212,
    "THz": 33.3564095198152,
    "hartree": 219474.6313632,
}
LENGTH_UNITS = {"angstrom": 1.0, "nm": 10.0, "bohr": 0.529177210903}
DIPOLE_UNITS = {"debye": 1.0, "au": 2.541746473}  # e·a₀


def whole_steps(length: float, step: float) -> int:
    """How many fit. A step typed to five digits, such as 16.667 for 50/3, still divides its length."""
    count = length / step
    return int(count + min(5e-5 * count, 0.05))
