"""hopsfarm merge"""

import argparse
from functools import partial
from pathlib import Path

from hopsfarm.farm.console import Console
from hopsfarm.results.headlines import summary_lines
from hopsfarm.results.merge import merge


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="+", type=Path, metavar="FILE", help="results that differ in their seeds"
    )
    parser.add_argument("--output", type=Path, required=True, metavar="FILE", help="the merged result")
    parser.add_argument("--overwrite", action="store_true", help="replace whatever is at the output")


def execute(arguments: argparse.Namespace) -> int:
    from hopsfarm.job import physics_differences
    from hopsfarm.simulation import comparable_settings

    differences = partial(physics_differences, ignore=("sampling.seed", "sampling.keep_responses"))
    result = merge(arguments.files, arguments.output, differences, arguments.overwrite, comparable_settings)
    console = Console()
    if not result.complete:
        console.warn("some of these runs are not complete; what they had saved is merged")
    for line in summary_lines(result):
        console.inform(line)
    console.inform(f"{result.trajectories:,} trajectories from {len(result.runs)} runs")
    console.inform(f"result: {result.path}")
    return 0
