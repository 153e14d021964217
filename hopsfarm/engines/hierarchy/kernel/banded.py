"""Sparse matrices over the places of a basis, stored so that they act on whole vectors of lanes."""

from typing import Any

import numpy as np

from hopsfarm.compiled.compiler import inline, kernel
from hopsfarm.compiled.lanes import LANES, Place, at, fill, load, real_lane_array, starting, store
from hopsfarm.engines.hierarchy.kernel.structures import Bands


@kernel
def make_bands(
    target: np.ndarray, source: np.ndarray, value: np.ndarray, width: int, reach: int, lanes: int
) -> Bands:
    """For vectors of so many lanes, from entries ascending in target < width, with source < reach."""
    vectors = (width + lanes - 1) // lanes
    capacity = min(len(target), vectors * (reach + lanes))
    bands = Bands(
        np.empty(vectors + 1, np.uint32), np.empty(capacity, np.int32), real_lane_array(capacity, lanes)
    )
    band_after = np.zeros(reach + lanes, np.int32)
    count = entry = 0
    for vector in range(vectors):
        bands.start[vector] = count
        while entry < len(target) and target[entry] < (vector + 1) * lanes:
            lane = target[entry] - vector * lanes
            first = source[entry] - lane
            if band_after[first + lanes] <= bands.start[vector]:
                bands.source[count] = first
                for place in range(0, lanes, LANES):
                    store(bands.value, count, place, 0.0)
                count += 1
                band_after[first + lanes] = count
            bands.value[band_after[first + lanes] - 1, lane] = value[entry]
            entry += 1
    bands.start[vectors] = count
    return bands


@inline
def apply_bands(bands: Bands, array: np.ndarray, row: int, vector: int, place: Place) -> Any:
    """One vector of the matrix times a row of `array`."""
    result, diagonal = fill(0j, place), type(place)(0, bands.value.shape[1])
    for band in range(at(bands.start, vector), at(bands.start, vector + 1)):
        result += load(bands.value, band, diagonal) * load(
            array, row, starting(place, at(bands.source, band))
        )
    return result
