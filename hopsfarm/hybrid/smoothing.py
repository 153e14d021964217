"""What the smoothing would change on one job: its excitons relax by a master equation, in either bath.

Its kernel is that of modified Redfield theory, which becomes Förster's for weak couplings. That is off by
tens of per cent, but alike in both baths. It keeps its memory, so a sharp line at a gap makes it oscillate.
"""

import math

import numpy as np
from scipy import fft

from hopsfarm.bath.complex_time import LineShape
from hopsfarm.hybrid.settings import Smoothing
from hopsfarm.hybrid.structure import fine_structure
from hopsfarm.job.spec import Job
from hopsfarm.sampling.neighborhood import Reach, nearest
from hopsfarm.scales.aggregate import Scales
from hopsfarm.units import HBAR

_MOST_SITES = 14  # near each other; the cost grows with their square
_PAIRS = 3000  # of excitons, over all realisations of the disorder
_MOST_REALISATIONS = 200  # with fewer, a chance resonance in one of them would count for over 0.5%
_MOST_STEPS = 1000  # a later wait is judged at this one, by which a resonance has shown
_NEGATIVE = 0.01  # a population below minus this is no rounding
_FOLDED = 1e-4  # of the populations one period later, which the transform adds to them


def smoothing_effect(job: Job, scales: Scales, smoothing: Smoothing, step: float) -> float:
    """The largest change of a spectrum, over its peak."""
    assert job.spectra.fluorescence
    system, waits = job.system, np.array(job.spectra.fluorescence.t2) - smoothing.lead - smoothing.tail
    if not scales.coupling or waits.max() <= 0:
        return 0.0
    sites = np.arange(system.sites)
    if system.sites > _MOST_SITES:
        start = np.array([abs(system.couplings).sum(axis=1).argmax()])
        sites = nearest(system, start, Reach(scales.coupling, 1.0), count=_MOST_SITES)
    readings = np.ceil(waits / step).astype(int).clip(0, _MOST_STEPS)
    times = step * np.arange(readings.max() + 2)
    kinds, kind_of_site = np.unique(job.bath.kind_of_site[sites], return_inverse=True)
    baths = [_line_shapes(job, kind, times, smoothing) for kind in kinds]
    line_shapes, members = (
        np.array([both for both, _ in baths]).swapaxes(0, 1),
        np.eye(len(kinds))[kind_of_site],
    )

    width = math.sqrt(2) * HBAR / min(scales.dephasing_time, scales.coherence_span / 2)
    omega = np.linspace(scales.lowest - 2 * scales.disorder, scales.highest + 2 * scales.disorder, 64)
    varies = system.disorder[sites].any() or system.snapshots
    count = min(_PAIRS // len(sites) ** 2 + 1, _MOST_REALISATIONS) if varies else 1
    random, systems = np.random.default_rng(0), system.some_snapshots(count)
    spectra, admixed = np.zeros((2, len(waits), len(omega))), 0.0
    for number in range(count):
        one = systems[number % len(systems)]
        diagonal = one.energies[sites] + system.disorder[sites] * random.standard_normal(len(sites))
        energies, states = np.linalg.eigh(one.couplings[sites][:, sites].toarray() + np.diag(diagonal))
        strengths = np.sum(abs(states.T @ one.dipoles[sites]) ** 2, axis=1)
        lines = strengths[:, None] * np.exp(-(((omega - energies[:, None]) / width) ** 2) / 2)
        products, apart = states[:, :, None] * states[:, None], states[:, :, None] ** 2 - states[:, None] ** 2
        overlaps = [np.tensordot(x, members, (0, 0)) for x in (apart**2, products**2, products * apart)]
        gaps = energies[:, None] - energies
        kernels = np.array([_kernel(gaps, overlaps, line_shape, step) for line_shape in line_shapes])
        # A coherence between two excitons also fades as either goes on to a third.
        rates = kernels[1].sum(axis=0).clip(0)
        onward = rates.sum(axis=1, keepdims=True) - rates
        kernels *= np.exp(-np.multiply.outer(np.arange(kernels.shape[1]), onward + onward.T) / 2)
        both = np.array([_relaxed(strengths, kernel, readings) for kernel in kernels])
        if both.min() < -_NEGATIVE * strengths.sum():  # the bath is too strong for a memory of second order
            rates = np.tensordot(np.linspace(1, 0, kernels.shape[1]), kernels, (0, 1)).clip(0)
            both = np.array([_relaxed(strengths, own[None], readings) for own in rates])
        spectra += both @ lines
        # A fast mode only dresses the couplings, which misses what it admixes across a gap.
        for kind, (_, (frequency, huang_rhys)) in enumerate(baths):
            ratios = abs(gaps[..., None]) / np.maximum(frequency - abs(gaps[..., None]), frequency / 6)
            admixed += (
                strengths
                @ (overlaps[1][..., kind] * (ratios**2 @ huang_rhys)).sum(axis=1)
                / (strengths.sum() or 1)
            )
    changes = abs(spectra[1] - spectra[0]).max(axis=1) / (spectra[0].max(axis=1) + 1e-300)
    return min(math.hypot(changes.max(), admixed / count), 1.0)


def _line_shapes(
    job: Job, kind: int, times: np.ndarray, smoothing: Smoothing
) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
    """g(t) + iλt of the exact and of the broadened bath; and the fast modes, in a few bins."""
    components, temperature = job.bath.kinds[kind], job.bath.temperature
    exact = LineShape(components, temperature, times[-1])
    g = exact(times, np.zeros(1))[:, 0] + 1j * exact.reorganization * times / HBAR
    structure = fine_structure(components, temperature, times[-1], smoothing.broadening, smoothing.top)
    fast = structure.fast * (structure.omega > smoothing.top)
    phases = structure._replace(huang_rhys=structure.huang_rhys - fast).correlation(times)
    huang_rhys, edges = np.histogram(structure.omega, smoothing.top * np.geomspace(1, 30, 24), weights=fast)
    return np.array([g, g - (phases[0] - phases)]), (np.sqrt(edges[1:] * edges[:-1]), huang_rhys)


def _kernel(gaps: np.ndarray, overlaps: list[np.ndarray], g: np.ndarray, step: float) -> np.ndarray:
    """(lag, from, to): the share that moves in a step, of the population so many steps before."""
    (dephasing, mixing, shift), lags = overlaps, np.arange(g.shape[1] - 1) * step / HBAR
    slope, curvature = np.c_[0 * g[:, 0], g[:, 2:] - g[:, :-2]] / 2, np.c_[g[:, 1], np.diff(g, 2)]
    phases = np.exp(1j * gaps[..., None] * lags - dephasing @ g[:, :-1])
    return np.moveaxis(2 * ((mixing @ curvature - (shift @ slope) ** 2) * phases).real, 2, 0) * (
        1 - np.eye(len(gaps))
    )


def _relaxed(start: np.ndarray, kernel: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """(steps, excitons), by the z-transform of p(t + 1) = p(t) + Σ p(t − lag) kernel(lag)."""
    kernel = kernel - kernel.sum(axis=2, keepdims=True) * np.eye(len(start))
    period = fft.next_fast_len(2 * int(steps.max()) + 2, real=True)
    fading = _FOLDED ** (np.arange(period) / period)
    z = (fading[1] * np.exp(-2j * np.pi * fft.rfftfreq(period)))[:, None, None]
    moves = fft.rfft(kernel.swapaxes(1, 2) * fading[: len(kernel), None, None], period, axis=0)
    found = np.linalg.solve((1 - z) * np.eye(len(start)) - z * moves, start[None, :, None])[..., 0]
    return (fft.irfft(found, period, axis=0) / fading[:, None])[steps]
