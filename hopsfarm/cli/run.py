"""hopsfarm run"""

import argparse
import time
from collections.abc import Sequence
from pathlib import Path

from hopsfarm.api import run_job
from hopsfarm.cli.arguments import add_job_arguments, duration
from hopsfarm.errors import InputError
from hopsfarm.farm.durable import MOST_RECORDED, Options
from hopsfarm.farm.progress import Console, clock
from hopsfarm.farm.stopping import Deadline
from hopsfarm.farm.team import under_mpi
from hopsfarm.results.headlines import percent, summary_lines


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_job_arguments(parser)
    parser.add_argument(
        "--output", metavar="FILE", help="the result and checkpoint (default: the job's name with .h5, here)"
    )
    add_run_arguments(parser)


def add_run_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--checkpoint-every",
        type=duration,
        default=Options.checkpoint_every,
        metavar="SECONDS",
        help="time between checkpoints (default: %(default)g)",
    )
    add_stop_arguments(parser)
    parser.add_argument(
        "--all-records",
        action="store_true",
        help=f"keep records past the first {MOST_RECORDED:,} trajectories",
    )
    parser.add_argument("--overwrite", action="store_true", help="start again, whatever is at the output")


def add_stop_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--max-time",
        type=duration,
        metavar="TIME",
        help="save and exit with status 75 after this long: seconds, or [D-]HH:MM:SS",
    )
    parser.add_argument(
        "--stop-file", metavar="FILE", help="save and exit with status 75 once this file exists"
    )


def deadline_of(arguments: argparse.Namespace) -> Deadline:
    if arguments.stop_file and Path(arguments.stop_file).is_dir():
        raise InputError(
            f"--stop-file {arguments.stop_file} is a folder: name a file that does not exist yet"
        )
    return Deadline(arguments.max_time, arguments.stop_file)


class Runner:
    """Runs jobs as the flags say, all within one time limit."""

    def __init__(self, arguments: argparse.Namespace, console: Console) -> None:
        self.deadline = deadline_of(arguments)
        self._job, self._console = arguments.job, console
        self._options = Options(
            arguments.workers,
            arguments.checkpoint_every,
            arguments.overwrite,
            all_records=arguments.all_records,
        )
        if arguments.workers and under_mpi():
            console.warn("--workers has no effect under an MPI launcher")

    def stop_if_due(self) -> None:
        self.deadline.stop_if_due()

    def run(self, output: str | Path | None, overrides: Sequence[str]) -> None:
        began, console = time.monotonic(), self._console
        result = run_job(self._job, output, overrides, self.deadline, console, self._options)
        for line in summary_lines(result):
            console.inform(line)
        ranking = f" and {result.ranking_cpu_time:,.1f} s in bra rankings" if result.ranking_cpu_time else ""
        console.inform(
            f"{result.trajectories:,} trajectories, with {result.cpu_time:,.1f} s of CPU time{ranking}; "
            f"this run took {clock(time.monotonic() - began)}"
        )
        console.inform(f"{'result' if result.complete else 'checkpoint'}: {result.path}")
        if not result.complete:
            self.stop_if_due()
        if result.target_error and not result.relative_error <= result.target_error:
            console.warn(
                f"the error is {percent(result.relative_error)}, above sampling.target_error: "
                "raise sampling.trajectories and run again to go on"
            )


def execute(arguments: argparse.Namespace) -> int:
    with Console() as console:
        Runner(arguments, console).run(arguments.output, arguments.overrides)
    return 0
