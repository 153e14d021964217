"""The fine structure of a bath: what is left once its lines are broadened and its fast modes are dropped.

No noise can carry that through a long wait. But it acts on a path only when the excitation hops, through a
phase φ that stays bounded. In the middle of t₂ the hops are therefore given their average over φ, and the
pulse and the emission keep φ itself. This is the hybrid's one approximation that no depth removes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hopsfarm.bath.complex_time import discrete_modes, oscillations
from hopsfarm.bath.spectrum import thermal_energy
from hopsfarm.compiled.lanes import REAL
from hopsfarm.contour.covariance import takagi
from hopsfarm.hybrid.grid import Course
from hopsfarm.hybrid.kernel.structures import GAIN, GAIN_APART, TURN, TURN_APART
from hopsfarm.job.spec import Brownian, Component, Tabulated
from hopsfarm.units import HBAR

_SLOW = 30.0  # cm⁻¹; slower motion traps an excitation, and is kept as it is
_STEEPNESS = 12  # of the edge above which modes are dropped
_NODES = 16  # in the width of a broadened line; a spline then follows it to 10⁻⁶
_REACH = 5  # of the broadening, in its widths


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
    nodes = np.arange(np.log(spacing), np.log(grid[-1]) + broadening, broadening / _NODES)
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
