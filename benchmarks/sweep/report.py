"""Many seeds, each in a process of its own, and their counts."""

import multiprocessing
from collections import Counter

from benchmarks.measure import table
from benchmarks.sweep.judge import Outcome, outcome_of
from benchmarks.sweep.thresholds import THRESHOLDS

VERDICTS = "right", "warned", "refused", "unfinished", "WRONG"
_SOLVER_SECONDS = 120  # for the exact answer, and for the jobs that it turns down


def _isolated(seed: int, seconds: float) -> Outcome:
    """A run that is stopped while it prepares goes on in a thread until its process ends."""
    with multiprocessing.get_context("fork").Pool(1) as pool:
        try:
            return pool.apply_async(outcome_of, (seed, seconds)).get(seconds + _SOLVER_SECONDS)
        except multiprocessing.TimeoutError:
            return Outcome(seed, "", "", "unfinished")
        except Exception as error:
            return Outcome(seed, "", "", "WRONG", message=repr(error))


def sweep(first: int, count: int, seconds: float) -> bool:
    """Whether none was wrong."""
    from hopsfarm.engines.hierarchy.kernel.trajectory import load_kernels

    load_kernels(dynamics=True)
    outcomes = []
    for seed in range(first, first + count):
        outcomes.append(found := _isolated(seed, seconds))
        words = f"{found.family}, {found.signal} by the {found.engine or 'none'}"
        figures = f"error {found.error:.1%}, and {found.excess:.1%} beyond four"
        figures += "; cut off" * (not found.complete)
        print(f"{seed}: {found.verdict}: {words}; {figures}. {found.message[:300]}", flush=True)
    for field in "family", "signal", "engine":
        counts = Counter((getattr(found, field), found.verdict) for found in outcomes)
        names = sorted({name for name, _ in counts})
        rows = [(name or "none", *(counts[name, verdict] for verdict in VERDICTS)) for name in names]
        total = ("all", *(sum(found.verdict == verdict for found in outcomes) for verdict in VERDICTS))
        table(f"The sweep, by {field}", (field, *VERDICTS), *rows, total)
    sides = Counter(side for found in outcomes for side in found.sides)
    table(
        "Jobs on each side",
        ("threshold", "below, or no", "above, or yes"),
        *((n, sides[n, False], sides[n, True]) for n in THRESHOLDS),
    )
    return all(found.verdict != "WRONG" for found in outcomes)
