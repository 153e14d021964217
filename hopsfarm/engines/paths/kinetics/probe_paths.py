"""The paths of a probe on an excited domain: down to −iβ, out to t₃ on the ket's leg, and back on the bra's.

    bleach = tr μ⁻ G μ⁺      emission = (tr G† μ⁺ μ⁻ ρ)* / Z      excited absorption = tr G† μ⁻ G₂ μ⁺ ρ / Z

with ρ = G(−iβ), and G₂ the propagator of two excitations. No covariance depends on where the contour turns,
so one path serves every t₃. The three share their noise, much of which then cancels in the difference.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import toeplitz

from hopsfarm.bath.complex_time import LineShape
from hopsfarm.compiled.lanes import COMPLEX, REAL
from hopsfarm.engines.paths.kernels import PATHS
from hopsfarm.engines.paths.noise import Segments, alike, coarsened, covariance, factorise
from hopsfarm.engines.paths.settings import Contour
from hopsfarm.model.model import Model
from hopsfarm.model.pairs import Pairs
from hopsfarm.signals.two_dimensional import Pathway
from hopsfarm.task import Poll
from hopsfarm.units import HBAR

_NUMBERS_AT_ONCE = 50_000  # in the pairs' wave functions, which then stay in a core's cache
_FACTORS_AT_ONCE = 2_000_000  # of the noise: 16 MB
_STEPS_BETWEEN_POLLS = 16  # a twentieth of a second for the largest block
_DRAWS_FOR_A_SPREAD = 4  # of Z, which they give to 10%
_ROUNDING = 1e-7  # of a dipole; single precision holds no smaller one
# Counted seconds: of a complex multiply-add, of an amplitude in a step, of a phase, and of Python in a step.
_PRODUCT, _AMPLITUDE, _PHASE, _PYTHON = 1.5e-10, 2e-9, 4e-8, 5e-6
# The excitations on the imaginary leg, the ket's and the bra's: for bleach, emission and absorption.
_EXCITATIONS = np.array([[0, 1, 0], [1, 0, 1], [1, 2, 1]])


class Sums(NamedTuple):
    """Means over some paths."""

    bleach: np.ndarray
    excited: np.ndarray  # Z × (emission − excited absorption)
    partition: float

    @property
    def response(self) -> np.ndarray:
        return self.bleach + self.excited / self.partition


def loop_covariance(bath: LineShape, segments: Segments) -> np.ndarray:
    """Of the imaginary leg, the ket's and the bra's. Both of those are in the order of real time."""
    outward, slices = covariance(bath, segments), segments.slices
    ket, across = outward[slices:, slices:], outward[:slices, slices:]
    column = np.r_[ket[0, 0].real, ket[1:, 0]]
    with_bra = np.vstack([-across, -toeplitz(column.conj(), column)])
    return np.block([[outward, with_bra], [with_bra.T, ket.conj()]])


class LoopNoise:
    """With the white noise and the common mode of `Noise`. `drawn` is the contour on which it is drawn."""

    def __init__(
        self, baths: Sequence[LineShape], temperature: float | None, contour: Contour, drawn: Contour
    ) -> None:
        self.contour, self.segments = contour, contour.segments(temperature)
        own, fine = self.segments, drawn.segments(temperature)
        plain = 1j * np.array([bath.reorganization for bath in baths])
        tuned = plain + np.array(contour.tuning.offsets or [(0, 0)] * len(baths)) @ [1, 1j]
        white = np.column_stack([plain, tuned, -tuned.conj()])
        self.lengths = own.legs[[0, 2, 2]] * [1, 1, -1]  # Δ/ħ, by leg
        self.gain = white * self.lengths  # by kind and leg; it counts the square of a site's excitations
        factors, turn = [], fine.slices + fine.steps
        for bath, by_leg in zip(baths, white * fine.legs[[0, 2, 2]] * [1, 1, -1], strict=True):
            diagonal = np.repeat(2 * by_leg, [fine.slices, fine.steps, fine.steps])
            rows = factorise(
                loop_covariance(bath, fine) + np.diag(diagonal), fine._replace(steps=2 * fine.steps)
            )
            back = coarsened(rows[turn:], fine.without_lead_in(), own.without_lead_in())
            factors.append(np.vstack([coarsened(rows[:turn], fine, own), back]))
        self._factors = [np.vstack([rows.real, rows.imag]).astype(REAL) for rows in factors]
        self._cumulants = [self._common(rows) for rows in factors]

    def legs(self, rows: np.ndarray) -> list[np.ndarray]:
        return np.split(rows, [self.segments.slices, self.segments.slices + self.segments.steps])

    def _common(self, factor: np.ndarray) -> np.ndarray:
        """(3, times): half the variance of each pathway's summed phase, less what cancels with Z."""
        down, *real = self.legs(factor)
        ket, bra = (
            np.cumsum(np.pad(leg, [(1, 0), (0, 0)]), axis=0)[:: self.contour.substeps] for leg in real
        )
        halves = np.array(
            [((a * down.sum(axis=0) + b * ket + c * bra) ** 2).sum(axis=1) / 2 for a, b, c in _EXCITATIONS]
        )
        return halves - halves[:, :1]

    def common(self, kinds: np.ndarray) -> np.ndarray:
        """(3, times): the mean of what `draw` leaves out."""
        return np.exp(-self._cumulants[kinds[0]] * alike(kinds) / len(kinds))

    def draw(self, random: np.random.Generator, kinds: np.ndarray, draws: int) -> np.ndarray:
        """exp(−iφ) as (segments, sites, paths). Each draw has 2 × PATHS, with either sign."""
        count = self._factors[0].shape[1]
        normals = random.standard_normal((draws, PATHS, len(kinds), count), REAL).reshape(
            -1, len(kinds), count
        )
        if alike(kinds):
            normals -= normals.mean(axis=1, keepdims=True)
        phases = np.stack([self._factors[kind] @ normals[:, n].T for n, kind in enumerate(kinds)], axis=1)
        angle, growth = np.split(phases, 2)
        size, cosine, sine = np.exp(growth), np.cos(angle), np.sin(angle)
        found = np.empty((*angle.shape, 2), COMPLEX)
        found.real[..., 0], found.imag[..., 0] = size * cosine, -size * sine
        found.real[..., 1], found.imag[..., 1] = cosine / size, sine / size
        return found.reshape(len(found), len(kinds), -1)


class _Steps:
    """exp(−iHΔ/2) on one leg, and a whole step with the gain of its white noise."""

    def __init__(self, hamiltonian: np.ndarray, length: complex, gain: np.ndarray) -> None:
        energies, states = np.linalg.eigh(hamiltonian)
        # Imaginary time counts from the lowest energy, so that no state grows.
        halves = np.exp(-0.5j * length * (energies - energies[0] if length.imag else energies))
        self.half, self.gain = (states * halves) @ states.T, np.exp(gain)
        self.whole = self.gain[:, None] * (self.half @ self.half)

    @property
    def undone(self) -> np.ndarray:
        """Half a step backwards, in real time."""
        return self.half.conj()


class Block:
    """`owners` are the domains of its `sites`. The excited one comes first."""

    def __init__(
        self, model: Model, sites: np.ndarray, owners: np.ndarray, pathways: Sequence[Pathway]
    ) -> None:
        own = model.patch(sites)
        self.sites, self.excited = sites, np.count_nonzero(owners == owners[0])
        self._within, self.kinds = owners[:, None] == owners, own.bath.kind_of_site
        self._bleaches, self._emits = "bleach" in pathways, "stimulated_emission" in pathways
        self.all_pairs = Pairs(own.system, "excited_absorption" in pathways)
        self.reached = np.flatnonzero(self.all_pairs.first < self.excited)
        self.pairs = len(self.reached)

    def seconds(self, segments: Segments, points: int) -> float:
        """Of one draw."""
        sites, count = len(self.sites), segments.slices + 2 * segments.steps
        amplitudes = 3 * self.excited * self.pairs + sites * (3 + sites)
        products = amplitudes * (max(self.pairs, sites) * segments.steps + self.excited * points)
        noise = sites * count * (_PHASE + count * _PRODUCT / 4)
        return (
            2 * PATHS * (_PRODUCT * products + _AMPLITUDE * amplitudes * segments.steps + noise)
            + _PYTHON * count
        )

    def _walk(self, model: Model, shifts: np.ndarray, noise: LoopNoise) -> tuple["_Walk", float]:
        """With the energy from which it counts."""
        own = model.patch(self.sites)
        hamiltonian = own.hamiltonian().toarray() * self._within + np.diag(shifts[self.sites])
        centre = float(hamiltonian.diagonal().mean())
        return _Walk(self, hamiltonian - centre * np.eye(len(self.sites)), own.system.dipoles, noise), centre

    def partitions(
        self, model: Model, shifts: np.ndarray, noise: LoopNoise, random: np.random.Generator
    ) -> np.ndarray:
        """Independent estimates of Z, each from a path and its opposite."""
        factors = noise.legs(noise.draw(random, self.kinds, _DRAWS_FOR_A_SPREAD))[0]
        thermal, size = self._walk(model, shifts, noise)[0].thermal(factors)
        return (thermal.trace().real * size).reshape(-1, 2).mean(axis=1)

    def follow(
        self,
        model: Model,
        shifts: np.ndarray,
        noise: LoopNoise,
        random: np.random.Generator,
        draws: int,
        poll: Poll,
    ) -> tuple[Sums, Sums]:
        """Two halves of `draws` each, with `shifts` added to the energies."""
        (walk, centre), contour, segments = self._walk(model, shifts, noise), noise.contour, noise.segments
        amplitudes, factors = (
            3 * self.excited * self.pairs,
            len(self.sites) * (segments.slices + 2 * segments.steps),
        )
        at_once = math.ceil(
            min(_NUMBERS_AT_ONCE / (amplitudes + 1), _FACTORS_AT_ONCE / factors) / (2 * PATHS)
        )
        found = [
            walk.follow(noise.draw(random, self.kinds, min(at_once, 2 * draws - done)), poll)
            for done in range(0, 2 * draws, at_once)
        ]
        readings, partitions = (np.concatenate(column) for column in zip(*found, strict=True))
        bleach, emission, absorption = (readings * noise.common(self.kinds)).swapaxes(0, 1)
        frame = np.exp(-1j * centre * contour.spacing * np.arange(contour.points) / HBAR)
        rows = (
            self._bleaches * bleach * frame,
            (self._emits * emission.conj() - absorption) * frame,
            partitions,
        )
        first, second = (Sums(*(row[half::2].mean(axis=0) for row in rows)) for half in (0, 1))
        return first, second


class _Walk:
    """The matrices of a block in one realisation. The half steps at the ends are in sources and detectors."""

    def __init__(self, block: Block, hamiltonian: np.ndarray, dipoles: np.ndarray, noise: LoopNoise) -> None:
        self._noise, self._excited, pairs, reached = noise, block.excited, block.all_pairs, block.reached
        self._first, self._second = pairs.first[reached], pairs.second[reached]
        inside, gain, (down, out, back) = slice(block.excited), noise.gain[block.kinds], noise.lengths
        self._down = _Steps(hamiltonian[inside, inside], down, gain[inside, 0] - gain[inside, 0].real.max())
        bra = _Steps(hamiltonian[inside, inside], back, gain[inside, 2])
        single = _Steps(hamiltonian, out, gain[:, 1])
        double = _Steps(
            pairs.hamiltonian(hamiltonian).toarray()[np.ix_(reached, reached)],
            out,
            pairs.occupied[reached] ** 2 @ gain[:, 1],
        )
        # The sum over three axes is that over the principal ones, of which a dimer has two.
        axes, sizes, _ = np.linalg.svd(dipoles, full_matrices=False)
        dipoles = (axes * sizes)[:, : max(1, np.count_nonzero(sizes > _ROUNDING * sizes[0]))]
        self._unit = float(sizes[0]) or 1.0  # single precision then holds whatever units they have
        dipoles = dipoles / self._unit
        raising = pairs.raising(dipoles)[:, reached, inside]
        self._steps = [own.whole.astype(COMPLEX) for own in (single, bra, double)]
        self._sources = (
            (single.undone @ dipoles).astype(COMPLEX),
            bra.undone.astype(COMPLEX),
            (double.undone @ raising).swapaxes(0, 1).astype(COMPLEX),
        )
        self._detectors = (
            (single.half @ dipoles.conj()).astype(COMPLEX).ravel(),
            (bra.half @ dipoles[inside] @ dipoles[inside].conj().T).astype(COMPLEX),
            (double.half @ raising.conj() @ bra.half).T.astype(COMPLEX).reshape(block.excited, -1),
        )

    def thermal(self, factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """ρ as (sites, sites, paths) with the norm 1, and its size, which may outrun single precision."""
        count, paths, steps = self._excited, factors.shape[2], self._down
        state = steps.half[:, :, None] * (steps.gain[:, None] * factors[0, :count])[:, None]
        for row in factors[1:, :count]:
            state = _applied(steps.whole, state) * row[:, None]
        state = _applied(steps.half, state)
        size = np.linalg.norm(state.reshape(-1, paths), axis=0)
        return (state / size).astype(COMPLEX), size

    def follow(self, factors: np.ndarray, poll: Poll) -> tuple[np.ndarray, np.ndarray]:
        """By draw: the bleach, the emission's conjugate and the absorption as (draws, 3, times), and Z."""
        (down, out, back), contour = self._noise.legs(factors), self._noise.contour
        thermal, size = self.thermal(down)
        paths, (of_single, of_bra, of_double) = len(size), self._steps
        single, bra = (source[:, :, None].repeat(paths, axis=2) for source in self._sources[:2])
        double = np.tensordot(self._sources[2], thermal, 1)
        emitting = _applied(self._detectors[1], thermal)
        readings = np.empty((3, contour.points, paths), COMPLEX)
        for step in range(len(out) + 1):
            if step % _STEPS_BETWEEN_POLLS == 0:
                poll()
            if step:
                ket = out[step - 1]
                single, bra, double = (
                    _applied(of_single, single),
                    _applied(of_bra, bra),
                    _applied(of_double, double),
                )
                single *= ket[:, None]
                bra *= back[step - 1, : self._excited, None]
                double *= (ket[self._first] * ket[self._second])[:, None, None]
            if step % contour.substeps == 0:
                lowered = self._detectors[2] @ double.reshape(-1, self._excited * paths)
                readings[:, step // contour.substeps] = (
                    self._detectors[0] @ single.reshape(-1, paths),
                    (bra * emitting).sum(axis=(0, 1)),
                    (bra * lowered.reshape(bra.shape)).sum(axis=(0, 1)),
                )
        weighted = readings * (np.array([size**0, size, size])[:, None] * self._unit**2 / 3)
        partitions = (thermal.trace().real * size).reshape(-1, 2 * PATHS).mean(axis=1)
        return weighted.reshape(3, contour.points, -1, 2 * PATHS).mean(axis=3).transpose(2, 0, 1), partitions


def _applied(matrix: np.ndarray, states: np.ndarray) -> np.ndarray:
    """Along their first axis."""
    return (matrix @ states.reshape(len(states), math.prod(states.shape[1:]))).reshape(states.shape)
