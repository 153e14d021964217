"""hopsfarm plot"""

import argparse
import io
import re
from functools import cache
from pathlib import Path

from hopsfarm.analysis.axis import Axis
from hopsfarm.analysis.curves import SIGNALS
from hopsfarm.analysis.figures import FIGURES
from hopsfarm.analysis.kinetics import SPECTRAL_KINDS, standing_in
from hopsfarm.analysis.map_figures import MAP_FIGURES
from hopsfarm.analysis.plots import View
from hopsfarm.analysis.transient_figures import TRANSIENT_FIGURES
from hopsfarm.cli.measured import (
    add_table_arguments,
    chosen_laser,
    laser_files,
    measured_spectra,
    measured_transient,
)
from hopsfarm.cli.presentation import (
    add_axis_arguments,
    add_place_argument,
    chosen_axis,
    chosen_kind,
    finite_number,
    load_with_warning,
    positive_number,
    warn,
    write_output,
)
from hopsfarm.errors import InputError

_FORMATS = ("png", "pdf", "svg")
_SHORT_NAMES = {"emission": "fluorescence", "cd": "circular_dichroism", "ld": "linear_dichroism"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="+", type=Path, metavar="FILE", help="results, which are overlaid, or a scan's folder"
    )
    parser.add_argument(
        "--kind",
        choices=FIGURES,
        help="the spectra (default), those with the excitons as sticks, the fluorescence over t2, "
        "the response in time, the error against "
        "the trajectories, their amplitudes and phases, the IPR and anisotropy against t2, the populations "
        "(default without spectra), a map of them, the emission against t2, that as a streak image, "
        "a job's kinetics (its domains' populations, the network of rates, the decay of the emission, that "
        "as an image, or its decay-associated spectra), "
        "a map as contours, cuts, peaks against t2 or pump-probe spectra, transient absorption as ΔA "
        "(ta-spectra is the default for pump_probe alone), or a scan (default for a folder)",
    )
    parser.add_argument(
        "--output", type=Path, metavar="FILE", help="a .png, .pdf or .svg (default: NAME-KIND.png, here)"
    )
    add_axis_arguments(parser)
    add_place_argument(parser)
    parser.add_argument("--range", nargs=2, type=finite_number, metavar=("FROM", "TO"), help="on that axis")
    parser.add_argument(
        "--t2", nargs="+", type=finite_number, metavar="FS", help="default: the longest; in a series, all"
    )
    parser.add_argument(
        "--linear-until", type=positive_number, metavar="FS", help="where the delays turn logarithmic"
    )
    parser.add_argument("--bands", action="store_true", help="shade the fitted 0-0 and 0-1 bands")
    parser.add_argument("--label", action="append", metavar="TEXT", help="once for each file, for the legend")
    parser.add_argument(
        "--measured",
        action="append",
        default=[],
        metavar="[SIGNAL=]TABLE",
        help="overlay a measured spectrum, as in fluorescence=emission.csv (default: the first signal "
        "shown), or on the ta- kinds a measured map or cut",
    )
    add_table_arguments(parser, transients=True)


def execute(arguments: argparse.Namespace) -> int:
    name = arguments.files[0].resolve().stem if arguments.files[0].is_dir() else arguments.files[0].stem
    if any(path.is_dir() for path in arguments.files):
        arguments.files = [file for path in arguments.files for file in _results_in(path)]
        arguments.kind = arguments.kind or "scan"
    results = dict(zip(_labels(arguments), map(load_with_warning, arguments.files), strict=True))
    arguments.kind = chosen_kind(arguments, next(iter(results.values())))
    output = arguments.output or Path(f"{name}-{arguments.kind}.png")
    axis = chosen_axis(arguments)
    _check(arguments, axis, output)
    transient = arguments.kind in TRANSIENT_FIGURES
    tables = {} if transient else _measured_tables(arguments, [list(r.signals) for r in results.values()])
    view = View(
        axis=axis,
        limits=arguments.range,
        normalize=arguments.normalize,
        t2=arguments.t2,
        bands=arguments.bands,
        at=arguments.at,
        measured=measured_spectra(arguments, tables),
        irf=arguments.irf,
        linear_until=arguments.linear_until,
        transient=measured_transient(arguments) if transient else None,
        laser=chosen_laser(arguments, axis),
        note=cache(warn),  # each once
    )
    picture = io.BytesIO()
    draw = FIGURES[standing_in(arguments.kind, next(iter(results.values())))]
    draw(results, view).savefig(picture, format=output.suffix[1:].lower(), dpi=150)
    measured = [*(map(Path, arguments.measured) if transient else tables.values()), *laser_files(arguments)]
    write_output(output, picture.getvalue(), [*arguments.files, *measured])
    return 0


def _results_in(path: Path) -> list[Path]:
    if found := sorted(path.glob("*.h5")) if path.is_dir() else [path]:
        return found
    raise InputError(f"{path} is a folder that holds no result")


def _check(arguments: argparse.Namespace, axis: Axis, output: Path) -> None:
    if output.suffix[1:].lower() not in _FORMATS:
        raise InputError(f"--output: {output} should end in .png, .pdf or .svg")
    if arguments.range and arguments.range[0] == arguments.range[1]:
        raise InputError("--range: the two ends are the same")
    if arguments.bands and arguments.kind != "spectra":
        raise InputError("--bands is for --kind spectra")
    if arguments.bands and axis.weighted:
        raise InputError(f"--bands are fitted to the line shape, so they do not go with {axis.flag}")
    if arguments.linear_until and arguments.kind not in ("ta-map", "ta-traces", "ta-anisotropy"):
        raise InputError("--linear-until is for --kind ta-map, ta-traces and ta-anisotropy")
    if arguments.range and arguments.kind in ("ta-traces", "ta-anisotropy"):
        raise InputError(f"--range is for a spectral axis, and --kind {arguments.kind} has none: use --t2")
    if arguments.kind in TRANSIENT_FIGURES:
        return
    if arguments.measured_time_unit or arguments.measured_rows:
        raise InputError(
            "--measured-time-unit and --measured-rows are for --kind ta-map, ta-spectra and ta-traces"
        )
    spectral = arguments.measured or arguments.range or axis != Axis()
    if (
        arguments.kind in ("kinetics", "streak", "scan", *SPECTRAL_KINDS, *MAP_FIGURES)
        and not arguments.measured
    ):
        return
    if spectral and arguments.kind not in ("spectra", "series", "excitons"):
        raise InputError(
            f"--axis, --shift, --range, {axis.flag} and --measured are for --kind spectra and series"
        )


def _labels(arguments: argparse.Namespace) -> list[str]:
    files, stems = arguments.files, [path.stem for path in arguments.files]
    labels = arguments.label or (stems if len(set(stems)) == len(files) else [str(path) for path in files])
    if not len(labels) == len(set(labels)) == len(files):
        raise InputError("give each file once, and either no --label or a different one for each")
    return labels


def _measured_tables(arguments: argparse.Namespace, signals: list[list[str]]) -> dict[str, Path]:
    """`signals` are those of each result."""
    first = next((name for name in SIGNALS if name in signals[0]), SIGNALS[0])
    first = "fluorescence" if arguments.kind == "series" else first
    held = {name for names in signals for name in names}
    tables = {}
    for text in arguments.measured:
        name, equals, path = text.partition("=")
        signal = re.sub("[- ]", "_", name.lower())
        signal = _SHORT_NAMES.get(signal, signal)
        if not equals or Path(text).exists() and name not in SIGNALS:
            signal, path = first, text
        elif signal not in SIGNALS:
            raise InputError(f"--measured: {text} is no file, and {name} is none of {', '.join(SIGNALS)}")
        if signal == "fluorescence" and signal not in held and "steady_fluorescence" in held:
            signal = "steady_fluorescence"
        if signal in tables:
            raise InputError(
                f"--measured: two tables for {signal}; name the signal, as in fluorescence={path}"
            )
        tables[signal] = Path(path)
    return tables
