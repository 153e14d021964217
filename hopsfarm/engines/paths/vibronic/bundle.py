"""The paths of one contour on one patch, in one basis, sixteen at a time.

An emission is a trace. A random state is put in halfway along the imaginary leg, and followed to both of its
ends: a ket, and a bra, which is lowered to the ground state's levels. Their overlap is Z. In real time
the oscillators' damping acts on both, by the same random jumps.
"""

import math
from collections.abc import Iterable
from functools import cached_property
from itertools import groupby, repeat

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array

from hopsfarm import streams
from hopsfarm.compiled.lanes import COMPLEX, REAL, aligned_zeros
from hopsfarm.engines.paths import vibronic_kernels as kernels
from hopsfarm.engines.paths.bundle import MULTIPLY_ADDS_A_SECOND, Patch, columns_of, noise_cost
from hopsfarm.engines.paths.kernels import NOISE_ROWS, PATHS
from hopsfarm.engines.paths.noise import Segments, alike
from hopsfarm.engines.paths.propagator import Stepper, step_costs
from hopsfarm.engines.paths.settings import Contour
from hopsfarm.engines.paths.vibronic.basis import Lowering, basis_of
from hopsfarm.engines.paths.vibronic.modes import Memory, Oscillator
from hopsfarm.engines.paths.vibronic.noise import Mixture, Surroundings
from hopsfarm.engines.paths.vibronic.settings import Guide, Ladder, Size
from hopsfarm.engines.paths.vibronic_kernels import Ground, Leg, Rows
from hopsfarm.model.problem import Spectra
from hopsfarm.task import Poll
from hopsfarm.units import HBAR

# Of its memory's λ, by which H holds a trap lower in an emission, and the noise's factors higher. The bath
# holds it 2λ lower at first and λ later, and only the difference is split from H.
_TRAPPED = 1.4
QUARTERS = np.array([1, 1j, -1, -1j], COMPLEX)
_TWO_BITS_A_LANE = 2 * np.arange(PATHS, dtype=np.uint64)
_PYTHON_COST = 1.2e7  # of an emission's draw, in multiply-adds: about 0.3 ms
_SPARSE_COST = 1.5  # over the paths' count, as measured: the states outgrow the first cache


def in_lanes(values: np.ndarray) -> np.ndarray:
    """(..., PATHS) complex numbers as a lane array."""
    lanes = aligned_zeros(*values.shape[:-1], 2)
    lanes[..., 0, :], lanes[..., 1, :] = values.real, values.imag
    return lanes


def from_lanes(lanes: np.ndarray) -> np.ndarray:
    return lanes[..., 0, :] + 1j * lanes[..., 1, :]


def _rows(matrix: csr_array) -> Rows:
    start, column = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32)
    return Rows(start, column, matrix.data.astype(COMPLEX), column[:0])


def _lowering_rows(lowering: Lowering, states: int) -> Rows:
    order = np.argsort(lowering.lower, kind="stable")
    lower, upper, oscillator = (own[order].astype(np.int32) for own in (*lowering[:2], lowering.oscillator))
    start = lower.searchsorted(np.arange(states + 1)).astype(np.int32)
    return Rows(start, upper, lowering.value[order].astype(REAL), oscillator)


class Absorbing:
    """Of a linear response. Its oscillators start in their vacuum, and their warmth is in the noise."""

    def __init__(
        self,
        spectra: Spectra,
        contour: Contour,
        ladder: Ladder,
        size: Size,
        baths: Surroundings,
        patch: Patch,
    ) -> None:
        self._spectra, self._contour, self._ladder = spectra, contour, ladder
        self._baths, self._patch, self._segments = baths, patch, baths.noise.segments
        model, legs = patch.model, self._segments.legs
        self._kinds = np.array(model.bath.kind_of_site, np.int32)
        self._basis = basis = basis_of(model, ladder.modes, size)
        self.sites, self.states = model.sites, len(basis)
        by_mode = [one if isinstance(one, Oscillator) else (0, 0, 0) for one in baths.explicit]
        self._oscillators = Oscillator(*np.reshape(by_mode, (-1, 3)).astype(float)[basis.mode_of].T)

        shifts = _TRAPPED * contour.is_steady * self._by_site("remembered")
        energies, couplings = patch.hamiltonian.diagonal() - shifts, model.system.couplings
        matrix = basis.hamiltonian(energies, couplings, self._oscillators)
        diagonal, deepest = matrix.diagonal(), self._by_site("relaxed") - self._by_site("total")
        lowest = np.min(energies - abs(couplings).sum(axis=1) + deepest)
        highest = np.max(abs(matrix).sum(axis=1) - abs(diagonal) + diagonal)
        self._radius = 100.0 * math.ceil((highest - lowest) / 200 + 1e-3)
        centre = lowest + self._radius
        self._hamiltonian = csr_array(matrix - centre * eye_array(self.states))

        self._gain = (baths.noise.white[self._kinds] - 1j * shifts[:, None]).T * legs[:, None]
        self._gain -= np.outer(HBAR * abs(legs), model.loss / 2)
        times = contour.spacing * np.arange(contour.points)
        common = baths.noise.log_common(self._kinds)[:: contour.substeps] - model.common.cumulant(times)
        self._sources, self._detectors, units = columns_of(spectra, contour.signals, patch)
        self._frame = np.outer(np.exp(common - 1j * centre * times / HBAR), units)

    def _by_site(self, name: str) -> np.ndarray:
        return np.array([getattr(rest, name) for rest in self._baths.rests], float)[self._kinds]

    def _step_cost(self, segments: Segments) -> float:
        return min(step_costs(self.states, self._hamiltonian.nnz, self._radius, segments)) + 12 * self.states

    def _work(self) -> float:
        """In multiply-adds, for one path."""
        each = self._step_cost(self._segments) + 4 * self._kick.nnz
        return each * self._segments.steps * self._sources.shape[1]

    @property
    def seconds(self) -> float:
        """Of sixteen paths on a typical core. It is counted, not timed."""
        count = self._segments.slices + self._segments.steps
        noise = 2 * noise_cost(self.sites, count) + _PYTHON_COST * bool(self._segments.slices)
        return (noise + _SPARSE_COST * PATHS * self._work()) / MULTIPLY_ADDS_A_SECOND

    @cached_property
    def _memories(self) -> dict[int, Memory]:
        explicit = (self._baths.explicit[mode] for mode in self._basis.mode_of)
        return {number: one for number, one in enumerate(explicit) if isinstance(one, Memory)}

    def _kick_of(self, step: float, shares: Iterable[float]) -> csr_array:
        """The damping in a step (fs), and each memory with its share."""
        damping = self._basis.summed(np.asarray(self._oscillators.damping))
        kick = csr_array(diags_array(np.exp(-damping * step / HBAR / 2)))
        for (number, memory), share in zip(self._memories.items(), shares, strict=False):
            kick = kick @ self._basis.remembering(number, memory, share, step / HBAR)
        return kick

    @cached_property
    def _kick(self) -> csr_array:
        return self._kick_of(self._contour.step, repeat(1.0))

    @cached_property
    def _room(self) -> tuple[np.ndarray, np.ndarray]:
        """For the states, and for the noise's factors."""
        rows = self.sites * (self._segments.slices + self._segments.steps + NOISE_ROWS)
        return aligned_zeros(5 if self._segments.waits else 3, self.states + 1, 2), aligned_zeros(2, rows, 2)

    def _leg_of(self, whole: Stepper, half: Stepper, kick: csr_array) -> Leg:
        lowering = _lowering_rows(self._basis.lowering, self.states)
        return Leg(whole.propagator, half.propagator, self._basis.first_state, _rows(kick), lowering)

    @cached_property
    def _ends(self) -> tuple[Leg, np.ndarray, np.ndarray]:
        """The leg, the sources half a step back, and the detectors (columns, signals, states) half ahead."""
        stepper = Stepper(self._hamiltonian, self._radius, self._segments)
        sites, columns, signals = self._detectors.shape
        ends = np.zeros((self.states, columns * (1 + signals)), complex)
        ends[self._basis.unexcited] = np.c_[self._sources.conj(), self._detectors.reshape(sites, -1)]
        ends = stepper.apply(stepper.halves[-1], ends).T  # H is real, so a conjugate goes back
        detectors = np.array(ends[columns:].reshape(columns, signals, -1), COMPLEX, order="C")
        return self._leg_of(stepper, stepper, self._kick), ends[:columns].conj(), detectors

    def _static(self, leg: int, disorder: np.ndarray) -> np.ndarray:
        """(sites, PATHS): what multiplies a site in each segment, beside its noise."""
        return np.exp(self._gain[leg, :, None] - 1j * self._segments.legs[leg] * disorder)

    def _disorder(self, random: np.random.Generator) -> np.ndarray:
        return self._patch.model.realisation(random.standard_normal((self.sites, PATHS)), less_common=True)

    def draw(self, random: np.random.Generator, poll: Poll) -> np.ndarray:
        """(points, signals, paths)."""
        (leg, sources, detectors), (work, factors), contour = self._ends, self._room, self._contour
        static = in_lanes(self._static(2, self._disorder(random)))
        self._baths.noise.draw(random, self._kinds, factors)
        readings = aligned_zeros(contour.points, self._detectors.shape[2], 2)
        readings[0] = in_lanes(np.einsum("nc,ncs->s", self._sources, self._detectors)[:, None])
        later = readings[1:].reshape(-1, 2, PATHS)
        for source, own in zip(sources, detectors, strict=True):
            poll()
            work[0, :-1, 0], work[0, :-1, 1] = source.real[:, None], source.imag[:, None]
            kernels.absorb(leg, factors[0], static, contour.substeps, own, work, later)
        return from_lanes(readings) * self._frame[:, :, None]


class Emitting(Absorbing):
    """Of an emission, from the moment at which the bra is lowered."""

    def _steppers(self, segments: Segments) -> tuple[Stepper, Stepper]:
        return Stepper(self._hamiltonian, self._radius, segments), Stepper(
            self._hamiltonian, self._radius, _halved(segments)
        )

    @property
    def _last(self) -> Segments:
        """Those of the propagators that the last leg takes."""
        return self._segments.without_lead_in() if self._segments.waits else self._segments

    def _jump_cost(self) -> float:
        return 16 * len(self._basis.lowering.value) * bool(np.any(self._oscillators.damping))

    def _work(self) -> float:
        whole, half = self._step_cost(self._last), self._step_cost(_halved(self._last))
        bras = self._sources.shape[1] * len(self._basis.example) / self.states
        each = whole + 4 * self._kick.nnz + self._jump_cost() * (1 + bras)
        reading = 2 * half - whole + 4 * self.states * self._sources.shape[1]
        lead_in = whole + 3 * self._jump_cost() * self._segments.waits
        return each * self._segments.steps + reading * self._contour.points + lead_in * self._segments.slices

    @cached_property
    def _leg(self) -> Leg:
        return self._leg_of(*self._steppers(self._last), self._kick)

    @cached_property
    def _stages(self) -> list[tuple[int, Leg]]:
        """The stored intervals through which the memories keep their shares, with their leg."""
        contour = self._contour
        shares = (one.shares(contour.spacing, contour.points - 1) for one in self._memories.values())
        return [
            (len(list(own)), self._leg._replace(kick=_rows(self._kick_of(contour.step, key))))
            for key, own in groupby(zip(*shares, strict=True))
        ] or [(contour.points - 1, self._leg)]

    @cached_property
    def _ground(self) -> tuple[Ground, csr_array]:
        """With the matrix that lowers a bra to (columns × levels)."""
        basis, (frequency, _, damping) = self._basis, map(np.asarray, self._oscillators)
        levels, columns = len(basis.example), self._sources.shape[1]
        turn = np.exp(basis.summed(1j * frequency - damping / 2)[basis.example] * self._contour.step / HBAR)
        ground = Ground(
            basis.level.astype(np.int32),
            turn.astype(COMPLEX),
            _lowering_rows(basis.ground_lowering(), levels),
            np.array(self._detectors[:, :, 0].T, COMPLEX, order="C"),
        )
        rows, states = basis.level[:, None] + levels * np.arange(columns), np.arange(self.states)
        values = self._sources[basis.site].astype(COMPLEX).ravel()
        return ground, csr_array((values, (rows.ravel(), states.repeat(columns))))

    def _chances(self, step: float) -> np.ndarray:
        """That a quantum of each oscillator decays in a step (fs)."""
        return -np.expm1(-np.asarray(self._oscillators.damping) * step / HBAR)

    def _jumps(
        self, random: np.random.Generator, steps: int, step: float, drawn: int, parts: int
    ) -> np.ndarray:
        """(steps, oscillators, PATHS) complex normals, each the sum of so many `parts` of those `drawn`."""
        chances = self._chances(step)[:, None]
        normals = random.standard_normal((drawn, len(chances) * chances.any(), 2 * PATHS), REAL).view(COMPLEX)
        sums = normals[: steps * parts].reshape(steps, parts, *normals.shape[1:]).sum(axis=1)
        return sums * np.sqrt(chances[: sums.shape[1]] / (2 * parts)).astype(REAL)

    def _emit(self, random: np.random.Generator, bra: np.ndarray, disorder: np.ndarray) -> np.ndarray:
        """(points, PATHS), of the ket in the workspace."""
        (work, factors), (ground, lowered), contour = self._room, self._ground, self._contour
        drawn, step = self._baths.drawn, contour.step
        jumps = self._jumps(random, self._segments.steps, step, drawn.steps, round(step / drawn.step))
        # The ground state's levels stay at the ends of the steps, and the jumps come in the middle.
        halfway = np.exp(0.5j * np.asarray(self._oscillators.frequency) * step / HBAR).astype(COMPLEX)
        both = np.array([jumps, jumps.conj() * halfway[: jumps.shape[1], None]])
        bras = in_lanes((lowered @ bra).reshape(len(ground.detectors), -1, PATHS))
        static, readings, first = in_lanes(self._static(2, disorder)), aligned_zeros(contour.points, 2), 0
        for count, leg in self._stages:
            start, stop = (contour.substeps * point for point in (first, first + count))
            noise = factors[0, (self._segments.slices + start) * self.sites :]
            own = in_lanes(both[:, start:stop])
            read, first = readings[first : first + count + 1], first + count
            kernels.emit(leg, ground, noise, static, own, contour.substeps, work, bras, read)
        return from_lanes(readings) * self._frame


class Steady(Emitting):
    @cached_property
    def guide(self) -> Guide:
        if self._ladder.guide:
            return self._ladder.guide
        pulls, beta = np.array(self._baths.noise.pulls)[self._kinds], self._segments.depth / HBAR
        narrowing = np.exp(-self._by_site("huang_rhys") / 2)
        matrix = self._patch.model.system.couplings.toarray() * np.outer(narrowing, narrowing)
        matrix += np.diag(self._patch.hamiltonian.diagonal() - self._by_site("total") + pulls**2 / (2 * beta))
        return Guide(matrix, self._patch.model.system.disorder, pulls)  # type: ignore[arg-type]

    def _mixture(self, normals: np.ndarray) -> Mixture:
        model, offsets = self._patch.model, normals * self.guide.disorder
        if not model.system.energy_disorder.is_independent:
            offsets = model.realisation(normals, less_common=True)
        matrix = np.asarray(self.guide.hamiltonian) + np.diag(offsets)
        return Mixture(matrix, np.asarray(self.guide.pulls), self._segments.depth / HBAR, alike(self._kinds))

    @cached_property
    def _imaginary_leg(self) -> Leg:
        return self._leg._replace(kick=_rows(eye_array(self.states, format="csr")))

    def paths(self, random: np.random.Generator, draws: int, poll: Poll) -> tuple[np.ndarray, np.ndarray]:
        """Of one realisation of the disorder: the responses (points, paths) and Z, in a unit of their own."""
        (work, factors), slices, found = self._room, self._segments.slices, []
        mixture = self._mixture(normals := random.standard_normal(self.sites))
        disorder = self._patch.model.realisation(normals, less_common=True)[:, None]
        static, numbers = in_lanes(self._static(0, disorder)), aligned_zeros(1)
        for _ in range(draws):
            centroids = self._baths.noise.draw_around(random, self._kinds, mixture.centres(random), factors)
            # By their hashes, so that a state has the same phase in every basis.
            bits = streams.derived(self._basis.keys, int(random.integers(2**62)))[:, None]
            phases = QUARTERS[bits >> _TWO_BITS_A_LANE & 3] * self._basis.forgetful[:, None]
            logs, ends, middle = mixture.log_weights(centroids), [], slices // 2
            for start, own in (phases.conj(), np.arange(middle)[::-1]), (phases, np.arange(middle, slices)):
                poll()
                work[0, :-1, 0], work[0, :-1, 1] = start.real, start.imag
                kernels.cool(self._imaginary_leg, factors[0], static, own.copy(), work, numbers, logs)
                ends.append(from_lanes(work[0, :-1]))
            poll()
            found.append((self._emit(random, ends[0], disorder), (ends[0] * ends[1]).sum(axis=0).real, logs))
        responses, traces, logs = (np.concatenate(own, axis=-1) for own in zip(*found, strict=True))
        weights = np.exp(logs - logs.max())
        return responses * weights, traces * weights

    def draw(self, random: np.random.Generator, poll: Poll) -> np.ndarray:
        """Beale's ratio, which has no bias to the first order in 1/paths, and what each path adds to it."""
        responses, traces = self.paths(random, self._contour.tuning.partition_draws, poll)
        mean, count = traces.mean(), len(traces)
        weights = (mean + (traces - mean) / (count - 1)) / (mean**2 + traces.var(ddof=1) / count)
        ratio = responses @ weights[:, None] / count
        added = (responses - ratio * traces) / mean
        return (ratio + added - added.mean(axis=1, keepdims=True))[:, None]


def _halved(segments: Segments) -> Segments:
    return segments._replace(slices=2 * segments.slices, steps=2 * segments.steps, step=segments.step / 2)
