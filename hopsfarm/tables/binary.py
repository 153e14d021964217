"""Tables in the formats of NumPy, SciPy, Matrix Market, NISE and .xlsx, recognised by their content."""

import io
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import load_npz

from hopsfarm import limits
from hopsfarm.errors import InputError
from hopsfarm.tables import nise
from hopsfarm.tables.block import TableFile
from hopsfarm.tables.text import Row, find_decimal_mark, is_comment, parse_cell, plain_characters, read_start

_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an .xls workbook, or one with a password",
    b"\x89HDF": "an HDF5 file",
    b"MATLAB 5": "a MATLAB file",
    b"\x1f\x8b": "compressed",
}

_ADVICE = "save the table as CSV or .npy"
_CELL = re.compile(rb"<(?:\w+:)?c[ >]")
# Strict Open XML has the same parts as the usual kind, in namespaces that openpyxl does not know.
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(\w+)/")
# openpyxl gives None both for a formula's empty string and for no result at all.
_EMPTY_STRING = re.compile(
    rb"""(\st=["']str["'][^<>]*>\s*<[^<>]*(?:/>|>[^<>]*<[^<>]*>)\s*)<((?:\w+:)?v)(?: ?/>|></\2>)"""
)
# Libraries that cannot compute store a placeholder, and ask the spreadsheet program to replace it.
# XlsxWriter, whose calcId this is, does not ask in its manual mode.
_NOT_COMPUTED = re.compile(rb"""(fullCalcOnLoad|forceFullCalc)=["'](1|true)|"124519"[^>]*calcOnSave="0""")


def read_binary(path: Path) -> Any | None:
    """The array in a .npy or .npz file, or in one of NISE; None for a file of another kind."""
    start = read_start(path, limits.BINARY_BYTES, 4096)
    for mark, kind in _FOREIGN.items():
        if start.startswith(mark):
            raise InputError(f"is {kind}; save the table as CSV, .xlsx or .npy")
    if re.match(rb"\s*SNAPSHOT +\d+\s*\n", start):
        raise InputError(f"is in the SPECTRON format; {nise.TRANSLATE}")
    try:
        if start.startswith(b"\x93NUMPY"):
            # Mapping checks the declared shape against the file's size before anything is allocated.
            return np.array(np.load(path, mmap_mode="r", allow_pickle=False))
        return _read_archive(path) if start.startswith(b"PK\x03\x04") else nise.read_stream(path, start)
    except InputError:
        raise
    except Exception as error:  # a damaged file fails in NumPy, zipfile or zlib, each in its own way
        raise InputError(f"is damaged, or is not an array of numbers ({error})") from None


def _read_archive(path: Path) -> Any:
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
        unpacked = sum(member.file_size for member in archive.infolist())
    limits.require_within(unpacked, limits.BINARY_BYTES, "unpacked bytes")
    if not all(name.endswith(".npy") for name in names):
        raise InputError("is an archive, or a workbook of another kind; save the table as CSV, .xlsx or .npy")
    if "format.npy" in names:
        matrix = load_npz(path)
        limits.require_within(max(matrix.shape), limits.SITES, "rows or columns")
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)  # SciPy trusts the indices from here on
        return matrix
    if len(names) != 1:
        raise InputError(f"holds {len(names)} arrays; save the one that is meant with numpy.save")
    with np.load(path, allow_pickle=False) as arrays:
        return arrays[arrays.files[0]]


def is_matrix_market(text: str) -> bool:
    return text[:200].lstrip().lower().startswith("%%matrixmarket")


def read_matrix_market(text: str) -> Any:
    from scipy.io import mminfo, mmread

    banner, _, body = plain_characters(text).lstrip().partition("\n")
    body = re.sub(r"(?m)^[ \t]*%.*$", "", body).strip()
    body = re.sub(r"(?<=[\d.])[dD](?=[-+]?\d)", "e", body).replace(",", ".")
    # SciPy reads the digits that lead a damaged number, and drops the rest without a word.
    if stray := re.search(r"[^-+.\deE\s]\S{0,20}", body):
        raise InputError(f"is not valid Matrix Market: {stray[0]!r} is not a number")
    if "pattern" in banner.lower():
        raise InputError("is a Matrix Market pattern, which holds no values")
    data = f"{banner}\n{body}\n".encode()
    try:
        rows, columns, entries, storage, *_ = mminfo(io.BytesIO(data))
        limits.require_within(max(rows, columns), limits.SITES, "rows or columns")
        if entries > len(data):
            raise InputError(f"declares {entries:,} entries, more than it holds")
        matrix = mmread(io.BytesIO(data))
    except InputError:
        raise
    except (ValueError, OverflowError, RuntimeError) as error:
        raise InputError(f"is not valid Matrix Market ({error})") from None
    if storage == "coordinate" and matrix.nnz != matrix.tocsr().nnz:
        raise InputError("gives an entry twice; a file marked symmetric holds one triangle only")
    return matrix


def is_workbook(path: Path) -> bool:
    if read_start(path, limits.BINARY_BYTES, 4) != b"PK\x03\x04":
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except zipfile.BadZipFile:
        return False


def read_sheet(path: Path, table: TableFile) -> list[Row]:
    data = read_start(path, limits.WORKBOOK_BYTES)
    try:
        _require_small(data)
        data, computed = _for_openpyxl(data)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions that openpyxl passes over
            name, rows = _chosen(_sheets(data, table.sheet, results=False))
            if any(_is_formula(cell) for row in rows for cell in row.cells):
                results = _sheets(data, name, results=True)[name]
                _require_results(rows, results, computed)
                rows = results
    except InputError:
        raise
    except Exception as error:  # a damaged file fails in zipfile, the XML parser or openpyxl
        raise InputError(f"is a damaged workbook ({' '.join(str(error).split())[:100]})") from None
    return _with_numbers(rows, table.decimal)


def _require_small(data: bytes) -> None:
    """Counting the cells takes a hundredth of the time of reading them."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        limits.require_within(unpacked, limits.WORKBOOK_BYTES, "unpacked bytes", _ADVICE)
        sheets = (name for name in archive.namelist() if name.startswith("xl/worksheets/"))
        cells = sum(len(_CELL.findall(archive.read(name))) for name in sheets)
    limits.require_within(cells, limits.WORKBOOK_CELLS, "cells", _ADVICE)


def _for_openpyxl(data: bytes) -> tuple[bytes, bool]:
    """The workbook as openpyxl can read it, and whether its formulas were computed."""
    copy = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as archive, zipfile.ZipFile(copy, "w") as plain:
        for name in dict.fromkeys(archive.namelist()):
            part = _STRICT.sub(rb"http://schemas.openxmlformats.org/\1/2006/", archive.read(name))
            plain.writestr(name, _EMPTY_STRING.sub(rb"\1<\2> </\2>", part))
        computed = not _NOT_COMPUTED.search(archive.read("xl/workbook.xml"))
    return copy.getvalue(), computed


def _sheets(data: bytes, wanted: str | int | None, results: bool) -> dict[str, list[Row]]:
    """The wanted sheet, or else all."""
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(data), read_only=True, data_only=results, keep_links=False)
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if wanted is None:
        return {name: _rows(sheet) for name, sheet in sheets.items()}
    places = {str(place): name for place, name in enumerate(sheets, 1)}
    name = (places | {name.casefold(): name for name in sheets}).get(str(wanted).casefold())
    if name is None:
        raise InputError(f"has no sheet {wanted!r}, only {_listed(list(sheets))}")
    return {name: _rows(sheets[name])}


def _rows(sheet: Any) -> list[Row]:
    sheet.reset_dimensions()  # some programs declare a wrong size, which would cut the table short
    rows, area = [], 0
    for line, cells in enumerate(sheet.iter_rows(values_only=True), 1):
        area += len(cells) + 1
        limits.require_within(area, 4 * limits.WORKBOOK_CELLS, "cells, with the empty ones,", _ADVICE)
        if cells:
            rows.append(Row(line, cells))
    return rows


def _chosen(sheets: dict[str, list[Row]]) -> tuple[str, list[Row]]:
    def holds_numbers(rows: list[Row]) -> bool:
        return any(type(cell) in (int, float) or _is_formula(cell) for row in rows for cell in row.cells)

    names = [name for name, rows in sheets.items() if holds_numbers(rows)]
    names = names or [name for name, rows in sheets.items() if rows]
    if len(names) > 1:
        raise InputError(f"has numbers on the sheets {_listed(names)}; choose one with sheet: NAME")
    if not names:
        raise InputError("holds no numbers")
    return names[0], sheets[names[0]]


def _listed(names: list[str]) -> str:
    return ", ".join(map(repr, names[:12])) + ", …" * (len(names) > 12)


def _is_formula(cell: Any) -> bool:
    return cell.startswith("=") if isinstance(cell, str) else type(cell).__name__.endswith("Formula")


def _require_results(formulas: list[Row], results: list[Row], computed: bool) -> None:
    for (line, cells), (_, values) in zip(formulas, results, strict=True):
        for column, (cell, value) in enumerate(zip(cells, values, strict=True), 1):
            if _is_formula(cell) and (value is None or (not computed and value in (0, "0", " "))):
                raise InputError(
                    f"line {line}, column {column} is a formula with no stored result; "
                    "open the workbook in a spreadsheet program, and save it "
                    "(in LibreOffice, after Data > Calculate > Recalculate Hard)"
                )


def _with_numbers(rows: list[Row], decimal: str | None) -> list[Row]:
    """Numbers that were pasted as text are read as in a text file."""
    texts = [(line, "\t".join(cell for cell in cells if isinstance(cell, str))) for line, cells in rows]
    mark = decimal or find_decimal_mark([(n, text.replace('"', "")) for n, text in texts], "\t")

    def value(cell: Any) -> Any:
        if cell is None or type(cell) in (int, float):
            return cell
        return parse_cell(plain_characters(str(cell)).strip(), mark)

    found = []
    for line, given in rows:
        cells = [value(cell) for cell in given]
        while cells and cells[-1] is None:
            cells.pop()
        if not (cells and isinstance(cells[0], str) and is_comment(cells[0])):
            found.append(Row(line, cells))
    return found
