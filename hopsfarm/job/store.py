"""Arrays named by a digest of their content, and the JSON forms of small values."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

DIGEST_PREFIX = "sha256-"


class TableStore:
    def __init__(self) -> None:
        self.tables: dict[str, np.ndarray] = {}

    def add(self, array: np.ndarray, fresh: bool = False) -> str:
        """Keeps a read-only copy, and returns its name. A `fresh` array is taken over, with no copy."""
        dtype = {"c": "<c16", "f": "<f8"}.get(array.dtype.kind, "<i4")
        copy = np.array(array, dtype, order="C", copy=None if fresh else True)
        copy += 0  # −0.0 becomes 0.0
        copy.flags.writeable = False
        digest = hashlib.sha256(f"{dtype}{copy.shape}".encode())
        digest.update(copy.ravel().data)
        name = DIGEST_PREFIX + digest.hexdigest()[:32]
        self.tables.setdefault(name, copy)
        return name

    def per_site(self, array: np.ndarray, axes: int | None = None) -> Any:
        """The value that all sites share, or else the name of the array. Snapshots have more than `axes`."""
        shared = axes in (None, array.ndim) and (array == array[0]).all()
        return to_json(array[0]) if shared else self.add(array)


def to_json(value: Any) -> Any:
    """A number or a vector, with complex numbers as text such as "100+1550j"."""
    if np.ndim(value):
        return [to_json(item) for item in value]
    number = complex(value) + 0j
    return repr(number).strip("()") if number.imag else number.real


def from_json(value: Any) -> np.ndarray:
    items = value if isinstance(value, list) else [value]
    numbers = [complex(item) if isinstance(item, str) else float(item) for item in items]
    return np.array(numbers).reshape(np.shape(value))


def per_site_array(value: Any, tables: Mapping[str, np.ndarray], sites: int) -> np.ndarray:
    """The inverse of `TableStore.per_site`. A shared value takes no memory per site."""
    if isinstance(value, str):
        return tables[value]
    shared = from_json(value)
    return np.broadcast_to(shared, (sites, *shared.shape))
