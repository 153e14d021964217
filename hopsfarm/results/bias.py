"""The bias that a run has measured, by running a few of its trajectories in a finer basis too."""

from typing import NamedTuple

import numpy as np

from hopsfarm.results.result import Estimate
from hopsfarm.task import BIAS, PROBED

FEWEST_PROBED = 5
NOT_COVERED = "the bath's fit or smoothing, a chosen step, the size of the bra and the localisation"
_NOT_COVERED_BY_PATCHES = "the bath's fit, the step and the depth"


class Bias(NamedTuple):
    """Where it is largest, as a share of the spectrum's peak; for a series, as `target_error` counts."""

    size: float
    error: float


def _counter(estimate: Estimate, name: str) -> str:
    """The series that counts the probes of this signal or series."""
    own = f"{BIAS}{name.partition('/')[0]}/probed"
    return own if own in estimate.series else PROBED


def probed(estimate: Estimate, counter: str = PROBED) -> int:
    """How many trajectories ran in the finer basis."""
    return (
        round(float(estimate.series[counter].value[0]) * estimate.trajectories)
        if counter in estimate.series
        else 0
    )


def _counters(estimate: Estimate) -> list[str]:
    return [path for path in estimate.series if path.startswith(BIAS) and path.endswith("/probed")]


def biases(estimate: Estimate) -> dict[str, Bias]:
    """By signal or series; none until enough trajectories were probed."""
    found = {}
    for path, series in estimate.series.items():
        name = path.removeprefix(BIAS)
        if name == path or path in _counters(estimate):
            continue
        if probed(estimate, _counter(estimate, name)) < FEWEST_PROBED:
            continue
        if signal := estimate.signals.get(name):
            peaks = abs(signal.spectrum).max(axis=-1, keepdims=True)
            blocks = signal.spectrum_of(series.blocks) / np.where(peaks > 0, peaks, 1)
        else:
            own = estimate.series[name]
            peaks = abs(own.value).max(axis=(-2, -1), keepdims=True) if own.judged == "relative" else 1
            blocks = series.blocks / np.where(peaks > 0, peaks, 1)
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
    lines, measured = [], biases(estimate) if estimate.trajectories else {}
    for counter in _counters(estimate) if estimate.trajectories else ():
        own, count = counter != PROBED, probed(estimate, counter)
        finer, left = ("a wider patch", _NOT_COVERED_BY_PATCHES) if own else ("a finer basis", NOT_COVERED)
        figures = ", ".join(
            f"{bias.size:.2%} ± {bias.error:.2%} in {name}"
            for name, bias in measured.items()
            if _counter(estimate, name) == counter
        )
        if figures:
            lines.append(f"bias: {figures}, from {count:,} trajectories in {finer}; it leaves out {left}")
        else:
            lines.append(f"bias: not measured yet, since only {count} trajectories ran in {finer}")
    return lines


def bias_warnings(estimate: Estimate, target: float | None) -> list[str]:
    allowed = target or 0.01

    def given(name: str) -> str:
        if _counter(estimate, name) == PROBED:
            return "leave out the keys under hops that set the basis and the step"
        return f"set a larger spectra.{name.partition('/')[0]}.patch"

    return [
        f"the {name} has a bias of {bias.size:.1%} ± {bias.error:.1%}, over {100 * allowed:g}%: "
        f"{given(name)}, or raise hops.tighten, and start again"
        for name, bias in biases(estimate).items()
        if bias.size - 3 * bias.error > allowed
    ]
