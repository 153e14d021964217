"""HDF5 files that are whole or absent whenever the process is killed, and a run's records in such files.

The records of single trajectories are a folder of numbered files that never change.
"""

from __future__ import annotations

import io
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hopsfarm.errors import HopsfarmError, InputError

if TYPE_CHECKING:
    import h5py  # loaded late, since a worker seldom needs it
if TYPE_CHECKING:
    import h5py  # loaded late, since a worker seldom needs it

FORMAT_VERSION = 1


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a draft to write to, which then takes the place of `path` in one step."""
    draft = path.with_name(path.name + ".draft")
    try:
        path.parent.mkdir(exist_ok=True)
        draft.unlink(missing_ok=True)  # a stale one may be a link to another file
        yield draft
        _sync(draft)
        draft.replace(path)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        reason = error.strerror or error
        raise HopsfarmError(f"cannot write {path}: {reason}; what was saved before is intact") from error
    with suppress(OSError):  # some network file systems cannot sync a folder
        _sync(path.parent)


@contextmanager
def creating(path: Path) -> Iterator[h5py.File]:
    import h5py

    # Built in memory, since the HDF5 library does not recover from a write that fails.
    image = io.BytesIO()
    with h5py.File(image, "w") as file:
        yield file
    with replacing(path) as draft:
        draft.write_bytes(image.getbuffer())


@contextmanager
def reading(path: Path) -> Iterator[h5py.File]:
    import h5py

    # Through a Python file, HDF5 takes no lock: none is needed, and many file systems refuse one.
    with path.open("rb") as stream, h5py.File(stream, "r") as file:
        yield file


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


class RecordFile(NamedTuple):
    """One file to be written. A field `responses/NAME` of `dtype` holds whole responses."""

    path: Path
    identity: str
    dtype: np.dtype
    units: Mapping[str, str]  # by field


def record_folder(result: Path) -> Path:
    return result.with_name(result.name + ".records")


def record_path(result: Path, number: int) -> Path:
    return record_folder(result) / f"{number:06d}.h5"


def _numbered_files(result: Path) -> list[Path]:
    names = (path for path in record_folder(result).glob("*.h5") if path.stem.isdecimal())
    return sorted(names, key=lambda path: int(path.stem))


def last_record_number(result: Path) -> int:
    return max((int(path.stem) for path in _numbered_files(result)), default=0)


def remove_records(result: Path, drafts_only: bool = False) -> None:
    for path in [
        *record_folder(result).glob("*.h5.draft"),
        *([] if drafts_only else _numbered_files(result)),
    ]:
        with suppress(OSError):  # what stays is ignored, since it names another run
            path.unlink()


def adopt_records(source: Path, result: Path) -> None:
    """Give `result` the record files of `source` too, as hard links where the file system has them."""
    for number, path in enumerate(_numbered_files(source), last_record_number(result) + 1):
        with replacing(record_path(result, number)) as draft:
            try:
                draft.hardlink_to(path)
            except OSError:
                shutil.copyfile(path, draft)


def write_records(target: RecordFile, rows: np.ndarray) -> None:
    with creating(target.path) as file:
        for field, dataset in _create_datasets(file, target, len(rows), "serial"):
            dataset[...] = rows[field]


def write_records_together(target: RecordFile, rows: np.ndarray, offset: int, total: int, comm: Any) -> None:
    """Every rank of `comm` calls this, with its own rows, which may be none."""
    import h5py

    transfer = h5py.h5p.create(h5py.h5p.DATASET_XFER)
    transfer.set_dxpl_mpio(h5py.h5fd.MPIO_COLLECTIVE)
    # No `with`: closing is collective, and would hang a rank that fails alone.
    file = h5py.File(target.path, "w", driver="mpio", comm=comm)
    for field, dataset in _create_datasets(file, target, total, "mpio"):
        # h5py's indexing skips an empty write, for which the other ranks would then wait for ever.
        values = np.ascontiguousarray(rows[field])
        place = dataset.id.get_space()
        place.select_hyperslab((offset,) + (0,) * (values.ndim - 1), values.shape)
        dataset.id.write(h5py.h5s.create_simple(values.shape), place, values, dxpl=transfer)
    file.flush()
    file.close()


def _create_datasets(
    file: h5py.File, target: RecordFile, rows: int, driver: str
) -> Iterator[tuple[str, h5py.Dataset]]:
    # Parallel HDF5 stores strings of fixed length only.
    file.attrs.update(format_version=FORMAT_VERSION, run=np.bytes_(target.identity), driver=np.bytes_(driver))
    for field in target.dtype.names or ():
        kind = target.dtype[field]
        dataset = file.create_dataset(
            field if "/" in field else f"records/{field}", (rows, *kind.shape), kind.base
        )
        if field in target.units:
            dataset.attrs["units"] = np.bytes_(target.units[field].encode())
        yield field, dataset


def read_records(result: Path, counts: Mapping[str, int], signal: str | None) -> np.ndarray:
    """The records of the first `counts[identity]` trajectories of each run, or their responses."""
    runs, indices, parts = [], [], []
    place = {identity: number for number, identity in enumerate(counts)}
    # Newest first, since the last computation of a trajectory is the one in the means.
    for path in reversed(_numbered_files(result)):
        try:
            with reading(path) as file:
                identity = file.attrs["run"].decode()
                if identity in counts:
                    indices.append(file["records/index"][()])
                    runs.append(np.full(len(indices[-1]), place[identity]))
                    parts.append(_table(file["records"]) if signal is None else _responses(file, signal))
        except (OSError, KeyError) as error:
            raise InputError(f"{path} is damaged; remove it to read the other records ({error})") from error
    found = [part for part in parts if part is not None]
    if not found:
        wanted = "records" if signal is None else f"{signal} responses (see sampling.keep_responses)"
        raise InputError(f"{record_folder(result)} holds no {wanted} of {result.name}")
    for number, part in enumerate(parts):
        if part is None:
            parts[number] = np.full((len(indices[number]), *found[0].shape[1:]), np.nan, complex)

    run, index = np.concatenate(runs), np.concatenate(indices)
    limits = np.array(list(counts.values()))
    counted = np.flatnonzero(index < limits[run])
    _, first = np.unique((run * limits.max() + index)[counted], return_index=True)
    return np.concatenate(parts)[counted[first]]


def _responses(file: h5py.File, signal: str) -> Any:
    return file[f"responses/{signal}"][()] if f"responses/{signal}" in file else None


def _table(group: h5py.Group) -> np.ndarray:
    table = np.empty(
        len(group["index"]), [(name, data.dtype, data.shape[1:]) for name, data in group.items()]
    )
    for name, data in group.items():
        table[name] = data[()]
    return table
