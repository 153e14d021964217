"""The exact thermal state of a few sites in the real bath, which a long wait must reach.

It is the imaginary leg of the paths alone. With the reorganization taken out, its noise is a real phase.
"""

import math

import numpy as np
from scipy import fft

from hopsfarm.bath.complex_time import LineShape
from hopsfarm.bath.spectrum import thermal_energy
from hopsfarm.model.bath import Bath
from hopsfarm.model.model import Model
from hopsfarm.propagation.evolution import Evolution
from hopsfarm.units import HBAR

_PATHS = 32  # for each realisation; the ratio to their trace then keeps a bias under 0.1%
_MOST_SLICES = 160  # as at 20 K; colder paths are too few for their ratio
_LARGEST_VARIANCE = 2.5  # of the summed phase; beyond it the paths of a self-trapped state cancel


class Equilibrium:
    def __init__(self, bath: Bath, step: float) -> None:
        """A slice is no longer than `step` (fs)."""
        beta = 1 / thermal_energy(bath.temperature)
        baths = [LineShape(kind, bath.temperature, step) for kind in bath.kinds]
        self.slices = max(8, math.ceil(beta * HBAR / step))
        self._length, depths = beta / self.slices, np.linspace(0, beta, self.slices + 1)
        self._relaxation = np.array([own.reorganization for own in baths])
        g = np.array([own(np.zeros(1), -1j * HBAR * depths)[0].real for own in baths])
        g += np.outer(self._relaxation, depths)
        self._filters = np.sqrt(fft.rfft(np.c_[2 * g[:, 1], np.diff(g, 2)]).real.clip(0))
        summed = self._filters[:, 1:] / (2 * np.sin(np.pi * fft.rfftfreq(self.slices)[1:]))
        variance = 2 * np.square(summed).sum(axis=1) / self.slices
        self.is_sure = self.slices <= _MOST_SLICES and variance.max() <= _LARGEST_VARIANCE

    def populations(self, model: Model, offsets: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """By site, as the mean over the (sites, realisations) `offsets` of the energies."""
        kinds, count = model.bath.kind_of_site, model.sites
        relaxed = model.remade(energies=model.system.energies - self._relaxation[kinds])
        evolution = Evolution(relaxed.hamiltonian(relaxed.system.energies.min()), dense=True)
        half, whole = (evolution.matrix(-1j * share * self._length).real for share in (0.5, 1))
        normals = random.standard_normal((count, offsets.shape[1], _PATHS // 2, self.slices))
        phases = fft.irfft(fft.rfft(normals) * self._filters[kinds, None, None], self.slices)
        static = np.exp(-self._length * (offsets - offsets.min(axis=0)))[:, :, None, None]
        # The opposite noise gives the conjugate, so the real part holds both.
        factors = np.moveaxis(static * np.exp(-1j * phases), 3, 0)[..., None]
        state = factors[0] * half[:, None, None]
        for factor in factors[1:]:
            state = factor * (whole @ state.reshape(count, -1).view(float)).view(complex).reshape(state.shape)
            state /= abs(state[:, :, :1]).max(axis=(0, 3), keepdims=True)
        sums = np.einsum("nk,krn->rn", half, state.real.sum(axis=2))
        return (sums / sums.sum(axis=1, keepdims=True)).mean(axis=0)
