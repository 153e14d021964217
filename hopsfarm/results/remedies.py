"""What to do about a run that is far from its target, or whose tails are heavy."""

import math
from dataclasses import replace

import numpy as np

from hopsfarm.results.moments import FEWEST_BLOCKS
from hopsfarm.results.result import Estimate, SignalResult
from hopsfarm.results.transform import Transform

_FAR = 3  # times the target; the run then needs nine times its trajectories
_SEEN = 3  # standard errors, from which on a response stands out of its noise
_ROOM = 1.5  # after that, for the window
_WORTHWHILE = 1.5  # times less error, which halves a run


def remedy(estimate: Estimate, name: str) -> str:
    """For a signal or a series: a sentence, or nothing where only more trajectories help."""
    if name not in estimate.signals:
        return ""
    if getattr(estimate, "job", {}).get("spectra", {}).get("engine") == "paths":
        return "Omit spectra.engine, so that a strong vibration or a trap can leave the noise. "
    signal = estimate.signals[name]
    seen = np.atleast_2d(abs(signal.response) > _SEEN * signal.response_error).any(axis=0)
    # A stray point, long after the response has died, is noise too.
    lasting = np.flatnonzero(np.convolve(seen, np.ones(3), "same") > 2).max(initial=0)
    points = math.ceil(_ROOM * lasting) + 1
    if not 8 < points < len(signal.time):
        return ""
    shorter = replace(signal, time=signal.time[:points], window="cosine")
    gain = _error(signal, estimate.block_sizes) / _error(shorter, estimate.block_sizes)
    if not gain > _WORTHWHILE:
        return ""
    return (
        f"After {signal.time[lasting]:.0f} fs its response is only noise, so spectra.{name}.t_max: "
        f"{shorter.time[-1]:.0f} would give {gain:.1f} times less error. "
    )


def _error(signal: SignalResult, sizes: np.ndarray) -> float:
    """In proportion to the error of its spectrum, over the peak."""
    spectra = Transform(signal)(signal.blocks[..., : len(signal.time)])
    mean = np.average(spectra, axis=0, weights=sizes)
    return (
        math.sqrt(np.average((spectra - mean) ** 2, axis=0, weights=sizes).max()) / abs(mean).max() + 1e-300
    )


def distance_warnings(estimate: Estimate, target: float | None) -> list[str]:
    """For the least certain signal."""
    if not target or estimate.trajectories < FEWEST_BLOCKS or not estimate.relative_error > _FAR * target:
        return []
    errors = {
        name: signal.relative_error.max() for name, signal in estimate.signals.items() if not signal.is_part
    }
    errors |= {name: series.judged_error for name, series in estimate.series.items()}
    name, error = max(errors.items(), key=lambda item: item[1])
    times = (error / target) ** 2
    seconds = times * estimate.cpu_time
    cost = f"{seconds / 3600:,.1f} h" if seconds > 3600 else f"{seconds / 60:.2g} min"
    return [
        f"the {name} is far from its target: its error of {error:.1%} falls to {100 * target:g}% after about "
        f"{times * estimate.trajectories:,.0f} trajectories, or {cost} of CPU time. {remedy(estimate, name)}"
        "Twice the sampling.target_error takes a quarter of that, and more processes share it"
    ]
