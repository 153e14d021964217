"""Levenberg–Marquardt within bounds. SciPy's takes longer to import than a typical fit takes to run."""

from collections.abc import Callable

import numpy as np

MOST_STEPS = 25  # bounds the cost; the search refines again with each mode that it adds
MOST_RETRIES = 8  # each damps more, so by then the step is too short to matter
# Two steps in a row that lower the sum of squares by less than this share are the last.
STALLED = 5e-3


def least_squares(
    residuals: Callable[[np.ndarray], np.ndarray],
    jacobian: Callable[[np.ndarray], np.ndarray],
    lower: np.ndarray,
    upper: np.ndarray,
) -> np.ndarray:
    """A minimum of Σ residuals(x)² near x = 0, where the variables are scaled so that 1 is a long step."""
    x = np.zeros(len(lower))
    residual = residuals(x)
    damping, stalls = 1e-3 * float(residual @ residual) + 1e-12, 0
    for _ in range(MOST_STEPS):
        slopes, cost = jacobian(x), residual @ residual
        curvature = slopes.T @ slopes
        # Without a floor, rounding could make the matrix singular.
        damping = max(damping, 1e-14 * np.trace(curvature))
        for _ in range(MOST_RETRIES):
            damped = curvature + damping * np.eye(len(x))
            trial = x + _bounded_step(damped, residual @ slopes, lower - x, upper - x)
            outcome = residuals(trial)
            if not outcome @ outcome < cost:
                # The reorganization energy makes a narrow, curved valley. This leads back to its floor.
                surprise = outcome - residual - slopes @ (trial - x)
                trial = x + _bounded_step(damped, (residual + surprise) @ slopes, lower - x, upper - x)
                outcome = residuals(trial)
            if outcome @ outcome < cost:
                break
            damping *= 8
        else:
            break
        x, residual, damping = trial, outcome, damping / 5
        stalls = stalls + 1 if residual @ residual > (1 - STALLED) * cost else 0
        if stalls == 2:
            break
    return x


def _bounded_step(
    matrix: np.ndarray, gradient: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    """Newton's step. A variable that would pass its bound stops there, and the others allow for that."""
    step, free = np.zeros_like(gradient), np.ones(len(gradient), bool)
    while True:
        step[free] = 0
        step[free] = -np.linalg.solve(matrix[free][:, free], (gradient + matrix @ step)[free])
        outside = (step < lower) | (step > upper)
        if not outside.any():
            return step
        step, free = step.clip(lower, upper), free & ~outside
