"""From the amplitudes of a ket and a bra to the pathways of an isotropic sample."""

from collections.abc import Sequence

import numpy as np

from hopsfarm.third_order.amplitudes import Amplitudes
from hopsfarm.third_order.manifolds import Manifolds

# The excitations of ket and bra during t₂ and during t₃.
_EXCITATIONS = {"bleach": (0, 1, 0), "stimulated_emission": (1, 1, 0), "excited_absorption": (1, 2, 1)}


def orientation_tensor(angles: Sequence[float], axes: int) -> np.ndarray:
    """The mean of (e₁·a)(e₂·b)(e₃·c)(e₄·d) over all rotations."""
    cosine = np.cos(np.radians(np.subtract.outer(angles, angles)))
    pairings = cosine[0, [1, 2, 3]] * cosine[[2, 1, 1], [3, 3, 2]]
    weights = (5 * pairings - pairings.sum()) / 30
    paired = np.multiply.outer(np.eye(axes), np.eye(axes))
    return weights[0] * paired + weights[1] * paired.swapaxes(1, 2) + weights[2] * paired.swapaxes(1, 3)


def pathway_maps(
    name: str, ket: Amplitudes, bra: Amplitudes, manifolds: Manifolds, tensor: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Non-rephasing and rephasing, each (t₁, t₃). The first pulse meets the ket, or else the bra."""
    axes, emit = manifolds.axes, manifolds.detect.conj()
    if name == "bleach":
        assert ket.probed is not None and ket.ground_mixing is not None
        emitted = np.tensordot(ket.probed, emit, (1, 0)).swapaxes(1, 2)  # (t₃, k, c, d)
        by_pulses = np.tensordot(emitted, tensor, ((2, 3), (2, 3)))  # (t₃, k, a, b)
        return (
            np.tensordot(ket.ground_mixing, by_pulses, ((0, 3, 1), (1, 2, 3))),
            np.tensordot(bra.returned.conj(), by_pulses[:, 0], ((2, 0), (1, 2))),
        )
    assert ket.excited is not None and bra.excited is not None
    if name == "stimulated_emission":
        assert bra.lowered is not None
        emitted, lowered = ket.excited.swapaxes(1, 2) @ emit, bra.lowered.conj().swapaxes(1, 2)
        # Both as (t₃, i, b, c, d).
        early_ket = emitted[:, :, None, None] * lowered[:, None, :axes, :, None]
        early_bra = emitted[:, None, :axes, None] * lowered[:, :, None, :, None]
    else:
        assert ket.doubled is not None
        times, pairs = ket.doubled.shape[:2]
        raised = (manifolds.detect_again.swapaxes(0, 1).reshape(-1, len(emit)) @ bra.excited).conj()
        raised = raised.reshape(times, pairs, axes, bra.excited.shape[2])
        early_ket = -_overlaps(ket.doubled, raised[..., :axes]).transpose(0, 2, 4, 1, 3)
        early_bra = -_overlaps(ket.doubled[..., :axes], raised).transpose(0, 4, 2, 1, 3)
    nonrephasing, rephasing = (
        np.tensordot(mixing, np.tensordot(early, tensor, ((2, 3, 4), (1, 2, 3))), ((0, 2), (1, 2)))
        for mixing, early in ((ket.mixing, early_ket), (bra.mixing.conj(), early_bra))
    )
    return nonrephasing, rephasing


def _overlaps(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """(t₃, pair, c, i) and (t₃, pair, d, j) to (t₃, c, i, d, j)."""
    flat = [side.reshape(*side.shape[:2], side.shape[2] * side.shape[3]) for side in (left, right)]
    return (flat[0].swapaxes(1, 2) @ flat[1]).reshape(len(left), *left.shape[2:], *right.shape[2:])


def cumulant_maps(name: str, g: np.ndarray, waited: np.ndarray, points1: int, points: int) -> np.ndarray:
    """The log of both maps, for a line shape that every excitation feels alike.

    `g` is given at the stored times, and `waited` at t₂ plus those, up to the longest t₁ + t₃.
    """
    first, third = np.arange(points1)[:, None], np.arange(points)
    middle, ket, bra = _EXCITATIONS[name]
    after_wait = waited[third] - waited[0] - g[third]
    across = waited[first + third] - waited[first] - waited[third] + waited[0]
    common = ket * g[third] - bra * g[third].conj() + 2j * middle * after_wait.imag
    return -np.array([common + g[first] + across, common + (g[first] - across).conj()])
