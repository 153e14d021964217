"""A real symmetric Hamiltonian out of a table in any layout."""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array, issparse, tril, triu

from hopsfarm import limits
from hopsfarm.errors import InputError
from hopsfarm.tables.block import Block

ASYMMETRY = 1e-6  # relative to the strongest coupling; less is rounding, and is averaged away
TRIANGLES = ("triangle", "lower_triangle")


class Hamiltonian(NamedTuple):
    """For snapshots, `diagonal` and `couplings` have a leading axis."""

    diagonal: np.ndarray  # (N,)
    pairs: np.ndarray  # (P, 2) sorted, with i < j
    couplings: np.ndarray  # (P,) none zero


def reordered(found: Hamiltonian, rows: np.ndarray) -> Hamiltonian:
    """Site n of the result is site rows[n] of `found`."""
    pairs = np.sort(np.argsort(rows)[found.pairs], axis=1)
    order = np.lexsort(pairs.T[::-1])
    return Hamiltonian(found.diagonal[..., rows], pairs[order], found.couplings[..., order])


def read_hamiltonian(block: Block) -> Hamiltonian:
    block.require_layout("matrix", "flat", "pairs", *TRIANGLES)
    if block.layout == "pairs" and not issparse(block.values):
        matrix = _from_pairs(block)
    else:
        matrix = _from_sparse(block) if issparse(block.values) else _from_dense(block)
    matrix = csr_array(matrix)
    matrix.eliminate_zeros()
    limits.require_within(matrix.nnz / 2, limits.COUPLED_PAIRS, "coupled pairs")
    upper, lower = triu(matrix, 1, format="csr"), csr_array(tril(matrix, -1).T)
    one_sided = not (upper.nnz and lower.nnz)
    if one_sided and block.layout in (*TRIANGLES, "pairs"):
        couplings = upper + lower
    else:
        _require_symmetry(upper, lower, one_sided)
        couplings = (upper + lower) / 2
    couplings.sort_indices()
    entries = couplings.tocoo()
    pairs = np.column_stack([entries.row, entries.col])
    return Hamiltonian(matrix.diagonal() * block.scale, pairs, entries.data * block.scale)


def beside_the_diagonal(triangle: Hamiltonian) -> Hamiltonian:
    """A triangle of couplings alone, from its reading as that of a matrix one site smaller."""
    sites = triangle.diagonal.shape[-1] + 1
    pairs = np.r_[triangle.pairs, np.arange(sites - 1).repeat(2).reshape(-1, 2)] + [0, 1]
    values = np.concatenate([triangle.couplings, triangle.diagonal], axis=-1)
    order = np.lexsort(pairs.T[::-1])
    order = order[np.ravel(np.atleast_2d(values).any(axis=0))[order]]
    return Hamiltonian(np.zeros(sites), pairs[order], values[..., order])


def _require_symmetry(upper: csr_array, lower: csr_array, one_sided: bool) -> None:
    mismatch = abs(upper - lower).tocoo()
    if mismatch.nnz and mismatch.data.max() > ASYMMETRY * abs(upper).max():
        at = mismatch.data.argmax()
        i, j = int(mismatch.row[at]), int(mismatch.col[at])
        advice = "; if a table holds only one triangle, set layout: triangle" if one_sided else ""
        raise InputError(
            f"is not symmetric: H[{i + 1}, {j + 1}] is {upper[i, j]:.10g}, "
            f"but H[{j + 1}, {i + 1}] is {lower[i, j]:.10g}{advice}"
        )


def _not_square(block: Block) -> InputError:
    shape = block.values.shape
    advice = "a table takes columns: [first, last]"
    if shape[1:] == (1,) and len(block.row_labels) > 2:
        advice = "for rows of two labels and a value, a table takes layout: pairs"
    elif len(shape) < 2 or 1 in shape:
        advice = "for numbers in a line, a table takes layout: flat, triangle or lower_triangle"
    elif shape[1] == 3:
        advice = "for rows of i j value, a table takes layout: pairs"
    if block.lines is not None and block.names and block.columns and not block.whole:
        advice = (
            f"its first column and the row above line {block.lines[0]} were taken for labels, so look for "
            f"an empty cell there; otherwise {advice}"
        )
    return InputError(f"has {block.size_in_words}, which is not a square matrix; {advice}")


def _from_sparse(block: Block) -> coo_array:
    shape = block.values.shape
    if len(shape) != 2 or shape[0] != shape[1]:
        raise _not_square(block)
    limits.require_within(shape[0], limits.SITES, "sites")
    entries = coo_array(block.values)
    wrong = ~(np.abs(entries.data) <= limits.MAGNITUDE) | (entries.data.imag != 0)
    if wrong.any():
        at = wrong.argmax()
        where = block.place(entries.row[at], entries.col[at])
        raise InputError(f"{where} is {entries.data[at]}, and must be real and finite")
    return entries.real


def _from_dense(block: Block) -> np.ndarray:
    values = block.checked(gaps=True)
    square = values.ndim == 2 and values.shape[0] == values.shape[1]
    if block.layout == "flat":
        numbers = block.sequence()
        sites = math.isqrt(numbers.size)
        if sites**2 != numbers.size:
            raise InputError(f"has {numbers.size} numbers, but layout: flat needs N² of them")
        return numbers.reshape(sites, sites)
    if not block.diagonal and square and len(values) > 1 and _is_whole_matrix(values):
        raise InputError("is a whole matrix, so it has a diagonal; omit diagonal: false")
    if square and (mirrored := _mirrored_triangle(values)) is not None:
        return mirrored
    if block.layout in TRIANGLES and not (square and _is_whole_matrix(values)):
        return _from_triangle(block.sequence(), block.layout)
    if values.size == 1:
        return values.reshape(1, 1)
    values = block.checked()
    if not square:
        raise _not_square(block)
    return values


def _mirrored_triangle(values: np.ndarray) -> np.ndarray | None:
    """The symmetric matrix, if exactly one triangle is left empty."""
    filled = ~np.isnan(values)
    lower = np.tri(len(values), dtype=bool)
    if np.array_equal(filled, lower[::-1]):  # the upper triangle, with its rows pushed to the left
        return _from_triangle(values[filled], "triangle")
    if np.array_equal(filled, lower) or np.array_equal(filled, lower.T):
        return np.where(filled, values, values.T)
    return None


def _is_whole_matrix(values: np.ndarray) -> bool:
    one_sided = not (np.triu(values, 1).any() and np.tril(values, -1).any())
    return not np.isnan(values).any() and (one_sided or np.array_equal(values, values.T))


def _from_triangle(numbers: np.ndarray, layout: str) -> np.ndarray:
    return numbers[triangle_places(numbers.size, layout)]


def triangle_places(count: int, layout: str, where: str = "") -> np.ndarray:
    """(N, N): which of the `count` numbers of a triangle, written row by row, is each element."""
    sites = math.isqrt(2 * count)
    if sites * (sites + 1) != 2 * count:
        raise InputError(f"has {count} numbers{where}, but layout: {layout} needs N(N+1)/2 of them")
    places = np.zeros((sites, sites), np.int32)
    half = np.tri(sites, dtype=bool)
    places[half.T if layout == "triangle" else half] = np.arange(count, dtype=np.int32)
    return np.maximum(places, places.T)


def _from_pairs(block: Block) -> coo_array:
    rows = np.atleast_2d(block.checked())
    if rows.shape[1] != 3:
        raise InputError(f"has {block.size_in_words}, but layout: pairs needs rows of i j value")
    indices, values = rows[:, :2], rows[:, 2]
    wrong = ((indices < 1) | (indices != np.round(indices))).any(axis=1)
    if wrong.any():
        i, j = indices[wrong.argmax()]
        where = block.place(int(wrong.argmax()))
        raise InputError(f"{where} names the sites {i:g} and {j:g}, but sites are whole numbers from 1")
    sites = int(indices.max())
    limits.require_within(sites, limits.SITES, "sites")

    first, second = np.sort(indices.astype(np.int64) - 1, axis=1).T
    order = np.argsort(first * sites + second, kind="stable")
    first, second, values = first[order], second[order], values[order]
    repeated = np.r_[False, (np.diff(first) == 0) & (np.diff(second) == 0)]
    strongest = np.abs(values[first != second]).max(initial=0.0)
    clash = repeated & (np.abs(np.diff(values, prepend=0.0)) > ASYMMETRY * strongest)
    if clash.any():
        at = int(clash.argmax())
        raise InputError(
            f"{block.place(order[at - 1])} and {block.place(order[at])} give different values "
            f"for sites {first[at] + 1} and {second[at] + 1}, but the matrix must be symmetric"
        )
    return coo_array((values[~repeated], (first[~repeated], second[~repeated])), shape=(sites, sites))
