"""Small jobs, and measurements of them from closed forms."""

import numpy as np

from hopsfarm.units import BOLTZMANN, HBAR

MODE = {"modes": {"rows": [[150, 0.4]], "gamma": 0}}
WARM = {"temperature": 200, "components": [{"drude_lorentz": {"reorganization": 30, "gamma": 100}}]}
TRIMER = {
    "hamiltonian": [[12400, 70, -20], [70, 12550, 50], [-20, 50, 12700]],
    "dipoles": [[1, 0, 0], [0.3, 0.9, 0.2], [-0.2, 0.5, 0.8]],
    "positions": [[0, 0, 0], [2, 1, 9], [9, -3, 4]],
    "disorder": {"sigma": 50},
}
FREQUENCY = np.linspace(11900, 13300, 141)


def monomer_line(frequency, energy, sigma, huang_rhys, temperature, emits=False):
    """Of one undamped mode at 150 cm⁻¹, under Gaussian disorder."""
    t, omega = np.linspace(0, 8 / sigma, 2000), 150.0
    coth = 1 / np.tanh(omega / (2 * BOLTZMANN * temperature))
    g = huang_rhys * (coth * (1 - np.cos(omega * t)) + (-1j if emits else 1j) * np.sin(omega * t))
    response = np.exp(-g - (sigma * t) ** 2 / 2)
    return HBAR * np.trapezoid(
        (np.exp(1j * np.outer(frequency - energy + huang_rhys * omega, t)) * response).real, t
    )


def monomer(data, vary, **system):
    system = {"chain": {"sites": 1}, "energies": 12500, "disorder": {"sigma": 70}} | system
    return {
        "system": system,
        "bath": {"temperature": 77, "components": [MODE]},
        "fit": {"data": data, "vary": vary},
    }


def measured(intensity, seed=0, axis=FREQUENCY, size=0.01):
    """Rows with a peak of 1, and white noise."""
    noise = np.random.default_rng(seed).normal(0, size, len(axis))
    return np.c_[axis, intensity / abs(intensity).max() + noise]


def static_spectra(system, realisations=40_000):
    """Without a bath, by diagonalising. The mean of the disorder gives each exciton a Gaussian line."""
    mu, r = np.array(system["dipoles"]), np.array(system["positions"], float)
    normals = np.random.default_rng(5).standard_normal((realisations, len(mu)))
    normals -= normals.mean(axis=1, keepdims=True)
    sigma = system["disorder"]["sigma"]
    energies, states = np.linalg.eigh(system["hamiltonian"] + sigma * normals[:, None] * np.eye(len(mu)))
    chirality = np.einsum("mna,mna->mn", r[:, None] - r, np.cross(mu[:, None], mu))
    found, grid = {}, np.arange(11500, 13700.0)
    lines = np.exp(-((FREQUENCY[:, None] - grid[:-1] - 0.5) ** 2) * len(mu) / (2 * sigma**2))
    for name, matrix, power in ("absorption", mu @ mu.T, 1), ("circular_dichroism", chirality, 2):
        strengths = np.einsum("rmk,mn,rnk->rk", states, matrix, states)
        found[name] = lines @ np.histogram(energies, grid, weights=strengths)[0] * FREQUENCY**power
    return found


def static_trimer(**fit):
    data = [
        {"signal": n, "rows": measured(s, k, size=0.02)}
        for k, (n, s) in enumerate(static_spectra(TRIMER).items())
    ]
    keys = {"data": data, "vary": {"system.energies": {"min": 12300, "max": 12800}}} | fit
    return {"system": TRIMER, "bath": {"temperature": 77, "components": []}, "fit": keys}
