"""Tables in the formats of NumPy, SciPy, Matrix Market and NISE, recognised by their first bytes."""

import io
import re
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import load_npz

from hopsfarm import limits
from hopsfarm.errors import InputError
from hopsfarm.tables import nise
from hopsfarm.tables.text import plain_characters, read_start

_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an .xls workbook, or one with a password",
    b"\x89HDF": "an HDF5 file",
    b"MATLAB 5": "a MATLAB file",
    b"\x1f\x8b": "compressed",
}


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
