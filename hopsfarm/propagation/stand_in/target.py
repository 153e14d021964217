"""What a stand-in must reproduce of the real bath, so that it moves an excitation alike.

The rate across a gap Δ is J² times F(Δ) = Re ∫ exp(iΔt − κg̃(t)) dt, with g̃ = g + iλt. Here κ is 2 between
sites, and less between excitons. A fit holds F at the job's gaps, its detailed balance, the speed of the
Stokes shift, and the chance that a sharp mode gives back the quantum that it has just taken.
"""

import math
from collections.abc import Sequence

import numpy as np

from hopsfarm.bath.complex_time import LineShape
from hopsfarm.bath.spectrum import bath_spectrum, frequency_grid, resonances, thinned
from hopsfarm.model.bath import Component, Tabulated
from hopsfarm.propagation.stand_in.bath import LEAST_MEASURED, Balance, measured_and_fed
from hopsfarm.propagation.stand_in.gaps import Gaps
from hopsfarm.units import BOLTZMANN, HBAR

_LEAST_BLUR = 8.0  # cm⁻¹, of a gap; the transfers themselves blur it so much
_MOST_PATHWAYS = 3  # an exciton seldom has more partners that matter
_GAPS = 96  # that are held, up and down
_MOST_NODES = 500  # of frequency within the band, which bounds how narrow a mode can be
_UNUSED = 0.1  # the weight of a gap that the job does not have, over that of the mean one
_OF_A_RATE = 0.37  # max t·exp(−t): what a population feels of a rate's error
_OF_BALANCE = 1.5  # many excitons can be heated at once, and that error stays
_OF_A_RETURN = 0.2  # as for a rate, but this one is only an estimate
_SLOW_RATE = 0.02  # of the largest; the error of a slower one counts against this


class Target:
    """What one kind of bath does at a job's gaps, during a `wait` (fs)."""

    def __init__(
        self, components: Sequence[Component], kelvin: float | None, gaps: Gaps, wait: float, emits: bool
    ) -> None:
        self.components = components = [thinned(component, 2000) for component in components]
        self._gaps, self.thermal = gaps, BOLTZMANN * (kelvin or 300)
        # A mean over the disorder feels an error of F only as blurred by it: by √2σ between two sites.
        # Those get only σ, since its square counts too. With more, ripples also cancel between the pathways.
        pathways = min(gaps.gap.shape[1] / 2, _MOST_PATHWAYS)
        self._blur = blur = math.hypot(gaps.spread * math.sqrt(pathways), _LEAST_BLUR, HBAR / wait)
        self.widest = widest = max(float(np.quantile(gaps.gap.max(axis=(1, 2)), 0.9)), 3 * blur, 50.0)
        self.top = top = 1.2 * widest + 200
        lines = [half for centre, half in resonances(components) if centre < top]
        lines += [4.0] * any(isinstance(component, Tabulated) for component in components)
        self.narrowest = max(min([*lines, 15.0]), 1.2 * top / _MOST_NODES)
        self.omega, self._weights = _frequencies(top, self.narrowest / 1.2, HBAR / wait / 30)
        even, self.odd = bath_spectrum(components, kelvin, self.omega)
        self.fluctuation = math.sqrt(
            abs(even * self._weights)[self.omega < top].sum() / np.pi
        )  # within the band
        self._balance = Balance(components, kelvin, self.omega)

        step = 1 / (2 * top + 1500)  # in 1/cm⁻¹, as all times here
        self._times = times = np.arange(0, 3.5 / blur, step)
        exact = LineShape(components, kelvin, times[-1] * HBAR)
        self.reorganization = exact.reorganization
        self._exact = exact(times * HBAR, np.zeros(1))[:, 0] + 1j * exact.reorganization * times
        self.delta = delta = np.linspace(-widest, widest, _GAPS + 1)
        window = np.exp(-np.square(blur * times) / 2) * np.where(times, step, step / 2)
        self._transform = np.exp(1j * np.outer(delta, times)) * window
        # 1 − exp(−iωt), for ω of either sign. A faster one than the times can hold has only its mean.
        turns = np.exp(-1j * np.outer(times, self.omega)) * (self.omega * step < 2)
        turns[0] = 1
        self._to_line_shape = np.hstack([1 - turns, 1 - turns.conj()]) * np.tile(self._weights, 2)
        self._to_line_shape /= 2 * np.pi * np.tile(self.omega**2, 2)
        self._set_rates(emits)
        self._set_returns(kelvin)
        self._set_stokes_shift(kelvin, wait)

    def _set_rates(self, emits: bool) -> None:
        """The rows that are linear in the spectrum at ±ω, and in the Huang-Rhys factor that is left out."""
        gaps, delta, times = self._gaps, self.delta, self._times
        self._lines = np.exp(-2 * self._exact)
        self._rate = (self._transform @ self._lines).real.clip(1e-12)
        fastest = gaps.coupling * np.interp(abs(gaps.gap), delta, self._rate)
        shares = np.sqrt(fastest / (fastest.sum(axis=2, keepdims=True) + 1e-300))
        down, width = delta[_GAPS // 2 :], max(self._blur / 2, delta[1] - delta[0])
        near = np.exp(-np.square((down[:, None] - abs(gaps.gap).ravel()) / width) / 2) * shares.ravel()
        density = near.sum(axis=1) + 1e-300
        self._coupling = near @ gaps.coupling.ravel() / density
        importance = density / density.mean() + _UNUSED
        self._importance = np.sqrt(importance / importance.sum())

        self._kappa = float(np.clip(np.average(gaps.apart, weights=fastest + 1e-300) / 2, 0.1, 1))
        # Between excitons the rate is Δ²F, which is blurred as a whole.
        curved = np.square(delta[:, None] + 1j * self._blur**2 * times) + self._blur**2
        dark = min(max(gaps.brightness, 0.05), 0.5) if emits else 0.5
        rows = []
        for share, transform in (2, self._transform), (self._kappa, self._transform * curved):
            kernel = transform * np.exp(-share * self._exact)
            rates = kernel.sum(axis=1).real
            change = share * np.c_[-(kernel @ self._to_line_shape).real, -rates, (kernel @ self._exact).real]
            lower, upper = rates[_GAPS // 2 :].clip(0), rates[_GAPS // 2 :: -1].clip(0)
            # Between sharp lines most rates are nothing but the ringing of this transform.
            slow = _SLOW_RATE * max(np.quantile(lower, 0.75), _SLOW_RATE * lower.max()) + 1e-12
            balance = np.minimum(upper / (lower + _SLOW_RATE * slow), 1)[:, None]
            unbalanced = change[_GAPS // 2 :: -1] - change[_GAPS // 2 :] * balance
            rows += [
                change[_GAPS // 2 :] * (_OF_A_RATE * self._importance / (lower + slow))[:, None],
                unbalanced * (_OF_BALANCE * self._importance / (upper + dark * lower + slow))[:, None],
            ]
        linear = np.concatenate(rows) / math.sqrt(2)
        # The Huang-Rhys factor is the best one for each spectrum.
        self._lacking = (
            -np.delete(linear, -2, axis=1).T @ linear[:, -2] / (linear[:, -2] @ linear[:, -2] + 1e-300)
        )
        self._linear = np.delete(linear, -2, axis=1) + np.outer(linear[:, -2], self._lacking)

    def _set_returns(self, kelvin: float | None) -> None:
        """A mode that takes a quantum at the rate k, and keeps it for 1/γ, gives back k/γ of them."""

        def of(omega: np.ndarray, weights: np.ndarray) -> np.ndarray:
            down, peak = self.delta[_GAPS // 2 :], self._rate.max()
            overlap = np.interp(down[:, None] - omega, self.delta, self._rate, 0, 0)
            rates = self._rate[_GAPS // 2 :] + 1e-4 * peak
            # Slower motion is the line's own width, and takes no single quanta.
            sharp = omega**4 / (omega**4 + (0.5 / peak) ** 4 / 4)
            squares = np.square(2 * overlap * sharp / (np.pi * omega**2)) * weights
            return 2 * np.pi * squares * (self._coupling / rates)[:, None]

        fine = frequency_grid(self.components, 0.2)[1:]
        self._returned = of(fine, np.gradient(fine)) @ bath_spectrum(self.components, kelvin, fine).odd ** 2
        self._to_returned = of(self.omega, self._weights)

    def _set_stokes_shift(self, kelvin: float | None, wait: float) -> None:
        """F sees slow motion only as a width. The reorganization below each frequency tells its speed."""
        self.slowest = min(HBAR / wait, self._blur / 2)
        edges = np.geomspace(self.slowest, self._blur, 6)[:, None]

        def below(omega: np.ndarray, weights: np.ndarray) -> np.ndarray:
            return weights / (np.pi * omega) / (1 + (omega / edges) ** 4) / max(self.thermal, 20) / 6

        fine = frequency_grid(self.components, 0.05, self.slowest / 100)[1:]
        self._shift = below(fine, np.gradient(fine)) @ bath_spectrum(self.components, kelvin, fine).odd
        self._to_shift = below(self.omega, self._weights)

    def spectrum(
        self, kernel: np.ndarray, feedback: np.ndarray, soft: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """S(ω) and S(−ω), with a 1 beside them; and W. From the transforms of K and B at ±ω."""
        measured, fed = measured_and_fed(kernel, feedback)
        measured, odd = np.maximum(measured, LEAST_MEASURED), 2 * fed.imag
        wanted, least = self._balance(odd), measured + (fed.real**2 + fed.imag**2) / measured
        even = (wanted + least + np.hypot(wanted - least, soft * wanted)) / 2
        return np.concatenate([even + odd, even - odd, np.ones_like(odd[..., :1])], axis=-1), odd

    def errors(self, spectrum: np.ndarray, odd: np.ndarray) -> np.ndarray:
        """Whose root sum of squares is about the error of a population."""
        returned = odd**2 @ self._to_returned.T
        slowed = np.log((1 + returned) / (1 + self._returned)) * _OF_A_RETURN * self._importance
        return np.concatenate(
            [spectrum @ self._linear.T, slowed, odd @ self._to_shift.T - self._shift], axis=-1
        )

    def dressing(self, spectrum: np.ndarray) -> tuple[float, float]:
        """The Huang-Rhys factor that this spectrum lacks, and the delay that gives its level shifts."""
        lacking, weights = float(spectrum @ self._lacking), self._importance**2
        lines = np.exp(-2 * (self._to_line_shape @ spectrum[:-1] + lacking))
        shifts = (self._transform @ (lines - self._lines)).imag
        mean = weights @ (shifts[_GAPS // 2 :] + shifts[_GAPS // 2 :: -1]) / 2
        return lacking, float(mean) * math.exp(2 * lacking) / 2

    def net_rate(self, gaps: np.ndarray) -> np.ndarray:
        """F between sites, less what sharp modes give back."""
        returned = np.interp(abs(gaps), self.delta[_GAPS // 2 :], self._returned)
        return np.interp(gaps, self.delta, self._rate, self._rate[0], self._rate[-1]) / (1 + returned)

    def line_error(self, spectrum: np.ndarray) -> float:
        """Of the response of a site, or of an exciton that motion narrows."""
        both = np.array([self._to_line_shape @ spectrum[:-1], self._exact])
        lines = np.exp(-np.multiply.outer([1, self._kappa], both) - np.square(self._blur * self._times) / 2)
        return float(abs(lines[:, 0] - lines[:, 1]).max())

    def strongest_line(self) -> tuple[float, float]:
        """The place and the height of the peak that gives back most of the quanta."""
        place = np.argmax(self._importance**2 @ self._to_returned / self._weights * self.odd**2)
        return float(self.omega[place]), float(self.odd[place])


def _frequencies(top: float, spacing: float, lowest: float) -> tuple[np.ndarray, np.ndarray]:
    """Even within the band and geometric on either side, with the weights of the trapezoid rule."""
    nodes = [lowest]
    while (last := nodes[-1]) < 1e5:
        nodes.append(last + 1 / (3 / last + 1 / (spacing + 0.2 * max(last - top, 0))))
    weights = np.gradient(nodes)
    weights[0] += lowest / 2
    return np.array(nodes), weights
