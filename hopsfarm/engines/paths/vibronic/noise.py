"""The noise of what the explicit levels leave of a bath, and the guide of its slowest part.

A site's noise, averaged over the imaginary leg, is its *centroid*. The weight of a path is exponential in
it, so at a low temperature the paths that count have a centroid many standard deviations out: the bath has
relaxed around the excitation. So it is a real normal of its own, which is drawn from a mixture of Gaussians
around such places. A path's weight takes the ratio of the densities.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from hopsfarm.bath.complex_time import LineShape
from hopsfarm.engines.paths import kernels, phase_kernels
from hopsfarm.engines.paths.noise import Noise, Segments, alike, covariance, factorise
from hopsfarm.engines.paths.settings import Contour
from hopsfarm.engines.paths.vibronic.modes import Memory, Oscillator, coordinates
from hopsfarm.engines.paths.vibronic.settings import Mode
from hopsfarm.model.bath import Exponential
from hopsfarm.model.model import Model
from hopsfarm.units import HBAR

_FAINT_CENTROID = 0.3  # its variance; a fainter one stays with the other noise, where it does no harm
# Without its centroid the imaginary leg bears complex noise better than the real one. With the plain paths'
# weight, the response of a charge-transfer state has twenty times the variance.
_IMAGINARY_WEIGHT = 0.5
_ROUNDING = 1e-6  # of a factor; the powers of so small a phase are subnormal, and slow
_RELAXATIONS, _RELAXED_PHASE = 24, 0.5  # steps of a guess, which then resolves gaps of a tenth of λ
# Half of the paths go where they would at so many times the temperature. That covers a wrong guess, and the
# rare bright states, whose narrow lines stand out of a trap's faint emission.
_TEMPERING = 3.0


class Rest:
    """A bath less its explicit coordinates. `spacing` is that of the stored times."""

    def __init__(self, whole: LineShape, explicit: Sequence[Oscillator | Memory], spacing: float) -> None:
        self.whole, self.explicit, self._spacing = whole, explicit, spacing
        self.oscillators = [one for one in explicit if isinstance(one, Oscillator)]
        self.total = whole.reorganization
        self.reorganization = whole.reorganization - sum(one.reorganization for one in explicit)
        self.remembered = sum(one.reorganization for one in explicit if isinstance(one, Memory))
        self.huang_rhys = sum((one.coupling / one.frequency) ** 2 for one in self.oscillators)
        # On the imaginary leg nothing is damped, and nothing remembered.
        self.relaxed = whole.reorganization - sum(one.coupling**2 / one.frequency for one in self.oscillators)

    def covariance(self, segments: Segments) -> np.ndarray:
        matrix, steady = covariance(self.whole, segments), segments.slices and not segments.waits
        for one in self.explicit:
            if isinstance(one, Memory) and steady:
                # The strength is that of the earlier of two steps.
                each, steps = round(self._spacing / segments.step), np.arange(segments.steps)
                strengths = one.strength(one.shares(self._spacing, segments.steps)[steps // each])
                unit = _of_exponential(1, one.rate, segments.without_lead_in())
                matrix[segments.slices :, segments.slices :] -= (
                    unit * strengths[np.minimum.outer(steps, steps)]
                )
            elif isinstance(one, Memory):
                matrix -= _of_exponential(one.strength(), one.rate, segments)
            elif steady:
                matrix -= _in_equilibrium(one, segments)
            else:
                matrix -= _of_exponential(one.coupling**2, one.exponent, segments)
        return matrix


def _of_exponential(strength: complex, exponent: complex, segments: Segments) -> np.ndarray:
    return covariance(LineShape([Exponential(complex(strength), complex(exponent))], None, 0.0), segments)


def _in_equilibrium(oscillator: Oscillator, segments: Segments) -> np.ndarray:
    """The covariance of an oscillator that is undamped on the imaginary leg, and then decays."""
    lengths, turn = segments.by_segment(segments.legs), 1j * oscillator.frequency
    down, up = (sign * turn - oscillator.damping / 2 * (lengths.imag == 0) for sign in (-1, 1))
    fallen, risen = (np.r_[0, np.cumsum(slope * lengths)] for slope in (down, up))
    within, rising = np.expm1(down * lengths) / down, np.expm1(up * lengths) / up
    later = np.tril(np.outer(within, within) * np.exp(np.tril(fallen[:-1, None] - fallen[1:], -1)), -1)
    energy = oscillator.frequency * segments.depth / HBAR
    warm = np.outer(within * np.exp(fallen[:-1]), rising * np.exp(risen[:-1] - energy)) / -math.expm1(-energy)
    return oscillator.coupling**2 * (later + later.T + np.diag(2 * (within - lengths) / down) + warm + warm.T)


class RestNoise(Noise):
    """Its factor is a smooth function of the bath, at the price of twice the normals."""

    def __init__(
        self, rests: Sequence[Any], offsets: np.ndarray, segments: Segments, drawn: Segments
    ) -> None:
        self.pulls: list[float] = []  # by kind: −iφ summed over the imaginary leg, for a centroid of 1
        super().__init__(rests, offsets, segments, drawn)

    def _factor(self, bath: Any, white: np.ndarray, drawn: Segments) -> np.ndarray:
        matrix, slices = bath.covariance(drawn) + np.diag(white), drawn.slices * (not drawn.waits)
        column = matrix[:, :slices].sum(axis=1)
        variance = max(-column[:slices].sum().real, 0.0)
        share = math.sqrt(variance / (variance**2 + _FAINT_CENTROID**2))
        self.pulls.append(variance * share)
        centroid = -1j * share * column
        factor = np.c_[
            factorise(matrix - np.outer(centroid, centroid), drawn, True, _IMAGINARY_WEIGHT), centroid
        ]
        return factor * (abs(factor).max() > _ROUNDING)

    def draw_around(
        self, random: np.random.Generator, kinds: np.ndarray, centres: np.ndarray, factors: np.ndarray
    ) -> np.ndarray:
        """As `draw`, with the centroids (sites, PATHS) moved by `centres`. Returns them."""
        normals = random.standard_normal((len(kinds), self._normals, kernels.PATHS), np.float32)
        normals[:, -1] = centroids = normals[:, -1] + centres
        phase_kernels.draw_factors(
            self._panels, kinds, alike(kinds), normals.reshape(-1, kernels.PATHS), factors
        )
        return centroids


class Surroundings(NamedTuple):
    """The baths of one contour, for any H, any patch and any basis."""

    explicit: list[Oscillator | Memory]  # by mode
    rests: list[Rest]  # by kind
    noise: RestNoise
    drawn: Segments


def rests_of(
    model: Model, shapes: Sequence[LineShape], modes: tuple[Mode, ...], spacing: float
) -> list[Rest]:
    pairs = list(zip(modes, coordinates(model.bath.kinds, model.bath.temperature, modes), strict=True))
    return [
        Rest(own, [one for mode, one in pairs if mode.kind == kind], spacing)
        for kind, own in enumerate(shapes)
    ]


def surroundings(
    model: Model,
    shapes: Sequence[LineShape],
    modes: tuple[Mode, ...],
    white_share: float,
    contour: Contour,
    drawn: Contour,
) -> Surroundings:
    bath, rests, tuning = model.bath, rests_of(model, shapes, modes, contour.spacing), contour.tuning
    offsets = []
    for rest, (real, imaginary) in zip(rests, tuning.offsets or [(0, 0)] * len(rests), strict=True):
        lead_in = white_share * rest.relaxed - rest.reorganization
        lead_in = lead_in if contour.is_steady else tuning.wait_share * imaginary
        offsets.append((1j * lead_in, 1j * lead_in, complex(real, imaginary)))
    segments, fine = (own.segments(bath.temperature) for own in (contour, drawn))
    key = tuple((rest.whole, tuple(rest.explicit), contour.spacing) for rest in rests)
    noise = _factorised(key, tuple(offsets), segments, fine)
    return Surroundings(coordinates(bath.kinds, bath.temperature, modes), rests, noise, fine)


@lru_cache(6)
def _factorised(
    rests: tuple[Any, ...], offsets: tuple[Any, ...], segments: Segments, drawn: Segments
) -> RestNoise:
    """By value, so that a pilot, its run, and jobs that differ only in H share it."""
    return RestNoise([Rest(*rest) for rest in rests], np.array(offsets), segments, drawn)


class Mixture:
    """Where the centroids of one realisation of the disorder are drawn. `beta` is in 1/cm⁻¹.

    From each site, an exciton relaxes in the well that it digs itself. Each gives one Gaussian, with its
    Boltzmann weight, and so does the point halfway to the deepest.
    """

    def __init__(self, hamiltonian: np.ndarray, pulls: np.ndarray, beta: float, centred: bool) -> None:
        (energies, states), wells = np.linalg.eigh(hamiltonian), pulls[:, None] ** 2 / beta
        step = min(beta / 2 / _RELAXATIONS, _RELAXED_PHASE / (wells.max() + 1e-9))
        cooling, psi = (states * np.exp(-step * (energies - energies[0]))) @ states.T, np.eye(len(pulls))
        for _ in range(_RELAXATIONS):
            psi = cooling @ (np.exp(step * wells * psi**2) * psi)
            psi /= np.sqrt((psi**2).sum(axis=0))
        centres = (pulls[:, None] * psi**2).T
        free = beta * (psi * (hamiltonian @ psi)).sum(axis=0) - (centres**2).sum(axis=1) / 2
        deepest, free = free.argmin(), free - free.min()
        centres, free = np.r_[centres, (centres + centres[deepest]) / 2], np.r_[free, free / 2]
        self._centres = centres - centres.mean(axis=1, keepdims=True) * centred
        overlaps = self._centres @ self._centres.T
        self._halves = overlaps.diagonal() / 2
        # Several sites may relax to one place, which should count once.
        crowds = np.exp(overlaps - self._halves - self._halves[:, None]).sum(axis=1)
        weights = np.exp(-np.outer([1, 1 / _TEMPERING], free)) / crowds
        self._weights = (weights / weights.sum(axis=1, keepdims=True)).mean(axis=0)

    def centres(self, random: np.random.Generator) -> np.ndarray:
        """(sites, PATHS)."""
        return self._centres[np.cumsum(self._weights[:-1]).searchsorted(random.random(kernels.PATHS))].T

    def log_weights(self, centroids: np.ndarray) -> np.ndarray:
        exponents = self._centres @ centroids + (np.log(self._weights + 1e-300) - self._halves)[:, None]
        return -np.logaddexp.reduce(exponents, axis=0)
