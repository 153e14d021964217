"""Which errors fit within a bound, smallest first, without sorting them."""

import numpy as np

from hopsfarm.compiled.compiler import inline, kernel

# Errors are binned by the leading bits of their ratio to the bound: four bins an octave, up to 1.
_BINS = 128
_SHIFT = 50
_FIRST = (1023 << 2) - _BINS


@inline
def _bin(ratio: float) -> int:
    return min(max(int(np.float64(ratio).view(np.int64) >> _SHIFT) - _FIRST, 0), _BINS)


@kernel
def exceeding(errors: np.ndarray, bound: float, shifts: np.ndarray, shift_bound: float) -> np.ndarray:
    """Flags for the errors that must be kept, so that the others add up to at most `bound`.

    The signed `shifts` of the others, if given, add up to at most `shift_bound`.
    """
    error_sums, shift_sums = np.zeros(_BINS + 1, np.float64), np.zeros(_BINS + 1, np.float64)
    scale = 1 / bound
    for index in range(len(errors)):
        error_sums[_bin(errors[index] * scale)] += errors[index]
    for index in range(len(shifts)):
        shift_sums[_bin(errors[index] * scale)] += shifts[index]
    first_kept, error, shift = 0, error_sums[0], shift_sums[0]
    while bound > 0 and first_kept < _BINS and error <= bound and abs(shift) <= shift_bound:
        first_kept += 1
        error += error_sums[first_kept]
        shift += shift_sums[first_kept]
    keep = np.empty(len(errors), np.bool_)
    for index in range(len(errors)):
        keep[index] = _bin(errors[index] * scale) >= first_kept
    return keep
