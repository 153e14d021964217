"""The noise of a contour that goes down to −iβ, out to t₃ along the ket, and back along the bra.

No covariance depends on where it turns, so one path serves every t₃. It has the white noise and the common
mode of `Noise`. Since ket and bra are stepped together, the white noise may also dephase one from the other.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag, toeplitz

from hopsfarm.bath.complex_time import LineShape
from hopsfarm.compiled.lanes import COMPLEX, REAL
from hopsfarm.engines.paths.kernels import PATHS
from hopsfarm.engines.paths.noise import Segments, alike, coarsened, covariance, factorise
from hopsfarm.engines.paths.settings import Contour

# Of the real offset that suits an absorption. What is left keeps a path nearly unitary. For dimers and FMO at
# 77 and 300 K, this gives up to nine times less variance than none, and than all.
_DEPHASING = 0.5


def loop_covariance(bath: LineShape, segments: Segments) -> np.ndarray:
    """Of the imaginary leg, the ket's and the bra's. Both of those are in the order of real time."""
    outward, slices = covariance(bath, segments), segments.slices
    ket, across = outward[slices:, slices:], outward[:slices, slices:]
    column = np.r_[ket[0, 0].real, ket[1:, 0]]
    with_bra = np.vstack([-across, -toeplitz(column.conj(), column)])
    return np.block([[outward, with_bra], [with_bra.T, ket.conj()]])


class LoopNoise:
    """`drawn` is the contour on which it is drawn."""

    def __init__(
        self, baths: Sequence[LineShape], temperature: float | None, contour: Contour, drawn: Contour
    ) -> None:
        self.contour, self.segments = contour, contour.segments(temperature)
        own, fine = self.segments, drawn.segments(temperature)
        offsets = np.array(contour.tuning.offsets or [(0, 0)] * len(baths))[:, 0]
        self._white = _DEPHASING * offsets + 1j * np.array([bath.reorganization for bath in baths])
        factors, turn = [], fine.slices + fine.steps
        for bath, white in zip(baths, self._white * fine.legs[2], strict=True):
            down = 1j * bath.reorganization * fine.legs[0] * np.eye(fine.slices)
            real = np.kron([[white, -white.real], [-white.real, white.conjugate()]], np.eye(fine.steps))
            matrix = loop_covariance(bath, fine) + 2 * block_diag(down, real)
            rows = factorise(matrix, fine._replace(steps=2 * fine.steps))
            back = coarsened(rows[turn:], fine.without_lead_in(), own.without_lead_in())
            factors.append(np.vstack([coarsened(rows[:turn], fine, own), back]))
        self._factors = [np.vstack([rows.real, rows.imag]).astype(REAL) for rows in factors]
        self._cumulants = [self._of_the_sums(rows) for rows in factors]

    def legs(self, rows: np.ndarray) -> list[np.ndarray]:
        return np.split(rows, [self.segments.slices, self.segments.slices + self.segments.steps])

    def gain(self, kinds: np.ndarray, kets: np.ndarray, bras: np.ndarray) -> np.ndarray:
        """(kets, bras): what makes up for the white noise of a step. A state is a row of occupations."""
        white, kets = self._white[kinds] * self.segments.legs[2], kets[:, None]
        return np.exp((kets - bras) ** 2 @ white.real + 1j * (kets**2 - bras**2) @ white.imag)

    def thermal_gain(self, kinds: np.ndarray) -> np.ndarray:
        """Likewise by site, for a slice of the imaginary leg, up to a factor that cancels with Z."""
        reorganization = self._white[kinds].imag
        return np.exp(abs(self.segments.legs[0]) * (reorganization - reorganization.max()))

    def _of_the_sums(self, factor: np.ndarray) -> np.ndarray:
        """(times, 3, 3): half the covariance of the three legs' summed phases, less what cancels with Z."""
        down, *real = self.legs(factor)
        every = self.contour.substeps
        ket, bra = (np.cumsum(np.pad(leg, [(1, 0), (0, 0)]), axis=0)[::every] for leg in real)
        sums = np.stack(np.broadcast_arrays(down.sum(axis=0), ket, bra), axis=1)
        halves = sums @ sums.swapaxes(1, 2) / 2
        return halves - halves[0]

    def common(self, kinds: np.ndarray, ket: int, bra: int) -> np.ndarray:
        """(times,): the mean of what `draw` leaves out, for so many excitations. The bra's are thermal."""
        counts = np.array([bra, ket, bra])
        return np.exp(-self._cumulants[kinds[0]] @ counts @ counts * alike(kinds) / len(kinds))

    def draw(self, random: np.random.Generator, kinds: np.ndarray, draws: int) -> np.ndarray:
        """exp(−iφ) as (segments, sites, paths). A draw has PATHS pairs of paths, with opposite phases."""
        normals = random.standard_normal((draws * PATHS, len(kinds), self._factors[0].shape[1]), REAL)
        if alike(kinds):
            normals -= normals.mean(axis=1, keepdims=True)
        phases = np.stack([self._factors[kind] @ normals[:, n].T for n, kind in enumerate(kinds)], axis=1)
        angle, growth = np.split(phases, 2)
        size, cosine, sine = np.exp(growth), np.cos(angle), np.sin(angle)
        found = np.empty((*angle.shape, 2), COMPLEX)
        found.real[..., 0], found.imag[..., 0] = size * cosine, -size * sine
        found.real[..., 1], found.imag[..., 1] = cosine / size, sine / size
        return found.reshape(len(found), len(kinds), -1)
