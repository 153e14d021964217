"""hopsfarm compile"""

import argparse
import fcntl
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from hopsfarm import api
from hopsfarm.cli.arguments import add_job_arguments
from hopsfarm.errors import HopsfarmError
from hopsfarm.farm.machine import cpu_type
from hopsfarm.farm.messages import Patience
from hopsfarm.farm.progress import Console
from hopsfarm.task import Task

# A long trajectory has met its kernels well before its end.
_MOST_POLLS = 200


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_job_arguments(parser, workers=False)


def execute(arguments: argparse.Namespace) -> int:
    plan, console = api.plan_job(arguments.job, arguments.overrides), Console()
    from hopsfarm.compiled import cache

    if (folder := cache.cache_folder(Path(cache.__file__).parent)) is None:
        raise HopsfarmError("no folder for the kernels can be written: set HOPSFARM_CACHE to one that can")
    console.inform(f"preparing the kernels for {cpu_type()}; compiling them takes about a minute, once")
    with _first_in_line(folder / "compiling", console):
        _exercise(plan.build(plan.choose_settings()).task)
    if cache.failed_writes:
        raise HopsfarmError(
            f"cannot write the kernels to {folder.parent}: {cache.failed_writes[0]}. "
            "Free some space, or set HOPSFARM_CACHE to another folder"
        )
    console.inform(f"the kernels are in {folder.parent}")
    return 0


@contextmanager
def _first_in_line(path: Path, console: Console) -> Iterator[None]:
    """Of the tasks of a job array, one goes first. The others then follow together."""
    with ExitStack() as stack:
        with suppress(OSError):  # without flock, each compiles
            file = stack.enter_context(path.open("a+"))
            if not _flock(file.fileno(), fcntl.LOCK_EX):
                console.inform("waiting for another process that is compiling them")
                end = time.monotonic() + Patience.of_user().longest
                while not _flock(file.fileno(), fcntl.LOCK_SH) and time.monotonic() < end:
                    time.sleep(0.5)
                file.close()
        yield


def _flock(descriptor: int, kind: int) -> bool:
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


class _Enough(BaseException):
    pass


def _exercise(task: Task) -> None:
    polls = iter(range(_MOST_POLLS))

    def poll() -> None:
        if next(polls, None) is None:
            raise _Enough

    task.warm_up()
    (draw,) = task.draw(0, 1)
    with suppress(_Enough):
        task.run(draw, task.rank(int(draw["ket"]), poll) if task.needs_ranking else None, poll)
