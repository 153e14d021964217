"""Whether all ranks were asked for the same thing. Only rank 0's request is carried out."""

import hashlib
import os
import platform
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from hopsfarm.errors import InputError
from hopsfarm.limits import JOB_BYTES, NESTING

# What a rank was asked for, in words, by name. Ranks must agree on each name that they share.
Call = dict[str, str]


def describe_call(job: object, **arguments: object) -> Call:
    """A rank whose job is None takes rank 0's."""
    if job is None:
        return {}
    named = {name: repr(os.fspath(v) if isinstance(v, os.PathLike) else v) for name, v in arguments.items()}
    if not isinstance(job, str | os.PathLike):
        return {"job": f"a dictionary with the digest {_digest(_content(job))}"} | named
    return {"job": repr(os.fspath(job))} | named | describe_file(job)


def describe_file(path: str | os.PathLike[str]) -> Call:
    """One name may stand for another file in another folder, or on another host. Only rank 0 needs it."""
    with suppress(OSError, ValueError):
        if os.path.isfile(path):
            with open(path, "rb") as file:
                content = _digest(iter([file.read(JOB_BYTES)]))
            return {
                f"job file on {platform.node()}": os.path.realpath(path),
                "job file": f"one with the digest {content}",
            }
    return {}


def check_agreement(calls: Sequence[Call]) -> None:
    first: dict[str, tuple[int, str]] = {}
    for rank, call in enumerate(calls):
        for name, value in call.items():
            other, expected = first.setdefault(name, (rank, value))
            if value != expected:
                raise InputError(
                    f"the ranks differ in their {name}: rank {other} has {expected}, and rank {rank} has "
                    f"{value}. All ranks work on one job together, so give them the same. For several jobs, "
                    "use `hopsfarm scan`, or hopsfarm.run(..., comm=MPI.COMM_SELF) for one on each rank"
                )


def _digest(parts: Iterator[Any]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part)
    return digest.hexdigest()[:12]


def _content(value: Any, depth: int = 0) -> Iterator[Any]:
    if depth > NESTING:  # such a job is refused anyway
        return
    if hasattr(value, "tocoo"):
        matrix = value.tocoo()
        value = [matrix.shape, matrix.row, matrix.col, matrix.data]
    elif hasattr(value, "__array__") and (value := np.asarray(value)).dtype.hasobject:
        value = value.tolist()
    if isinstance(value, Mapping):
        value = sorted(value.items(), key=lambda item: str(item[0]))
    if isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}".encode()
        yield np.ascontiguousarray(value).view(np.uint8)
    elif isinstance(value, list | tuple):
        yield f"[{len(value)}".encode()
        for item in value:
            yield from _content(item, depth + 1)
    else:
        yield f"{value!r},".encode()
