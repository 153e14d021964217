"""HDF5 files that are either whole or absent, whenever the process is killed or the disk fills up."""

from __future__ import annotations

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from hopsfarm.errors import HopsfarmError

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
