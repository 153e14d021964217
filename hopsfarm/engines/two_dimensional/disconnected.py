"""Control variates for the terms of excited-state absorption in which the two excitations never meet.

Such a term is the linear response G of one excitation, times the overlap of the other's ket and bra at the
last time. Bleach and stimulated emission hold the same products, with the overlap at an earlier time. Noise
that is not unitary keeps an overlap only on average, so the N² products leave a large remainder: G times the
change of the overlap. Both classes give that remainder, in a form whose mean is exactly zero.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from hopsfarm.compiled.lanes import COMPLEX
from hopsfarm.engines.two_dimensional.legs import Amplitudes, Grid, Wait
from hopsfarm.engines.two_dimensional.manifolds import Manifolds
from hopsfarm.propagation.noise import Filter
from hopsfarm.units import HBAR

_STRETCHES = 16  # of an independent noise, over which the linear response is averaged
_CHUNK = 128  # steps of t₂ whose states are held at once


class Singles:
    """Steps of one excitation, with no hierarchy."""

    def __init__(self, manifolds: Manifolds, local: np.ndarray, energies: np.ndarray, grid: Grid) -> None:
        self.manifolds, self.every, self.steps = manifolds, grid.substeps, grid.substeps * (grid.points - 1)
        self._fixed = -1j * energies * (grid.step / HBAR) - manifolds.singles.coupling**2 @ local
        self._step = (manifolds.half @ manifolds.half).astype(COMPLEX)

    def felt(self, phases: np.ndarray) -> np.ndarray:
        return phases @ self.manifolds.singles.coupling

    def factors(self, phases: np.ndarray) -> np.ndarray:
        return np.exp((self._fixed - 1j * self.felt(phases)).astype(COMPLEX))

    def run(self, columns: np.ndarray, factors: np.ndarray, sources: np.ndarray | None = None) -> np.ndarray:
        """(steps + 1, site, column). `factors` are (steps, site, 1 or column); `sources` join first."""
        states = np.empty((len(factors) + 1, *columns.shape), COMPLEX)
        states[0] = columns
        for step, factor in enumerate(factors):
            state = states[step] if sources is None else states[step] + sources[step]
            np.matmul(self._step, factor * state, out=states[step + 1])
        return states

    def detected(self, states: np.ndarray) -> np.ndarray:
        """(t₃, detector's axis, column)."""
        return self.manifolds.detect.singles.conj().T @ states[:: self.every]


class ByMeanResponse:
    """For any engine. G is the mean over another noise, so the remainder of G's fluctuation is left."""

    def __init__(self, singles: Singles, tensor: np.ndarray, period: np.ndarray) -> None:
        axes = self._axes = len(tensor)
        starts = np.tile(np.arange(_STRETCHES) * len(period) // _STRETCHES, axes)
        factors = singles.factors(period)[np.add.outer(np.arange(singles.steps), starts) % len(period)]
        states = singles.run(singles.manifolds.excite.repeat(_STRETCHES, axis=1), factors.swapaxes(1, 2))
        response = singles.detected(states).reshape(-1, axes, axes, _STRETCHES).mean(axis=3)
        self._weights = np.tensordot(response, tensor, ((1, 2), (3, 2)))  # (t₃, a, b)

    def __call__(self, sides: Sequence[Amplitudes], wait: Wait) -> np.ndarray:
        """(non-rephasing or rephasing, t₁, t₃), summed over the sides as the ket."""
        maps = np.zeros((), complex)
        for early, late in zip(sides, sides[::-1], strict=True):
            assert early.excited is not None and late.excited is not None
            overlaps = late.excited[:, :, : self._axes].conj().swapaxes(1, 2) @ early.excited  # (t₃, b, i)
            nonrephasing, rephasing = (
                np.tensordot(early.mixing, own @ overlaps, ((0, 2), (2, 1)))
                - np.tensordot(early.returned, own, ((0, 2), (2, 1)))
                for own in (self._weights, self._weights.conj())
            )
            maps = maps + np.array([nonrephasing, rephasing.conj()])
        return maps


def bath_response(bath: Filter, refinement: int) -> np.ndarray:
    """M[φ(t + lag) ν(t)] of the paths, by the lag in steps, for ν = φ of the ket less φ* of the bra."""
    mirror = -np.arange(bath.direct.shape[2])
    own, other = ((part[0] - part[1])[:, mirror] for part in bath)
    fine = fft.ifft(np.sum(bath.direct[0] * other + bath.mirrored[0] * own, axis=0))
    summed = sum((refinement - abs(lag)) * np.roll(fine, lag) for lag in range(1 - refinement, refinement))
    return np.asarray(summed, COMPLEX)[::refinement]


class ByParts:
    """For the paths, in which it leaves nothing of a distant pair.

    A step changes the overlap by −iνρ, with ρ = bra* · ket on each site. Gaussian integration by parts gives
    M[νρG] = M[ρ Σ M[φν] ∂G/∂φ]. The left side is the remainder. The right is the change of G in the bath that
    the other excitation has displaced, which vanishes unless both visit one site.
    """

    def __init__(
        self, singles: Singles, tensor: np.ndarray, phases: np.ndarray, responses: np.ndarray
    ) -> None:
        """`phases` start at the second pulse. `responses` are (site, lag), or one row for all sites."""
        self._singles, self._tensor, self._responses = singles, tensor, responses
        self._factors = singles.factors(phases)[..., None]
        self._kicks = (-1j * singles.felt(phases - phases[::-1].conj())).astype(COMPLEX)
        # The noise that one site feels holds the others' where the common mode is taken out.
        x = singles.manifolds.singles.coupling
        self._shared = None if np.array_equal(x, np.eye(len(x))) else x.astype(COMPLEX)

    def _displaced(self, densities: np.ndarray, before: int) -> np.ndarray:
        """(step of t₃, site, column), from `densities` that start so many steps `before` t₃."""
        lags = np.subtract.outer(np.arange(self._singles.steps) + before, np.arange(len(densities)))
        memory = self._responses[:, lags] * (lags >= 0)
        densities = densities if self._shared is None else self._shared @ densities
        if len(memory) == 1:
            return np.tensordot(memory[0], densities, 1)
        return (memory @ densities.swapaxes(0, 1)).swapaxes(0, 1)

    def _changes(self, densities: np.ndarray, side: int, first: int) -> np.ndarray:
        """(steps + 1, column): of the overlaps, since step `first`."""
        added = (self._kicks[side, first : first + len(densities), None] @ densities)[:, 0]
        return np.cumsum(np.r_[0 * added[:1], added], axis=0)

    def _while_waiting(self, starts: list[np.ndarray], steps: int) -> list[list[np.ndarray]]:
        """By the side of the first pulse, as the ket: the overlaps' change, and the displacement in t₃."""
        found = [[np.zeros((), COMPLEX)] * 2 for _ in starts]
        for first in range(0, steps, _CHUNK):
            factors = self._factors[:, first : min(first + _CHUNK, steps)]
            states = [self._singles.run(*both) for both in zip(starts, factors, strict=True)]
            starts = [own[-1] for own in states]
            for side, sums in enumerate(found):
                densities = _products(states[1 - side][:-1, :, : len(self._tensor)].conj(), states[side][:-1])
                sums[0] = sums[0] + self._changes(densities, side, first)[-1]
                sums[1] = sums[1] + self._displaced(densities, steps - first)
        return found

    def __call__(self, sides: Sequence[Amplitudes], wait: Wait) -> np.ndarray:
        """(non-rephasing or rephasing, t₁, t₃), summed over the sides as the ket."""
        singles, axes = self._singles, len(self._tensor)
        factors = self._factors[:, wait.steps : wait.steps + singles.steps]
        states, thirds, spectators = [], [], []
        for own, factor in zip(sides, factors, strict=True):
            assert own.excited is not None
            both = singles.run(np.c_[singles.manifolds.excite, own.excited[0]], factor)
            thirds.append(both[:, :, :axes])
            states.append(both[:, :, axes:])
        for side, (change, displaced) in enumerate(self._while_waiting([s.first for s in sides], wait.steps)):
            densities = _products(states[1 - side][:-1, :, :axes].conj(), states[side][:-1])  # by (b, i)
            spectators.append(
                (
                    change + self._changes(densities, side, wait.steps),
                    displaced + self._displaced(densities, 0),
                )
            )

        maps = np.zeros((), complex)
        for side, (ket, third, bra) in enumerate(zip(states, thirds, states[::-1], strict=True)):
            exchanged = _products(third[:-1], bra[:-1].conj())  # by (c, j)
            shape = axes, bra.shape[2]
            change = self._changes(exchanged, side, wait.steps).reshape(-1, *shape)
            displaced = self._displaced(exchanged, 0).reshape(*exchanged.shape[:2], *shape)
            # With the first pulse on the bra, the overlap is the other side's, conjugated.
            other_change, other_displaced = spectators[1 - side]
            early_ket = self._terms(
                third,
                spectators[side],
                (change[..., :axes, None], displaced[..., :axes, None]),
                ket[:, :, None, None],
                factors[side],
            )
            early_bra = self._terms(
                third,
                (other_change.conj(), -other_displaced.conj()),
                (change[:, :, None], displaced[:, :, :, None]),
                ket[:, :, None, :axes, None],
                factors[side],
            )
            mixings = (sides[side].mixing, early_ket), (sides[1 - side].mixing.conj(), early_bra)
            maps = maps + np.array(
                [np.tensordot(mixing, early, ((0, 2), (1, 2))) for mixing, early in mixings]
            )
        return maps

    def _terms(
        self,
        third: np.ndarray,
        spectator: tuple[np.ndarray, np.ndarray],
        exchanged: tuple[np.ndarray, np.ndarray],
        ket: np.ndarray,
        factors: np.ndarray,
    ) -> np.ndarray:
        """(t₃, i, a). The detector sees `third` or `ket`, and the other changes an overlap and the bath.

        All arrays end in (c, b, i), or broadcast to that.
        """
        singles, axes, (steps, sites, _) = self._singles, len(self._tensor), factors.shape
        third = third[..., None, None]
        change = spectator[0].reshape(steps + 1, 1, axes, -1)
        displaced = spectator[1].reshape(steps, sites, 1, axes, -1)
        sources = third[:-1] * displaced + ket[:-1] * exchanged[1]
        flat = sources.reshape(steps, sites, -1)
        stored = slice(None, None, singles.every)
        states = singles.run(np.zeros_like(flat[0]), factors, flat)[stored].reshape(-1, *sources.shape[1:])
        states += third[stored] * change[stored, None] + ket[stored] * exchanged[0][stored, None]
        seen = np.tensordot(states, singles.manifolds.detect.singles.conj(), (1, 0))  # (t₃, c, b, i, d)
        return np.tensordot(seen, self._tensor, ((2, 1, 4), (1, 2, 3)))


def _products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Of each column of one with each of the other, on every step and site."""
    return (left[..., None] * right[:, :, None]).reshape(*left.shape[:2], -1)
