"""hopsfarm converge"""

import argparse
import json
import math

from hopsfarm.cli.arguments import add_job_arguments, duration, positive_integer
from hopsfarm.cli.presentation import positive_number
from hopsfarm.convergence.options import Options
from hopsfarm.farm.progress import Console, Progress


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_job_arguments(parser)
    parser.add_argument(
        "--tolerance",
        type=_fraction,
        default=Options.tolerance,
        metavar="FRACTION",
        help="the largest shift of a spectrum that passes, over its peak (default: %(default)g)",
    )
    parser.add_argument(
        "--normalize", "--normalise", action="store_true", help="judge the line shapes, and not their heights"
    )
    parser.add_argument(
        "--target-error",
        type=_fraction,
        metavar="FRACTION",
        help="the error to foresee the cost of (default: the job's, or 0.01)",
    )
    parser.add_argument(
        "--trajectories",
        type=positive_integer,
        default=Options.trajectories,
        metavar="N",
        help="the most for one comparison; it stops sooner once decided (default: %(default)d)",
    )
    parser.add_argument(
        "--rounds",
        type=positive_integer,
        default=Options.rounds,
        metavar="N",
        help="how often settings are tested, tightened and tested again (default: %(default)d)",
    )
    parser.add_argument(
        "--max-time",
        type=duration,
        default=Options.max_time,
        metavar="TIME",
        help="then report what is known: seconds, or [D-]HH:MM:SS (default: %(default)g)",
    )
    parser.add_argument("--json", action="store_true", help="print JSON in place of the tables")


def _fraction(text: str) -> float:
    if not 1e-9 <= (number := positive_number(text)) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a fraction between 1e-9 and 1; 1% is 0.01")
    return number


class _Console(Console):
    def __init__(self, quiet: bool) -> None:
        super().__init__()
        self._quiet = quiet

    def inform(self, line: str) -> None:
        if not self._quiet:
            super().inform(line)

    def update(self, progress: Progress) -> None:
        super().update(progress._replace(error=math.nan))  # that of a difference says nothing


def execute(arguments: argparse.Namespace) -> int:
    from hopsfarm.job import load_job

    load_job(arguments.job, arguments.overrides)  # so that a bad job is refused before numba is loaded
    from hopsfarm.convergence.study import converge
    from hopsfarm.convergence.verdict import round_lines, verdict_lines

    options = Options(**{name: getattr(arguments, name) for name in Options.__dataclass_fields__})
    with _Console(quiet=arguments.json) as console:
        study = converge(
            arguments.job,
            arguments.overrides,
            options,
            console,
            lambda done: console.inform("\n".join(round_lines(done, options))),
        )
    print(json.dumps(study.to_dict(), indent=2) if arguments.json else "\n".join(verdict_lines(study)))
    return 0
