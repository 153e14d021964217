"""How much of the signal of a cluster comes from beyond a patch, by a trial with classical noise.

The detected cluster is excited in a wide region. Motion under such noise is reversible, so the population
that is later found outside a patch is the share of the signal that was excited there.
"""

import math
from collections.abc import Sequence
from copy import copy
from typing import NamedTuple

import numpy as np
from scipy import fft

from hopsfarm import streams
from hopsfarm.engines.two_dimensional.manifolds import spanned_dipoles
from hopsfarm.engines.two_dimensional.noise import line_shapes, total_steps
from hopsfarm.engines.two_dimensional.patches import Patches
from hopsfarm.engines.two_dimensional.settings import MapSettings
from hopsfarm.model.model import Model
from hopsfarm.model.problem import Problem
from hopsfarm.propagation.evolution import Evolution
from hopsfarm.propagation.noise import Filter, contour_spectrum, draw_phases
from hopsfarm.sampling.clusters import Lottery
from hopsfarm.sampling.coherence import Spreading
from hopsfarm.scales.aggregate import Scales, scales_of_baths
from hopsfarm.units import HBAR

_SEED = 19_980_101
_CLUSTERS, _NOISES = 12, 16  # a share of 1% is then known to a fifth
_SERIES, _LONGEST_SERIES = 64, 2000  # of noise, and their steps. Each site takes a stretch of one
_EVERY = 3  # clusters, of which one is also tried in a far wider region
_READINGS = 50  # of t₂, so that a refusal names a wait that runs to within 10%
_DECAYED = 6  # times the area under the linear response
# While it is coherent, an amplitude beyond the edge counts, and not its square. Against wider patches, the
# bias of chains was at most 1.1 times that of the linear response, or 0.23 times that amplitude.
_LINES_WEIGHT, _AMPLITUDE_WEIGHT = 1.5, 0.3


class Travel(NamedTuple):
    waits: np.ndarray  # fs, ascending from 0. They end before the longest t₂ if the trial gave up
    lost: np.ndarray  # (waits, sites + 1): the share of the signal that a patch of so many sites may miss

    def left_out(self, row: int = -1) -> np.ndarray:
        """By the sites of the patch, for waits up to that of `row`. It never rises with the patch."""
        shares = self.lost[: row % len(self.waits) + 1].max(axis=0)
        return np.maximum.accumulate(shares[::-1])[::-1]


class _Region:
    """Many noises around one cluster, side by side."""

    def __init__(self, model: Model, detected: int, noise: "_Noise", grid: MapSettings) -> None:
        system, random, step = model.system, noise.random, grid.step
        self._noise, self._starts = noise, noise.starts(model.bath.kind_of_site)
        self._step = Evolution(model.hamiltonian(grid.carrier), dense=True).matrix(step / HBAR).astype("c8")
        self._static = model.realisation(random.standard_normal(self._starts.shape)) * step / HBAR
        dipoles = spanned_dipoles(system.dipoles)
        self._bright = dipoles @ random.standard_normal((dipoles.shape[1], _NOISES))
        self._state = (self._bright * (np.arange(system.sites) < detected)[:, None]).astype("c8")
        self._norm, self._now = float(np.sum(abs(self._state) ** 2)) or 1.0, 0

    def advance(self, steps: int) -> None:
        for now in range(self._now, self._now + steps):
            angles = (self._noise.at(self._starts, now) + self._static).astype(np.float32)
            self._state = self._step @ (self._state * (np.cos(angles) - 1j * np.sin(angles)))
        self._now += steps

    def amplitudes(self) -> np.ndarray:
        """What each site adds to the linear response, which is 1 at first."""
        return np.sum(self._bright.conj() * self._state, axis=1) / self._norm

    def populations(self) -> np.ndarray:
        return np.sum(abs(self._state) ** 2, axis=1, dtype=float) / self._norm


class _Noise:
    """The real part of each kind of bath, as phases of one step."""

    def __init__(self, problem: Problem, grid: MapSettings) -> None:
        self.random = streams.generator(_SEED)
        steps, series = min(total_steps(problem, grid), _LONGEST_SERIES), []
        for shape in line_shapes(problem, grid):
            power = np.maximum(contour_spectrum(shape, grid.step, steps)[:, 0, 0].real, 0)
            real = np.sqrt(power / 2)[None, None]  # equal parts of w(ω) and w*(−ω) make a real series
            phases = draw_phases([Filter(real, real)], np.zeros(_SERIES, int), self.random)
            series.append(phases[0].T.real.astype(np.float32))
        self._period = series[0].shape[1]
        self._phases = np.tile(series, 2).ravel()

    def starts(self, kinds: np.ndarray) -> np.ndarray:
        series, offset = (
            self.random.integers(n, size=(len(kinds), _NOISES)) for n in (_SERIES, self._period)
        )
        return (kinds[:, None] * _SERIES + series) * 2 * self._period + offset

    def at(self, starts: np.ndarray, step: int) -> np.ndarray:
        return self._phases[starts + step % self._period]


def _beyond(by_site: Sequence[np.ndarray], widest: int) -> np.ndarray:
    """The mean over the regions of what lies past each number of sites."""
    mean = np.mean([np.pad(one, (0, widest + 1 - len(one))) for one in by_site], axis=0)
    return np.cumsum(mean[::-1])[::-1]


def _linear_response(regions: list[_Region], grid: MapSettings, widest: int) -> tuple[float, np.ndarray]:
    """For how many steps it lasts, and the share of its spectrum's peak from beyond each number of sites."""
    points, lasting = max(grid.points1 // grid.parts1, grid.points), -0.5
    rows: list[np.ndarray] = []
    while len(rows) < points and len(rows) <= _DECAYED * max(lasting, 1):
        amplitudes = [region.amplitudes() for region in regions]
        rows.append(_beyond(amplitudes, widest))
        lasting += float(np.mean([abs(own.sum()) for own in amplitudes]))
        for region in regions:
            region.advance(grid.substeps)
    window = np.cos(np.pi / 2 * np.arange(len(rows)) / (points - 1))
    peaks = abs(fft.fft(np.transpose(rows) * window, 2 * len(rows))).max(axis=1)
    return lasting * grid.substeps, peaks / (peaks[0] or 1.0)


def follow(
    problem: Problem,
    scales: Scales,
    grid: MapSettings,
    patches: Patches,
    lottery: Lottery,
    widest: int,
    give_up: tuple[int, float],
) -> Travel:
    """In regions of `widest` sites. It gives up once a patch of so many sites leaves out such a share."""
    noise, regions, missed = _Noise(problem, grid), list[_Region](), list[float]()
    snapshots = len(problem.system.snapshots or (0,))
    # Unevenly spaced, so that no period of the aggregate can hide a kind of cluster.
    for cluster in lottery.pick((np.arange(_CLUSTERS) + noise.random.random(_CLUSTERS)) / _CLUSTERS):
        sites = patches.around(cluster, widest)
        own = problem.model.snapshot(int(noise.random.integers(snapshots))).patch(sites)
        if len(sites) == widest and len(regions) % _EVERY == 1:  # many weak couplings may reach beyond it
            missed.append(Spreading(problem, scales, patches.clusters[cluster]).missed(sites))
        regions.append(_Region(own, len(patches.clusters[cluster]), noise, grid))
    lasting, lines = _linear_response([copy(region) for region in regions], grid, widest)
    lines += sum(missed) / max(len(missed), 1)

    # The excitation also moves during t₁ and t₃. An echo undoes the disorder, and lasts as the bath lets it.
    longest = grid.grid.before + grid.grid.after
    echo = (
        max(bath.dephasing_time for bath in scales_of_baths(problem.bath.kinds, problem.bath.temperature))
        / grid.step
    )
    coherent = math.ceil(min(2 * max(lasting, min(echo, longest / 4)), longest))
    steps = grid.steps(max(problem.maps.t2))
    readings, lost = np.unique((steps * np.linspace(0, 1, _READINGS + 1) ** 2).astype(int)), []
    for reading, interval in zip(readings, np.diff(readings, prepend=-coherent), strict=True):
        for region in regions:
            region.advance(interval)
        outside = _beyond([region.populations() for region in regions], widest)
        amplitude = np.sqrt(outside) * math.exp(-reading / max(lasting, echo))
        lost.append(outside + _AMPLITUDE_WEIGHT * amplitude + _LINES_WEIGHT * lines)
        if lost[-1][give_up[0]] > give_up[1]:
            break
    return Travel(grid.step * readings[: len(lost)], np.array(lost))
