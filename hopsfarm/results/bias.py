"""The bias that a run has measured, by running a few of its trajectories in a finer basis too."""

from typing import NamedTuple

import numpy as np

from hopsfarm.results.result import Estimate
from hopsfarm.task import BIAS, PROBED

FEWEST_PROBED = 5
NOT_COVERED = "the bath's fit, a chosen step, the size of the bra and the localisation"


class Bias(NamedTuple):
    """Where it is largest, as a share of the spectrum's peak; for a series, as `target_error` counts."""

    size: float
    error: float


def probed(estimate: Estimate) -> int:
    """How many trajectories ran in the finer basis."""
    return (
        round(float(estimate.series[PROBED].value[0]) * estimate.trajectories)
        if PROBED in estimate.series
        else 0
    )


def biases(estimate: Estimate) -> dict[str, Bias]:
    """By signal or series; none until enough trajectories were probed."""
    found = {}
    for path, series in estimate.series.items() if probed(estimate) >= FEWEST_PROBED else ():
        name = path.removeprefix(BIAS)
        if name == path or path == PROBED:
            continue
        if signal := estimate.signals.get(name):
            peaks = abs(signal.spectrum).max(axis=-1, keepdims=True)
            blocks = signal.spectrum_of(series.blocks) / np.where(peaks > 0, peaks, 1)
        else:
            own = estimate.series[name]
            blocks = series.blocks / (abs(own.value).max() or 1 if own.judged == "relative" else 1)
        sizes = estimate.block_sizes
        mean = np.average(blocks, axis=0, weights=sizes)
        error = np.sqrt(np.average(abs(blocks - mean) ** 2, axis=0, weights=sizes) / (len(sizes) - 1))
        # The largest of many noisy numbers would be noise, so the place is that of the surest excess.
        place = np.argmax(abs(mean) - error)
        size = abs(mean).flat[place]
        found[name] = Bias(
            float(size), float(error.flat[place] if size > 3 * error.flat[place] else error.max())
        )
    return found


def bias_lines(estimate: Estimate) -> list[str]:
    if PROBED not in estimate.series or not estimate.trajectories:
        return []
    if not (found := biases(estimate)):
        return [f"bias: not measured yet, since only {probed(estimate)} trajectories ran in a finer basis"]
    figures = ", ".join(f"{bias.size:.2%} ± {bias.error:.2%} in {name}" for name, bias in found.items())
    source = f"{probed(estimate):,} trajectories in a finer basis"
    return [f"bias: {figures}, from {source}; it leaves out {NOT_COVERED}"]


def bias_warnings(estimate: Estimate, target: float | None) -> list[str]:
    allowed = target or 0.01
    return [
        f"the {name} has a bias of {bias.size:.1%} ± {bias.error:.1%}, over {100 * allowed:g}%: leave out "
        "the keys under hops that set the basis and the step, or raise hops.tighten, and start again"
        for name, bias in biases(estimate).items()
        if bias.size - 3 * bias.error > allowed
    ]
