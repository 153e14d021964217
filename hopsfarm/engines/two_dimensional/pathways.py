"""The maps of each pathway, from the amplitudes of its ket and its bra."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hopsfarm.engines.two_dimensional.legs import Amplitudes
from hopsfarm.engines.two_dimensional.manifolds import Detector


class Reading(NamedTuple):
    """One way to measure the sample."""

    tensor: np.ndarray  # by the axes of the three pulses and the detector
    detector: Detector


def orientation_tensor(angles: Sequence[float], axes: int) -> np.ndarray:
    """The mean of (e₁·a)(e₂·b)(e₃·c)(e₄·d) over all rotations."""
    cosine = np.cos(np.radians(np.subtract.outer(angles, angles)))
    pairings = cosine[0, [1, 2, 3]] * cosine[[2, 1, 1], [3, 3, 2]]
    weights = (5 * pairings - pairings.sum()) / 30
    paired = np.multiply.outer(np.eye(axes), np.eye(axes))
    return weights[0] * paired + weights[1] * paired.swapaxes(1, 2) + weights[2] * paired.swapaxes(1, 3)


def pathway_maps(
    name: str, ket: Amplitudes, bra: Amplitudes, reading: Reading
) -> tuple[np.ndarray, np.ndarray]:
    """Non-rephasing and rephasing, each (t₁, t₃). The first pulse meets the ket, or else the bra."""
    tensor, detector = reading
    axes, emit = len(tensor), detector.singles.conj()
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
        raised = (detector.pairs.swapaxes(0, 1).reshape(-1, len(emit)) @ bra.excited).conj()
        raised = raised.reshape(times, pairs, axes, bra.excited.shape[2])
        early_ket = -_overlaps(ket.doubled, raised[..., :axes]).transpose(0, 2, 4, 1, 3)
        early_bra = -_overlaps(ket.doubled[..., :axes], raised).transpose(0, 4, 2, 1, 3)
    return _mixed(ket, bra, early_ket, early_bra, tensor)


def fed_maps(ket: Amplitudes, bra: Amplitudes, reading: Reading) -> tuple[np.ndarray, np.ndarray]:
    """What excited absorption still emits after a jump."""
    assert ket.fed is not None and bra.dropped is not None
    axes, dropped = len(reading.tensor), -bra.dropped.conj()
    emitted = ket.fed.swapaxes(1, 3) @ reading.detector.singles.conj()  # (t₃, i, c, d)
    early_ket = emitted[:, :, None] * dropped[:, None, :axes, None, None]
    return _mixed(
        ket, bra, early_ket, emitted[:, None, :axes] * dropped[:, :, None, None, None], reading.tensor
    )


def _mixed(
    ket: Amplitudes, bra: Amplitudes, early_ket: np.ndarray, early_bra: np.ndarray, tensor: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """From (t₃, i, b, c, d), with the first pulse on either."""
    nonrephasing, rephasing = (
        np.tensordot(mixing, np.tensordot(early, tensor, ((2, 3, 4), (1, 2, 3))), ((0, 2), (1, 2)))
        for mixing, early in ((ket.mixing, early_ket), (bra.mixing.conj(), early_bra))
    )
    return nonrephasing, rephasing


def _overlaps(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """(t₃, pair, c, i) and (t₃, pair, d, j) to (t₃, c, i, d, j)."""
    flat = [side.reshape(*side.shape[:2], side.shape[2] * side.shape[3]) for side in (left, right)]
    return (flat[0].swapaxes(1, 2) @ flat[1]).reshape(len(left), *left.shape[2:], *right.shape[2:])
