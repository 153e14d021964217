"""hopsfarm scan"""

import argparse
import itertools
import math
import re
from functools import partial
from pathlib import Path

from hopsfarm import api
from hopsfarm.cli.arguments import add_job_arguments
from hopsfarm.cli.run import Runner, add_run_arguments
from hopsfarm.errors import InputError
from hopsfarm.farm.progress import Console
from hopsfarm.limits import require_within

_MOST_POINTS = 10_000  # each is a run with a file of its own, so more is likely a slip
_LONGEST_NAME = 230  # bytes; a file system allows 255, and the files beside a result add to its name


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_job_arguments(parser)
    parser.add_argument(
        "--vary",
        action="append",
        required=True,
        type=_axis,
        metavar="KEY=VALUE,VALUE...",
        help="a key and its values, as in bath.temperature=77,150,300; several give every combination",
    )
    parser.add_argument(
        "--output",
        type=Path,
        metavar="FOLDER",
        help="for the results (default: the job's name with .scan, here)",
    )
    add_run_arguments(parser)


def _axis(text: str) -> list[str]:
    """One override for each value. A comma inside brackets or quotes belongs to its value."""
    key, _, listed = text.partition("=")
    values, depth = [""], 0
    for token in re.findall(r"""'[^']*'|"[^"]*"|.""", listed, re.DOTALL):
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if token == "," and not depth:
            values.append("")
        else:
            values[-1] += token
    if depth or not key.strip() or not all(map(str.strip, values)):
        raise argparse.ArgumentTypeError(f"{text!r} is not KEY=VALUE,VALUE..., as in bath.temperature=77,300")
    return [f"{key.strip()}={value.strip()}" for value in values]


def _points(axes: list[list[str]]) -> dict[str, tuple[str, ...]]:
    """The overrides of each point, by the name of its file."""
    keys = [axis[0].partition("=")[0] for axis in axes]
    if repeated := [key for key in keys if keys.count(key) > 1]:
        raise InputError(f"--vary names {repeated[0]} twice: give all its values at once")
    require_within(math.prod(map(len, axes)), _MOST_POINTS, "points of the scan")
    points: dict[str, tuple[str, ...]] = {}
    for point in itertools.product(*axes):
        name = ",".join(re.sub(r"[^\w.=+-]+", "_", override).strip("_") for override in point) + ".h5"
        if len(name.encode()) > _LONGEST_NAME:
            raise InputError(f"--vary gives too long a file name, {name}: put long values in tables")
        if name in points:
            raise InputError(f"--vary gives {name} for two points: list each value once")
        points[name] = point
    return points


def execute(arguments: argparse.Namespace) -> int:
    points = _points(arguments.vary)
    folder = arguments.output or Path(Path(arguments.job).stem + ".scan")
    with Console() as console:
        runner = Runner(arguments, console)
        for point in points.values():  # so that a bad last value is not found hours later
            try:
                runner.deadline.wait_for(partial(api.plan_job, arguments.job, [*arguments.overrides, *point]))
            except InputError as error:
                raise InputError(f"with {' and '.join(point)}: {error}") from error
        try:
            folder.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make the folder {folder}: {error.strerror}") from error
        for number, (name, point) in enumerate(points.items(), 1):
            runner.stop_if_due()
            console.inform(f"point {number} of {len(points)}: {', '.join(point)}")
            runner.run(folder / name, [*arguments.overrides, *point])
        console.inform(f"the scan is complete: {folder}")
    return 0
