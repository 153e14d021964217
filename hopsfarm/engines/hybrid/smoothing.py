"""The fine structure of a bath: what is left once its lines are broadened and its fast modes are dropped.

No noise can carry that through a long wait. But it acts on a path only when the excitation hops, through a
phase φ that stays bounded. In the middle of t₂ the hops are therefore given their average over φ, and the
pulse and the emission keep φ itself. This is the hybrid's one approximation that no depth removes.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, sparse

from hopsfarm.bath.complex_time import LineShape, discrete_modes, oscillations
from hopsfarm.bath.spectrum import thermal_energy
from hopsfarm.compiled.lanes import REAL
from hopsfarm.engines.hybrid.settings import Smoothing
from hopsfarm.model.bath import Brownian, Component, Tabulated
from hopsfarm.model.patches import Reach, nearest
from hopsfarm.model.problem import Problem
from hopsfarm.propagation.dyads import Course
from hopsfarm.propagation.kernel.structures import GAIN, GAIN_APART, TURN, TURN_APART
from hopsfarm.propagation.noise import takagi
from hopsfarm.scales.aggregate import Scales
from hopsfarm.units import HBAR

_SLOW = 30.0  # cm⁻¹; slower motion traps an excitation, and is kept as it is
_STEEPNESS = 12  # of the edge above which modes are dropped
_NODES = 16  # in the width of a broadened line; a spline then follows it to 10⁻⁶
_REACH = 5  # of the broadening, in its widths
_MOST_SITES = 14  # near each other; the cost grows with their square
_PAIRS = 3000  # of excitons, over all realisations of the disorder
_MOST_REALISATIONS = 200  # with fewer, a chance resonance in one of them would count for over 0.5%
_MOST_STEPS = 1000  # a later wait is judged at this one, by which a resonance has shown
_NEGATIVE = 0.01  # a population below minus this is no rounding
_FOLDED = 1e-4  # of the populations one period later, which the transform adds to them


def structured(components: Sequence[Component]) -> list[Component]:
    """Those that can have narrow lines."""
    return [
        part
        for part in components
        if isinstance(part, Tabulated) or isinstance(part, Brownian) and part.gamma < part.frequency
    ]


class Structure(NamedTuple):
    """As undamped modes, some with a negative Huang-Rhys factor."""

    omega: np.ndarray
    huang_rhys: np.ndarray
    quanta: np.ndarray
    fast: np.ndarray  # the part of `huang_rhys` that was dropped, and not only broadened

    def correlation(self, times: np.ndarray) -> np.ndarray:
        """M[φ(t)φ(0)]. The line-shape function is its fall from t = 0, less iλt."""
        even, odd = self.huang_rhys * (2 * self.quanta + 1) + 0j, -1j * self.huang_rhys
        return oscillations(times / HBAR, self.omega, even[:, None], odd[:, None])[:, 0]


def fine_structure(
    components: Sequence[Component], temperature: float | None, span: float, broadening: float, top: float
) -> Structure:
    """Good for `span` (fs). Lines get a width of `broadening` times their frequency, up to `top` (cm⁻¹)."""
    from scipy.interpolate import CubicSpline

    if not (parts := structured(components)):
        return Structure(*np.zeros((4, 0)))
    omega, huang_rhys = discrete_modes(parts, span / HBAR)
    huang_rhys = huang_rhys * omega**4 / (omega**4 + _SLOW**4)
    kept = huang_rhys * omega / (1 + np.minimum(omega / top, 100) ** _STEEPNESS)
    fast = huang_rhys - kept / omega
    spacing = min(2 * HBAR / span, broadening * _SLOW / 2)
    grid = np.arange(spacing, top * np.exp(_REACH * broadening), spacing)
    nodes = np.arange(
        np.log(spacing), np.log(max(top, spacing)) + (_REACH + 1) * broadening, broadening / _NODES
    )
    smooth = np.zeros(len(nodes))
    for block in np.array_split(np.flatnonzero(omega < 3 * top), 1 + len(omega) // 500):
        # Twice a Gaussian, less a wider one, leaves a smooth density as it is to fourth order.
        gauss = np.exp(-np.square((nodes[:, None] - np.log(omega[block])) / broadening) / 4)
        smooth += (2 * gauss**2 - gauss / np.sqrt(2)) @ kept[block]
    smooth = CubicSpline(nodes, smooth)(np.log(grid)) * spacing / (grid**2 * broadening * np.sqrt(2 * np.pi))
    omega, kt = np.r_[omega, grid], thermal_energy(temperature)
    quanta = 1 / np.expm1(np.minimum(omega / kt, 100)) if kt else np.zeros(len(omega))
    return Structure(omega, np.r_[huang_rhys, -smooth], quanta, np.r_[fast, 0 * grid])


def dressed(
    hamiltonian: sparse.csr_array, structures: Sequence[Structure], kinds: np.ndarray
) -> sparse.csr_array:
    """H averaged over the fast modes: Franck-Condon factors, and pairs of hops to second order."""
    variance = np.array([own.fast @ (2 * own.quanta + 1) for own in structures])[kinds]
    delay = sparse.diags_array(np.array([np.sum(own.fast / own.omega) for own in structures])[kinds])
    energies, factors = sparse.diags_array(hamiltonian.diagonal()), sparse.diags_array(np.exp(-variance / 2))
    hops = factors @ (hamiltonian - energies) @ factors
    there_and_back = sparse.diags_array((hops @ hops).diagonal()) @ delay
    return sparse.csr_array(energies + hops - hops @ delay @ hops - there_and_back)


def structure_factors(correlation: np.ndarray, course: Course) -> np.ndarray:
    """(series × steps, normals): from real normals to what the phase φ adds to the first four series.

    φ belongs to the steps of H, and each step of the bath gets its increment. There is one wait.
    """
    times = np.arange(course.steps + 1)
    ket = times[(times <= course.lead) | (times > course.tail)]
    bra = ket[ket <= course.waits[-1]]

    def block(left: np.ndarray, right: np.ndarray, ordered: bool) -> np.ndarray:
        lags = np.subtract.outer(left, right)
        values = correlation[abs(lags)]
        return values if ordered else np.where(lags < 0, values.conj(), values)

    across = block(bra, ket, False)
    factors = takagi(np.block([[block(ket, ket, True), across.T], [across, block(bra, bra, True).conj()]]))
    phases = np.zeros((2, len(times), len(factors)), complex)
    phases[0, ket], phases[1, bra] = factors[: len(ket)], factors[len(ket) :].conj()
    phases[1, course.waits[-1] :] = phases[1, course.waits[-1]]
    own, other = np.diff(phases, axis=1)
    series = np.empty((4, *own.shape), REAL)
    series[TURN], series[TURN_APART] = (other + own).real / 2, (other - own).real / 2
    series[GAIN], series[GAIN_APART] = (own + other).imag / 2, (own - other).imag / 2
    return series.reshape(-1, len(factors))


# What the smoothing would change on one job: its excitons relax by a master equation, in either bath.
#
# Its kernel is that of modified Redfield theory, which becomes Förster's for weak couplings. That is off by
# tens of per cent, but alike in both baths. It keeps its memory, so a sharp line at a gap makes it oscillate.


def smoothing_effect(problem: Problem, scales: Scales, smoothing: Smoothing, step: float) -> float:
    """The largest change of a spectrum, over its peak."""
    system = problem.system
    waits = np.array(problem.emission.t2) - smoothing.lead - smoothing.tail
    if not scales.coupling or waits.max() <= 0:
        return 0.0
    sites = np.arange(system.sites)
    if system.sites > _MOST_SITES:
        start = np.array([abs(system.couplings).sum(axis=1).argmax()])
        sites = nearest(system, start, Reach(scales.coupling, 1.0), count=_MOST_SITES)
    readings = np.ceil(waits / step).astype(int).clip(0, _MOST_STEPS)
    times = step * np.arange(readings.max() + 2)
    kinds, kind_of_site = np.unique(problem.bath.kind_of_site[sites], return_inverse=True)
    baths = [_line_shapes(problem, kind, times, smoothing) for kind in kinds]
    line_shapes = np.array([both for both, _ in baths]).swapaxes(0, 1)
    members = np.eye(len(kinds))[kind_of_site]

    width = math.sqrt(2) * HBAR / min(scales.dephasing_time, scales.coherence_span / 2)
    omega = np.linspace(scales.lowest - 2 * scales.disorder, scales.highest + 2 * scales.disorder, 64)
    varies = system.disorder[sites].any() or system.snapshots
    count = min(_PAIRS // len(sites) ** 2 + 1, _MOST_REALISATIONS) if varies else 1
    random = np.random.default_rng(0)
    systems = [one.patch(sites) for one in problem.model.some_snapshots(count)]
    spectra, admixed = np.zeros((2, len(waits), len(omega))), 0.0
    for number in range(count):
        one = systems[number % len(systems)]
        energies, states = one.excitons(random.standard_normal(len(sites)))
        strengths = np.sum(abs(states.T @ one.system.dipoles) ** 2, axis=1)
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
        if (
            both[1].min() < -_NEGATIVE * strengths.sum()
        ):  # the bath is too strong for a memory of second order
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
    problem: Problem, kind: int, times: np.ndarray, smoothing: Smoothing
) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
    """g(t) + iλt of the exact and of the broadened bath; and the fast modes, in a few bins."""
    components, temperature = problem.bath.kinds[kind], problem.bath.temperature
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
