"""The few modes that leave the least harmful noise. A poor fit costs variance, and causes no bias.

The variance of a path grows at a rate of about √(C² + |X|²) − C, at the frequencies to which H responds.
So a response X that the modes miss is harmless where much classical noise is left.
"""

from collections.abc import Iterator

import numpy as np

from hopsfarm.hybrid.split import Steps, angles_of, rest_of

_FREQUENCIES = 192
_ITERATIONS = 60
_FASTEST = 2.0  # decay of a mode in one step
_THRIFT = 0.03  # what a strong kernel counts, against the harm that it removes
_FINITE = 1e-6


class Harm:
    """Of a kernel, per step. H responds within ±`band`, and no mode may be slower than `slowest`.

    A kernel's parameters are `local`, and for each mode its height, the log of its damping, and its angle.
    """

    def __init__(self, bath: np.ndarray, period: int, band: float, slowest: float) -> None:
        angles = angles_of(period)
        weights = 1 / (1 + (angles[0] / band) ** 2)
        # Every frequency where H responds, and a sample of the others.
        density = np.cumsum(np.sqrt(weights))
        bins = np.floor(density * min(_FREQUENCIES / density[-1], 1e3))
        _, first, counts = np.unique(bins, return_index=True, return_counts=True)
        chosen, self._weights = first + counts // 2, np.add.reduceat(weights, first) / weights.sum()
        self._bath, self._turns = bath[:, chosen], np.exp(-1j * angles[:, chosen])
        self._unit = float(self._weights @ abs(self._bath[0] - self._bath[1].conj())) + 1e-12
        self.band, self.slowest = band, min(slowest, _FASTEST / 2)

    def _parts(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        modes = rows[:, 2:].reshape(len(rows), -1, 4)
        decay = np.exp(-np.exp(modes[..., 2]) - 1j * self.band * modes[..., 3])
        amplitude = (modes[..., 0] + 1j * modes[..., 1]) * (1 - abs(decay)) * self._unit
        return amplitude, decay, (rows[:, 0] * bool(modes.size) + 1j * rows[:, 1]) * self._unit

    def kernel(self, row: np.ndarray) -> Steps:
        amplitude, decay, local = self._parts(row[None])
        return Steps(amplitude[0], decay[0], complex(local[0]))

    def __call__(self, rows: np.ndarray, thrift: float) -> np.ndarray:
        amplitude, decay, local = self._parts(rows)
        terms = amplitude[:, None] / (self._turns[:, None, :, None] - decay[:, None])
        even, _, classical, response = rest_of(
            self._bath, terms.sum(axis=3) + local[:, None], 1e-3 * self._unit
        )
        harm = np.sqrt(classical**2 + abs(response) ** 2 + (0.01 * self._unit) ** 2) - classical
        negative = np.square(np.minimum(even, 0)).mean(axis=1) / self._unit
        # Strong modes need depth, and so does a noise that measures much.
        weight = (
            abs(amplitude) * self.band / ((1 - abs(decay) + self.band / 3) * (abs(1 - decay) + self.band / 3))
        ).sum(axis=1)
        return ((harm + thrift * even) @ self._weights + 300 * negative + thrift * weight) / self._unit

    def lowest_near(self, start: np.ndarray) -> tuple[float, np.ndarray]:
        from scipy.optimize import minimize

        def with_gradient(row: np.ndarray) -> tuple[float, np.ndarray]:
            values = np.log(self(np.vstack([row, row + _FINITE * np.eye(len(row))]), _THRIFT))
            return values[0], (values[1:] - values[0]) / _FINITE

        free, damping = (None, None), (np.log(self.slowest), np.log(_FASTEST))
        bounds = [free, free, *[free, free, damping, (-3 / self.band, 3 / self.band)] * (len(start) // 4)]
        found = minimize(
            with_gradient, start, jac=True, method="L-BFGS-B", bounds=bounds, options={"maxiter": _ITERATIONS}
        )
        return float(found.fun), found.x


def fitted_kernels(harm: Harm) -> Iterator[tuple[Steps, float]]:
    """With no mode, with one, and so on. Each comes with its harm, as a share of the bath's response."""
    best = harm.lowest_near(np.zeros(2))[1]
    while True:
        yield harm.kernel(best), float(harm(best[None], 0.0)[0])
        starts = [
            np.r_[
                best + [0.1, *[0] * (len(best) - 1)],
                0.3,
                0,
                np.log(np.clip(damping * harm.band, harm.slowest, _FASTEST)),
                angle,
            ]
            for damping, angle in ((0.3, 0.1), (1, 1), (1.5, min(5, 2 / harm.band)))
        ]
        best = min(map(harm.lowest_near, starts), key=lambda pair: pair[0])[1]
