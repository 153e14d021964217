"""The golden rule between domains: k = (2/ħ²) Re ∫ Σ Jₘₙ Aₙₚ(t) J_qp E*ₘq(t) dt, from E's domain to A's."""

from collections.abc import Sequence

import numpy as np
from scipy.special import erfc, expit

from hopsfarm.engines.paths.kinetics.lines import Lines, membership
from hopsfarm.model.problem import SiteLists
from hopsfarm.task import Poll
from hopsfarm.units import HBAR

# An overlap is faded out about this share of its length, and over this one. A line that outlasts it gets
# Gaussian wings, where a sudden end would give a rate at every gap.
HALF_FADED, _FADING = 0.7, 0.12
UNFADED = 0.55  # up to this share, it loses under 4%
_NUMBERS_AT_ONCE = 1_000_000  # in each of two products with the couplings


def quadrature(step: float, points: int, share: float = 1.0) -> np.ndarray:
    """The weights of the times in a rate, for an overlap that is followed over this share of them."""
    weights = erfc((np.linspace(0, 1 / share, points) - HALF_FADED) / _FADING) * step / HBAR**2
    weights[0] /= 2
    return weights


def overlaps(
    lines: Sequence[Lines], domains: SiteLists, couplings: np.ndarray, weights: np.ndarray, poll: Poll
) -> np.ndarray:
    """(from, to): the real part of the integrand, summed over the times with `weights`."""
    count = len(couplings)
    by_sites, at_once = np.zeros((count, count)), max(1, _NUMBERS_AT_ONCE // count**2)
    for first in range(0, len(weights), at_once):
        poll()
        part = slice(first, min(first + at_once, len(weights)))
        # E J and A J, with the real and the imaginary part of each time side by side.
        emitted, absorbed = np.empty((2, count, count, 2 * (part.stop - first)))
        for own, sites in zip(lines, domains, strict=True):
            emitted[sites] = couplings[:, sites] @ own.emission[:, :, part].view(float)
            absorbed[sites] = couplings[:, sites] @ (own.absorption[:, :, part] * weights[part]).view(float)
        by_sites += np.einsum("mpt,pmt->mp", emitted, absorbed)
    members = membership(domains)
    return members @ by_sites @ members.T * (1 - np.eye(len(domains)))


def balanced(rates: np.ndarray, lines: Sequence[Lines]) -> np.ndarray:
    """With Zₐ k_ab = Z_b k_ba exactly.

    Each direction estimates that flux, with a noise in proportion to its own Z. So they are weighted by 1/Z²,
    and a rate that goes far uphill follows from the downhill one alone.
    """
    log_partition = np.array([own.log_partition for own in lines])
    downhill = log_partition - log_partition[:, None]
    return expit(2 * downhill) * rates + np.exp(-abs(downhill)) * expit(2 * abs(downhill)) * rates.T
