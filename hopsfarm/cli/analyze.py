"""hopsfarm analyze"""

import argparse
import json
from pathlib import Path

from hopsfarm.analysis import analyze
from hopsfarm.analysis.summary_text import analysis_lines
from hopsfarm.cli.presentation import add_weight_arguments, positive_number
from hopsfarm.errors import InputError
from hopsfarm.results.file import load


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="a result file")
    parser.add_argument("--json", action="store_true", help="print JSON in place of the table")
    parser.add_argument(
        "--huang-rhys",
        type=positive_number,
        metavar="S",
        help="the Huang-Rhys factor for the coherence number (default: from the bath)",
    )
    parser.add_argument(
        "--vibration",
        type=positive_number,
        metavar="WAVENUMBER",
        help="how far the 0-1 band is from the 0-0, roughly (default: from the bath, or else the peaks)",
    )
    add_weight_arguments(parser)


def execute(arguments: argparse.Namespace) -> int:
    if arguments.shift and not (arguments.weighted or arguments.absolute):
        raise InputError("--shift is for --weighted and --absolute, whose factors need the real frequency")
    weights = {key: getattr(arguments, key) for key in ("weighted", "shift", "absolute", "refractive_index")}
    analysis = analyze(load(arguments.file), arguments.huang_rhys, arguments.vibration, **weights)
    print(json.dumps(analysis.to_dict(), indent=2) if arguments.json else "\n".join(analysis_lines(analysis)))
    return 0
