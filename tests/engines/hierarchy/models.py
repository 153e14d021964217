"""Small models for the kernels, built without a job."""

import numba
import numpy as np
from scipy.sparse import csr_array

from hopsfarm.engines.hierarchy.kernel.noise import draw_drive, noise_grid
from hopsfarm.engines.hierarchy.kernel.structures import Aggregate, Bounds, Equations, Modes
from hopsfarm.engines.hierarchy.kernel.trajectory import Trajectory, Workspace
from hopsfarm.sampling.light import Excitation
from hopsfarm.units import HBAR
from tests.engines.hierarchy.transcription import FOLLOWING

DRUDE = (14352 - 1750j, 50)
VIBRATION = (4e4, 30 + 300j)


def chain(sites, coupling=-100):
    return coupling * (np.eye(sites, k=1) + np.eye(sites, k=-1))


def spectra_of(modes):
    def spectrum(omega):
        return np.maximum(sum(2 * (g / HBAR**2 / (gamma / HBAR - 1j * omega)).real for g, gamma in modes), 0)

    return lambda omega: (spectrum(omega), spectrum(-omega), 0 * omega)


def make_model(
    couplings,
    baths=([DRUDE],),
    kinds=None,
    dipoles=None,
    markov=0,
    displaced=True,
    disorder=0,
    spectra=None,
    pseudomodes=0,
):
    sites = len(couplings)
    rows = csr_array(couplings / HBAR)
    dipoles = np.tile([0, 0, 1], (sites, 1)) if dipoles is None else dipoles
    aggregate = Aggregate(
        rows.indptr.astype(np.int64),
        rows.indices.astype(np.int32),
        rows.data,
        40 * np.cos(np.arange(sites)) / HBAR,
        np.full(sites, disorder / HBAR),
        np.array(kinds or [0] * sites, np.int32),
        np.array(dipoles, complex),
        np.empty((0, 3)),
        1.0,
    )
    count = max(map(len, baths))
    table = np.array([[*modes, *[(0, 1)] * (count - len(modes))] for modes in baths], complex)
    g, gamma = table[..., 0] / HBAR**2, table[..., 1] / HBAR
    modes = Modes(g, gamma, np.full(g.shape, 0.36), np.full(len(baths), markov / HBAR), FOLLOWING * displaced)
    modes = modes._replace(pseudomodes=pseudomodes)
    spectra = spectra or [spectra_of(modes) for modes in baths]
    return Equations(aggregate, modes, noise_grid(spectra, 1500 / HBAR, 1500, 400, modes))


def make_engine(model, depth, dt, delta_a=None, delta_s=0.0, shift=np.inf, elements=10**7):
    adaptive = delta_a is not None
    bounds = Bounds(adaptive, depth, elements, (delta_a or 0.0) ** 2, delta_s**2, shift)
    bounds = bounds._replace(discard=0.1, update_every=2, removal_rate=1 / dt, look_ahead=2.0 * dt)
    return Workspace(model, bounds, float(dt))


def trajectory(engine, seed=7):
    return Trajectory(engine, seed, lambda: None)


def excitation(amplitudes):
    sites = np.flatnonzero(amplitudes)
    return Excitation(sites, np.array(amplitudes, complex)[sites])


@numba.njit
def _draw_drives(aggregate, grid, seed, sites, drives):
    for row, site in enumerate(sites):
        energy, disorder = aggregate.energy[site], aggregate.disorder[site]
        draw_drive(grid, aggregate.bath[site], seed, site, energy, disorder, drives[row])


def stored_drive(engine, seed, sites):
    drives = np.empty((len(sites), engine.model.noise.points), np.complex64)
    _draw_drives(engine.model.aggregate, engine.model.noise, seed, np.array(sites), drives)
    return drives.astype(complex)


def drive_of(engine, seed=7):
    """z*(t) - iE of every site, as the kernels draw it."""
    grid = engine.model.noise
    drive = stored_drive(engine, seed, range(len(engine.model.aggregate.energy)))
    to_coefficients = np.linalg.inv(np.vander([-1, 0, 1, 2]))

    def cubic(time):
        point, x = divmod(time / grid.spacing, 1)
        return drive[:, int(point) : int(point) + 4] @ (x ** np.arange(3, -1, -1) @ to_coefficients)

    return cubic
