"""Many states as combinations of a few columns, with no bias.

The states of all t₁ feel one noise, so they lie close to a space of few dimensions. Its leading singular
vectors are kept. The others are summed with random phases into a last column, which is right on average.
"""

import numpy as np

from hopsfarm.compiled.lanes import COMPLEX

_NEGLIGIBLE = 1e-11  # of the largest squared singular value: the rounding of single precision


def joined(mixing: np.ndarray, count: int) -> np.ndarray:
    """With `count` more states, each a column of its own."""
    joined = np.zeros(np.add(mixing.shape, count), complex)
    joined[: len(mixing), : mixing.shape[1]] = mixing
    joined[len(mixing) :, mixing.shape[1] :] = np.eye(count)
    return joined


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
