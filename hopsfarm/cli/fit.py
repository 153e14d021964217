"""hopsfarm fit"""

import argparse
import json
import sys

from hopsfarm.cli.arguments import add_job_arguments
from hopsfarm.cli.run import add_stop_arguments, deadline_of
from hopsfarm.farm.progress import Console
from hopsfarm.fitting.fitter import fit_job


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_job_arguments(parser)
    parser.add_argument(
        "--output", metavar="FOLDER", help="for the report and the finished steps (default: NAME.fit, here)"
    )
    parser.add_argument(
        "--json", action="store_true", help="print the report as JSON, and progress on stderr"
    )
    add_stop_arguments(parser)
    parser.add_argument("--overwrite", action="store_true", help="start again, whatever fit is in the folder")


class _Aside(Console):
    def inform(self, line: str) -> None:
        self._print(line, sys.stderr)


def execute(arguments: argparse.Namespace) -> int:
    with _Aside() if arguments.json else Console() as console:
        given = arguments.job, arguments.output, arguments.overrides
        found = fit_job(*given, deadline_of(arguments), console, arguments.workers, arguments.overwrite)
        console.close()
        print(json.dumps(found.to_dict(), indent=2) if arguments.json else f"\n{found}\n", flush=True)
        console.inform(f"the report, fit.png and the job fitted.yaml are in {found.folder}")
    return 0
