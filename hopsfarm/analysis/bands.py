"""The peaks of a spectrum that stand clear of its noise, and Gaussian fits of its 0-0 and 0-1 bands."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.polynomial import polynomial
from scipy.optimize import least_squares
from scipy.signal import find_peaks

from hopsfarm.analysis.resampling import Jackknife
from hopsfarm.model.bath import Bath, Brownian, Component, Exponential, Tabulated
from hopsfarm.model.model import Model

_LEAST_HEIGHT, _LEAST_PROMINENCE = 0.03, 0.01  # of the tallest; less may be a ripple from the cut at t_max
_SIGMAS = 4  # noise seldom reaches so many errors, even among hundreds of frequencies
_CAP = 0.7  # the part of a peak above this share of its height locates it
_DEGREE = 4  # of the polynomial through that cap; a parabola would misplace a skewed peak

Status = Literal["fitted", "no side band", "failed"]

_LEAST_ORIGIN = 0.05  # of the tallest peak; anything lower is taken for a hot band or a ripple
_LEAST_SIDE_BAND = 0.005  # of the area of the 0-0 band; less may be that band's own wing
_SIDE_BAND_SIGMAS = 3  # the side band is sought at one place, so fewer do than for a peak anywhere
_TAIL = 2.0  # standard deviations of the disorder, down to which the emitters of a long chain lie
_WORST_MISFIT = 0.1  # beyond it the bands are not Gaussians, and their areas mean little
_BEFORE, _BETWEEN, _BEYOND = -0.6, 0.5, 1.7  # x of the ends of the fit, and of the gap between the bands
# Height, centre and width of the 0-0 band, the same of the 0-1, and the height of the 0-2.
_LOWEST = np.array([0, -0.3, 1e-4, -np.inf, 0.6, 1e-4, -np.inf])
_HIGHEST = np.array([np.inf, 0.3, 0.7, np.inf, 1.4, 0.7, np.inf])


class Extremum(NamedTuple):
    """Replicas. The height of a trough is negative."""

    position: np.ndarray
    height: np.ndarray


def extrema(frequency: np.ndarray, spectra: np.ndarray, jackknife: Jackknife) -> list[Extremum]:
    """From the replicas of a spectrum; tallest first."""
    found = []
    for sign in (1, -1):
        upright = sign * spectra
        tops = _tops(upright, jackknife)
        valleys = [a + int(upright[0, a:b].argmin()) for a, b in zip(tops, tops[1:], strict=False)]
        edges = [0, *valleys, len(frequency) - 1]
        for top, first, last in zip(tops, edges, edges[1:], strict=False):
            cap = _cap(upright[0], top, first, last)
            position, height = _summits(frequency[cap], upright[:, cap])
            found.append(Extremum(position, sign * height))
    return sorted(found, key=lambda extremum: -abs(extremum.height[0]))


def _tops(spectra: np.ndarray, jackknife: Jackknife) -> list[int]:
    mean, tallest = spectra[0], abs(spectra[0]).max()
    tops, shape = find_peaks(mean, height=_LEAST_HEIGHT * tallest, prominence=_LEAST_PROMINENCE * tallest)
    bases = np.where(
        mean[shape["left_bases"]] > mean[shape["right_bases"]], shape["left_bases"], shape["right_bases"]
    )
    return [
        int(top)
        for top, base in zip(tops, bases, strict=True)
        if jackknife.stands_out(spectra[:, top], _SIGMAS)
        and jackknife.stands_out(spectra[:, top] - spectra[:, base], _SIGMAS)
    ]


def _cap(spectrum: np.ndarray, top: int, first: int, last: int) -> slice:
    high = first + np.flatnonzero(spectrum[first : last + 1] >= _CAP * spectrum[top])
    # A lopsided cap has a shoulder in it, which would drag the peak along.
    reach = max(_DEGREE, 2 * min(top - high[0], high[-1] - top))
    low_end, high_end = max(high[0], top - reach), min(high[-1], top + reach)
    return slice(max(min(low_end, top - _DEGREE), 0), max(high_end, top + _DEGREE) + 1)


def _summits(frequency: np.ndarray, spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The maxima of polynomials through the cap. The highest point itself jumps about with the noise."""
    fits = polynomial.polyfit(np.linspace(-1, 1, len(frequency)), spectra.T, _DEGREE)
    slope, curvature = polynomial.polyder(fits), polynomial.polyder(fits, 2)
    grid = np.linspace(-1, 1, 201)
    at = np.full(len(spectra), grid[polynomial.polyval(grid, fits[:, 0]).argmax()])
    for _ in range(8):
        bend = np.maximum(abs(polynomial.polyval(at, curvature, tensor=False)), np.finfo(float).tiny)
        at = np.clip(at + polynomial.polyval(at, slope, tensor=False) / bend, -1, 1)
    return np.interp(at, [-1, 1], frequency[[0, -1]]), polynomial.polyval(at, fits, tensor=False)


@dataclass(frozen=True)
class Vibration:
    frequency: float | None  # cm⁻¹
    huang_rhys: float | None


def bath_vibration(bath: Bath) -> Vibration | None:
    """The underdamped mode with the largest reorganization energy. What the bath leaves open is None."""
    own = _common_mode([[(1.0, part) for part in bath.kinds[k]] for k in np.unique(bath.kind_of_site)])
    if bath.is_private:
        return own
    shared = shared_weights(bath)
    mixtures = [
        [(1.0, part) for part in bath.kinds[int(kind)]]
        + [
            (weight, part)
            for k, weight in zip(shared, weights, strict=True)
            for part in bath.kinds[k]
            if weight
        ]
        for kind, *weights in np.unique(np.column_stack([bath.kind_of_site, *shared.values()]), axis=0)
    ]
    felt = _common_mode(mixtures)
    # Only a mode that each site has to itself tells the coherence from its side band.
    return felt if felt is None or felt == own and not bath.correlation else Vibration(felt.frequency, None)


def shared_weights(bath: Bath) -> dict[int, np.ndarray]:
    """By kind of the shared baths: how many times each site's energy feels it. A Peierls bath has 0."""
    if not bath.shared:
        return {}
    kinds = np.arange(len(bath.kinds))
    return {k: bath.shared.squares(kinds == k).diagonal() for k in set(bath.shared.kind_of_bath.tolist())}


def _common_mode(mixtures: Sequence[Sequence[tuple[float, Component]]]) -> Vibration | None:
    found = set(map(_strongest_mode, mixtures))
    if len(found) == 1:
        return found.pop()
    frequencies = {mode.frequency for mode in found if mode}
    return Vibration(frequencies.pop() if len(frequencies) == 1 else None, None)


def _strongest_mode(components: Sequence[tuple[float, Component]]) -> Vibration | None:
    # Summed by frequency, since a warm mode is two exponentials, whose thermal parts cancel here.
    reorganization: dict[float, float] = defaultdict(float)
    for weight, part in components:
        if isinstance(part, Brownian) and part.frequency > part.gamma:
            reorganization[part.frequency] += weight * part.reorganization
        elif isinstance(part, Exponential) and abs(part.gamma.imag) > 2 * part.gamma.real:
            reorganization[abs(part.gamma.imag)] -= weight * (part.g / part.gamma).imag
    if modes := [(energy, frequency) for frequency, energy in reorganization.items() if energy > 0]:
        energy, frequency = max(modes)
        # Among a pigment's dozens of modes, no one's Huang-Rhys factor is that of the side band.
        alone = len(modes) <= 3 or 2 * energy > sum(energy for energy, _ in modes)
        return Vibration(frequency, energy / frequency if alone else None)
    return Vibration(None, None) if any(isinstance(part, Tabulated) for _, part in components) else None


# Gaussian fits of the 0-0 and 0-1 bands.
# The bands overlap, so they are fitted together, and with the flank of a 0-2 band that has the width of
# the 0-1 and lies as far again. The fit works in x, the distance from the 0-0 peak towards the side bands,
# in units of the vibration's frequency.


class Gaussian(NamedTuple):
    """Replicas."""

    position: np.ndarray
    sigma: np.ndarray
    area: np.ndarray


class Fit(NamedTuple):
    status: Status
    reason: str = ""
    origin: Gaussian | None = None
    side: Gaussian | None = None
    misfit: float | None = None  # the root mean square residual, over the tallest fitted point


class Progression(NamedTuple):
    """Where to look for the side band."""

    direction: int  # +1 in absorption, -1 in emission
    spacing: float | None  # cm⁻¹; None takes it from the peaks
    least_origin: float = -math.inf  # cm⁻¹; an emission's peak below it cannot be the 0-0 band


def fit_bands(
    frequency: np.ndarray,
    spectra: np.ndarray,
    peaks: Sequence[Extremum],
    progression: Progression | None,
    jackknife: Jackknife,
) -> Fit:
    """From the replicas of a spectrum, and its extrema. With no progression, the tallest is the 0-0."""
    if not peaks or peaks[0].height[0] < 0:
        return Fit(
            "failed", "the spectrum is mostly negative" if peaks else "no peak stands out of the noise"
        )
    tall = [peak for peak in peaks if peak.height[0] >= _LEAST_ORIGIN * peaks[0].height[0]]
    if progression is None:
        return _lone_band(frequency, spectra, tall[0], "the bath has no underdamped vibration")
    direction, spacing, least_origin = progression
    outermost, *others = sorted(direction * peak.position[0] for peak in tall)
    if spacing is None and not others:
        return _lone_band(frequency, spectra, tall[0], "there is one peak; --vibration says where to look")
    spacing = spacing or others[0] - outermost
    origin = next(peak for peak in tall if direction * peak.position[0] - outermost < _BETWEEN * spacing)

    if origin.position[0] < least_origin:
        return _dark_origin(frequency, spectra, origin, spacing)

    x = direction * (frequency - origin.position[0]) / spacing
    if x.max() < _BEYOND:
        return _lone_band(frequency, spectra, origin, "it would lie beyond the stored frequencies")
    inside = (x > _BEFORE) & (x < _BEYOND)
    if inside.sum() < 3 * len(_LOWEST):
        return _lone_band(frequency, spectra, origin, "it is too close to the 0-0 band to be resolved")
    scale = spectra[0, inside].max()
    x, heights = x[inside], spectra[:, inside] / scale
    width = np.clip(_half_width(frequency, spectra[0], origin) / spacing, 1e-3, 0.4)
    side_height = heights[0, abs(x - 1).argmin()]
    start = np.array([origin.height[0] / scale, 0, width, side_height, 1, max(width, 0.1), 0])
    # With a shoulder between the bands, a negative 0-2 can trade against an ever wider 0-1.
    solution = _solve(x, heights, start) or _solve(x, heights, start[:-1])
    if solution is not None:
        parameters, misfit = solution
        bands = [_band(parameters[:, i : i + 3], origin, direction * spacing, scale) for i in (0, 3)]
        area = bands[1].area
        if jackknife.stands_out(area, _SIDE_BAND_SIGMAS) and area[0] > _LEAST_SIDE_BAND * bands[0].area[0]:
            return _judged(Fit("fitted", "", bands[0], bands[1], misfit))
    distances = (direction * (peak.position[0] - origin.position[0]) / spacing for peak in tall)
    if any(_BETWEEN < distance < 1 + _BETWEEN for distance in distances):
        return Fit("failed", "there is a side band, but two Gaussians do not settle on the bands")
    return _lone_band(frequency, spectra, origin, f"no band stands out {spacing:.0f} cm⁻¹ from the 0-0")


def _lone_band(frequency: np.ndarray, spectra: np.ndarray, peak: Extremum, reason: str) -> Fit:
    unit = 5 * _half_width(frequency, spectra[0], peak)
    x = (frequency - peak.position[0]) / unit
    inside = abs(x) < _BETWEEN
    heights = spectra[:, inside] / peak.height[0]
    solution = _solve(x[inside], heights, np.array([1, 0, 0.2]))
    if solution is None:
        return Fit("failed", f"a Gaussian does not settle on the main peak; no side band: {reason}")
    return _judged(
        Fit("no side band", reason, _band(solution[0], peak, unit, peak.height[0]), None, solution[1])
    )


def _dark_origin(frequency: np.ndarray, spectra: np.ndarray, side: Extremum, spacing: float) -> Fit:
    """Of an H-aggregate, whose highest peak is the 0-1. The 0-0 band takes its width, a vibration above."""
    alone = _lone_band(frequency, spectra, side, "")
    if (band := alone.origin) is None:
        return Fit(
            "failed", "the 0-0 band is dark, and a Gaussian does not settle on the 0-1", misfit=alone.misfit
        )
    own, above = (
        np.exp(-(((frequency - band.position[0] - n * spacing) / band.sigma[0]) ** 2) / 2) for n in (0, 1)
    )
    peak = math.sqrt(2 * math.pi) * band.sigma[0]
    area = peak * (spectra - np.outer(band.area / peak, own)) @ above / (above @ above)
    reason = "the 0-0 band is too faint for a peak, so it has the 0-1's width, a vibration above it"
    return Fit("fitted", reason, Gaussian(band.position + spacing, band.sigma, area), band, alone.misfit)


def least_origin(model: Model, vibration: Vibration) -> float:
    """Of the 0-0 emission: the bottom of the band, less all that the bath and the disorder can take off."""
    system, bath = model.system, model.bath
    relaxation = bath.reorganizations[bath.kind_of_site]
    if bath.shared:  # a bath that shakes a coupling lowers an exciton too
        relaxation = relaxation + bath.shared.squares(bath.reorganizations).sum(axis=1)
    stokes = 2 * relaxation - (vibration.huang_rhys or 0) * (vibration.frequency or 0)
    lowest = np.min(system.energies - abs(system.couplings).sum(axis=1) - stokes - _TAIL * system.disorder)
    return -math.inf if system.snapshots else float(lowest) - _BETWEEN / 2 * (vibration.frequency or math.inf)


def _judged(fit: Fit) -> Fit:
    if fit.misfit and fit.misfit > _WORST_MISFIT:
        reason = f"Gaussians miss the spectrum by {fit.misfit:.0%} of its height"
        return Fit("failed", reason + (fit.reason and f"; no side band: {fit.reason}"), misfit=fit.misfit)
    return fit


def _half_width(frequency: np.ndarray, spectrum: np.ndarray, peak: Extremum) -> float:
    """The σ of a Gaussian that falls to half as soon as the peak's steeper flank does."""
    distance = abs(frequency - peak.position[0])
    half = distance[spectrum < peak.height[0] / 2].min(initial=distance.max())
    return float(max(half, 2 * (frequency[1] - frequency[0])) / math.sqrt(2 * math.log(2)))


def _band(parameters: np.ndarray, origin: Extremum, unit: float, scale: float) -> Gaussian:
    height, centre, width = parameters.T
    sigma = abs(width * unit)
    return Gaussian(
        origin.position[0] + centre * unit, sigma, math.sqrt(2 * math.pi) * sigma * height * scale
    )


def _solve(x: np.ndarray, heights: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, float] | None:
    """The replicas of the parameters and the misfit; None unless every replica has its minimum inside."""
    bounds = _LOWEST[: len(start)], _HIGHEST[: len(start)]
    best = least_squares(
        lambda p: _model(x, p)[0] - heights[0],
        start,
        lambda p: _model(x, p)[1],
        bounds,
        xtol=1e-10,
        ftol=1e-12,
    )
    if not best.success or best.active_mask.any():
        return None
    # Each replica lies close to the mean, so Gauss-Newton steps reach them all at once.
    parameters = np.tile(best.x, (len(heights), 1))
    for _ in range(50):
        values, slopes = _model(x, parameters)
        normal = np.linalg.pinv(slopes.mT @ slopes, hermitian=True)
        step = (normal @ (slopes.mT @ (heights - values)[..., None]))[..., 0]
        parameters += step
        if ((parameters <= bounds[0]) | (parameters >= bounds[1])).any():
            return None
        if abs(step).max() < 1e-6:
            return parameters, float(np.sqrt(np.mean(best.fun**2)))
    return None


def _model(x: np.ndarray, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sum of the bands (..., X), and its derivatives (..., X, P), for one, two or three bands."""
    p = np.moveaxis(parameters, -1, 0)[..., None]
    values, slopes = _gaussian(x, *p[:3])
    if len(p) > 3:
        side, side_slopes = _gaussian(x, *p[3:6])
        values, slopes = values + side, slopes + side_slopes
    if len(p) > 6:
        flank, (by_height, by_centre, by_width) = _gaussian(x, p[6], 2 * p[4] - p[1], p[5])
        values, slopes = values + flank, [*slopes, by_height]
        slopes[1] -= by_centre
        slopes[4] += 2 * by_centre
        slopes[5] += by_width
    return values, np.stack(slopes, axis=-1)


def _gaussian(
    x: np.ndarray, height: np.ndarray, centre: np.ndarray, width: np.ndarray
) -> tuple[np.ndarray, list[np.ndarray]]:
    z = (x - centre) / width
    shape = np.exp(-z * z / 2)
    by_centre = height * shape * z / width
    return height * shape, [shape, by_centre, by_centre * z]
