"""The flags that name a measured table, and the reading of it: a spectrum, a transient, or a laser."""

import argparse
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from hopsfarm.analysis.axis import Axis
from hopsfarm.analysis.instrument import Laser, gaussian_laser, tabulated_laser
from hopsfarm.cli.arguments import positive_integer
from hopsfarm.cli.presentation import finite_number, positive_number
from hopsfarm.errors import InputError
from hopsfarm.job.two_columns import AXIS_UNITS, in_wavenumbers, measurement
from hopsfarm.tables.block import TableFile
from hopsfarm.tables.text import naming
from hopsfarm.tables.transient import ROWS, TIME_UNITS, MeasuredTransient, read_transient

# The keys of a table that have a flag --measured-KEY.
_TABLE_KEYS: dict[str, dict[str, Any]] = {
    "unit": {"metavar": "UNIT", "help": "of its axis: cm-1, nm, eV, meV, THz, hartree (default: the file's)"},
    "columns": {
        "nargs": 2,
        "type": positive_integer,
        "metavar": ("AXIS", "INTENSITY"),
        "help": "which columns of a wider table, from 1",
    },
    "block": {"type": positive_integer, "metavar": "N", "help": "which of the spectra one below another"},
    "sheet": {"metavar": "NAME", "help": "which sheet of a workbook"},
    "decimal": {"choices": (".", ","), "metavar": "MARK", "help": "where the file leaves it open"},
}
_TRANSIENT_KEYS: dict[str, dict[str, Any]] = {
    "time-unit": {"choices": TIME_UNITS, "help": "of a transient's delays (default: the file's)"},
    "rows": {"choices": ROWS, "help": "what the rows of its matrix are, where the file leaves it open"},
}
_LASER_KINDS = "2d", "2d-cuts", "2d-peaks"


def add_table_arguments(parser: argparse.ArgumentParser, transients: bool) -> None:
    """`laser`, and a flag for each key."""
    parser.add_argument(
        "--laser",
        nargs="+",
        metavar=("CENTRE|TABLE", "FWHM"),
        help="filter a two-dimensional map by the laser's spectrum: a Gaussian in the unit of --axis, or a "
        "measured table",
    )
    for key, options in _TABLE_KEYS.items():
        parser.add_argument(f"--measured-{key}", action="append", default=[], **options)
    for key, options in _TRANSIENT_KEYS.items() if transients else ():
        parser.add_argument(f"--measured-{key}", **options)


def _keys(arguments: argparse.Namespace, tables: int) -> list[dict[str, Any]]:
    """Of each table. A flag holds for all, unless it is given once for each."""
    flags = {key: values for key in _TABLE_KEYS if (values := getattr(arguments, f"measured_{key}"))}
    for key, values in flags.items():
        if 1 < len(values) < tables:
            raise InputError(f"--measured-{key}: give it once, or once for each of the {tables} tables")
    return [
        {key: values[place if len(values) == tables else -1] for key, values in flags.items()}
        for place in range(tables)
    ]


@contextmanager
def _advice_in_flags() -> Iterator[None]:
    """A reader's advice is in the words of a job."""
    try:
        yield
    except InputError as refusal:
        advice = str(refusal).replace("columns: [first, last]", "columns: AXIS INTENSITY")
        keys = "|".join(_TABLE_KEYS | _TRANSIENT_KEYS)
        raise InputError(re.sub(rf"(?<=[a-z] )({keys}): ", r"--measured-\1 ", advice)) from None


def measured_spectra(
    arguments: argparse.Namespace, tables: dict[str, Path]
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    spectra = {}
    for (signal, path), keys in zip(tables.items(), _keys(arguments, len(tables)), strict=True):
        with _advice_in_flags():
            found = measurement(path, **keys)
        print(f"measured: {found} ({path}, as {signal.replace('_', ' ')})")
        spectra[signal] = in_wavenumbers(found)
    return spectra


def measured_transient(arguments: argparse.Namespace) -> MeasuredTransient | None:
    if not arguments.measured:
        return None
    if len(arguments.measured) > 1:
        raise InputError(f"--measured: --kind {arguments.kind} takes one table")
    (path,), (keys,) = arguments.measured, _keys(arguments, 1)
    block, told = keys.pop("block", None), (arguments.measured_time_unit, arguments.measured_rows)
    with naming("--measured"), _advice_in_flags():
        found = read_transient(
            TableFile(path, **keys), AXIS_UNITS, *told, block, arguments.kind == "ta-spectra"
        )
    print(f"measured: {found} ({path}, as ΔA)")
    return found


def laser_files(arguments: argparse.Namespace) -> list[Path]:
    return [Path(arguments.laser[0])] if len(arguments.laser or ()) == 1 else []


def chosen_laser(
    arguments: argparse.Namespace, axis: Axis, say: Callable[[str], None] = print
) -> Laser | None:
    if not arguments.laser:
        return None
    if arguments.kind not in _LASER_KINDS:
        raise InputError("--laser is for --kind 2d, 2d-cuts and 2d-peaks; a job gives a pump its colour")
    for path in laser_files(arguments):
        with naming("--laser"), _advice_in_flags():
            found = measurement(path, **_keys(arguments, 1)[0])
        say(f"measured: {found} ({path}, as the laser)")
        return tabulated_laser(axis, *in_wavenumbers(found), found.unit)
    try:
        centre, fwhm = arguments.laser
        return gaussian_laser(axis, finite_number(centre), positive_number(fwhm))
    except (ValueError, argparse.ArgumentTypeError):
        raise InputError(
            "--laser: give a centre and a width above 0 in the unit of --axis, or one table"
        ) from None
