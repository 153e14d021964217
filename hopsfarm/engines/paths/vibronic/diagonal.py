"""Responses by diagonalisation, for a small system whose bath is a few undamped modes."""

import math
from functools import cached_property

import numpy as np
from scipy.linalg import helmert
from scipy.sparse import csr_array

from hopsfarm.bath.complex_time import LineShape
from hopsfarm.engines.paths.bundle import Patch, columns_of
from hopsfarm.engines.paths.settings import Contour
from hopsfarm.engines.paths.vibronic.basis import Basis
from hopsfarm.engines.paths.vibronic.modes import is_sharp, line_of
from hopsfarm.engines.paths.vibronic.settings import Mode, Size
from hopsfarm.errors import InputError
from hopsfarm.model.problem import Spectra
from hopsfarm.task import Poll
from hopsfarm.units import BOLTZMANN, HBAR

_SECONDS_A_CUBE, _SECONDS_A_PHASE, _OVERHEAD = 2e-10, 4e-8, 2e-4  # of the states; of a state and a time


class Diagonalised:
    """Where the sites are alike, the mean of their modes has a closed form, and one fewer is left of each."""

    def __init__(self, spectra: Spectra, contour: Contour, modes: tuple[Mode, ...], size: Size, patch: Patch):
        self._spectra, self._contour, self._patch = spectra, contour, patch
        model, bath, self.sites = patch.model, patch.model.bath, patch.model.sites
        lines = [line for kind in bath.kinds for line in map(line_of, kind) if line]
        if not is_sharp(bath) or len(lines) != len(modes):
            raise InputError("bath: these settings diagonalise other modes, all of them undamped")
        kinds, self._times = bath.kind_of_site, contour.spacing * np.arange(contour.points)
        shares = [
            helmert(self.sites) if model.common.bath else np.eye(self.sites)[kinds == m.kind] for m in modes
        ]
        mode_of = np.repeat(np.arange(len(modes)), list(map(len, shares)))
        frequency, huang_rhys, _ = np.array(lines)[mode_of].T
        # (oscillators, sites). All count as those of one site, so that the quanta alone bound the basis.
        self._forces = np.concatenate(shares) * (frequency * np.sqrt(huang_rhys))[:, None]
        self._basis = Basis(csr_array((1, 1)), 0 * mode_of, mode_of, modes, size)
        self._levels = self._basis.summed(frequency)
        self.states = self.sites * len(self._basis)
        self._beta = 1 / (BOLTZMANN * max(bath.temperature or 0, 1e-6))
        self.is_exact = not model.system.energy_disorder.own.any()  # and so the same in each draw
        self.seconds = _OVERHEAD + self.states * (
            _SECONDS_A_CUBE * self.states * (self.states + contour.points) + _SECONDS_A_PHASE * contour.points
        )

    @cached_property
    def _hamiltonian(self) -> np.ndarray:
        (lower, upper, value, oscillator), count = self._basis.lowering, len(self._basis)
        matrix = np.kron(self._patch.hamiltonian.toarray(), np.eye(count))
        for site, forces in enumerate(self._forces.T):
            own = slice(site * count, (site + 1) * count)
            block = matrix[own, own]
            block[lower, upper] = block[upper, lower] = value * forces[oscillator]
        return matrix + np.diag(np.tile(self._levels, self.sites))

    @cached_property
    def _frame(self) -> np.ndarray:
        model, cumulant = self._patch.model, self._patch.model.common.cumulant(self._times) + 0j
        if model.common.bath:
            shape = LineShape(model.bath.kinds[0], model.bath.temperature, self._times[-1])
            g = shape(self._times, np.array([-1j * HBAR * self._beta * self._contour.is_steady]))[:, 0]
            cumulant += (g - g[0]) / self.sites
        return np.exp(-cumulant)

    @cached_property
    def _columns(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return columns_of(self._spectra, self._contour.signals, self._patch)

    def _response(self, disorder: np.ndarray) -> np.ndarray:
        (sources, detectors, units), count = self._columns, len(self._basis)
        energies, states = np.linalg.eigh(self._hamiltonian + np.diag(disorder.repeat(count)))
        # The side that is in equilibrium has few states that count.
        start = energies if self._contour.is_steady else self._levels
        weights = np.exp(-self._beta * (start - start.min()))
        held = weights > math.exp(-20)
        weights, by_site = weights[held] / weights.sum(), states.reshape(self.sites, count, -1)
        if self._contour.is_steady:
            energies, levels, by_site = energies[held], self._levels, by_site[:, :, held]
        else:
            levels, by_site, weights = self._levels[held], by_site[:, held], weights[:, None]
        raised, lowered = np.tensordot(sources, by_site, (0, 0)), np.tensordot(detectors, by_site, (0, 0))
        strengths = (raised[:, None] * lowered).sum(axis=0) * weights  # (signals, levels, states)
        excited, ground = (np.exp(-1j * np.outer(own, self._times / HBAR)) for own in (energies, -levels))
        return (((strengths @ excited) * ground).sum(axis=1) * self._frame).T[:, :, None] * units[:, None]

    @cached_property
    def _without_disorder(self) -> np.ndarray:
        return self._response(np.zeros(self.sites))

    def draw(self, random: np.random.Generator, poll: Poll) -> np.ndarray:
        """(points, signals, 1)."""
        poll()
        if self.is_exact:
            return self._without_disorder
        normals = random.standard_normal(self.sites)
        return self._response(self._patch.model.realisation(normals, less_common=True))
