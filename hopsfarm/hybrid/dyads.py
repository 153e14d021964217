"""Eight dyads on one patch of sites: from the pulse, through each waiting time, to the emission."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hopsfarm.compiled.lanes import COMPLEX, REAL, WIDE_LANES, aligned_zeros
from hopsfarm.hybrid.kernel.step import advance
from hopsfarm.hybrid.kernel.structures import DYADS, Drive, Modes, Sites, State, blank_state, make_scratch
from hopsfarm.hybrid.ladder import make_ladder
from hopsfarm.hybrid.split import Steps
from hopsfarm.task import Poll
from hopsfarm.units import HBAR

_DROPPED = 1e-3  # cm⁻¹; elements of exp(−iHΔ) that amount to a weaker coupling are left out
_DENSE_UP_TO = 150
_WORK_BETWEEN_POLLS = 2e6  # rows × steps
LAG = 50.0


class Emission(NamedTuple):
    """At one waiting time, by lane. The second half of the lanes has ket and bra exchanged."""

    response: np.ndarray  # (steps + 1, detectors, lanes)
    amplitudes: np.ndarray  # (sites, lanes) at the waiting time, with the square root of the weight


def evolution(hamiltonian: sparse.csr_array, length: float) -> sparse.csr_array:
    """exp(−iH·length/ħ), without its negligible elements."""
    angle, least = length / HBAR, _DROPPED * length / HBAR
    if hamiltonian.shape[0] <= _DENSE_UP_TO:
        energies, states = np.linalg.eigh(hamiltonian.toarray())
        dense = (states * np.exp(-1j * angle * energies)) @ states.T
        return sparse.csr_array(np.where(abs(dense) > least, dense, 0))
    total = term = sparse.eye_array(hamiltonian.shape[0], dtype=complex, format="csr")
    for power in range(1, 100):
        term = _without_small(term @ hamiltonian * (-1j * angle / power), least / 10)
        total = total + term
        if not term.nnz:
            break
    return _without_small(total, least)


def _without_small(matrix: sparse.csr_array, least: float) -> sparse.csr_array:
    matrix.data[abs(matrix.data) <= least] = 0
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix


class Dyads:
    """States are kept half a step of H ahead, so that a step takes H once. `loss` is in fs⁻¹."""

    def __init__(
        self,
        hamiltonian: sparse.csr_array,
        kernels: Sequence[Steps],
        loss: np.ndarray,
        step: float,
        depth: int,
        centred: bool,
    ) -> None:
        count = len(kernels)
        half, whole = evolution(hamiltonian, step / 2), evolution(hamiltonian, step)
        self._half = half.toarray() if count <= _DENSE_UP_TO else half
        self._back = self._half.conj()
        self._sites = Sites(
            whole.indptr.astype(np.int64),
            whole.indices.astype(np.int64),
            whole.data.astype(COMPLEX),
            np.array([kernel.local for kernel in kernels], COMPLEX),
            (loss * step / 2).astype(REAL),
            centred / count,
        )
        amplitude, decay = (np.concatenate([kernel[part] for kernel in kernels]) for part in (0, 1))
        size = np.sqrt(abs(amplitude)) + 1e-20
        site = np.repeat(np.arange(count), [len(kernel.decay) for kernel in kernels]).astype(np.int64)
        columns = amplitude, decay, size, amplitude / (size * decay)
        self._modes = Modes(site, *(column.astype(COMPLEX) for column in columns), -math.expm1(-step / LAG))
        self._ladder, _ = make_ladder(self._modes.decay, depth)
        self.auxiliaries = len(self._ladder.decay)
        self._scratch = make_scratch(count, depth)
        self._state, self._emitting = (blank_state(count, len(site), self.auxiliaries) for _ in range(2))
        self._stride = max(1, int(_WORK_BETWEEN_POLLS / len(self._state.chi)))
        self._nothing = aligned_zeros(0, 2)

    def _advance(
        self, drive: Drive, first: int, stop: int, state: State, detectors: np.ndarray, poll: Poll
    ) -> np.ndarray:
        signals = len(detectors) // len(self._sites.local)
        readings = np.empty(((stop - first) * signals, 2, WIDE_LANES), REAL)
        for begin in range(first, stop, self._stride):
            span, out = (begin, min(begin + self._stride, stop)), readings[(begin - first) * signals :]
            advance(self._sites, self._modes, self._ladder, drive, *span, state, self._scratch, detectors, out)
            poll()
        return readings

    def follow(
        self,
        start: np.ndarray,
        drive: Drive,
        waits: Sequence[int],
        steps: int,
        emitters: np.ndarray,
        regions: np.ndarray,
        poll: Poll,
    ) -> list[Emission]:
        """After each of the ascending `waits`, for so many `steps`.

        start: (sites, lanes), of norm 1 in each lane. emitters: (sites, axes). regions: (detectors, sites).
        """
        state, count, now, emissions = self._state, len(start), 0, []
        state.chi[:], state.fields[:], state.weight[:] = 0, 0, 2.0
        _put(state.chi[:count], self._half @ start)
        state.displacement[:] = (abs(start) ** 2 + _exchanged(abs(start) ** 2)) / 2
        for wait in waits:
            self._advance(drive, now, wait, state, self._nothing, poll)
            now, ahead = wait, _complex(state.chi[:count])
            squares = (abs(ahead) ** 2).sum(axis=0)
            scale = np.sqrt(np.tile(state.weight, 2) / (squares + _exchanged(squares)))
            amplitudes = self._back @ ahead * scale
            # The lowered bra stays as it is, so it is part of the detector.
            seen = emitters @ _exchanged(emitters.T @ amplitudes).conj()
            detectors = regions[:, :, None] * seen
            turned = np.concatenate([self._back @ detector for detector in detectors])
            if wait != waits[-1]:
                for copy, original in zip(self._emitting, state, strict=True):
                    copy[:] = original
            emitting = state if wait == waits[-1] else self._emitting
            readings = self._advance(drive, wait, wait + steps, emitting, _put(aligned_zeros(len(turned), 2), turned), poll)
            response = np.empty((steps + 1, len(regions), 2 * DYADS), complex)
            response[0] = (detectors * amplitudes).sum(axis=1)
            response[1:] = _complex(readings).reshape(response[1:].shape) * scale
            emissions.append(Emission(response, amplitudes))
        return emissions


def _put(rows: np.ndarray, values: np.ndarray) -> np.ndarray:
    rows[:, 0], rows[:, 1] = values.real, values.imag
    return rows


def _complex(rows: np.ndarray) -> np.ndarray:
    return rows[:, 0] + 1j * rows[:, 1]


_OTHER_HALF = np.roll(np.arange(2 * DYADS), DYADS)


def _exchanged(values: np.ndarray) -> np.ndarray:
    return values[..., _OTHER_HALF]
