"""What the smoothing would change on one job: its excitons relax by the golden rule, in either bath.

The rates are those of modified Redfield theory, which become Förster's for weak couplings. They are off by
tens of per cent, but alike in both baths, and they see a sharp line that meets a gap.
"""

import math

import numpy as np
from scipy.linalg import expm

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
_MOST_STEPS = 600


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
    times = step * np.arange(min(math.ceil(waits.max() / step), _MOST_STEPS) + 2)
    kinds, members = np.unique(job.bath.kind_of_site[sites], return_inverse=True)
    baths = [_line_shapes(job, kind, times, smoothing) for kind in kinds]
    line_shapes, members = np.array([both for both, _ in baths]).swapaxes(0, 1), np.eye(len(kinds))[members]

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
        for spectrum, line_shape in zip(spectra, line_shapes, strict=True):
            rates = _rates(gaps, overlaps, line_shape, times / HBAR, waits.max() / HBAR)
            generator = rates - np.diag(rates.sum(axis=1))
            spectrum += [strengths @ expm(generator * max(wait, 0) / HBAR) @ lines for wait in waits]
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


def _rates(
    gaps: np.ndarray, overlaps: list[np.ndarray], g: np.ndarray, times: np.ndarray, wait: float
) -> np.ndarray:
    """(from, to) in cm⁻¹, averaged over the wait. `g` is (kinds, times), and `times` are over ħ."""
    step, (dephasing, mixing, shift) = times[1], overlaps
    slope = np.c_[0 * g[:, 0], g[:, 2:] - g[:, :-2]] / (2 * step)
    curvature = np.c_[g[:, 1], np.diff(g, 2)] / step**2
    kernel = (mixing @ curvature - (shift @ slope) ** 2) * np.exp(
        1j * gaps[..., None] * times[:-1] - dephasing @ g[:, :-1]
    )
    window = (1 - times[:-1] / min(wait, times[-1])).clip(0)
    return (2 * step * kernel.real @ window).clip(0) * (1 - np.eye(len(gaps)))
