"""What a convergence study asks for, and what it may spend."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Options:
    tolerance: float = 0.01  # on a shift, as a share of the spectrum's peak
    normalize: bool = False  # judge line shapes alone
    target_error: float | None = None  # for the forecast; by default the job's, or 1%
    trajectories: int = 1_000_000  # the most for one comparison
    rounds: int = 5
    max_time: float = 300.0  # s
    workers: int | None = None
