"""One result from runs of the same physics with different seeds."""

import math
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import fields, replace
from functools import reduce
from itertools import accumulate
from pathlib import Path
from typing import Any, get_args

import numpy as np

from hopsfarm.errors import InputError
from hopsfarm.results.file import load, load_checkpoint, save
from hopsfarm.results.layout import Layout, Totals
from hopsfarm.results.ledger import State
from hopsfarm.results.lock import claim
from hopsfarm.results.moments import FEWEST_BLOCKS, combine
from hopsfarm.results.result import Provenance, Result
from hopsfarm.results.storage import adopt_records, remove_records
from hopsfarm.task import Series, Signal, Tails

# What differs between two job documents, the seed aside.
Differences = Callable[[dict[str, Any], dict[str, Any]], list[str]]
# Stored settings as all that shapes the mean, with what an older version left out filled in.
Comparable = Callable[[dict[str, Any]], dict[str, Any]]


def merge(
    inputs: Sequence[Path],
    output: Path,
    differences: Differences,
    overwrite: bool = False,
    comparable: Comparable = dict,
) -> Result:
    """The order of `inputs` does not change a bit of the result."""
    output = Path(os.path.realpath(output))
    if any(Path(os.path.realpath(path)) == output for path in inputs):
        raise InputError(f"{output} is one of the files to merge: choose another --output")
    if output.exists() and not overwrite:
        raise InputError(f"{output} exists: choose another --output, or use --overwrite")
    loaded = sorted(map(load_checkpoint, inputs), key=lambda pair: pair[0].runs[0].seed)
    results = [result for result, _ in loaded]
    _check_mergeable(results, Layout.of(results[0]), differences, comparable)
    layout = Layout.of(_with_heaviest_tails(results))
    parts = [
        layout.totals(result, reduce(combine, state.counted)) for result, state in loaded if state.counted
    ]
    if not parts:
        raise InputError("none of these files holds a trajectory yet")

    totals = _add(parts, layout)
    with claim(output):
        save(output, layout.estimate(totals), _provenance(results), State([totals.moments], {}, {}, {}))
        remove_records(output)
        for path in inputs:
            adopt_records(Path(os.path.realpath(path)), output)
    return load(output)


def _check_mergeable(
    results: list[Result], layout: Layout, differences: Differences, comparable: Comparable
) -> None:
    first, owners = results[0], dict[int, Result]()
    for result in results:
        found = differences(first.job, result.job)
        if not found:
            ours, theirs = comparable(first.settings), comparable(result.settings)
            unequal = [key for key in sorted(ours | theirs) if not _agree(ours.get(key), theirs.get(key))]
            found = [f"the chosen setting {key}" for key in unequal]
        if not found and not layout.matches(result):
            found = ["signals, times or frequencies"]
        if found:
            listed = "".join(f"\n  {difference}" for difference in found)
            raise InputError(
                f"{first.path} and {result.path} cannot be merged, since they differ in:{listed}"
            )
        for run in result.runs:
            if (owner := owners.setdefault(run.seed, result)) is not result:
                raise InputError(
                    f"{owner.path} and {result.path} both hold seed {run.seed}, so its trajectories would "
                    "be counted twice: give each run its own sampling.seed"
                )


def _with_heaviest_tails(results: list[Result]) -> Result:
    """The first. Another's pilot may have met tails that its own did not, and older files watch no series."""

    def heaviest(means: Iterable[Signal | Series]) -> Tails:
        return max((mean.tails for mean in means), key=get_args(Tails).index)

    first = results[0]
    signals = {n: replace(s, tails=heaviest(r.signals[n] for r in results)) for n, s in first.signals.items()}
    series = {n: replace(s, tails=heaviest(r.series[n] for r in results)) for n, s in first.series.items()}
    return replace(first, signals=signals, series=series)


def _agree(first: Any, second: Any) -> bool:
    """Equal but for the rounding of another CPU type, which a fit or an eigenvalue magnifies."""
    if isinstance(first, dict) and isinstance(second, dict):
        return first.keys() == second.keys() and all(_agree(first[key], second[key]) for key in first)
    if isinstance(first, list) and isinstance(second, list):
        return len(first) == len(second) and all(map(_agree, first, second))
    if isinstance(first, float) and isinstance(second, float):
        return math.isclose(first, second, rel_tol=1e-6, abs_tol=1e-9)
    return first == second


def _add(parts: list[Totals], layout: Layout) -> Totals:
    running = list(accumulate((part.moments for part in parts), combine))
    history = parts[0].history | {moments.size: layout.largest_errors(moments) for moments in running}
    sizes = np.concatenate([part.block_sizes for part in parts])
    blocks = np.concatenate([part.blocks for part in parts])
    while len(sizes) > 2 * FEWEST_BLOCKS:
        # The smallest neighbours first, which keeps the blocks as even as they can be.
        at = int(np.argmin(sizes[:-1] + sizes[1:]))
        blocks[at] = np.average(blocks[at : at + 2], axis=0, weights=sizes[at : at + 2])
        sizes[at] += sizes[at + 1]
        sizes, blocks = np.delete(sizes, at + 1), np.delete(blocks, at + 1, axis=0)
    cpu_times = sum(part.cpu_time for part in parts), sum(part.ranking_cpu_time for part in parts)
    return Totals(running[-1], sizes, blocks, history, *cpu_times)


def _provenance(results: list[Result]) -> Provenance:
    first = Provenance(**{field.name: getattr(results[0], field.name) for field in fields(Provenance)})
    return replace(
        first,
        runs=tuple(run for result in results for run in result.runs),
        starts=tuple(start for result in results for start in result.starts),
        warnings=tuple(dict.fromkeys(warning for result in results for warning in result.warnings)),
        requested=sum(result.requested for result in results),
        target_error=None,
        complete=all(result.complete for result in results),
        merged=True,
    )
