"""Who leads and who works: under a launcher, rank 0 runs the program and the others serve it."""

import math
import os
import traceback
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import Any, TypeVar

from hopsfarm.errors import HopsfarmError, InputError
from hopsfarm.farm.calls import Call, check_agreement
from hopsfarm.farm.cgroup import Limits, memory_limits, smallest_share
from hopsfarm.farm.imports import light_imports
from hopsfarm.farm.local import LocalCrew
from hopsfarm.farm.machine import default_workers, launch
from hopsfarm.farm.messages import Crew, Dismiss
from hopsfarm.farm.mpi import MpiCrew, MpiLink, abort, connect, duplicate, gather
from hopsfarm.farm.parcel import put_together, take_apart
from hopsfarm.farm.patience import Patience
from hopsfarm.farm.stopping import catching_signals, stop_with_parent
from hopsfarm.farm.worker import serve

Value = TypeVar("Value")

_led: list[MpiCrew] = []  # on rank 0, while inside `lead`
_limits: list[Limits] = []  # of its ranks
_PATIENCE_AFTER_FAILURE = 2.5  # s; the error should not wait long for ranks that may be dead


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
