"""A complex that the periodic box of a simulation has cut, put together again."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

_AROUND = np.array(list(itertools.product((0, -1, 1), repeat=3)))
_NEIGHBOURS = 20.0  # Å; pigments so close belong together, since solvent keeps images farther apart
_CLEARLY = 1.5  # how many times nearer an image must be to count against the file
_MOST_GATHERED = 3000  # pigments; the search takes seconds here, and grows as the square
_JUMP = 15.0  # Å; less than any box, and more than a bound pigment moves
MOVED = 1e-3  # Å, the last digit of a coordinate


def nearest_image(vectors: np.ndarray, box: np.ndarray) -> np.ndarray:
    """What to add to each of the (N, 3) vectors to make it shortest. The box has its edges as rows."""
    shifts = -np.round(vectors @ np.linalg.inv(box)) @ box
    if abs(np.tril(box, -1)).max() > MOVED:  # in a slanted box, rounding may miss by one cell
        around = _AROUND @ box
        shifts += around[(2 * (vectors + shifts) @ around.T + (around**2).sum(axis=1)).argmin(axis=1)]
    return shifts


def gathering_shifts(centres: np.ndarray, boxes: Sequence[np.ndarray], cut: np.ndarray) -> np.ndarray:
    """What to add to the (F, N, 3) centres to make one complex. `cut` marks pigments that a face has split.

    Each pigment stays by one neighbour, so the complex may be wider than half the box, and may turn.
    """
    shifts = np.zeros_like(centres)
    loose = cut.copy()
    for step, box in zip(np.diff(centres, axis=0), boxes[1:], strict=True):
        loose |= _length(step + nearest_image(step, box)) < _length(step) / _CLEARLY
    if centres.shape[1] > _MOST_GATHERED:  # as a rule an aggregate that fills its box: only undo the jumps
        for frame, box in enumerate(boxes[1:], 1):
            shifts[frame] = nearest_image(centres[frame] - centres[frame - 1] - shifts[frame - 1], box)
        return shifts
    sites, parents, bonds = _tree(centres[0], boxes[0], loose)
    # A long bond may have an image as short as itself, so it is kept near its first direction instead.
    expected = bonds * (_length(bonds) > _length(boxes[0]).min() / 3)[:, None]
    for frame, box in enumerate(boxes):
        shifts[frame, sites] = nearest_image(centres[frame, sites] - centres[frame, parents] - expected, box)
    for site, parent in zip(sites, parents, strict=True):
        shifts[:, site] += shifts[:, parent]
    # Most pigments stay where the file has them, and in a tie those that the box has not touched.
    for shift in shifts:
        place_of = np.unique(shift.round(6) + 0.0, axis=0, return_inverse=True)[1].ravel()
        votes = np.bincount(place_of, 2 - loose)[place_of]
        shift -= shift[votes.argmax()].copy()
    return shifts


def _tree(centres: np.ndarray, box: np.ndarray, loose: np.ndarray) -> tuple[np.ndarray, ...]:
    """The shortest tree through the pigments, from the first: each other one, its parent, and their bond."""
    count = len(centres)
    costs, parents, bonds = np.full(count, np.inf), np.zeros(count, int), np.zeros((count, 3))
    order, rest = [0], np.arange(1, count)
    while rest.size:
        written = centres[rest] - centres[last := order[-1]]
        image = written + nearest_image(written, box)
        across = _length(image)
        across = np.where(loose[rest] | loose[last], across, np.maximum(_CLEARLY * across, _NEIGHBOURS))
        cost = np.minimum(across, _length(written))
        better = cost < costs[rest]
        costs[rest[better]], parents[rest[better]] = cost[better], last
        bonds[rest[better]] = np.where((cost < _length(written))[:, None], image, written)[better]
        order.append(rest[nearest := costs[rest].argmin()])
        rest = np.delete(rest, nearest)
    sites = np.array(order[1:], int)
    return sites, parents[sites], bonds[sites]


def jumps(centres: np.ndarray) -> Iterator[tuple[int, int, float]]:
    """The frame, the pigment and the length of each move that no motion of the whole complex explains."""
    marks = centres[:, :1], centres.mean(axis=1, keepdims=True)
    changes = np.maximum(*(abs(np.diff(_length(centres - mark), axis=0)).max(axis=1) for mark in marks))
    for frame in np.flatnonzero(changes > _JUMP):
        moves = _length(centres[frame + 1] - centres[frame])
        yield int(frame) + 1, int(moves.argmax()), moves.max()


def _length(vectors: np.ndarray) -> np.ndarray:
    return np.linalg.norm(vectors, axis=-1)
