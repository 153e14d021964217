"""The paths of one contour on one patch, sixteen at a time."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from hopsfarm.bath.complex_time import LineShape
from hopsfarm.compiled.lanes import COMPLEX, REAL, aligned_zeros
from hopsfarm.engines.paths import kernels
from hopsfarm.engines.paths.dealing import Room, dealing_of
from hopsfarm.engines.paths.kernels import PATHS, Variants
from hopsfarm.engines.paths.noise import Noise
from hopsfarm.engines.paths.propagator import Stepper, step_costs
from hopsfarm.engines.paths.settings import Contour, Halo, Tuning
from hopsfarm.model.model import Model
from hopsfarm.model.patches import reached
from hopsfarm.model.problem import Spectra
from hopsfarm.signals import KINDS
from hopsfarm.signals.absorption import ABSORPTION
from hopsfarm.signals.kind import Pigments, dipole_operator
from hopsfarm.task import Poll
from hopsfarm.units import HBAR

TRACE_COLUMNS = 8  # random ones, for Z; up to so many sites the trace is exact
MULTIPLY_ADDS_A_SECOND = 4e10  # of a typical core, with sixteen lanes
_WORK_BETWEEN_POLLS = 1e9  # multiply-adds, or a twentieth of a second
_PYTHON_COST = 3e6  # of a draw, in multiply-adds: about 75 µs
_LEAST_SINGULAR_VALUE = 1e-7  # of the sources; single precision holds no smaller one
_ROUNDING = 1e-12  # of a signal that cancels in double precision


class Patch(NamedTuple):
    """The sites on which a path is followed: a ket cluster and its halo, or the whole system."""

    sites: np.ndarray  # ascending
    model: Model
    excited: np.ndarray  # flags
    hamiltonian: csr_array  # about some centre

    @classmethod
    def around(
        cls,
        model: Model,
        ket: np.ndarray,
        centre: float,
        halo: Halo | None = None,
        cutoff: float = 0.0,
        drawn: float = 0.0,
    ) -> "Patch":
        """Sites with a share above `drawn` come too, but uncoupled, so a wider halo has the same noise."""
        sites, coupled = np.arange(model.sites), None
        if halo:
            sites, shares = reached(model.system, ket, halo.reach, drawn or halo.least_share)
            coupled = shares > halo.least_share
        own = model.patch(sites, cutoff, coupled) if halo or cutoff else model
        return cls(sites, own, np.isin(sites, ket), own.hamiltonian(centre))

    @property
    def pigments(self) -> Pigments:
        positions = self.model.system.positions
        if positions is not None:
            positions = positions - positions[self.excited].mean(axis=0)
        return self.model.system.pigments._replace(positions=positions)


def names_of(spectra: Spectra, signals: Sequence[str]) -> tuple[str, ...]:
    """With the regions of the absorption."""
    return *signals, *(spectra.absorbing if ABSORPTION in signals else ())


def columns_of(
    spectra: Spectra, names: Sequence[str], patch: Patch
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The fewest columns that span the sources of all these signals.

    Returns them as (sites, columns), the detectors (sites, columns, signals), and the unit of each signal.
    """
    operators = [KINDS[n].measure(patch.pigments, spectra.requests[n], spectra.polarization) for n in names]
    for region in names_of(spectra, names)[len(names) :]:
        whole, inside = operators[names.index(ABSORPTION)], np.isin(patch.sites, spectra.absorbing[region])
        operators.append(whole._replace(detectors=whole.detectors * inside[:, None]))
    sources = [operator.sources * patch.excited[:, None] for operator in operators]
    scaled = np.hstack([source / (np.linalg.norm(source) or 1) for source in sources[: len(names)]])
    basis, sizes, _ = np.linalg.svd(scaled, full_matrices=False)
    basis = basis[:, : max(1, np.count_nonzero(sizes > _LEAST_SINGULAR_VALUE * sizes[0]))]
    detectors = np.stack(
        [o.detectors @ (s.T @ basis.conj()) for o, s in zip(operators, sources, strict=True)], axis=2
    )
    for signal, operator in enumerate(operators):  # such as the dichroism of parallel dipoles
        size = np.linalg.norm(operator.detectors) * np.linalg.norm(sources[signal])
        detectors[:, :, signal] *= np.linalg.norm(detectors[:, :, signal]) > _ROUNDING * size
    # Single precision then holds whatever units the dipoles have.
    units = np.array([np.linalg.norm(part) or 1.0 for part in detectors.T])
    return basis, detectors / units, units


class Sources:
    """The noise of one contour, for any H and any patch. `drawn` is the contour on which it is drawn."""

    def __init__(
        self, temperature: float | None, baths: Sequence[LineShape], contour: Contour, drawn: Contour
    ) -> None:
        self.segments, fine = (c.segments(temperature) for c in (contour, drawn))
        # A real offset on a wait would spoil the thermal noise, which ket and bra share and is unitary.
        share = 1j * contour.tuning.wait_share
        offsets = np.array(contour.tuning.offsets or [(0, 0)] * len(baths)) @ [[0, 0, 1], [share, share, 1j]]
        self.noise = Noise(baths, offsets, self.segments, fine)
        if contour.is_steady:
            lead_in = self.segments._replace(steps=0)
            self.imaginary_noise = Noise(baths, offsets, lead_in, fine._replace(steps=0))
        self._room = Room()

    def room(self, sites: int) -> np.ndarray:
        """For the factors of a draw. One buffer serves all patches."""
        rows = sites * (self.segments.slices + self.segments.steps + kernels.NOISE_ROWS)
        return self._room.of(2 * rows).reshape(2, rows, 2, PATHS)


class Bundle:
    """The patch's H has eigenvalues within ±`radius` (cm⁻¹)."""

    def __init__(
        self,
        spectra: Spectra,
        contour: Contour,
        sources: Sources,
        patch: Patch,
        radius: float,
        stepper: Stepper | None = None,
    ) -> None:
        self._contour, self._sources, self._patch = contour, sources, patch
        segments, sites, model = sources.segments, patch.sites, patch.model
        self.sites = len(sites)
        pulse, self._pulse_size = None, 1.0
        if segments.waits:
            field = spectra.polarization.excite if spectra.polarization else None
            ket, bra = dipole_operator(model.system.dipoles, field)
            self._pulse_size = float(np.linalg.norm(ket @ bra.T)) or 1.0
            pulse = ket @ bra.T / self._pulse_size
        self._stepper = stepper or Stepper(patch.hamiltonian, radius, segments, pulse)
        self._dealing = dealing = dealing_of(model, sources.noise)
        self._kinds, self.alike_sites = dealing.kinds, dealing.alike
        self._propagator = self._stepper.propagator._replace(rotations=dealing.rotations)
        self._work = kernels.workspace(len(sites))
        self._set_columns(spectra)

        lengths = segments.legs
        self._gain = np.array(dealing.gain, COMPLEX, order="C")
        self._gain -= np.outer(HBAR * abs(lengths), model.loss / 2)
        self._turn = (-1j * lengths).astype(COMPLEX)
        self._disordered = bool(model.system.disorder.any())
        times = contour.spacing * np.arange(contour.points)
        self.frame = np.exp(dealing.log_common[:: contour.substeps] - model.common.cumulant(times))

        each = min(step_costs(len(sites), patch.hamiltonian.nnz, radius, segments)) + 16 * len(sites)
        each += dealing.turning_cost
        # In multiply-adds, for all lanes.
        count = segments.slices + segments.steps
        self.variant_cost = (each * len(self._columns) + dealing.mixing_cost / 2) * PATHS * count
        self.noise_cost = noise_cost(len(self._kinds), count)
        columns = 2 * min(len(sites), TRACE_COLUMNS) * each * PATHS * segments.slices
        self.partition_cost = (
            columns + noise_cost(len(self._kinds), segments.slices) if contour.is_steady else 0.0
        )

    def _set_columns(self, spectra: Spectra) -> None:
        sites, stepper = self._patch.sites, self._stepper
        self.names = names_of(spectra, self._contour.signals)  # of what a draw gives
        basis, detectors, self._units = columns_of(spectra, self._contour.signals, self._patch)
        flat = detectors.reshape(len(sites), -1)
        by_length = {length: stepper.apply(length, flat).T for length in set(stepper.halves[1:])}
        halves = [by_length[length] for length in stepper.halves[1:]]
        self._detectors = np.array(halves, COMPLEX, order="C").reshape(2, *detectors.shape[1:], len(sites))
        self._columns = np.array(stepper.apply(-stepper.halves[0], basis).T, COMPLEX, order="C")

    def cost(self, tuning: Tuning) -> float:
        """Of one draw, in seconds of a typical core. It is counted, not timed."""
        work = (
            self.noise_cost
            + tuning.variants * self.variant_cost
            + tuning.partition_draws * self.partition_cost
        )
        return work / MULTIPLY_ADDS_A_SECOND

    def load_kernels(self) -> None:
        """Compile those that this contour uses, or read them from the cache, by running one pair of paths."""
        self.draw(np.random.default_rng(0), Tuning(), lambda: None)

    def draw(self, random: np.random.Generator, tuning: Tuning, poll: Poll) -> np.ndarray:
        """(points, signals, PATHS): the mean of the variants in each lane. Lanes share no noise."""
        contour, count = self._contour, tuning.variants
        variants = self.variants(random, count)
        weights, segments = np.full(PATHS, self._pulse_size), self._sources.segments
        if contour.is_steady:
            weights = _inverse_mean(self.partition_samples(random, variants, tuning.partition_draws, poll))
        dealing, noise = self._dealing, self._sources.noise
        dealing.draw(noise, random, factors := self._sources.room(dealing.rows))
        readings = aligned_zeros(contour.points * len(self.names), 2)
        at_once = 2 * min(math.ceil(_WORK_BETWEEN_POLLS / self.variant_cost / 2), dealing.pairs_at_once)
        for first in range(0, count, at_once):
            poll()
            if first:
                dealing.deal(noise, first // 2, factors)
            kernels.follow(
                self._propagator,
                variants,
                first,
                min(first + at_once, count),
                factors,
                segments.slices,
                segments.turn,
                contour.substeps,
                weights,
                self._columns,
                self._detectors,
                self._work,
                readings,
            )
        values = (readings[:, 0] + 1j * readings[:, 1]).reshape(contour.points, -1, PATHS)
        return values * (np.outer(self.frame, self._units) / count)[:, :, None]

    def variants(self, random: np.random.Generator, count: int) -> Variants:
        sites, orders = self.sites, self._dealing.orders(random, count // 2)
        disorder = np.zeros((1, sites, PATHS))
        if self._disordered:
            # Each realisation needs its own Z, so the variants of an emission share one.
            realisations = 1 if self._contour.is_steady else count // 2
            disorder = self._patch.model.realisation(
                random.standard_normal((realisations, sites, PATHS)), less_common=True
            )
            if not self._contour.is_steady:
                disorder = np.stack([disorder, -disorder], axis=1).reshape(count, sites, PATHS)
        return Variants(orders.repeat(2, axis=0), disorder.astype(REAL), self._gain, self._turn)

    def partition_samples(
        self, random: np.random.Generator, variants: Variants, draws: int, poll: Poll
    ) -> np.ndarray:
        """Estimates of Z, on noise of their own: (draws, PATHS), or one column if all lanes share a Z."""
        sites, traces = self.sites, np.zeros((draws, PATHS))
        factors = self._sources.room(self._dealing.rows)
        for row in traces:
            poll()
            self._dealing.draw(self._sources.imaginary_noise, random, factors)
            signs = np.where(random.random((sites, PATHS)) < 0.5, REAL(-1), REAL(1))
            kernels.trace(
                self._propagator,
                variants,
                factors,
                self._contour.slices,
                self._colors,
                signs,
                self._work,
                row,
            )
        return traces / 2 if self._disordered else traces.reshape(-1, 1) / 2

    @cached_property
    def _colors(self) -> np.ndarray:
        """Sites of one colour share a column of the trace, so they should have little thermal coherence."""
        sites = self.sites
        if sites <= TRACE_COLUMNS:
            return np.arange(sites)
        energies, states = np.linalg.eigh(self._patch.hamiltonian.toarray())
        boltzmann = np.exp(-(energies - energies[0]) * min(self._sources.segments.depth, 100) / HBAR)
        squares = np.square((states * boltzmann) @ states.T)
        overlap, colors = np.zeros((TRACE_COLUMNS, sites)), np.empty(sites, int)
        for site in range(sites):
            colors[site] = np.argmin(overlap[:, site].round(9))
            overlap[colors[site]] += squares[site] + 1e-8
        return colors


def noise_cost(sites: int, segments: int) -> float:
    """A normal number and an exponential take about as long as 400 multiply-adds."""
    return PATHS * sites * segments * (2 * segments + 400) + _PYTHON_COST


def _inverse_mean(samples: np.ndarray) -> np.ndarray:
    """1/Z for each lane. Adding the variance removes the leading bias of the inverse, and bounds it."""
    largest = abs(samples).max(axis=0)
    scaled = samples / largest
    mean = scaled.mean(axis=0)
    return np.ones(PATHS) * mean / (mean**2 + scaled.var(axis=0, ddof=1) / len(samples)) / largest
