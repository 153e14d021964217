"""hopsfarm run"""

import argparse
import time

from hopsfarm.api import run_job
from hopsfarm.cli.arguments import add_job_arguments, duration
from hopsfarm.errors import Stopped
from hopsfarm.farm.console import Console, clock
from hopsfarm.farm.durable import Options
from hopsfarm.farm.stopping import Deadline
from hopsfarm.farm.team import under_mpi
from hopsfarm.results.headlines import percent, summary_lines


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_job_arguments(parser)
    parser.add_argument(
        "--output", metavar="FILE", help="the result and checkpoint (default: the job's name with .h5, here)"
    )
    parser.add_argument(
        "--checkpoint-every",
        type=duration,
        default=Options.checkpoint_every,
        metavar="SECONDS",
        help="time between checkpoints (default: %(default)g)",
    )
    parser.add_argument(
        "--max-time",
        type=duration,
        metavar="TIME",
        help="save and exit with status 75 after this long: seconds, or [D-]HH:MM:SS",
    )
    parser.add_argument("--overwrite", action="store_true", help="start again, whatever is at the output")


def execute(arguments: argparse.Namespace) -> int:
    began, deadline = time.monotonic(), Deadline(arguments.max_time)
    options = Options(arguments.workers, arguments.checkpoint_every, arguments.overwrite)
    with Console() as console:
        if arguments.workers and under_mpi():
            console.warn("--workers has no effect under an MPI launcher")
        result = run_job(arguments.job, arguments.output, arguments.overrides, deadline, console, options)
        for line in summary_lines(result):
            console.inform(line)
        ranking = f" and {result.ranking_cpu_time:,.1f} s in bra rankings" if result.ranking_cpu_time else ""
        console.inform(
            f"{result.trajectories:,} trajectories, with {result.cpu_time:,.1f} s of CPU time{ranking}; "
            f"this run took {clock(time.monotonic() - began)}"
        )
        console.inform(f"{'result' if result.complete else 'checkpoint'}: {result.path}")
        if not result.complete:
            raise Stopped(f"stopped by {deadline.reason()}; the same command resumes")
        if result.target_error and not result.relative_error <= result.target_error:
            console.warn(
                f"the error is {percent(result.relative_error)}, above sampling.target_error: "
                "raise sampling.trajectories and run again to go on"
            )
    return 0
