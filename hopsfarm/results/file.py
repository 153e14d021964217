"""The result file, which is the checkpoint too. docs/reference/format.md describes every path."""

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hopsfarm.errors import InputError
from hopsfarm.results.ledger import State
from hopsfarm.results.moments import Moments
from hopsfarm.results.result import (
    Estimate,
    Provenance,
    Result,
    Run,
    ScalarResult,
    SeriesResult,
    SignalResult,
)
from hopsfarm.results.storage import FORMAT_VERSION, creating, reading
from hopsfarm.task import Coordinate

_FORMAT = "hopsfarm result"
_DOCUMENTS = ("job", "settings", "versions", "starts", "warnings")
_LARGEST_CHUNK = 2**20  # bytes; the size of HDF5's default cache of chunks


class NewerFormat(InputError):
    """A result that a later hopsfarm wrote."""


def load(path: str | PathLike[str]) -> Result:
    """Read a result file, also while a run is writing to it.

    Raises:
        InputError: The file is missing, damaged, no result, or of a newer format.
    """
    with _opened(Path(path)) as file:
        return _read_result(file, Path(path))


def load_checkpoint(path: Path) -> tuple[Result, State]:
    with _opened(path) as file:
        return _read_result(file, path), _read_state(file["checkpoint"])


def save(path: Path, estimate: Estimate, provenance: Provenance, state: State) -> None:
    with creating(path) as file:
        file.attrs.update(
            format=_FORMAT,
            format_version=FORMAT_VERSION,
            engine_version=provenance.engine_version,
            trajectories=estimate.trajectories,
            requested=provenance.requested,
            target_error=provenance.target_error or np.nan,
            complete=provenance.complete,
            merged=provenance.merged,
            cpu_time=estimate.cpu_time,
            ranking_cpu_time=estimate.ranking_cpu_time,
            signals=np.array(list(estimate.signals), h5py.string_dtype()),
            series=np.array(list(estimate.series), h5py.string_dtype()),
        )
        for signal in estimate.signals.values():
            _write_signal(file.create_group(signal.name), signal)
        for series in estimate.series.values():
            _write_series(file, series)
        _put(file, "block_sizes", estimate.block_sizes)
        _put(file, "history", estimate.history)
        group = file.create_group("provenance")
        group.attrs.update({name: json.dumps(getattr(provenance, name)) for name in _DOCUMENTS})
        group.attrs["runs"] = json.dumps([asdict(run) for run in provenance.runs])
        tables = group.create_group("tables")
        for name, table in provenance.tables.items():
            _put(tables, name, table)
        _write_state(file.create_group("checkpoint"), state)


def _put(group: h5py.Group, name: str, values: np.ndarray, units: str | None = None) -> None:
    # A checksum turns silent damage into an error; HDF5 has none for empty or scalar datasets.
    checked = values.size > 0 and values.ndim > 0
    chunks = _chunk_shape(values.shape, values.itemsize) if checked else None
    dataset = group.create_dataset(name, data=values, fletcher32=checked, chunks=chunks)
    if units is not None:
        dataset.attrs["units"] = units


def _chunk_shape(shape: tuple[int, ...], itemsize: int) -> tuple[int, ...]:
    """Contiguous in memory, so that writing gathers nothing, and even, since a last chunk is stored whole."""
    pieces = math.ceil(math.prod(shape) * itemsize / _LARGEST_CHUNK)
    if pieces > shape[0] / 4 and len(shape) > 1:
        return 1, *_chunk_shape(shape[1:], itemsize)
    return math.ceil(shape[0] / pieces), *shape[1:]


def _write_signal(group: h5py.Group, signal: SignalResult) -> None:
    group.attrs.update(
        carrier=signal.carrier,
        window=signal.window,
        resolution=signal.resolution or np.nan,
        tails=signal.tails,
        scalars=np.array(list(signal.scalars), h5py.string_dtype()),
    )
    if signal.undivided is not None:
        group.attrs["divisor"] = signal.divisor
        _put(group, "blocks/undivided", signal.undivided)
    _put(group, "time", signal.time, "fs")
    _put(group, "frequency", signal.frequency, "cm-1")
    if signal.t2 is not None:
        _put(group, "t2", np.asarray(signal.t2, float), "fs")
    _put(group, "response", signal.response, signal.units)
    _put(group, "response_error", signal.response_error, signal.units)
    _put(group, "blocks/response", signal.blocks, signal.units)
    for name in ("spectrum", "spectrum_error", "error_history"):
        _put(group, name, getattr(signal, name), f"{signal.units} fs")
    for name, scalar in signal.scalars.items():
        _put(group, name, scalar.value)
        _put(group, f"{name}_error", scalar.error)
        _put(group, f"blocks/{name}", scalar.blocks)


def _write_series(file: h5py.File, series: SeriesResult) -> None:
    top, _, name = series.name.partition("/")
    group = file.require_group(top)
    group.attrs.update(series.attributes)
    for key, coordinate in series.coordinates.items():
        if key not in group:
            _put(group, key, *coordinate)
    for path, values in (
        (name, series.value),
        (f"{name}_error", series.error),
        (f"blocks/{name}", series.blocks),
    ):
        _put(group, path, values, series.units)
    group[name].attrs.update(
        coordinates=np.array(list(series.coordinates), h5py.string_dtype()),
        attributes=np.array(list(series.attributes), h5py.string_dtype()),
        judged=series.judged,
        tails=series.tails,
    )
    if series.undivided is not None:
        group[name].attrs["divisor"] = series.divisor
        _put(group, f"blocks/{name}_undivided", series.undivided)


def _read_series(file: h5py.File, path: str) -> SeriesResult:
    top, _, name = path.partition("/")
    group, dataset = file[top], file[path]
    return SeriesResult(
        name=path,
        shape=dataset.shape,
        units=dataset.attrs["units"],
        coordinates={
            k: Coordinate(group[k][()], group[k].attrs["units"]) for k in dataset.attrs["coordinates"]
        },
        attributes={key: group.attrs[key] for key in dataset.attrs["attributes"]},
        is_complex=dataset.dtype.kind == "c",
        judged=dataset.attrs["judged"],
        tails=dataset.attrs.get("tails", "light"),
        divisor=dataset.attrs.get("divisor"),
        undivided=group[f"blocks/{name}_undivided"][()] if "divisor" in dataset.attrs else None,
        value=dataset[()],
        error=group[f"{name}_error"][()],
        blocks=group[f"blocks/{name}"][()],
    )


def _write_state(group: h5py.Group, state: State) -> None:
    starts = np.cumsum([0] + [node.size for node in state.counted])[:-1].tolist()
    _write_nodes(group.create_group("counted"), dict(zip(starts, state.counted, strict=True)))
    _write_nodes(group.create_group("ahead"), state.ahead)
    kets = sorted(state.rankings)
    rankings = [state.rankings[ket] for ket in kets]
    _put(group, "rankings/ket", np.array(kets, int) + 1)
    _put(group, "rankings/length", np.array([len(ranking) for ranking in rankings], int))
    _put(group, "rankings/sites", np.concatenate([np.empty(0, int), *rankings]) + 1)
    _put(group, "unrecorded", np.array(list(state.unrecorded.items()), int).reshape(-1, 2))


def _read_state(group: h5py.Group) -> State:
    rankings = np.split(group["rankings/sites"][()] - 1, np.cumsum(group["rankings/length"][()]))
    kets = (group["rankings/ket"][()] - 1).tolist()
    return State(
        counted=list(_read_nodes(group["counted"]).values()),
        ahead=_read_nodes(group["ahead"]),
        rankings=dict(zip(kets, rankings[:-1], strict=True)),
        unrecorded=dict(group["unrecorded"][()].tolist()),
    )


def _write_nodes(group: h5py.Group, nodes: dict[int, Moments]) -> None:
    _put(group, "start", np.array(list(nodes), int))
    _put(group, "size", np.array([node.size for node in nodes.values()], int))
    _put(group, "mean", np.array([node.mean for node in nodes.values()]))
    _put(group, "squares", np.array([node.squares for node in nodes.values()]))


def _read_nodes(group: h5py.Group) -> dict[int, Moments]:
    columns = zip(*(group[name][()] for name in ("start", "size", "mean", "squares")), strict=True)
    return {int(start): Moments(int(size), mean, squares) for start, size, mean, squares in columns}


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    try:
        with reading(path) as file:
            if str(file.attrs.get("format")) != _FORMAT:
                raise InputError(f"{path} is an HDF5 file, but not a hopsfarm result")
            if (version := file.attrs["format_version"]) > FORMAT_VERSION:
                raise NewerFormat(
                    f"{path} has format_version {version}, and this hopsfarm reads up to {FORMAT_VERSION}: "
                    "it needs a newer hopsfarm"
                )
            yield file
    except InputError:
        raise
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except (OSError, KeyError, ValueError, RuntimeError, OverflowError) as error:
        raise InputError(f"{path} is damaged or not a hopsfarm result ({error})") from error


def _read_result(file: h5py.File, path: Path) -> Result:
    attrs, provenance = file.attrs, file["provenance"]
    documents = {name: json.loads(provenance.attrs[name]) for name in (*_DOCUMENTS, "runs")}
    return Result(
        trajectories=int(attrs["trajectories"]),
        signals={name: _read_signal(name, file[name]) for name in attrs["signals"]},
        series={name: _read_series(file, name) for name in attrs.get("series", ())},
        block_sizes=file["block_sizes"][()],
        history=file["history"][()],
        cpu_time=float(attrs["cpu_time"]),
        ranking_cpu_time=float(attrs["ranking_cpu_time"]),
        job=documents["job"],
        tables={name: table[()] for name, table in provenance["tables"].items()},
        settings=documents["settings"],
        engine_version=int(attrs["engine_version"]),
        versions=documents["versions"],
        runs=tuple(Run(**run) for run in documents["runs"]),
        starts=tuple(documents["starts"]),
        warnings=tuple(documents["warnings"]),
        requested=int(attrs["requested"]),
        target_error=_optional(attrs["target_error"]),
        complete=bool(attrs["complete"]),
        merged=bool(attrs["merged"]),
        path=path.resolve(),
    )


def _read_signal(name: str, group: h5py.Group) -> SignalResult:
    arrays = (
        "time",
        "frequency",
        "response",
        "response_error",
        "spectrum",
        "spectrum_error",
        "error_history",
    )
    return SignalResult(
        name=name,
        carrier=float(group.attrs["carrier"]),
        units=group["response"].attrs["units"],
        t2=group["t2"][()] if "t2" in group else None,
        window=group.attrs["window"],
        resolution=_optional(group.attrs["resolution"]),
        tails=group.attrs.get("tails", "light"),
        divisor=group.attrs.get("divisor"),
        undivided=group["blocks/undivided"][()] if "divisor" in group.attrs else None,
        scalars={
            key: ScalarResult(group[key][()], group[f"{key}_error"][()], group[f"blocks/{key}"][()])
            for key in group.attrs["scalars"]
        },
        blocks=group["blocks/response"][()],
        **{key: group[key][()] for key in arrays},
    )


def _optional(number: Any) -> float | None:
    return None if np.isnan(number) else float(number)
