"""The bias of a run: what its probes and its window measure, and what else it approximates."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hopsfarm.results.result import Estimate, SignalResult
from hopsfarm.results.transform import Transform
from hopsfarm.task import BIAS, EARLY, FINER, PROBED, RELAXED

FEWEST_PROBED = 5  # trajectories; fewer give no error of a bias
_ALLOWED = 0.01  # where the job has no target_error
# A run that was stored without a list of its approximations may have made any of these.
_UNLISTED = dict.fromkeys(["the step", "any fit or smoothing of the bath", "any cut of the sites"])
_CHECKS = {
    FINER: "against a finer stand-in",
    EARLY: "against the real bath at an early time",
    RELAXED: "against exact equilibrium",
}


class Bias(NamedTuple):
    """Where it is largest, as a share of the spectrum's peak; for a series, as `target_error` counts."""

    size: float
    error: float

    def __str__(self) -> str:
        return f"{self.size:.2%} ± {self.error:.2%}"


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


def _measured(estimate: Estimate, prefix: str) -> dict[str, Bias]:
    """By signal or series: what a probe, or else a check, has found."""
    found = {}
    for path, series in estimate.series.items():
        name = path.removeprefix(prefix)
        if name == path or name not in estimate.signals and name not in estimate.series:
            continue
        # A check adds zeros where it has not run.
        ran = np.count_nonzero(abs(series.blocks).reshape(len(series.blocks), -1).max(axis=1))
        if (probed(estimate, _counter(estimate, name)) if prefix == BIAS else ran) < FEWEST_PROBED:
            continue
        blocks, peaks = series.blocks, np.ones(())
        if prefix == BIAS and (signal := estimate.signals.get(name)):
            blocks, peaks = signal.spectrum_of(blocks), _peaks(signal)
        elif prefix == BIAS and (own := estimate.series[name]).judged == "relative":
            peaks = abs(own.value).max(axis=(-2, -1), keepdims=True)
        found[name] = _largest(blocks, peaks, estimate.block_sizes)
    return found


def biases(estimate: Estimate) -> dict[str, Bias]:
    """By signal or series, the surest of its probe and its checks; none until enough have run."""
    found: dict[str, list[Bias]] = {}
    for prefix in BIAS, *_CHECKS:
        for name, bias in _measured(estimate, prefix).items():
            found.setdefault(name, []).append(bias)
    return {name: max(own, key=lambda bias: bias.size - bias.error) for name, own in found.items()}


def _peaks(signal: SignalResult) -> np.ndarray:
    return abs(signal.spectrum).max(axis=-1, keepdims=True)


def _largest(blocks: np.ndarray, peaks: np.ndarray | float, sizes: np.ndarray) -> Bias:
    blocks = blocks / np.where(peaks > 0, peaks, 1)
    mean = np.average(blocks, axis=0, weights=sizes)
    error = np.sqrt(np.average(abs(blocks - mean) ** 2, axis=0, weights=sizes) / max(len(sizes) - 1, 1))
    # The largest of many noisy numbers would be noise, so the place is that of the surest excess.
    place = np.argmax(np.where(blocks.any(axis=0), abs(mean) - error, -np.inf))
    size = abs(mean).flat[place]
    return Bias(float(size), float(error.flat[place] if size > 3 * error.flat[place] else error.max()))


def window_costs(estimate: Estimate) -> dict[str, Bias]:
    """By signal: what the window changes. With none, what the last fifth adds, for want of what follows."""
    costs = {}
    for name, signal in estimate.signals.items() if estimate.trajectories else ():
        if not signal.is_part:
            share = signal.time / signal.time[-1]
            lost = 1 - np.cos(np.pi / 2 * share) if signal.window == "cosine" else share > 0.8
            spectra = Transform(replace(signal, window="none"))(signal.blocks * lost)
            costs[name] = _largest(spectra, _peaks(signal), estimate.block_sizes)
    return costs


def window_words(estimate: Estimate) -> list[str]:
    words = []
    for name, cost in window_costs(estimate).items():
        signal = estimate.signals[name]
        cause = "the cosine window" if signal.window == "cosine" else "the end at t_max"
        words.append(f"{cost}{' or more' * bool(signal.left_at_end)} in {name} from {cause}")
    return words


def _during(name: str) -> str:
    group = name.partition("/")[0]
    return "" if name.endswith("population") else f" during the wait of {group}"


def bias_lines(estimate: Estimate) -> list[str]:
    """One line, which covers every approximation of the run, or names it."""
    if not estimate.trajectories:
        return []
    listed = getattr(estimate, "settings", {}).get("approximations", _UNLISTED)
    measured, parts, left = (
        _measured(estimate, BIAS),
        [],
        [name for name, size in listed.items() if size is None],
    )
    checks = [
        f"{bias} in the populations{_during(name)} {words}"
        for path, words in _CHECKS.items()
        for name, bias in _measured(estimate, path).items()
    ]
    for counter in _counters(estimate):
        both = any(EARLY + name in estimate.series for name in measured if name not in estimate.signals)
        finer = f"a finer basis{' and stand-in' * both}" if counter == PROBED else "a wider patch"
        count = probed(estimate, counter)
        figures = [f"{bias} in {n}" for n, bias in measured.items() if _counter(estimate, n) == counter]
        if figures:
            parts.append(f"{', '.join(figures)}, from {count:,} trajectories in {finer}")
        else:
            left.append(f"what {finer} would change (only {count} trajectories ran in one)")
    parts += checks + window_words(estimate)
    if known := [f"{size:.2%} from {name}" for name, size in listed.items() if size is not None]:
        parts.append(f"by estimate, {', '.join(known)}")
    parts += [f"it leaves out {', '.join(left)}"] * bool(left)
    return [f"bias: {'; '.join(parts)}"] * bool(parts)


def bias_warnings(estimate: Estimate, target: float | None) -> list[str]:
    allowed, warnings = target or _ALLOWED, []
    for name, bias in biases(estimate).items():
        # Noise alone gives about two errors. So noisy a probe means that the basis matters much.
        sure, likely = bias.size - 3 * bias.error > allowed, bias.size - bias.error > 3 * allowed
        advice = "leave out the keys under hops that set the basis and the step, or "
        if _counter(estimate, name) != PROBED:
            advice = f"set a larger spectra.{name.partition('/')[0]}.patch, or "
        elif any(prefix + name in estimate.series for prefix in _CHECKS):
            advice = ""
        warnings += [
            f"the {name} {'has' if sure else 'may have'} a bias of {bias.size:.1%} ± {bias.error:.1%}, over "
            f"{100 * allowed:g}%: {advice}raise hops.tighten, and start again"
        ] * (sure or likely)
    for name, cost in window_costs(estimate).items():
        if (signal := estimate.signals[name]).window == "none" and cost.size - 3 * cost.error > _ALLOWED:
            warnings.append(
                f"the {name} has not died by t_max = {signal.time[-1]:g} fs, and has no window, which may "
                f"change it by {cost.size:.1%}: give a longer t_max, with spectra.window: none"
            )
    return warnings
