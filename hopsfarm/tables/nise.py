"""The binary trajectories of NISE (GROBIN and SKIBIN), as its manual describes them.

A snapshot is one 4-byte stamp, which is a count, a constant or the size of the box, and then 4-byte floats.
The file does not say how many, so it can be cut into snapshots only by one who knows what it holds.
"""

import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from hopsfarm import limits
from hopsfarm.errors import InputError
from hopsfarm.tables.frames import counts_frames
from hopsfarm.tables.text import decoded

TRANSLATE = "NISE's translate converts it to GROBIN or GROASC, which are read"
_COUNT = 1e-30  # read as a float, an integer below 2·10⁸ is smaller
_BOX_CHANGE = 0.1  # at constant pressure it is a few percent at most


class Stream(np.ndarray):
    """All the words of such a file, with the three axes that mark a table of snapshots."""


def read_stream(path: Path, start: bytes) -> Stream | None:
    """None unless the file's first bytes are such floats, and not text."""
    sizes = abs(np.frombuffer(start, "<f4", len(start) // 4))
    if len(sizes) < 2 or not np.isfinite(sizes).all() or not _COUNT < sizes.max() < limits.MAGNITUDE:
        return None
    try:
        if not re.search(r"[\0-\x08\x0e-\x19]", decoded(start[: len(sizes) * 4])):
            return None
    except InputError:
        pass  # it is not text
    limits.require_within(path.stat().st_size // 4, limits.SNAPSHOT_VALUES, "values", "keep fewer snapshots")
    return np.fromfile(path, "<f4").reshape(1, 1, -1).view(Stream)


def triangles(stream: np.ndarray) -> np.ndarray:
    """Each snapshot's upper triangle. The doubly excited states, if they follow, are left."""
    sizes = (n * (n + 1) // 2 for n in range(1, math.isqrt(2 * stream.size) + 1))
    shapes = ((size, size + doubles) for size in sizes for doubles in (0, size * (size + 1) // 2))
    # Couplings of 0 can pass for stamps, but then others of them fall on the diagonal.
    fitting = (rows for rows in _cuts(stream, shapes) if _has_a_diagonal(rows))
    rows = next(fitting, None)
    if rows is None:
        raise _no_fit("the upper triangle of a Hamiltonian, with no 0 on its diagonal")
    if rows.shape[1] == 1 and len(rows) % 2 == 0 and len(rows) > 2:
        # Two uncoupled sites pass for one, whose energy is then more like that of two snapshots before.
        near, far = (abs(rows[lag:] - rows[:-lag]).mean() for lag in (1, 2))
        rows = next(_cuts(stream, [(3, 3)]), rows) if far < 0.8 * near else rows
    # The halves of a round 8-byte float read as 0 and a number below 16.
    if not stream.ravel()[::2].any() and abs(rows).max() < 16:
        raise InputError("is a binary file of 8-byte floats, but NISE's have 4; save it with numpy.save")
    return rows


def site_values(stream: np.ndarray, sites: int | None, each: int) -> np.ndarray:
    """Each snapshot's energies, or with `each` 3 its vectors: all x, then all y, then all z."""
    counts: Iterable[int] = [sites] if sites else range(1, min(stream.size, limits.PIGMENTS))
    shapes = [(each * n, each * n) for n in counts]
    if sites and each == 3:  # the dipoles to the doubly excited states may follow
        shapes.append((3 * sites, 3 * sites * (1 + sites * (sites + 1) // 2)))
    rows = next(_cuts(stream, shapes), None)
    if rows is None:
        raise _no_fit(f"the {'vectors' if each == 3 else 'energies'} of {sites or 'some'} sites")
    return rows


def _cuts(stream: np.ndarray, shapes: Iterable[tuple[int, int]]) -> Iterator[np.ndarray]:
    """For each (values wanted, values in a snapshot) that fits, a row for each snapshot."""
    words = np.asarray(stream).ravel()
    for wanted, length in shapes:
        if len(words) % (length + 1) == 0:
            rows = words.reshape(-1, length + 1)
            if _are_stamps(rows[:, 0]):
                yield rows[:, 1 : wanted + 1]


def _are_stamps(column: np.ndarray) -> bool:
    if abs(column).max() < _COUNT:
        return True
    if len(column) < 3 and column.min() == 0 and column.max() % 1 == 0:
        return bool(column[0] == 0)
    return (column.min() > 0 and np.ptp(column) <= _BOX_CHANGE * column.min()) or counts_frames(column)


def _has_a_diagonal(rows: np.ndarray) -> bool:
    sites = math.isqrt(2 * rows.shape[1])
    first = np.arange(sites)
    places = first * sites - first * (first - 1) // 2
    return bool((abs(rows[:, places]) > _COUNT).mean() > 0.999)


def _no_fit(contents: str) -> InputError:
    return InputError(
        f"looks like a binary file of NISE (GROBIN), but is not whole snapshots of a stamp and {contents}; "
        "it may be cut short, or hold something else"
    )
