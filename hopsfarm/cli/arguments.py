"""Arguments that several commands share."""

import argparse
import math
import re


def add_job_arguments(parser: argparse.ArgumentParser, workers: bool = True) -> None:
    """`job`, `overrides` and `workers`."""
    parser.add_argument("job", help="the job file (YAML)")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        dest="overrides",
        metavar="KEY=VALUE",
        help="override one key of the job, as in sampling.trajectories=500; the value is YAML",
    )
    if not workers:
        return
    parser.add_argument(
        "--workers",
        type=positive_integer,
        metavar="N",
        help="local processes, where there is no MPI launcher (default: the cores that may be used)",
    )


def positive_integer(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)


def duration(text: str) -> float:
    """Seconds, from a bare number or from [D-]HH:MM:SS."""
    if clock := re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]?\d):([0-5]?\d(?:\.\d*)?)", text):
        days, hours, minutes, seconds = (float(part or 0) for part in clock.groups())
        return ((days * 24 + hours) * 60 + minutes) * 60 + seconds
    try:
        seconds = float(text)
    except ValueError:
        seconds = math.nan
    if not seconds >= 0:
        raise argparse.ArgumentTypeError(f"{text!r} is neither seconds nor [D-]HH:MM:SS")
    return seconds
