"""A few paths with a seed of their own, to lower the variance of the rest and to foresee their cost.

Nothing that is chosen here changes the mean, and no clock is read.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hopsfarm.bath.complex_time import LineShape
from hopsfarm.engines.paths.bundle import Bundle, Sources
from hopsfarm.engines.paths.kernels import PATHS
from hopsfarm.engines.paths.noise import Segments, covariance
from hopsfarm.engines.paths.part import PathPart
from hopsfarm.engines.paths.settings import Contour, Tuning
from hopsfarm.errors import InputError
from hopsfarm.model.problem import Window
from hopsfarm.scales.aggregate import Scales
from hopsfarm.scales.times import two_digits
from hopsfarm.units import HBAR

_SEED = 20_150_122
_SECONDS = 0.1  # counted, for each candidate; the best then gets twice as much
_MOST_DRAWS, _FEW_DRAWS = 48, 12  # of 16 lanes: a spread to 3%, and to 5% where paths stay alike
# The band to which H responds, in units of the coupling, and the wait's share. The first is the best guess.
_CANDIDATES = (1.5, 0.0), (0.6, 0.0), (4.0, 0.0)
_CANDIDATES_WITH_A_WAIT = (1.5, 0.5), (1.5, 1.0), (4.0, 1.0)
_TRIFLING = 8e-6  # s for 16 lanes, times their variance: 0.5% then takes 20 ms, as another candidate would
_MOST_SEGMENTS_TO_COMPARE = 500  # each candidate factorises its noise, which then takes 0.3 s
# Below the first, 1/Z keeps a bias under 0.1%. Above the second, it could exceed 1%.
_PARTITION_ERROR, _WORST_PARTITION_ERROR = 0.12, 0.25
_MOST_PARTITION_DRAWS = 512  # Z then costs a hundred times the path that it divides
_HEAVY_KURTOSIS = 25.0  # the variance of 128 samples is then uncertain by a half
_HUGE = 1e30  # stands for a path that overflowed; its square still fits a double
_NOISY = 1.5  # spread; below it even rare large paths change an error bar little


class Pilot(NamedTuple):
    contour: Contour  # tuned, but for its number of draws
    seconds: float  # counted, for one draw
    spread: float  # of one draw: the standard deviation of its least certain spectrum, over the peak
    least_spread: float  # that of its most certain spectrum


def run_pilot(part: PathPart, contour: Contour, scales: Scales) -> Pilot:
    problem, windows, temperature = part.problem, part.problem.windows, part.problem.bath.temperature
    segments = contour.segments(temperature)
    patch = part.typical_patch(contour)
    candidates = _CANDIDATES_WITH_A_WAIT if segments.waits else _CANDIDATES
    compared = scales.coupling and segments.steps + segments.slices <= _MOST_SEGMENTS_TO_COMPARE
    columns = [covariance(bath, segments.without_lead_in())[:, 0] for bath in part.baths]
    tuning: Tuning | None = None
    tried: list[tuple[float, int, Bundle, Tuning, _Deviations]] = []
    for band, share in candidates if compared else candidates[:1]:
        pairs = zip(part.baths, columns, strict=True)
        offsets = tuple(
            white_offset(b.reorganization, own, segments.step, band * scales.coupling) for b, own in pairs
        )
        candidate = replace(contour, tuning=Tuning(offsets=offsets, wait_share=share))
        sources = Sources(temperature, part.baths, candidate, candidate)
        bundle = Bundle(problem.spectra, candidate, sources, patch, part.settings.radius)
        tuning = replace(tuning or _sharing(bundle, contour), offsets=offsets, wait_share=share)
        draws = int(np.clip(_SECONDS / bundle.cost(tuning), 1, _MOST_DRAWS))
        found = _deviations(bundle, tuning, min(draws, _FEW_DRAWS), contour, windows)
        if draws > _FEW_DRAWS and not found.alike:
            found = _deviations(bundle, tuning, draws, contour, windows)
        # The mean square is at the mercy of one large path, so the mean size decides.
        tried.append((float(np.sqrt(found.square).mean()), len(tried), bundle, tuning, found))
        if bundle.cost(tuning) > 4 * _SECONDS or bundle.cost(tuning) * max(found.spreads) ** 2 < _TRIFLING:
            break
    *_, bundle, tuning, found = min(tried)
    sure = found.alike and draws >= _FEW_DRAWS and not segments.waits
    square, spreads = found if sure else _deviations(bundle, tuning, 2 * draws, contour, windows)
    kurtosis = float(np.mean(square**2) / (square.mean() ** 2 + 1e-300))
    heavy = bool(min(spreads) > _NOISY and kurtosis > min(_HEAVY_KURTOSIS, len(square) / 2))
    # Over a wait the sizes of the paths spread log-normally, and a pilot misses the largest.
    heavy |= segments.waits and bool(min(spreads) > 2 * _NOISY)
    tuned = replace(contour, tuning=replace(tuning, heavy_tails=heavy))
    return Pilot(tuned, bundle.cost(tuning), max(spreads) / math.sqrt(PATHS), min(spreads) / math.sqrt(PATHS))


def first_offsets(
    baths: list[LineShape], segments: Segments, coupling: float
) -> tuple[tuple[float, float], ...]:
    """The best guess, for paths that try no others. `segments` has no lead-in."""
    band = _CANDIDATES[0][0] * coupling
    return tuple(
        white_offset(b.reorganization, covariance(b, segments)[:, 0], segments.step, band) for b in baths
    )


def white_offset(reorganization: float, column: np.ndarray, step: float, band: float) -> tuple[float, float]:
    """The white noise that leaves the least of the spectrum, at the frequencies to which H responds.

    The variance grows with the mean of |S(ω)/2 + c| over those, so the best −c is a geometric median.
    """
    step, count = step / HBAR, len(column)
    column = np.r_[column[0] / 2 + 1j * reorganization * step, column[1:]]
    omega = np.linspace(0, math.pi / step, 2 * count + 1)
    lags = np.arange(count)
    spectrum = np.cos(np.outer(omega * step, lags)) @ (column * (1 - lags / count)) / step
    weights, median = 1 / (omega**2 + band**2 + (step * count) ** -2), 0j
    for _ in range(50):
        pulls = weights / (abs(spectrum - median) + 1e-3)
        median = pulls @ spectrum / pulls.sum()
    return two_digits(-median.real), two_digits(-median.imag)


def _sharing(bundle: Bundle, contour: Contour) -> Tuning:
    """How many paths share a draw of the noise and a Z, and how many make that Z."""
    draws = _partition_draws(bundle, contour) if contour.is_steady else 2
    shared = bundle.noise_cost + draws * bundle.partition_cost
    # The more alike sites there are, the less two orders of the same noise have in common.
    pairs = math.sqrt(shared / (2 * bundle.variant_cost) * np.clip(bundle.alike_sites - 2, 0, 16) / 2)
    return Tuning(variants=2 * int(np.clip(round(pairs), 1, 16)), partition_draws=draws)


def _partition_draws(bundle: Bundle, contour: Contour) -> int:
    random, count = np.random.default_rng(_SEED), 4
    while True:
        samples = bundle.partition_samples(random, bundle.variants(random, 2), count, lambda: None)
        samples = samples / abs(samples).max(axis=0)
        # The typical realisation of the disorder, since a trace near zero would decide a mean.
        errors = samples.var(axis=0, ddof=1) / len(samples) / (samples.mean(axis=0) ** 2 + 1e-300)
        error = math.sqrt(np.quantile(errors, 0.75))
        if error <= _PARTITION_ERROR or count == _MOST_PARTITION_DRAWS:
            break
        count *= 2
    if not error <= _WORST_PARTITION_ERROR:
        raise InputError(
            f"spectra.{contour.signals[0]}: at this temperature the paths cannot find the partition function "
            f"(its error stays at {error:.0%}). Raise bath.temperature, or take fluorescence at a long t2"
        )
    return int(np.clip(math.ceil(count * (error / _PARTITION_ERROR) ** 2), 2, count))


class _Deviations(NamedTuple):
    square: np.ndarray  # by lane: the mean square deviation of its spectra, over their peaks
    spreads: list[float]  # of one lane, by signal

    @property
    def alike(self) -> bool:
        return max(self.spreads) < _NOISY / 2


def rough_spectra(responses: np.ndarray, window: Window) -> np.ndarray:
    """Of (points, samples)."""
    points = min(window.points, len(responses))
    taper = np.cos(math.pi / 2 * np.arange(points) / (window.points - 1))
    taper[0] /= 2
    finite = np.nan_to_num(responses[:points], nan=_HUGE, posinf=_HUGE, neginf=-_HUGE)
    return np.fft.fft(finite * taper[:, None], 2 * points, axis=0).real


def _deviations(
    bundle: Bundle, tuning: Tuning, draws: int, contour: Contour, windows: Mapping[str, Window]
) -> _Deviations:
    random = np.random.default_rng(_SEED)
    lanes = np.concatenate([bundle.draw(random, tuning, lambda: None) for _ in range(draws)], axis=2)
    squares, spreads = np.zeros(lanes.shape[2]), []
    for name, responses in zip(contour.signals, lanes.swapaxes(0, 1), strict=False):
        spectra = rough_spectra(responses, windows[name])
        mean, variance = spectra.mean(axis=1), spectra.var(axis=1)
        # The median stands for the mean where a few large paths spoil that.
        peak = min(abs(mean).max(), 2 * abs(np.median(spectra, axis=1)).max() + abs(mean).max() / 100)
        if peak > 0:
            squares += np.square((spectra - mean[:, None]) / peak).mean(axis=0)
            spreads.append(math.sqrt(variance.max()) / peak)
    return _Deviations(squares, spreads or [0.0])
