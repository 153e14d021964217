"""What the commands that present a result share."""

import argparse
import math
import sys
from collections.abc import Iterable
from pathlib import Path

from hopsfarm.analysis.axis import QUANTITIES, Axis
from hopsfarm.analysis.curves import kind_for
from hopsfarm.analysis.transient import GLOTARAN, TRANSIENT_TABLES
from hopsfarm.errors import InputError
from hopsfarm.results.file import load
from hopsfarm.results.result import Result


def finite_number(text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number")
    return number


def positive_number(text: str) -> float:
    if (number := finite_number(text)) <= 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not above 0")
    return number


def add_axis_arguments(parser: argparse.ArgumentParser) -> None:
    """`normalize`, and those of `chosen_axis`."""
    parser.add_argument("--axis", choices=QUANTITIES, default="cm-1", help="of spectra (default: cm-1)")
    add_weight_arguments(parser)
    parser.add_argument(
        "--normalize", "--normalise", action="store_true", help="divide each curve by its largest magnitude"
    )


def add_weight_arguments(parser: argparse.ArgumentParser) -> None:
    """`shift`, `weighted`, `absolute` and `refractive_index`."""
    parser.add_argument(
        "--shift",
        type=finite_number,
        default=0.0,
        metavar="WAVENUMBER",
        help="add this to every computed frequency, as where the site energies are relative",
    )
    parser.add_argument(
        "--weighted",
        action="store_true",
        help="as measured: an extinction is the line shape times ω, circular dichroism times ω², and a "
        "photon count times ω³ and the axis's Jacobian",
    )
    parser.add_argument(
        "--absolute",
        action="store_true",
        help="as --weighted, in absolute units for dipoles in debye: the molar extinction and Δε of the "
        "whole system, and the rate of emission",
    )
    parser.add_argument(
        "--refractive-index",
        type=positive_number,
        default=1.0,
        metavar="N",
        help="of the medium, for --absolute (default: 1)",
    )


def chosen_axis(arguments: argparse.Namespace) -> Axis:
    if arguments.absolute and arguments.normalize:
        raise InputError("--normalize would undo --absolute: give one of them")
    weights = arguments.weighted, arguments.absolute, arguments.refractive_index
    return Axis(arguments.axis, arguments.shift, *weights)


def add_place_argument(parser: argparse.ArgumentParser) -> None:
    """`at` and `irf`."""
    parser.add_argument(
        "--at",
        nargs="+",
        type=finite_number,
        metavar="PLACE",
        help="where on the axis --kind kinetics or decay takes the emission (default: over all of it), or "
        "ta-traces and ta-anisotropy their signal",
    )
    parser.add_argument(
        "--irf",
        type=positive_number,
        metavar="FS",
        help="fold a Gaussian response of this full width at half maximum into a transient absorption",
    )


def chosen_kind(arguments: argparse.Namespace, result: Result) -> str:
    """--kind, or else the spectra if there are any."""
    kind = kind_for(result, arguments.kind)
    if arguments.at and kind not in ("kinetics", "decay", "ta-traces", "ta-anisotropy"):
        raise InputError("--at is for --kind kinetics and decay, and for ta-traces and ta-anisotropy")
    if arguments.irf and kind not in (*TRANSIENT_TABLES, GLOTARAN):
        raise InputError(f"--irf is for --kind {', '.join(TRANSIENT_TABLES)} and {GLOTARAN}")
    return kind


def warn(words: str) -> None:
    print(f"hopsfarm: warning: {words}", file=sys.stderr)


def load_with_warning(path: Path) -> Result:
    result = load(path)
    if result.trajectories and not result.complete:
        done = f"{result.trajectories:,} of {result.requested:,} trajectories"
        warn(f"{path} is not complete: {done}")
    return result


def write_output(path: Path, content: bytes, inputs: Iterable[Path]) -> None:
    try:
        if path.exists() and any(path.samefile(source) for source in inputs):
            raise InputError(f"{path} is an input of this command: choose another --output")
        if path.suffix.lower() in (".h5", ".yaml", ".yml"):
            raise InputError(f"{path} is named like a result or a job: choose another --output")
        path.write_bytes(content)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
    print(f"wrote {path}")
