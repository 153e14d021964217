"""Every amplitude that a pathway needs of its ket or its bra, on one noise.

The second pulse comes at time 0, so that the states of all t₁ are columns of one linear equation from there
on. One more column for each site guides the noise, as in non-linear HOPS, and the others follow. The guiding
columns span every state, so that no other can outgrow them by much. Bleach waits in the ground state, and
has no guide.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from hopsfarm.compiled.lanes import COMPLEX, LANES
from hopsfarm.engines.two_dimensional.kernels import Guide, Manifold, Modes, advance
from hopsfarm.engines.two_dimensional.manifolds import Manifolds
from hopsfarm.propagation.evolution import Evolution
from hopsfarm.propagation.kernel.structures import Ladder
from hopsfarm.task import Poll
from hopsfarm.units import HBAR

_SPARE_RANK = 2  # columns beyond one a site, for what the bath remembers of t₁
_REMEMBERED = 4  # columns for what the ground state's bath remembers of it
_WORK_BETWEEN_POLLS = 2e8  # complex multiply-adds, or a twentieth of a second
_NEGLIGIBLE = 1e-11  # of the largest squared singular value: the rounding of single precision


class Grid(NamedTuple):
    step: float  # fs
    substeps: int  # between stored times
    points1: int
    points: int


class Wait(NamedTuple):
    """A waiting time, as whole steps and a rest (fs) for which only H acts."""

    steps: int
    rest: float
    middle: range = range(0)  # the steps in which H is dressed


class Amplitudes(NamedTuple):
    """At one t₂, along t₃. The first columns i are the second pulse's; a, b and c are the pulses' axes."""

    mixing: np.ndarray  # (i, t₁, a): the state of the first pulse, from the columns
    returned: np.ndarray  # (b, t₁, a): the ground state's amplitude after two pulses
    excited: np.ndarray | None  # (t₃, site, i)
    lowered: np.ndarray | None  # (t₃, c, i)
    doubled: np.ndarray | None  # (t₃, pair, c, i)
    probed: np.ndarray | None  # (t₃, site, c, k): excited by the third pulse from k of the ground state
    ground_mixing: np.ndarray | None  # (k, b, t₁, a); k = 0 is the bath at rest
    first: np.ndarray  # (site, i): the columns just after the second pulse


def column_count(sites: int, axes: int, depth: int) -> int:
    """With those of the second pulse. Without auxiliaries, one a site holds everything."""
    return -(-(sites + axes + _SPARE_RANK) // LANES) * LANES if depth else sites + axes


class Propagation:
    """In a hierarchy of one depth. Without modes, nothing guides the noise."""

    def __init__(
        self,
        manifolds: Manifolds,
        modes: Modes,
        ladder: Ladder,
        importance: np.ndarray,
        grid: Grid,
        guided: bool,
    ) -> None:
        self._manifolds, self._modes, self._grid, self._guided = manifolds, modes, grid, guided
        self._ladder, self._importance = ladder, importance
        self._sites, self.auxiliaries = len(manifolds.excite), len(self._importance)
        self._rank = column_count(self._sites, manifolds.axes, ladder.depth) - manifolds.axes
        self._pulse = np.zeros((self._sites, self.auxiliaries, manifolds.axes), COMPLEX)
        self._pulse[:, 0] = manifolds.excite
        self._guides = np.zeros((self._sites, self.auxiliaries, self._sites * guided), COMPLEX)
        self._guides[:, 0] = np.eye(self._sites, self._sites * guided) / math.sqrt(self._sites)
        self._unguided = self._blank_guide(grid.substeps * grid.points)

    def _blank_guide(self, steps: int, displacement: np.ndarray | float = 0.0) -> Guide:
        guide = Guide(np.zeros((steps, self._sites)), np.zeros((steps + 1, self._sites)), np.ones(steps))
        guide.displacement[0] = displacement
        return guide

    def _no_fields(self) -> np.ndarray:
        return np.zeros((2, len(self._modes.site) + len(self._modes.feedback.site)), complex)

    def _run(
        self,
        columns: np.ndarray,
        manifold: Manifold,
        static: np.ndarray,
        phases: np.ndarray,
        guide: Guide,
        fields: np.ndarray,
        poll: Poll,
        guides: int = 0,
        read: bool = True,
    ) -> np.ndarray:
        """In place. With `read`, it gives auxiliary 0 at the start and at each stored time."""
        every = self._grid.substeps if read else 0
        readings = np.empty((1 + (len(phases) // every if read else 0), *columns.shape[::2]), COMPLEX)
        readings[0] = columns[:, 0]
        work = (
            4 * math.prod(columns.shape[1:]) * (len(manifold.value) + 4 * len(columns) * self._ladder.depth)
            + 1
        )
        stride = max(every, 1) * max(1, int(_WORK_BETWEEN_POLLS / work / max(every, 1)))
        for first in range(0, len(phases) if len(columns) else 0, stride):
            later = Guide(*(array[first:] for array in guide)) if first else guide
            out = readings[1 + first // every :] if read else readings
            own = np.ascontiguousarray(phases[first : first + stride])
            advance(
                columns, manifold, self._modes, self._ladder, static, own, later, guides, fields, every, out
            )
            poll()
        return readings

    def _run_guided(
        self,
        columns: np.ndarray,
        static: np.ndarray,
        phases: np.ndarray,
        guide: Guide,
        fields: np.ndarray,
        poll: Poll,
        read: bool = True,
        dressed: bool = False,
    ) -> np.ndarray:
        """`phases` are (1 or 2, steps, sites); the last are the guiding columns', which are not read."""
        singles = self._manifolds.dressed if dressed else self._manifolds.singles
        count = self._guides.shape[2]
        if len(phases) == 1:
            readings = self._run(columns, singles, static, phases[0], guide, fields, poll, count, read)
            return readings[:, :, count:]
        guides, others = columns[:, :, :count].copy(), columns[:, :, count:].copy()
        self._run(guides, singles, static, phases[1], guide, fields.copy(), poll, count, read=False)
        readings = self._run(others, singles, static, phases[0], guide, fields, poll, read=read)
        columns[:, :, :count], columns[:, :, count:] = guides, others
        return readings

    def load_kernels(self) -> None:
        arguments = np.zeros(self._sites), np.zeros((1, self._sites)), self._unguided, self._no_fields()
        self._run(self._pulse.copy(), self._manifolds.singles, *arguments, lambda: None, read=False)

    def _first_pulses(
        self, static: np.ndarray, phases: np.ndarray, random: np.random.Generator, poll: Poll
    ) -> tuple[np.ndarray, np.ndarray]:
        """The columns at time 0, and their mixing. Up to then the longest t₁ comes first."""
        axes, (_, substeps, points1, _) = self._manifolds.axes, self._grid
        singles, fields = self._manifolds.singles, self._no_fields()
        columns, mixing, fresh = self._pulse[..., :0], np.zeros((0, 0), complex), 0
        for point in range(points1 - 1):
            columns, fresh = np.concatenate([columns, self._pulse], axis=2), fresh + axes
            own = phases[point * substeps : (point + 1) * substeps]
            self._run(columns, singles, static, own, self._unguided, fields, poll, read=False)
            if fresh >= max(self._rank, 3 * LANES) or point == points1 - 2:
                columns, mixing = compress(
                    columns, _joined(mixing, fresh), self._importance, self._rank, random
                )
                fresh = 0
        by_time = _joined(mixing, axes).reshape(-1, points1, axes)[:, ::-1]
        return np.concatenate([self._pulse, columns], axis=2), np.roll(by_time, axes, axis=0)

    def amplitudes(
        self,
        phases: np.ndarray,
        energies: np.ndarray,
        waits: Sequence[Wait],
        pathways: Sequence[str],
        random: np.random.Generator,
        poll: Poll,
    ) -> Iterator[Amplitudes]:
        """For ascending `waits`. `energies` are the disorder.

        `phases` start with the longest t₁. They are (1, steps, sites), or else the guide has the second.
        """
        manifolds, grid = self._manifolds, self._grid
        static, before = energies * (grid.step / HBAR), (grid.points1 - 1) * grid.substeps
        columns, mixing = self._first_pulses(static, phases[0, :before], random, poll)
        ground = np.tensordot(manifolds.excite.conj(), columns, (0, 0))  # (b, auxiliary, i)
        returned, first = np.tensordot(ground[:, 0], mixing, 1), columns[:, 0]
        displacement = manifolds.singles.coupling.mean(axis=0) * self._guided
        fields, now, guides = self._no_fields(), 0, self._guides.shape[2]
        columns = np.concatenate([self._guides, columns], axis=2)
        for wait in waits:
            both = phases[:, before + wait.steps :][:, : (grid.points - 1) * grid.substeps]
            last = both[0]
            excited = lowered = doubled = probed = ground_mixing = None
            if "bleach" in pathways:
                probed, ground_mixing = self._bleach(ground, mixing, wait, static, last, random, poll)
            if set(pathways) - {"bleach"}:
                for stop in [wait.middle.start, wait.middle.stop] * bool(wait.middle) + [wait.steps]:
                    guide, own = (
                        self._blank_guide(stop - now, displacement),
                        phases[:, before + now : before + stop],
                    )
                    self._run_guided(columns, static, own, guide, fields, poll, False, now in wait.middle)
                    now, displacement = stop, guide.displacement[-1]
                start = self._after_rest(columns, energies, wait.rest)
                guide = self._blank_guide(len(last), displacement)
                excited = self._run_guided(start.copy(), static, both, guide, fields.copy(), poll)
                start = start[:, :, guides:]
                if "stimulated_emission" in pathways:
                    down = manifolds.excite.conj().T[:, None]
                    lowered = self._third(
                        down, start, manifolds.ground, np.zeros(1), last, guide, fields, poll
                    )
                    lowered = lowered[:, 0]
                if "excited_absorption" in pathways:
                    up, summed = manifolds.excite_again, manifolds.occupied @ static
                    doubled = self._third(up, start, manifolds.pairs, summed, last, guide, fields, poll)
            yield Amplitudes(mixing, returned, excited, lowered, doubled, probed, ground_mixing, first)

    def relaxation(self, phases: np.ndarray, energies: np.ndarray, poll: Poll) -> np.ndarray:
        """(steps, sites): the guiding columns' ⟨Lₙ⟩, in a stand-in alone."""
        guide = self._blank_guide(len(phases), self._manifolds.singles.coupling.mean(axis=0))
        static, fields = energies * (self._grid.step / HBAR), self._no_fields()
        self._run_guided(self._guides.copy(), static, phases[None], guide, fields, poll, False, True)
        return guide.shift

    def _after_rest(self, columns: np.ndarray, energies: np.ndarray, rest: float) -> np.ndarray:
        if not rest:
            return columns
        half, hamiltonian = self._manifolds.half, self._manifolds.hamiltonian + np.diag(energies)
        turn = half @ Evolution(csr_array(hamiltonian), dense=True).matrix(rest / HBAR) @ half.conj().T
        return np.tensordot(turn.astype(COMPLEX), columns, 1)

    def _third(
        self,
        dipole: np.ndarray,
        columns: np.ndarray,
        manifold: Manifold,
        static: np.ndarray,
        phases: np.ndarray,
        guide: Guide,
        fields: np.ndarray,
        poll: Poll,
    ) -> np.ndarray:
        """(t₃, state, c, column) after the third pulse, whose `dipole` is (c, state, earlier state)."""
        axes, states, count = *dipole.shape[:2], columns.shape[2]
        state = np.empty((states, self.auxiliaries, axes, count), COMPLEX)
        for axis in range(axes):
            state[:, :, axis] = np.tensordot(dipole[axis], columns, 1)
        flat = state.reshape(states, self.auxiliaries, axes * count)
        readings = self._run(flat, manifold, static, phases, guide, fields.copy(), poll)
        return readings.reshape(len(readings), states, axes, count)

    def _bleach(
        self,
        ground: np.ndarray,
        mixing: np.ndarray,
        wait: Wait,
        static: np.ndarray,
        phases: np.ndarray,
        random: np.random.Generator,
        poll: Poll,
    ) -> tuple[np.ndarray, np.ndarray]:
        """In the ground state the auxiliaries only decay."""
        axes, count = len(ground), len(mixing)
        columns = np.zeros((1, self.auxiliaries, 1), COMPLEX)
        columns[0, 0], rows = 1, np.tensordot(ground[:, 0], mixing, 1).reshape(1, -1)
        if self.auxiliaries > 1:
            decay = np.r_[0, self._ladder.decay[1:] ** wait.steps]
            # Far below the rounding of auxiliary 0, and slow to compute with.
            decay[abs(decay) < 1e-12] = 0
            memory = (ground * decay[:, None]).transpose(1, 0, 2).reshape(1, -1, axes * count).astype(COMPLEX)
            apart = np.kron(np.eye(axes), mixing.reshape(count, -1))
            rank = _REMEMBERED if axes > 1 else LANES - 1
            memory, more = compress(memory, apart, self._importance, rank, random)
            columns, rows = np.concatenate([columns, memory], axis=2), np.r_[rows, more]
        up, singles = self._manifolds.excite.T[:, :, None], self._manifolds.singles
        probed = self._third(up, columns, singles, static, phases, self._unguided, self._no_fields(), poll)
        return probed, rows.reshape(len(rows), axes, *mixing.shape[1:])


def _joined(mixing: np.ndarray, count: int) -> np.ndarray:
    """With `count` more states, each a column of its own."""
    joined = np.zeros(np.add(mixing.shape, count), complex)
    joined[: len(mixing), : mixing.shape[1]] = mixing
    joined[len(mixing) :, mixing.shape[1] :] = np.eye(count)
    return joined


# Many states as combinations of a few columns, with no bias.
#
# The states of all t₁ feel one noise, so they lie close to a space of few dimensions. Its leading singular
# vectors are kept. The others are summed with random phases into a last column, which is right on average.


def compress(
    columns: np.ndarray, mixing: np.ndarray, importance: np.ndarray, rank: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """`columns` (states, auxiliaries, C) @ `mixing` (C, M) as such a product with C at most `rank`."""
    # Phases that follow from a draw in the space of the M states change little with the hierarchy's depth.
    probe = random.standard_normal(2 * mixing.shape[1]).view(complex)
    if len(mixing) <= rank:
        return columns, mixing
    flat = columns.reshape(-1, len(mixing))
    weighted = (columns * importance[:, None]).reshape(flat.shape).astype(complex)
    basis, triangle = np.linalg.qr(mixing.conj().T)
    squares, vectors = np.linalg.eigh(
        triangle @ np.nan_to_num(weighted.conj().T @ weighted) @ triangle.conj().T
    )
    count = max(int(np.sum(squares > _NEGLIGIBLE * squares[-1])), 1)
    squares, vectors = squares[::-1][:count], vectors[:, ::-1][:, :count]
    turn, rows = triangle.conj().T @ vectors, (basis @ vectors).conj().T
    if count > rank:
        rest = squares[rank - 1 :]
        weights = (rest / rest[0]) ** 0.25 * np.exp(-1j * np.angle(rows[rank - 1 :] @ probe))
        turn = np.c_[turn[:, : rank - 1], turn[:, rank - 1 :] @ (1 / weights)]
        rows = np.r_[rows[: rank - 1], [weights @ rows[rank - 1 :]]]
    return (flat @ turn.astype(COMPLEX)).reshape(*columns.shape[:2], len(rows)), rows
