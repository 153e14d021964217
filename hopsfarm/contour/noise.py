"""The noise of a job's baths along one contour, with two devices that lower its variance.

A path is on one site in each segment, so white noise only scales it: 2cΔₖ is added to the diagonal of the
covariance, and the path is multiplied by exp(cΔₖ). With c = iλ the noise loses its reorganization. On the
real leg a pilot chooses a complex c, which takes out the noise that H responds to most.

Where all sites have one bath, the mean of their phases commutes with everything. It is taken out of the
noise, and its average is taken exactly.
"""

from collections.abc import Sequence

import numpy as np

from hopsfarm.bath.complex_time import LineShape
from hopsfarm.contour import kernels
from hopsfarm.contour.covariance import Segments, coarsened, covariance, factorise


class Noise:
    """`offsets` is c − iλ, by kind of bath and by leg. It is drawn on the segments `drawn`."""

    def __init__(
        self, baths: Sequence[LineShape], offsets: np.ndarray, segments: Segments, drawn: Segments
    ) -> None:
        self.segments, self._normals = segments, drawn.slices + drawn.steps
        # c, by kind and leg.
        self.white = 1j * np.array([[bath.reorganization] for bath in baths]) + offsets
        factors = []
        for bath, by_leg in zip(baths, self.white, strict=True):
            diagonal = drawn.by_segment(2 * by_leg * drawn.legs)
            factors.append(
                coarsened(factorise(covariance(bath, drawn) + np.diag(diagonal), drawn), drawn, segments)
            )
        self._panels = kernels.in_panels(np.array(factors), kernels.NOISE_ROWS)
        # Half the variance of the summed phase, from the start of the real leg on; by kind.
        sums = np.cumsum(np.pad(factors, [(0, 0), (1, 0), (0, 0)]), axis=1)[:, segments.slices :]
        self._cumulants = (sums**2).sum(axis=2) / 2

    def log_common(self, kinds: np.ndarray) -> np.ndarray:
        """The log of the common mode's average along the last leg. An imaginary leg's cancels with Z."""
        cumulant = self._cumulants[kinds[0]] if _alike(kinds) else np.zeros(self.segments.steps + 1)
        return ((0 if self.segments.waits else cumulant[0]) - cumulant) / len(kinds)

    def draw(self, random: np.random.Generator, kinds: np.ndarray, factors: np.ndarray) -> None:
        """Fill factors[0] with exp(−iφ) and factors[1] with exp(+iφ), segment after segment."""
        normals = random.standard_normal((len(kinds) * self._normals, kernels.PATHS), np.float32)
        kernels.draw_factors(self._panels, kinds, _alike(kinds), normals, factors)


def _alike(kinds: np.ndarray) -> bool:
    return bool((kinds == kinds[0]).all())
