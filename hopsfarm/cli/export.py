"""hopsfarm export"""

import argparse
import sys
from pathlib import Path

from hopsfarm.analysis import export, histories, map_tables
from hopsfarm.analysis.axis import Axis
from hopsfarm.analysis.excitons import exciton_columns
from hopsfarm.analysis.kinetics import KINETICS_TABLES, SPECTRAL_KINDS, require_kinetics, standing_in
from hopsfarm.analysis.map_tables import MAP_TABLES
from hopsfarm.analysis.transient import GLOTARAN, TRANSIENT_TABLES, glotaran_text, transient_absorption
from hopsfarm.cli.measured import add_table_arguments, chosen_laser, laser_files
from hopsfarm.cli.presentation import (
    add_axis_arguments,
    add_place_argument,
    chosen_axis,
    chosen_kind,
    finite_number,
    load_with_warning,
    warn,
    write_output,
)
from hopsfarm.errors import InputError
from hopsfarm.results.result import Result

_OTHER_TABLES = {
    "response": export.response_columns,
    "scalars": export.scalar_columns,
    "records": export.record_columns,
    "populations": histories.population_columns,
    "sites": export.site_columns,
    "excitons": exciton_columns,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="a result file")
    parser.add_argument(
        "--kind",
        choices=[
            "spectra",
            *_OTHER_TABLES,
            "kinetics",
            *KINETICS_TABLES,
            *MAP_TABLES,
            *TRANSIENT_TABLES,
            GLOTARAN,
        ],
        help="the spectra (default), the responses in time, the IPR and anisotropy, each trajectory, "
        "each site, each exciton, "
        "the dynamics (default without spectra), the emission against t2, a job's kinetics (its "
        "domains' populations, the rates, the decay of the emission, its spectra against time, or its "
        "decay-associated spectra), or a map, its "
        "maps in time and its pump-probe spectra, or transient absorption as ΔA (ta-spectra is the "
        "default for pump_probe alone), which glotaran writes for a global analysis",
    )
    parser.add_argument(
        "--output", metavar="FILE", help="the table, or - to print it (default: NAME-KIND.csv, here)"
    )
    add_axis_arguments(parser)
    add_place_argument(parser)
    parser.add_argument(
        "--t2", nargs="+", type=finite_number, metavar="FS", help="of a transient absorption (default: all)"
    )
    add_table_arguments(parser, transients=False)
    parser.add_argument("--label", default="", metavar="TEXT", help="put this before each column's heading")


def execute(arguments: argparse.Namespace) -> int:
    result = load_with_warning(arguments.file)
    axis = chosen_axis(arguments)
    arguments.kind = chosen_kind(arguments, result)
    laser = chosen_laser(arguments, axis, lambda words: print(words, file=sys.stderr))
    if arguments.kind in (*TRANSIENT_TABLES, GLOTARAN):
        text = _transient_text(arguments, result, axis)
    elif arguments.t2:
        raise InputError(f"--t2 is for --kind {', '.join(TRANSIENT_TABLES)} and {GLOTARAN}")
    elif laser:
        text = export.csv_text(
            map_tables.spectrum_columns(result, axis, arguments.normalize, laser), arguments.label
        )
    else:
        text = export.csv_text(_columns(arguments, result, axis), arguments.label)
    if arguments.output == "-":
        print(text, end="")
    else:
        ending = "ascii" if arguments.kind == GLOTARAN else "csv"
        output = Path(arguments.output or f"{arguments.file.stem}-{arguments.kind}.{ending}")
        # Spreadsheets take UTF-8 for what it is only after a byte order mark.
        content = text.encode("ascii" if text.isascii() else "utf-8-sig", "replace")
        write_output(output, content, [arguments.file, *laser_files(arguments)])
    return 0


def _transient_text(arguments: argparse.Namespace, result: Result, axis: Axis) -> str:
    transient = transient_absorption(result, axis, arguments.t2, arguments.irf)
    for note in transient.notes:
        warn(note)
    if arguments.kind == GLOTARAN:
        return glotaran_text(transient, arguments.normalize)
    columns = TRANSIENT_TABLES[arguments.kind](result, transient, arguments.normalize, arguments.at)
    return export.csv_text(columns, arguments.label)


def _columns(arguments: argparse.Namespace, result: Result, axis: Axis) -> export.Columns:
    own, plain = standing_in(arguments.kind, result), axis == Axis() and not arguments.normalize
    if own in SPECTRAL_KINDS or own in KINETICS_TABLES and plain:
        require_kinetics(result)
        columns = KINETICS_TABLES[own](result, axis, arguments.normalize, arguments.at)
    elif arguments.kind == "spectra":
        columns = export.spectrum_columns(result, axis, arguments.normalize)
    elif arguments.kind == "kinetics":
        kinetics = histories.emission_histories(result, axis, arguments.at, arguments.normalize)
        columns = histories.history_columns(kinetics, "t2 (fs)")
    elif arguments.kind in MAP_TABLES:
        columns = MAP_TABLES[arguments.kind](result, axis, arguments.normalize)
    elif not plain:
        raise InputError(f"--axis, --shift, {axis.flag} and --normalize are for --kind spectra and kinetics")
    else:
        columns = _OTHER_TABLES[arguments.kind](result)
    return columns
