"""A large task as one file in memory, whose arrays all the processes of a host use without a copy."""

import io
import mmap
import os
import pickle
import tempfile
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

PIECE = 2**23  # bytes in one message; it bounds what is held twice on the way
_SMALLEST_APART = 2**14  # bytes; smaller arrays stay in the pickle
_ALIGNMENT = 64  # bytes; a cache line, and the widest vector


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        # A value that all sites share takes no memory for each, and must not come to.
        if type(value) is np.ndarray and value.size > 1 and 0 in value.strides and not value.flags.writeable:
            distinct = value[tuple(slice(None if stride else 1) for stride in value.strides)]
            return np.broadcast_to, (distinct.copy(), value.shape)
        return NotImplemented


def pickled(message: object) -> bytes:
    return pickle.dumps(message, 5)  # earlier protocols copy each array once more


def take_apart(value: object) -> list[memoryview]:
    """A pickle, and then the memory of each large array, which is not copied."""
    stream, arrays = io.BytesIO(), []

    def stays_inside(buffer: pickle.PickleBuffer) -> bool:
        if (memory := buffer.raw()).nbytes >= _SMALLEST_APART:
            arrays.append(memory)
        return memory.nbytes < _SMALLEST_APART

    _Pickler(stream, 5, buffer_callback=stays_inside).dump(value)
    return [stream.getbuffer(), *arrays]


def put_together(parts: Iterable[Any]) -> Any:
    stream, *arrays = parts
    return pickle.loads(stream, buffers=arrays)


class Address(NamedTuple):
    """Where other processes of the same host find a parcel."""

    path: str
    identity: tuple[int, int]  # device and inode: in a container, that path may be another process's


class Parcel:
    """The file has no name, so it vanishes with its last user, however that ends."""

    def __init__(self, lengths: list[int], descriptor: int | None = None) -> None:
        self.lengths = lengths
        self._starts = [0]
        for length in lengths:
            self._starts.append(self._starts[-1] + length + -length % _ALIGNMENT)
        self.size = self._starts.pop()
        self._descriptor = _nameless_file(self.size) if descriptor is None else descriptor

    @classmethod
    def of(cls, parts: list[memoryview]) -> "Parcel":
        parcel = cls([part.nbytes for part in parts])
        for start, part in zip(parcel._starts, parts, strict=True):
            parcel.write(start, part)
        return parcel

    @classmethod
    def at(cls, address: Address, lengths: list[int]) -> "Parcel | None":
        """None where one process may not look into another."""
        try:
            if _identity(os.stat(address.path)) == address.identity:
                return cls(lengths, os.open(address.path, os.O_RDONLY))
        except OSError:
            pass
        return None

    @property
    def address(self) -> Address:
        return Address(f"/proc/{os.getpid()}/fd/{self._descriptor}", _identity(os.fstat(self._descriptor)))

    def read(self, start: int) -> bytes:
        return os.pread(self._descriptor, PIECE, start)

    def write(self, start: int, data: bytes | memoryview) -> None:
        done = 0
        while done < len(data):
            done += os.pwrite(self._descriptor, data[done : done + PIECE], start + done)

    def open(self) -> Any:
        # Copy-on-write, so that arrays stay writable: numba would compile anew for read-only ones.
        memory = memoryview(mmap.mmap(self._descriptor, self.size, access=mmap.ACCESS_COPY))
        return put_together(
            memory[at : at + size] for at, size in zip(self._starts, self.lengths, strict=True)
        )

    def close(self) -> None:
        os.close(self._descriptor)


def _nameless_file(size: int) -> int:
    if hasattr(os, "memfd_create"):
        descriptor = os.memfd_create("hopsfarm")
    else:
        with tempfile.TemporaryFile(dir="/dev/shm" if os.path.isdir("/dev/shm") else None) as file:
            descriptor = os.dup(file.fileno())
    os.ftruncate(descriptor, size)
    return descriptor


def _identity(status: os.stat_result) -> tuple[int, int]:
    return status.st_dev, status.st_ino
