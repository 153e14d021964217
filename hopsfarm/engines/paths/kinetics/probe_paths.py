"""The paths of a probe on an excited domain, with ρ = G(−iβ) and G₂ the propagator of two excitations:

    bleach = tr μ⁻ G μ⁺      emission = (tr μ⁺ μ⁻ ρ G†)* / Z      excited absorption = tr μ⁻ G₂ μ⁺ ρ G† / Z

The three share their noise, some of which then cancels in the difference.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hopsfarm.compiled.lanes import COMPLEX
from hopsfarm.engines.paths.kernels import PATHS
from hopsfarm.engines.paths.kinetics.lines import jackknifed
from hopsfarm.engines.paths.kinetics.probe_noise import LoopNoise
from hopsfarm.engines.paths.noise import Segments
from hopsfarm.model.model import Model
from hopsfarm.model.pairs import Pairs
from hopsfarm.signals.two_dimensional import Pathway
from hopsfarm.task import Poll
from hopsfarm.units import HBAR

_AMPLITUDES_AT_ONCE = 50_000  # of a coherence, which then stays in a core's cache
_PHASES_AT_ONCE = 1_000_000  # they take about 30 MB while they are drawn
_STEPS_BETWEEN_POLLS = 8  # up to half a second in the largest block
_DRAWS_FOR_A_SPREAD = 4  # of Z, which they give to 10%
_ROUNDING = 1e-7  # of a dipole; single precision holds no smaller one
# Seconds of a typical core for a complex multiply-add, an amplitude in a step, a phase, and Python in a step.
_PRODUCT, _AMPLITUDE, _PHASE, _PYTHON = 1.5e-10, 3e-9, 4e-8, 2e-5


class _Manifold(NamedTuple):
    half_step: np.ndarray  # exp(−iHΔ/2)
    occupied: np.ndarray  # (states, sites)
    sites: tuple[np.ndarray, ...]  # for each excitation, its site in each state

    def factors(self, by_site: np.ndarray) -> np.ndarray:
        """(states, paths) of one step's noise."""
        return np.asarray(math.prod(by_site[own] for own in self.sites) if self.sites else [[COMPLEX(1)]])


class _Coherence:
    """What the probe makes between two manifolds, with a `dipole` (axes, kets, bras) on the ket's side."""

    def __init__(
        self, ket: _Manifold, bra: _Manifold, dipole: np.ndarray, noise: LoopNoise, kinds: np.ndarray
    ) -> None:
        self._ket, self._bra, self._noise, self._dipole = ket, bra, noise, dipole.swapaxes(0, 1)
        self._out, self._back = (np.array(h @ h, COMPLEX) for h in (ket.half_step, bra.half_step.conj()))
        self._gain = np.array(noise.gain(kinds, ket.occupied, bra.occupied)[:, :, None], COMPLEX)
        self._common = noise.common(kinds, len(ket.sites), len(bra.sites))[:, None]
        detector = ket.half_step @ dipole.conj() @ bra.half_step.conj()
        self._detector = np.array(detector.swapaxes(0, 1), COMPLEX).ravel()

    def follow(self, density: np.ndarray, factors: np.ndarray, poll: Poll) -> np.ndarray:
        """(times, paths), from a density (bras, bras, paths). The state is (kets, axes, bras, paths)."""
        start = _applied(self._ket.half_step.conj(), np.tensordot(self._dipole, density, 1))
        state, paths = np.ascontiguousarray(self._bra.half_step @ start, COMPLEX), density.shape[2]
        readings = [self._detector @ state.reshape(-1, paths)]
        for step, (out, back) in enumerate(zip(*self._noise.legs(factors)[1:], strict=True), 1):
            if step % _STEPS_BETWEEN_POLLS == 0:
                poll()
            state = _applied(self._out, state)
            state = self._back @ state if self._bra.sites else state
            state *= (self._ket.factors(out)[:, None] * self._bra.factors(back) * self._gain)[:, None]
            if step % self._noise.contour.substeps == 0:
                readings.append(self._detector @ state.reshape(-1, paths))
        return np.array(readings) * self._common


class Block:
    """`owners` are the domains of its `sites`. The excited one comes first."""

    def __init__(
        self, model: Model, sites: np.ndarray, owners: np.ndarray, pathways: Sequence[Pathway]
    ) -> None:
        own = model.patch(sites)
        self._sites, self._kinds, self._pathways = sites, own.bath.kind_of_site, pathways
        self._within, self._excited = owners[:, None] == owners, int(np.count_nonzero(owners == owners[0]))
        self._pairs = Pairs(own.system, "excited_absorption" in pathways)
        self._reached = np.flatnonzero(self._pairs.first < self._excited)
        self.pairs = len(self._reached)
        self._amplitudes = 3 * (self._excited * (self.pairs + 1) + len(sites))

    def seconds(self, segments: Segments) -> float:
        """Counted, for one draw."""
        sites, count = len(self._sites), segments.slices + 2 * segments.steps
        real = segments.steps * self._amplitudes * (_AMPLITUDE + _PRODUCT * (self.pairs + sites))
        imaginary = 2 * segments.slices * self._excited**2 * (_AMPLITUDE + _PRODUCT * self._excited)
        noise = sites * count * (_PHASE + count * _PRODUCT / 4)
        return 2 * PATHS * (real + imaginary + noise) + _PYTHON * segments.steps

    def _hamiltonian(self, model: Model, shifts: np.ndarray) -> np.ndarray:
        return model.patch(self._sites).hamiltonian().toarray() * self._within + np.diag(shifts[self._sites])

    def _thermal(self, hamiltonian: np.ndarray, noise: LoopNoise, factors: np.ndarray) -> np.ndarray:
        """ρ as (sites, sites, paths), up to a factor. Its size may outrun single precision."""
        inside = slice(self._excited)
        half = _half_step(hamiltonian[inside, inside], noise.segments.legs[0])
        first, *rows = noise.legs(factors)[0][:, inside] * noise.thermal_gain(self._kinds[inside])[:, None]
        state, whole = half[:, :, None] * first[:, None], half @ half
        for row in rows:
            state = _applied(whole, state) * row[:, None]
        return _applied(half, state)

    def partitions(
        self, model: Model, shifts: np.ndarray, noise: LoopNoise, random: np.random.Generator
    ) -> np.ndarray:
        """Independent estimates of Z, each from a path and its opposite."""
        factors = noise.draw(random, self._kinds, _DRAWS_FOR_A_SPREAD)
        traces = self._thermal(self._hamiltonian(model, shifts), noise, factors).trace()
        return traces.real.reshape(-1, 2).mean(axis=1)

    def _coherences(
        self, hamiltonian: np.ndarray, dipoles: np.ndarray, noise: LoopNoise
    ) -> dict[Pathway, _Coherence]:
        step, count, inside = noise.segments.legs[2], len(hamiltonian), slice(self._excited)
        ground = _Manifold(np.ones((1, 1)), np.zeros((1, count)), ())
        single = _Manifold(_half_step(hamiltonian, step), np.eye(count), (np.arange(count),))
        excited = _Manifold(
            single.half_step[inside, inside], np.eye(count)[inside], (np.arange(count)[inside],)
        )
        sides: dict[Pathway, tuple[_Manifold, _Manifold, np.ndarray]] = {
            "bleach": (single, ground, dipoles.T[:, :, None]),
            "stimulated_emission": (ground, excited, dipoles[inside].conj().T[:, None]),
        }
        if self.pairs:
            pairs, kept = self._pairs, self._reached
            half = _half_step(pairs.hamiltonian(hamiltonian).toarray()[np.ix_(kept, kept)], step)
            double = _Manifold(half, pairs.occupied[kept], (pairs.first[kept], pairs.second[kept]))
            sides["excited_absorption"] = double, excited, pairs.raising(dipoles)[:, kept, inside]
        return {n: _Coherence(*own, noise, self._kinds) for n, own in sides.items() if n in self._pathways}

    def follow(
        self,
        model: Model,
        shifts: np.ndarray,
        noise: LoopNoise,
        random: np.random.Generator,
        draws: int,
        poll: Poll,
    ) -> np.ndarray:
        """The difference response from two halves of `draws` each, with `shifts` added to the energies."""
        hamiltonian, contour = self._hamiltonian(model, shifts), noise.contour
        centre = hamiltonian.diagonal().mean()
        # The sum over three axes is that over the principal ones, of which a dimer has two.
        axes, sizes, _ = np.linalg.svd(model.system.dipoles[self._sites], full_matrices=False)
        dipoles = (axes * sizes / (sizes[0] or 1))[
            :, : max(1, np.count_nonzero(sizes > _ROUNDING * sizes[0]))
        ]
        coherences = self._coherences(hamiltonian - centre * np.eye(len(hamiltonian)), dipoles, noise)
        phases = len(self._sites) * (noise.segments.slices + 2 * noise.segments.steps)
        at_once = math.ceil(
            min(_AMPLITUDES_AT_ONCE / self._amplitudes, _PHASES_AT_ONCE / phases) / (2 * PATHS)
        )
        # The bleach, Z × (emission − excited absorption), and Z; by time and draw.
        sums = np.zeros((3, contour.points, 2 * draws), complex)
        for first in range(0, 2 * draws, at_once):
            factors = noise.draw(random, self._kinds, min(at_once, 2 * draws - first))
            thermal = self._thermal(hamiltonian, noise, factors)
            size = abs(thermal).max(axis=(0, 1))
            found = np.zeros((3, contour.points, len(size)), complex)
            if own := coherences.get("bleach"):
                found[0] = own.follow(np.ones((1, 1, len(size))), factors, poll)
            if own := coherences.get("stimulated_emission"):
                found[1] = own.follow(thermal / size, factors, poll).conj() * size
            if own := coherences.get("excited_absorption"):
                found[1] -= own.follow(thermal / size, factors, poll) * size
            found[2] = thermal.trace().real
            sums[:, :, first : first + at_once] = found.reshape(3, contour.points, -1, 2 * PATHS).mean(axis=3)
        # The ratio to Z has a bias, which the jackknife removes.
        means = sums.mean(axis=2), sums[:, :, ::2].mean(axis=2), sums[:, :, 1::2].mean(axis=2)
        response = jackknifed([bleach + excited / partition for bleach, excited, partition in means])
        times = contour.spacing * np.arange(contour.points)
        return response * np.exp(-1j * centre * times / HBAR) * sizes[0] ** 2 / 3


def _half_step(hamiltonian: np.ndarray, length: complex) -> np.ndarray:
    """exp(−iH·length/2). Imaginary time counts from the lowest energy, so that no state grows."""
    energies, states = np.linalg.eigh(hamiltonian)
    return states * np.exp(-0.5j * length * (energies - energies[0] * bool(length.imag))) @ states.T


def _applied(matrix: np.ndarray, states: np.ndarray) -> np.ndarray:
    """Along their first axis."""
    return (matrix @ states.reshape(len(states), -1)).reshape(states.shape)
