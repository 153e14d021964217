"""A correlation between sites, into the canonical document and back."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from hopsfarm import limits
from hopsfarm.errors import InputError
from hopsfarm.job.document import Document, TableStore
from hopsfarm.model.correlation import Correlation
from hopsfarm.tables.block import Block

if TYPE_CHECKING:  # workers load this file, and need no pydantic
    from hopsfarm.job.schema import fields
    from hopsfarm.tables.reader import TableReader

_ROUNDED = 1e-3  # a table's last digit; an asymmetry or a negative eigenvalue so small is mended


def correlation_document(
    key: str, given: "fields.Correlation", system: Document, reader: "TableReader", store: TableStore
) -> Document:
    if given.length:
        if "positions" not in system:
            raise InputError(f"{key}.length: needs system.positions; or give the correlation as a matrix")
        return {"length": given.length}
    matrix = reader.read(f"{key}.matrix", given.matrix, {}, lambda block: _matrix(block, system["sites"]))
    return {"matrix": store.add(matrix)}


def restore_correlation(
    values: Mapping[str, Any] | None, tables: Mapping[str, np.ndarray]
) -> Correlation | None:
    if not values:
        return None
    return (
        Correlation(values["length"]) if "length" in values else Correlation(None, tables[values["matrix"]])
    )


def _matrix(block: Block, sites: int) -> np.ndarray:
    limits.require_within(sites, limits.CORRELATED_SITES, "sites", "give a length")
    if block.values.shape != (sites, sites):
        raise InputError(
            f"is {' × '.join(map(str, block.values.shape)) or 'a number'}, but there are {sites} sites"
        )
    matrix = block.checked()
    if (uneven := abs(matrix - matrix.T)).max() > _ROUNDED:
        row, column = np.unravel_index(uneven.argmax(), uneven.shape)
        raise InputError(
            f"is not symmetric: row {row + 1}, column {column + 1} differs from its mirror image"
        )
    if (off := abs(matrix.diagonal() - 1)).max() > _ROUNDED:
        raise InputError(
            f"has {matrix.diagonal()[off.argmax()]:g} on the diagonal of row {off.argmax() + 1}; a site's "
            "correlation with itself is 1"
        )
    matrix = (matrix + matrix.T) / 2
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -_ROUNDED:
        first, second = np.sort(np.argsort(-abs(vectors[:, 0]), kind="stable")[:2]) + 1
        raise InputError(
            f"is not positive: it has the eigenvalue {values[0]:.3g}, mostly on sites {first} and {second}, "
            "and no fluctuation has a negative variance. Make the correlations weaker, or give a length"
        )
    # Rounded, so that no library's last bits reach the document.
    matrix = matrix + np.eye(sites) * (np.ceil(-1e6 * values[0] - 1e-5) / 1e6 if values[0] < 0 else 0)
    return matrix / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
