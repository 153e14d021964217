"""Who leads and who works: under a launcher, rank 0 runs the program and the others serve it."""

import hashlib
import math
import os
import platform
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from typing import Any, TypeVar

import numpy as np

from hopsfarm.errors import HopsfarmError, InputError
from hopsfarm.farm.imports import light_imports
from hopsfarm.farm.local import LocalCrew
from hopsfarm.farm.machine import Limits, default_workers, launch, memory_limits, smallest_share
from hopsfarm.farm.messages import Crew, Dismiss, Patience
from hopsfarm.farm.mpi import MpiCrew, MpiLink, abort, connect, duplicate, gather
from hopsfarm.farm.parcel import put_together, take_apart
from hopsfarm.farm.stopping import catching_signals, stop_with_parent
from hopsfarm.farm.worker import serve
from hopsfarm.limits import JOB_BYTES, NESTING

JobSource = str | os.PathLike[str] | Mapping[str, Any]  # a file, or its keys
# What a rank was asked for, in words, by name. Ranks must agree on each name that they share.
Call = dict[str, str]

Value = TypeVar("Value")

_led: list[MpiCrew] = []  # on rank 0, while inside `lead`
_limits: list[Limits] = []  # of its ranks
_PATIENCE_AFTER_FAILURE = 2.5  # s; the error should not wait long for ranks that may be dead


# Whether all ranks were asked for the same thing. Only rank 0's request is carried out.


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


def lead(
    action: Callable[[], Value],
    *,
    exit_status: bool = False,
    call: Callable[[], Call] = dict,
    comm: Any = None,
) -> Value:
    """Call `action` on rank 0 alone, while the other ranks work for any farm that it starts.

    Every rank returns its value, or raises its error. With no launcher, or nested, this is a plain call.
    If the value is an `exit_status`, ranks that hang are not waited for: the job is aborted with it.
    The ranks are those of `comm`, or else all. They must agree on what `call` gives.
    """
    launched = launch()
    if _led or (comm is None and (launched is None or launched.size == 1)):
        return action()
    if launched:
        stop_with_parent()
    team = connect(launched) if comm is None else duplicate(comm)
    if team.size == 1 and not launched:  # a script that is run without mpirun
        team.Free()
        return action()
    arrivals = gather(team, (call() if team.size > 1 else {}, memory_limits()))
    outcome = _follow(team) if team.rank else _lead(MpiCrew(team), action, exit_status, arrivals)
    if comm is not None:
        team.Free()
    if outcome.error is not None:
        raise outcome.error
    return outcome.value


def _lead(
    crew: MpiCrew, action: Callable[[], Any], exit_status: bool, arrivals: list[tuple[Call, Limits]]
) -> Dismiss:
    _led.append(crew)
    _limits[:] = [limits for _, limits in arrivals]
    patience = _PATIENCE_AFTER_FAILURE
    try:
        check_agreement([call for call, _ in arrivals])
        after_success = Patience.of_user().worker
        outcome = Dismiss(action(), None)
        if not (exit_status and outcome.value):
            patience = after_success
    except BaseException as error:
        outcome = Dismiss(None, error)
    finally:
        _led.clear()
    if not crew.dismiss(_portable(outcome), patience if exit_status else math.inf):
        abort(outcome.value if outcome.error is None else 1)
    return outcome


def _portable(outcome: Dismiss) -> Dismiss:
    try:
        return put_together(take_apart(outcome))
    except Exception as error:
        return Dismiss(None, HopsfarmError(f"rank 0 ended with {outcome.error or error!r}"))


def _follow(comm: Any) -> Dismiss:
    link = MpiLink(comm)
    try:
        with catching_signals(), light_imports():
            outcome = serve(link)
            link.leave()
    except BaseException:
        traceback.print_exc()
        abort(1)  # or the other ranks would wait for this one for ever
    return outcome


@contextmanager
def hire(workers: int | None) -> Iterator[Crew]:
    """Within `lead`: the MPI ranks, or else `workers` local processes, this one among them."""
    if _led:
        yield _led[0]
        return
    with closing(LocalCrew(count_processes(workers))) as crew:
        crew.start()
        yield crew


def count_processes(workers: int | None) -> int:
    most = max(64, 4 * (os.cpu_count() or 1))
    if workers is not None and not 1 <= workers <= most:
        raise InputError(f"workers must be between 1 and {most} on this machine, not {workers}")
    return _led[0].size if _led else workers or default_workers()


def memory_share(workers: int | None) -> float:
    """Within `lead`: the bytes that each process may take before the kernel kills one."""
    return smallest_share(_limits if _led else [memory_limits()] * count_processes(workers))


def under_mpi() -> bool:
    return bool(_led)
