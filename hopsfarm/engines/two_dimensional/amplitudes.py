"""Every amplitude that a pathway needs of its ket or its bra, on one noise.

The second pulse comes at time 0, so that the states of all t₁ are columns of one linear equation from there
on. One more column for each site guides the noise, as in non-linear HOPS, and the others follow. The guiding
columns span every state, so that no other can outgrow them by much. Bleach waits in the ground state, and
has no guide.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from hopsfarm.compiled.lanes import COMPLEX, LANES
from hopsfarm.engines.two_dimensional.columns import compress, joined
from hopsfarm.engines.two_dimensional.kernels import Guide, Manifold, Modes, advance
from hopsfarm.engines.two_dimensional.legs import Amplitudes, Grid, Jump, Wait
from hopsfarm.engines.two_dimensional.manifolds import Manifolds
from hopsfarm.propagation.evolution import Evolution
from hopsfarm.propagation.kernel.structures import Ladder
from hopsfarm.task import Poll
from hopsfarm.units import HBAR

_SPARE_RANK = 2  # columns beyond one a site, for what the bath remembers of t₁
_REMEMBERED = 4  # columns for what the ground state's bath remembers of it
_WORK_BETWEEN_POLLS = 2e8  # complex multiply-adds, or a twentieth of a second


class Stretch(NamedTuple):
    """Some steps of one noise."""

    phases: np.ndarray  # (1 or 2, steps, baths); the last are the guiding columns'
    now: int  # the steps before these
    guide: Guide
    fields: np.ndarray


@dataclass
class _Trunk:
    """The guiding columns and the others, at some step of t₂."""

    columns: np.ndarray
    fields: np.ndarray
    displacement: np.ndarray
    now: int

    def copy(self) -> "_Trunk":
        return _Trunk(self.columns.copy(), self.fields.copy(), self.displacement, self.now)


def column_count(sites: int, axes: int, depth: int) -> int:
    """With those of the second pulse. Without auxiliaries, one a site holds everything."""
    return -(-(sites + axes + _SPARE_RANK) // LANES) * LANES if depth else sites + axes


class Propagation:
    """In a hierarchy of one depth. Without modes, nothing guides the noise.

    With a `drive`, by t₁, the first pulses are summed with those weights, and the maps have one t₁.
    """

    def __init__(
        self,
        manifolds: Manifolds,
        modes: Modes,
        ladder: Ladder,
        importance: np.ndarray,
        grid: Grid,
        guided: bool,
        drive: np.ndarray | None = None,
    ) -> None:
        self._drive = drive
        self._manifolds, self._modes, self._grid, self._guided = manifolds, modes, grid, guided
        self._ladder, self._importance = ladder, importance
        self._sites, self.auxiliaries = len(manifolds.excite), len(self._importance)
        self._rank = column_count(self._sites, manifolds.axes, ladder.depth) - manifolds.axes
        self._pulse = np.zeros((self._sites, self.auxiliaries, manifolds.axes), COMPLEX)
        self._pulse[:, 0] = manifolds.excite
        self._guides = np.zeros((self._sites, self.auxiliaries, self._sites * guided), COMPLEX)
        self._guides[:, 0] = np.eye(self._sites, self._sites * guided) / math.sqrt(self._sites)
        if guided and grid.points1 == 1 and manifolds.excite.any():  # no other state is ever excited
            self._guides = self._pulse.copy()
        self._baths = len(manifolds.kinds)
        self._unguided = self._blank_guide(grid.substeps * grid.points)

    def _blank_guide(self, steps: int, displacement: np.ndarray | float = 0.0) -> Guide:
        guide = Guide(np.zeros((steps, self._baths)), np.zeros((steps + 1, self._baths)), np.ones(steps))
        guide.displacement[0] = displacement
        return guide

    def _no_fields(self) -> np.ndarray:
        return np.zeros((2, len(self._modes.site) + len(self._modes.feedback.site)), complex)

    def _run(
        self,
        columns: np.ndarray,
        manifold: Manifold,
        static: np.ndarray,
        stretch: Stretch,
        poll: Poll,
        every: int = 0,
        guides: int = 0,
    ) -> np.ndarray:
        """In place. It gives auxiliary 0 at the start, and after `every` so many steps."""
        (phases, *_), now, guide, fields = stretch
        readings = np.empty((1 + (len(phases) // every if every else 0), *columns.shape[::2]), COMPLEX)
        readings[0] = columns[:, 0]
        work = (
            4 * math.prod(columns.shape[1:]) * (len(manifold.value) + 4 * len(columns) * self._ladder.depth)
            + 1
        )
        stride = max(every, 1) * max(1, int(_WORK_BETWEEN_POLLS / work / max(every, 1)))
        for first in range(0, len(phases) if len(columns) else 0, stride):
            later = Guide(*(array[first:] for array in guide)) if first else guide
            out = readings[1 + first // every :] if every else readings
            own = np.ascontiguousarray(phases[first : first + stride]), now + first, later
            advance(columns, manifold, self._modes, self._ladder, static, *own, guides, fields, every, out)
            poll()
        return readings

    def _run_guided(
        self,
        columns: np.ndarray,
        static: np.ndarray,
        stretch: Stretch,
        poll: Poll,
        every: int,
        dressed: bool = False,
    ) -> np.ndarray:
        """The guiding columns come first, and are not read."""
        singles = self._manifolds.dressed if dressed else self._manifolds.singles
        count, phases = self._guides.shape[2], stretch.phases
        if len(phases) == 1 or dressed and np.array_equal(*phases):
            return self._run(columns, singles, static, stretch, poll, every, count)[:, :, count:]
        guides, others = columns[:, :, :count].copy(), columns[:, :, count:].copy()
        own = stretch._replace(phases=phases[1:], fields=stretch.fields.copy())
        self._run(guides, singles, static, own, poll, 0, count)
        readings = self._run(others, singles, static, stretch, poll, every)
        columns[:, :, :count], columns[:, :, count:] = guides, others
        return readings

    def load_kernels(self) -> None:
        self.absorption(np.zeros((1, self._baths), complex), np.zeros(self._sites), lambda: None)

    def _first_pulses(
        self, static: np.ndarray, phases: np.ndarray, random: np.random.Generator, poll: Poll
    ) -> tuple[np.ndarray, np.ndarray]:
        """The columns at time 0, and their mixing. Up to then the longest t₁ comes first."""
        axes, substeps, points1 = self._manifolds.axes, self._grid.substeps1, self._grid.points1
        singles, fields = self._manifolds.singles, self._no_fields()

        def advanced(columns: np.ndarray, point: int) -> np.ndarray:
            own = phases[None, point * substeps : (point + 1) * substeps]
            self._run(columns, singles, static, Stretch(own, point * substeps, self._unguided, fields), poll)
            return columns

        if self._drive is not None:
            columns = self._pulse * COMPLEX(self._drive[-1])
            for point, weight in enumerate(self._drive[-2::-1].astype(COMPLEX)):
                columns = advanced(columns, point) + weight * self._pulse
            return np.concatenate([self._pulse, columns], axis=2), np.eye(2 * axes, axes, -axes)[:, None] + 0j
        columns, mixing, fresh = self._pulse[..., :0], np.zeros((0, 0), complex), 0
        for point in range(points1 - 1):
            columns, fresh = advanced(np.concatenate([columns, self._pulse], axis=2), point), fresh + axes
            if fresh >= max(self._rank, 3 * LANES) or point == points1 - 2:
                columns, mixing = compress(
                    columns, joined(mixing, fresh), self._importance, self._rank, random
                )
                fresh = 0
        by_time = joined(mixing, axes).reshape(-1, points1, axes)[:, ::-1]
        return np.concatenate([self._pulse, columns], axis=2), np.roll(by_time, axes, axis=0)

    def _start(self, columns: np.ndarray) -> _Trunk:
        displacement = self._manifolds.singles.coupling.mean(axis=0) * self._guided
        return _Trunk(np.concatenate([self._guides, columns], axis=2), self._no_fields(), displacement, 0)

    def _wait(
        self,
        trunk: _Trunk,
        stop: int,
        middle: range,
        static: np.ndarray,
        phases: np.ndarray,
        poll: Poll,
        every: int = 0,
    ) -> list[np.ndarray]:
        """Up to the step `stop` of t₂. `phases` start where the trunk stands."""
        readings, first = [], trunk.now
        for end in (end for end in (middle.stop, stop) if trunk.now < end <= stop):
            guide, own = (
                self._blank_guide(end - trunk.now, trunk.displacement),
                phases[:, trunk.now - first : end - first],
            )
            stretch = Stretch(own, self._grid.before + trunk.now, guide, trunk.fields)
            readings.append(
                self._run_guided(trunk.columns, static, stretch, poll, every, trunk.now in middle)
            )
            trunk.now, trunk.displacement = end, guide.displacement[-1]
        return readings

    def amplitudes(
        self,
        phases: np.ndarray,
        energies: np.ndarray,
        waits: Sequence[Wait],
        pathways: Sequence[str],
        random: np.random.Generator,
        poll: Poll,
        ends: Sequence[np.ndarray] = (),
        jump: Jump | None = None,
    ) -> Iterator[Amplitudes]:
        """For ascending `waits`. `energies` are the disorder.

        `phases` start with the longest t₁. They are (1, steps, baths), or else the guide has the second.
        `ends` replace them from the end of each wait's middle on.
        """
        manifolds, grid = self._manifolds, self._grid
        static, before = energies * (grid.step / HBAR), grid.before
        columns, mixing = self._first_pulses(static, phases[0, :before], random, poll)
        ground = np.tensordot(manifolds.excite.conj(), columns, (0, 0))  # (b, auxiliary, i)
        returned, first = np.tensordot(ground[:, 0], mixing, 1), columns[:, 0]
        trunk, guides = self._start(columns), self._guides.shape[2]
        evolution = cache(lambda: Evolution(csr_array(manifolds.hamiltonian + np.diag(energies)), dense=True))
        for number, wait in enumerate(waits):
            fork = wait.middle.stop if ends else wait.steps
            later = ends[number] if ends else phases[:, before + fork :]
            both = later[:, wait.steps - fork :][:, : grid.after]
            alone = Stretch(both[:1], before + wait.steps, self._unguided, self._no_fields())
            excited = lowered = doubled = probed = ground_mixing = fed = dropped = None
            if "bleach" in pathways:
                probed, ground_mixing = self._bleach(ground, mixing, wait, static, alone, random, poll)
            if set(pathways) - {"bleach"}:
                self._wait(trunk, fork, wait.middle, static, phases[:, before + trunk.now :], poll)
                branch = trunk.copy()
                self._wait(branch, wait.steps, wait.middle, static, later, poll)
                start = branch.columns
                if wait.rest:
                    turn = manifolds.half @ evolution().matrix(wait.rest / HBAR) @ manifolds.half.conj().T
                    start = np.tensordot(turn.astype(COMPLEX), start, 1)
                guide = self._blank_guide(grid.after, branch.displacement)
                last = Stretch(both, alone.now, guide, branch.fields.copy())
                excited = self._run_guided(start.copy(), static, last, poll, grid.substeps)
                start, last = start[:, :, guides:], last._replace(fields=branch.fields)
                if "stimulated_emission" in pathways:
                    down = manifolds.excite.conj().T[:, None]
                    lowered = self._third(down, start, manifolds.ground, np.zeros(1), last, poll)[:, 0]
                if "excited_absorption" in pathways:
                    up, summed = manifolds.excite_again, manifolds.occupied @ static
                    doubled = self._third(up, start, manifolds.pairs, summed, last, poll)
                    if jump:
                        fed = self._jumped(_raised(up, start), 2, static, last, jump, poll)
                        fed = fed.reshape(*fed.shape[:2], manifolds.axes, -1)
                if jump:
                    dropped = self._jumped(start.copy(), 1, static, last, jump, poll)[:, 0]
            yield Amplitudes(
                mixing, returned, excited, lowered, doubled, probed, ground_mixing, first, fed, dropped
            )

    def _jumped(
        self, columns: np.ndarray, excitations: int, static: np.ndarray, last: Stretch, jump: Jump, poll: Poll
    ) -> np.ndarray:
        """(t₃, state, column) with one excitation less. It is 0 before the jump."""
        manifolds, every, fields = self._manifolds, self._grid.substeps, last.fields.copy()
        lower, upper = (manifolds.ground, np.zeros(1)), (manifolds.singles, static)
        if excitations > 1:
            lower, upper = upper, (manifolds.pairs, manifolds.occupied @ static)

        def between(first: int, stop: int) -> Stretch:
            guide = Guide(*(array[first:] for array in last.guide))
            return Stretch(last.phases[:, first:stop], last.now + first, guide, fields)

        self._run(columns, *upper, between(0, jump.step), poll)
        columns = np.tensordot(manifolds.lowering(jump.site, excitations), columns, 1)
        stored = -(-jump.step // every)
        self._run(columns, *lower, between(jump.step, stored * every), poll)
        readings = self._run(columns, *lower, between(stored * every, self._grid.after), poll, every)
        return np.pad(readings, [(stored, 0), (0, 0), (0, 0)])

    def passage(
        self,
        phases: np.ndarray,
        energies: np.ndarray,
        waits: Sequence[int],
        middle: range,
        random: np.random.Generator,
        poll: Poll,
    ) -> tuple[np.ndarray, Callable[[int], Iterator[np.ndarray]]]:
        """The mixing, and a way through some waits with no third pulse.

        That gives the columns (steps, site, i): at time 0, and then at each wait. If it is called with 1,
        those of every step since the last wait come first.
        """
        static, before = energies * (self._grid.step / HBAR), self._grid.before
        columns, mixing = self._first_pulses(static, phases[0, :before], random, poll)
        trunk, guides = self._start(columns), self._guides.shape[2]

        def followed(every: int) -> Iterator[np.ndarray]:
            for wait in 0, *waits:
                readings = self._wait(
                    trunk, wait, middle, static, phases[:, before + trunk.now :], poll, every
                )
                own = [one[:-1] for one in readings] if every else []
                yield np.concatenate([*own, trunk.columns[None, :, 0, guides:]])

        return mixing, followed

    def absorption(self, phases: np.ndarray, energies: np.ndarray, poll: Poll) -> np.ndarray:
        """(t₃, site, c), from a bath in equilibrium. `phases` are (steps, baths)."""
        stretch = Stretch(phases[None, : self._grid.after], 0, self._unguided, self._no_fields())
        static = energies * (self._grid.step / HBAR)
        return self._run(
            self._pulse.copy(), self._manifolds.singles, static, stretch, poll, self._grid.substeps
        )

    def relaxation(self, phases: np.ndarray, energies: np.ndarray, poll: Poll) -> np.ndarray:
        """(steps, baths): the guiding columns' ⟨L⟩, in a stand-in alone."""
        guide = self._blank_guide(len(phases), self._manifolds.singles.coupling.mean(axis=0))
        static, stretch = (
            energies * (self._grid.step / HBAR),
            Stretch(phases[None], 0, guide, self._no_fields()),
        )
        self._run_guided(self._guides.copy(), static, stretch, poll, 0, True)
        return guide.shift

    def _third(
        self,
        dipole: np.ndarray,
        columns: np.ndarray,
        manifold: Manifold,
        static: np.ndarray,
        stretch: Stretch,
        poll: Poll,
    ) -> np.ndarray:
        """(t₃, state, c, column) after the third pulse, whose `dipole` is (c, state, earlier state)."""
        own = stretch._replace(fields=stretch.fields.copy())
        readings = self._run(_raised(dipole, columns), manifold, static, own, poll, self._grid.substeps)
        return readings.reshape(*readings.shape[:2], len(dipole), columns.shape[2])

    def _bleach(
        self,
        ground: np.ndarray,
        mixing: np.ndarray,
        wait: Wait,
        static: np.ndarray,
        stretch: Stretch,
        random: np.random.Generator,
        poll: Poll,
    ) -> tuple[np.ndarray, np.ndarray]:
        """In the ground state the auxiliaries only decay."""
        axes, count = len(ground), len(mixing)
        columns = np.zeros((1, self.auxiliaries, 1), COMPLEX)
        columns[0, 0], rows = 1, np.tensordot(ground[:, 0], mixing, 1).reshape(1, -1)
        if self.auxiliaries > 1 and self._grid.points1 > 1:
            decay = np.r_[0, self._ladder.decay[1:] ** wait.steps]
            # Far below the rounding of auxiliary 0, and slow to compute with.
            decay[abs(decay) < 1e-12] = 0
            memory = (ground * decay[:, None]).transpose(1, 0, 2).reshape(1, -1, axes * count).astype(COMPLEX)
            apart = np.kron(np.eye(axes), mixing.reshape(count, -1))
            rank = _REMEMBERED if axes > 1 else LANES - 1
            memory, more = compress(memory, apart, self._importance, rank, random)
            columns, rows = np.concatenate([columns, memory], axis=2), np.r_[rows, more]
        up, singles = self._manifolds.excite.T[:, :, None], self._manifolds.singles
        probed = self._third(up, columns, singles, static, stretch, poll)
        return probed, rows.reshape(len(rows), axes, *mixing.shape[1:])


def _raised(dipole: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """(state, auxiliary, c and column), from a dipole of (c, state, earlier state)."""
    (axes, states, _), (_, auxiliaries, count) = dipole.shape, columns.shape
    raised = np.empty((states, auxiliaries, axes, count), COMPLEX)
    for axis in range(axes):
        raised[:, :, axis] = np.tensordot(dipole[axis], columns, 1)
    return raised.reshape(states, auxiliaries, axes * count)
