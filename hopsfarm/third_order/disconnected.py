"""A control variate for the terms of excited-state absorption in which the two excitations never meet.

Such a term is a linear response of one excitation, times the overlap of the other's ket and bra at the last
time. Bleach and stimulated emission hold the same products, with the overlap at an earlier time. Noise that
is not unitary keeps an overlap only on average, so the N² products leave a large remainder of mean zero.
The change of the overlap, times a linear response from another noise, is nearly that remainder, and has no mean.
"""

import numpy as np

from hopsfarm.third_order.amplitudes import Amplitudes, Grid
from hopsfarm.third_order.manifolds import Manifolds
from hopsfarm.units import HBAR

_STRETCHES = 8  # of the noise of each side, over which the linear response is averaged


def linear_response(
    manifolds: Manifolds, phases: np.ndarray, local: np.ndarray, energies: np.ndarray, grid: Grid, steps: int
) -> np.ndarray:
    """(steps + 1, detector's axis, pulse's axis), with no hierarchy. `phases` are a whole period."""
    x, (_, period, sites) = manifolds.singles.coupling, phases.shape
    exponents = -1j * (phases @ x.T + energies * (grid.step / HBAR)) - x**2 @ local
    factors = np.exp(exponents.astype(np.complex64)).transpose(1, 2, 0)
    times = np.add.outer(np.arange(steps), np.arange(_STRETCHES) * period // _STRETCHES) % period
    factors = factors[times].swapaxes(1, 2).reshape(steps, sites, 1, -1)
    whole = (manifolds.half @ manifolds.half).astype(np.complex64)
    states = np.empty((steps + 1, sites, manifolds.axes, factors.shape[3]), np.complex64)
    states[0] = manifolds.excite[:, :, None]
    for step in range(steps):
        states[step + 1] = (whole @ (factors[step] * states[step]).reshape(sites, -1)).reshape(states[0].shape)
    return manifolds.detect.conj().T @ states.mean(axis=3)


def spectator_maps(ket: Amplitudes, bra: Amplitudes, linear: np.ndarray, tensor: np.ndarray) -> np.ndarray:
    """(2, t₁, t₃), where the detector sees the third pulse's excitation. `linear` is given along t₃."""
    assert ket.excited is not None and bra.excited is not None
    axes, maps = len(tensor), []
    weights = np.tensordot(linear, tensor, ((1, 2), (3, 2)))  # (t₃, a, b)
    for early, late, own in (ket, bra, weights), (bra, ket, weights.conj()):
        assert early.excited is not None and late.excited is not None
        overlaps = late.excited[:, :, :axes].conj().swapaxes(1, 2) @ early.excited  # (t₃, b, i)
        last = np.tensordot(early.mixing, own @ overlaps, ((0, 2), (2, 1)))
        maps.append(last - np.tensordot(early.returned, own, ((0, 2), (2, 1))))
    return np.array([maps[0], maps[1].conj()])


def exchange_maps(ket: Amplitudes, bra: Amplitudes, linear: np.ndarray, tensor: np.ndarray) -> np.ndarray:
    """Where it sees the ket's first excitation. `linear` is given along t₂ + t₁ + t₃. Not for guided noise."""
    assert ket.probed is not None and bra.excited is not None
    overlaps = bra.excited.conj().swapaxes(1, 2) @ ket.probed[..., 0]  # (t₃, i, c)
    change, points = overlaps - overlaps[0], len(overlaps)
    by_axes = np.tensordot(change[:, : len(tensor)], tensor, ((1, 2), (1, 2)))  # (t₃, a, d)
    later = linear[np.add.outer(np.arange(bra.mixing.shape[1]), np.arange(points))]
    weights = np.tensordot(linear[:points], tensor, ((1, 2), (3, 1)))  # (t₃, a, c)
    rephasing = np.tensordot(bra.mixing.conj(), change @ weights.swapaxes(1, 2), ((0, 2), (1, 2)))
    return np.array([np.einsum("stda,tad->st", later, by_axes), rephasing])
