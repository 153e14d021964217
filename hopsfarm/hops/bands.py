"""Sparse matrices over the places of a basis, stored so that they act on whole vectors of lanes."""

from typing import Any

import numpy as np

from hopsfarm.hops.compiler import inline, kernel
from hopsfarm.hops.lanes import LANES, REAL, at, fill, load, store
from hopsfarm.hops.structures import Bands


@kernel
def make_bands(target: np.ndarray, source: np.ndarray, value: np.ndarray, width: int, reach: int) -> Bands:
    """From entries in ascending order of target < width, with every source < reach."""
    vectors = width // LANES
    capacity = min(len(target), vectors * (reach + LANES))
    bands = Bands(
        np.empty(vectors + 1, np.int32), np.empty(capacity, np.int32), np.empty((capacity, LANES), REAL)
    )
    band_after = np.zeros(reach + LANES, np.int32)
    count = entry = 0
    for vector in range(vectors):
        bands.start[vector] = count
        while entry < len(target) and target[entry] // LANES == vector:
            lane = target[entry] % LANES
            first = source[entry] - lane
            if band_after[first + LANES] <= bands.start[vector]:
                bands.source[count] = first
                store(bands.value, count, 0, 0.0)
                count += 1
                band_after[first + LANES] = count
            bands.value[band_after[first + LANES] - 1, lane] = value[entry]
            entry += 1
    bands.start[vectors] = count
    return bands


@inline
def apply_bands(bands: Bands, array: np.ndarray, row: int, vector: int) -> Any:
    """One vector of the matrix times a row of `array`."""
    result = fill(0j)
    for band in range(at(bands.start, vector), at(bands.start, vector + 1)):
        result += load(bands.value, band, 0) * load(array, row, at(bands.source, band))
    return result
