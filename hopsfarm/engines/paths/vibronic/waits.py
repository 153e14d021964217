"""Fluorescence after a wait, with explicit levels: where it can be had, its patches, and its paths."""

import math
from copy import deepcopy
from functools import cached_property
from typing import Any

import numpy as np

from hopsfarm.compiled.lanes import REAL, aligned_zeros
from hopsfarm.engines.paths import vibronic_kernels as kernels
from hopsfarm.engines.paths.bundle import Patch
from hopsfarm.engines.paths.kernels import PATHS
from hopsfarm.engines.paths.noise import Segments
from hopsfarm.engines.paths.rules import is_plain_wait
from hopsfarm.engines.paths.settings import Halo
from hopsfarm.engines.paths.vibronic.bundle import QUARTERS, Emitting, from_lanes, in_lanes
from hopsfarm.engines.paths.vibronic.modes import Oscillator, choose_modes, coordinates
from hopsfarm.engines.paths.vibronic.settings import Pulse
from hopsfarm.model.model import Model
from hopsfarm.model.patches import Reach
from hopsfarm.model.problem import Problem, Strongest
from hopsfarm.sampling.decomposition import choose_decomposition
from hopsfarm.sampling.sampler import Sampler
from hopsfarm.scales.aggregate import scales_of
from hopsfarm.signals.kind import dipole_operator
from hopsfarm.task import Poll
from hopsfarm.units import HBAR

# λt₂ of the rest. The log of a path's size has about this variance, and a pilot misses the tails of a larger.
_MOST_RELAXATION = 4.0
_SPREADS, _MARGIN = 1.5, 2  # of a diffusion that is overestimated, and sites beyond them
_LEAST_SHARE = 0.1  # of the farthest site; any would do, since the reach is set to match


def can_wait(problem: Problem) -> bool:
    """Whether the paths can give this fluorescence: the total, in a rest that stays tame for so long."""
    bath, bra = problem.bath, problem.sampling.bra
    apart = (
        bra == "sites" or isinstance(bra, tuple) or isinstance(bra, Strongest) and bra.ranking == "absorption"
    )
    if apart or not is_plain_wait(problem):
        return False
    modes, rests = choose_modes(bath, 1), bath.reorganizations
    for mode, one in zip(modes, coordinates(bath.kinds, bath.temperature, modes), strict=True):
        if not isinstance(one, Oscillator):
            return False
        rests[mode.kind] -= one.reorganization
    own = 1 - problem.model.common.bath / problem.sites
    return bool(own * rests.max() * max(problem.emission.t2) / HBAR <= _MOST_RELAXATION)


def pulse_of(problem: Problem, rest: Problem) -> Pulse:
    """`rest` is the problem without its explicit modes, in the band that they narrow."""
    scales, strongest = scales_of(rest), float(abs(problem.system.couplings.data).max(initial=1))
    # While the excitation is hot, the band is wider than that.
    coupling = math.sqrt(strongest * float(abs(rest.system.couplings.data).max(initial=1)))
    time = (max(problem.emission.t2) + min(scales.line_time, scales.coherence_span)) / HBAR
    diffused = _SPREADS * 2 * coupling * math.sqrt(time / (scales.fluctuation + 1e-9))
    share = _LEAST_SHARE ** (1 / (min(diffused, 2 * coupling * time) + _MARGIN))
    reach = Reach(round(strongest * math.sqrt(share**-2 - 1), 1), round(share, 4))
    clusters = choose_decomposition(problem, scales_of(problem))
    whole = "all" in (clusters.ket, clusters.bra)
    return Pulse(clusters, None if whole else Halo(reach, _LEAST_SHARE / problem.hops.tighten, 0))


class Pulses:
    """The clusters that a pulse excites, in their patches. The noise is drawn on the halo of `drawn`."""

    def __init__(self, problem: Problem, centre: float, pulse: Pulse, drawn: Pulse | None = None) -> None:
        self._problem, self._centre, self._halo = problem, centre, pulse.halo
        self._least = drawn.halo.least_share if drawn and drawn.halo else 0.0
        self.sampler = Sampler(problem, pulse.clusters)

    def patch(self, model: Model, ket: int, bra: int) -> tuple[Patch, np.ndarray]:
        """With the flags (2, sites) of the ket and the bra. All of its sites emit."""
        sides = self.sampler.kets[ket], self.sampler.within(self._problem.on(model)).bra_sites(ket, bra)
        patch = Patch.around(model, np.union1d(*sides), self._centre, self._halo, drawn=self._least)
        flags = np.array([np.isin(patch.sites, own) for own in sides])
        return patch._replace(excited=np.ones(len(patch.sites), bool)), flags

    def typical_patch(self) -> tuple[Patch, np.ndarray]:
        ket = int(self.sampler.ket_lottery.pick(np.array(0.5)))
        return self.patch(self._problem.model.snapshot(0), ket, 0)


class Waiting(Emitting):
    """The bra is followed forwards beside the ket, as its conjugate. `pulsed` are their flags.

    Two bases that each steer their own jumps end up on different sites. So a probe takes its `leader`'s.
    """

    leader: "Waiting | None" = None

    def __init__(self, pulsed: np.ndarray, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._pulsed, self._step = pulsed[:, :, None], self._segments.depth / self._segments.turn

    @cached_property
    def _waiting_leg(self) -> kernels.Leg:
        steppers = self._steppers(Segments(0, 0.0, self._segments.slices, self._step))
        return self._leg_of(*steppers, self._kick_of(self._step, ()))

    def _excite(self, random: np.random.Generator, work: np.ndarray) -> None:
        """By a random mixture of the pulse's directions, in the axes that make the dipoles independent."""
        field = self._spectra.polarization.excite if self._spectra.polarization else None
        ket, bra = dipole_operator(self._patch.model.system.dipoles, field)
        axes = np.linalg.svd(ket, full_matrices=False)[2].conj().T
        mixture = axes @ QUARTERS[random.integers(4, size=(axes.shape[1], PATHS))]
        work[[0, 3]] = 0
        work[0, self._basis.unexcited], work[3, self._basis.unexcited] = in_lanes(
            np.array([ket, bra.conj()]) @ mixture * self._pulsed
        )

    def _wait(self, random: np.random.Generator, led: np.ndarray | None = None) -> tuple[np.ndarray, ...]:
        """Returns the disorder, the jumps as they were steered, and the log of each path's size."""
        (work, factors), turn, drawn = self._room, self._segments.turn, self._baths.drawn.turn
        disorder, logs = self._disorder(random), np.zeros(PATHS)
        self._baths.noise.draw(random, self._kinds, factors)
        back, forth = from_lanes(factors[0, : 2 * turn * self.sites]).reshape(2, turn, self.sites, PATHS)
        noise = in_lanes(np.array([forth, back[::-1].conj()])).reshape(2, -1, 2, PATHS)
        static = in_lanes(np.array([self._static(1, disorder), self._static(0, disorder).conj()]))
        self._excite(random, work)
        plain = in_lanes(self._jumps(random, turn, self._step, drawn, drawn // turn))
        chances, sums = self._chances(self._step)[: plain.shape[1]], aligned_zeros(plain.shape[1], 2)
        jumps, steering = (plain.copy(), chances) if led is None else (led, chances[:0])
        kernels.wait(
            self._waiting_leg, noise, static, jumps, steering.astype(REAL), work, aligned_zeros(1), logs, sums
        )
        # The ratio of the jumps' densities.
        squares = (np.square(plain, dtype=float) - np.square(jumps, dtype=float)).sum(axis=(0, 2))
        return disorder, jumps, logs + 1 / (chances + 1e-300) @ squares

    def draw(self, random: np.random.Generator, poll: Poll) -> np.ndarray:
        poll()
        disorder, _, logs = self._wait(
            random, self.leader._wait(deepcopy(random))[1] if self.leader else None
        )
        poll()
        bra = from_lanes(self._room[0][3, :-1]).conj()
        return (self._emit(random, bra, disorder) * np.exp(logs))[:, None]
