"""hopsfarm merge"""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

from hopsfarm.farm.progress import Console
from hopsfarm.results.headlines import summary_lines, tail_warnings
from hopsfarm.results.merge import merge


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="+", type=Path, metavar="FILE", help="results that differ in their seeds"
    )
    parser.add_argument("--output", type=Path, required=True, metavar="FILE", help="the merged result")
    parser.add_argument("--overwrite", action="store_true", help="replace whatever is at the output")


def _without_fits(settings: Any) -> Any:
    """The runs have one bath and one tolerance, so any two fits of it serve, however unlike their terms.

    Warnings quote figures of the fit, and shape no trajectory.
    """
    if isinstance(settings, dict):
        fitted = ("g", "gamma", "markov", "error") if {"g", "gamma"} <= settings.keys() else ()
        return {
            key: _without_fits(value) for key, value in settings.items() if key not in (*fitted, "warnings")
        }
    return [_without_fits(item) for item in settings] if isinstance(settings, list | tuple) else settings


def execute(arguments: argparse.Namespace) -> int:
    from hopsfarm.job import physics_differences
    from hopsfarm.simulation import comparable_settings

    differences = partial(physics_differences, ignore=("sampling.seed", "sampling.keep_responses"))

    def comparable(stored: dict[str, Any]) -> dict[str, Any]:
        return _without_fits(comparable_settings(stored))

    result = merge(arguments.files, arguments.output, differences, arguments.overwrite, comparable)
    console = Console()
    if not result.complete:
        console.warn("some of these runs are not complete; what they had saved is merged")
    for warning in tail_warnings(result):
        console.warn(warning)
    for line in summary_lines(result):
        console.inform(line)
    console.inform(f"{result.trajectories:,} trajectories from {len(result.runs)} runs")
    console.inform(f"result: {result.path}")
    return 0
