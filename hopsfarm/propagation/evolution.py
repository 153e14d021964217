"""exp(−iHΔ)."""

import numpy as np
from scipy.sparse import csr_array


def series_step(hamiltonian: csr_array, radius: float, length: complex, vectors: np.ndarray) -> np.ndarray:
    """exp(−iH·length) on columns by Taylor's series, for eigenvalues within ±`radius` and a short step."""
    total = term = vectors + 0j
    power, remainder = 1, abs(length) * radius
    while remainder > 1e-7:
        term = hamiltonian @ term * (-1j * length / power)
        total, power = total + term, power + 1
        remainder *= abs(length) * radius / power
    return total
