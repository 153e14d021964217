"""Recompute the stored cases: python -m tests.exact.regenerate [NAME]..."""

import sys
import time

import numpy as np

from hopsfarm.job import load_job
from tests.exact.heom import Truncation
from tests.exact.oracle import Exact, exact_responses
from tests.exact.stored import FOLDER, NAMES

CONVERGED = 2e-3
MOST_TIGHTENINGS = 3

# Where each search starts. A bath with no full coth has no thermal terms to add.
FIRST_TRUNCATIONS = {
    "brownian_dimer": Truncation(5, 0),
    "circular_light": Truncation(8),
    "cold_dimer": Truncation(5, 2),
    "cold_trimer": Truncation(4, 2),
    "dichroic_trimer": Truncation(7),
    "energy_gap": Truncation(8, 1),
    "fast_bath": Truncation(5, 3, 2),
    "mixed_baths": Truncation(7, 1),
    "slow_bath": Truncation(24),
    "strong_bath": Truncation(16, 1),
    "strong_coupling": Truncation(6, 2),
    "vibronic_dimer": Truncation(8),
    "weak_bath": Truncation(4, 1),
    "weak_coupling": Truncation(12),
}


def tightened(truncation: Truncation) -> Truncation:
    """Deeper and with more thermal terms, of which each may hold more quanta."""
    depth, terms, thermal_depth = truncation
    return Truncation(depth + max(2, depth // 4), terms + 1, thermal_depth + 1)


def largest_change(coarse: Exact, fine: Exact) -> float:
    """As a share of each curve's own maximum."""
    return max(
        float(np.max(abs(signal - coarse.signals[name]).max(axis=-1) / abs(signal).max(axis=-1)))
        for name, signal in fine.signals.items()
    )


def regenerate(name: str) -> None:
    start = time.process_time()
    job, truncation = load_job(FOLDER / f"{name}.yaml"), FIRST_TRUNCATIONS[name]
    fine = exact_responses(job, truncation)
    for _ in range(MOST_TIGHTENINGS):
        truncation = tightened(truncation)
        coarse, fine = fine, exact_responses(job, truncation)
        change = largest_change(coarse, fine)
        print(f"{name}: {truncation} changes {change:.1e}; {time.process_time() - start:.0f} s", flush=True)
        if change <= CONVERGED:
            facts = {"carrier": fine.carrier, "time_step": fine.time_step, "truncation": truncation}
            np.savez(FOLDER / f"{name}.npz", allow_pickle=False, change=change, **facts, **fine.signals)
            return
    raise SystemExit(f"{name} has not converged")


if __name__ == "__main__":
    for case in sys.argv[1:] or NAMES:
        regenerate(case)
