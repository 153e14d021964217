"""hopsfarm plot"""

import argparse
import io
from pathlib import Path

from hopsfarm.analysis.axis import Axis
from hopsfarm.analysis.curves import SIGNALS
from hopsfarm.analysis.figures import FIGURES, View
from hopsfarm.analysis.map_figures import MAP_FIGURES
from hopsfarm.cli.arguments import positive_integer
from hopsfarm.cli.presentation import (
    add_axis_arguments,
    add_place_argument,
    chosen_kind,
    finite_number,
    load_with_warning,
    write_output,
)
from hopsfarm.errors import InputError
from hopsfarm.results.result import Result

_FORMATS = ("png", "pdf", "svg")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help="results, which are overlaid")
    parser.add_argument(
        "--kind",
        choices=FIGURES,
        help="the spectra (default), the fluorescence over t2, the response in time, the error against "
        "the trajectories, their amplitudes and phases, the IPR and anisotropy against t2, the populations "
        "(default without spectra), a map of them, the emission against t2, that as a streak image, "
        "or a 2D spectrum as contours, cuts, peaks against t2 or pump-probe spectra",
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
    parser.add_argument("--bands", action="store_true", help="shade the fitted 0-0 and 0-1 bands")
    parser.add_argument("--label", action="append", metavar="TEXT", help="once for each file, for the legend")
    parser.add_argument(
        "--measured",
        action="append",
        default=[],
        metavar="[SIGNAL=]TABLE",
        help="overlay a measured spectrum, as in fluorescence=emission.csv (default: the first signal shown)",
    )
    parser.add_argument(
        "--measured-unit",
        metavar="UNIT",
        help="of the table's axis: cm-1 (default), nm, eV, meV, THz, hartree",
    )
    parser.add_argument(
        "--measured-columns",
        nargs=2,
        type=positive_integer,
        metavar=("AXIS", "INTENSITY"),
        help="which columns of a wider table, from 1",
    )


def execute(arguments: argparse.Namespace) -> int:
    from hopsfarm.job import read_spectrum

    results = dict(zip(_labels(arguments), map(load_with_warning, arguments.files), strict=True))
    arguments.kind = chosen_kind(arguments, next(iter(results.values())))
    output = arguments.output or Path(f"{arguments.files[0].stem}-{arguments.kind}.png")
    _check(arguments, output)
    tables = _measured_tables(arguments, next(iter(results.values())))
    unit, columns = arguments.measured_unit, arguments.measured_columns
    view = View(
        axis=Axis(arguments.axis, arguments.shift, arguments.weighted),
        limits=arguments.range,
        normalize=arguments.normalize,
        t2=arguments.t2,
        bands=arguments.bands,
        at=arguments.at,
        measured={signal: read_spectrum(path, unit, columns) for signal, path in tables.items()},
    )
    picture = io.BytesIO()
    FIGURES[arguments.kind](results, view).savefig(picture, format=output.suffix[1:].lower(), dpi=150)
    write_output(output, picture.getvalue(), [*arguments.files, *tables.values()])
    return 0


def _check(arguments: argparse.Namespace, output: Path) -> None:
    if output.suffix[1:].lower() not in _FORMATS:
        raise InputError(f"--output: {output} should end in .png, .pdf or .svg")
    if arguments.range and arguments.range[0] == arguments.range[1]:
        raise InputError("--range: the two ends are the same")
    if arguments.bands and arguments.kind != "spectra":
        raise InputError("--bands is for --kind spectra")
    if arguments.bands and arguments.weighted:
        raise InputError("--bands are fitted to the line shape, so they do not go with --weighted")
    spectral = (
        arguments.measured
        or arguments.weighted
        or arguments.range
        or arguments.shift
        or arguments.axis != "cm-1"
    )
    if arguments.kind in ("kinetics", "streak", *MAP_FIGURES) and not arguments.measured:
        return
    if spectral and arguments.kind not in ("spectra", "series"):
        raise InputError(
            "--axis, --shift, --range, --weighted and --measured are for --kind spectra and series"
        )


def _labels(arguments: argparse.Namespace) -> list[str]:
    files, stems = arguments.files, [path.stem for path in arguments.files]
    labels = arguments.label or (stems if len(set(stems)) == len(files) else [str(path) for path in files])
    if not len(labels) == len(set(labels)) == len(files):
        raise InputError("give each file once, and either no --label or a different one for each")
    return labels


def _measured_tables(arguments: argparse.Namespace, result: Result) -> dict[str, Path]:
    first = next((name for name in SIGNALS if name in result.signals), SIGNALS[0])
    first = "fluorescence" if arguments.kind == "series" else first
    tables = {}
    for text in arguments.measured:
        signal, _, path = text.partition("=")
        if signal not in SIGNALS:
            signal, path = first, text
        if signal in tables:
            raise InputError(
                f"--measured: two tables for {signal}; name the signal, as in fluorescence={path}"
            )
        tables[signal] = Path(path)
    return tables
