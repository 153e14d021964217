"""hopsfarm status"""

import argparse
from pathlib import Path

from hopsfarm.farm.progress import Progress, clock, expected_count, pace
from hopsfarm.results.file import load
from hopsfarm.results.headlines import percent, summary_lines
from hopsfarm.results.lock import active_owner
from hopsfarm.results.result import Result


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help="a result file")


def execute(arguments: argparse.Namespace) -> int:
    for path in arguments.files:
        owner, result = active_owner(path), load(path)
        state = f"running ({owner})" if owner else "complete" if result.complete else "stopped, not complete"
        print(f"{path}: {state}", *_details(result), sep="\n  ")
    return 0


def _details(result: Result) -> list[str]:
    count, error, start = result.trajectories, result.relative_error, result.starts[-1]
    target = f" or an error of {percent(result.target_error)}" if result.target_error else ""
    lines = [f"{count:,} of {result.requested:,} trajectories{target}"]
    if result.complete or result.merged:
        lines.append(f"error {percent(error)}")
    else:
        expected = expected_count(count, result.requested, error, result.target_error)
        lines.append(pace(Progress(count, expected, start["rate"], error)))
    lines += summary_lines(result)
    if result.merged:
        lines.append(f"merged from seeds {', '.join(str(run.seed) for run in result.runs)}")
    else:
        lines.append(f"saved {start['saved']} by start {len(result.starts)}, processes: {start['processes']}")
    lines.append(f"CPU time {clock(result.cpu_time + result.ranking_cpu_time)}")
    return lines + [f"warning: {warning}" for warning in result.warnings]
