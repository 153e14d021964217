"""Requests to stop early, and slow calls that must not delay them."""

import math
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import TypeVar

from hopsfarm.errors import InputError, Stopped
from hopsfarm.stages import latest_stage, stage

Value = TypeVar("Value")

SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)
_BACKGROUND = "hopsfarm background"
_LOOK_EVERY = 0.5  # s; each look for a stop file is a call to the file server
_TELL_EVERY = 4.0  # s; most jobs are prepared sooner, and in silence
_caught: list[str] = []
_parent: list[int] = []


def _note_signal(number: int, _frame: object) -> None:
    note_signal(signal.Signals(number).name)


def note_signal(name: str) -> None:
    """Remember a signal that reached this process or one of its workers."""
    _caught.append(name)


def stop_with_parent() -> None:
    """Count the death of the parent as a signal: ranks whose launcher is killed would go on unseen."""
    _parent[:] = [os.getppid()]


def caught_signal() -> str | None:
    if not _caught and _parent and _parent != [os.getppid()]:
        note_signal("the loss of its launcher")
    return _caught[0] if _caught else None


@contextmanager
def catching_signals() -> Iterator[None]:
    """Within this, the stop signals are only noted. It may be nested."""
    if signal.getsignal(signal.SIGUSR1) is _note_signal:
        yield
        return
    on_main_thread = threading.current_thread() is threading.main_thread()
    previous = {number: signal.signal(number, _note_signal) for number in SIGNALS if on_main_thread}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler or signal.SIG_DFL)
        _caught.clear()


def catch_signals_until_exit() -> None:
    for number in SIGNALS:
        signal.signal(number, _note_signal)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, SIGNALS)


def check_seconds(**arguments: float | None) -> None:
    for key, seconds in arguments.items():
        if seconds is not None and not 0 <= seconds <= math.inf:
            raise InputError(f"{key} must be a number of seconds, not {seconds}")


class Deadline:
    """A signal, the end of the allowed time, or a file that appears, whichever comes first."""

    def __init__(self, seconds: float | None = None, stop_file: str | None = None) -> None:
        self.end = time.monotonic() + (math.inf if seconds is None else seconds)
        self._stop_file = stop_file
        self.found_stop_file, self._next_look = False, 0.0

    def reason(self) -> str | None:
        now = time.monotonic()
        if self._stop_file and not self.found_stop_file and now >= self._next_look:
            self.found_stop_file, self._next_look = os.path.exists(self._stop_file), now + _LOOK_EVERY
        if self.found_stop_file:
            return f"the file {self._stop_file}"
        return caught_signal() or ("the time limit" if now >= self.end else None)

    def stop_if_due(self) -> None:
        if reason := self.reason():
            once = ", once that file is gone" if self.found_stop_file else ""
            raise Stopped(f"stopped by {reason}; the same command resumes{once}")

    def wait_for(
        self, function: Callable[[], Value], grace: float = 2.5, inform: Callable[[str], None] | None = None
    ) -> Value:
        """Call `function`, but give it no more than `grace` seconds once it is time to stop.

        If it takes long, `inform` hears of its stages.
        """
        stage("choosing the settings")
        future, told, began = in_background(function), ("", 0.0), time.monotonic()
        done = threading.Event()
        future.add_done_callback(lambda _: done.set())
        while not done.wait(0.05):
            spent = time.monotonic() - began
            if inform and latest_stage() != told[0] and spent > told[1] + _TELL_EVERY:
                told = latest_stage(), spent
                inform(f"preparing, for {spent:.0f} s so far: {told[0]}")
            if (reason := self.reason()) and not done.wait(grace):
                raise Stopped(f"stopped by {reason} while preparing; the same command goes on from here")
        return future.result()


def in_background(function: Callable[[], Value]) -> Future[Value]:
    """Call `function` on a thread of its own, so that this one stays free for signals and messages."""
    future: Future[Value] = Future()

    def call() -> None:
        try:
            future.set_result(function())
        except BaseException as error:
            future.set_exception(error)

    # Not a daemon: the compiler would crash if the interpreter were torn down under it.
    threading.Thread(target=call, name=_BACKGROUND).start()
    return future


def busy_in_background(patience: float) -> bool:
    """Whether a call of `in_background` outlasts `patience` seconds more."""
    threads = [thread for thread in threading.enumerate() if thread.name == _BACKGROUND]
    for thread in threads:
        thread.join(patience / len(threads))
    return any(thread.is_alive() for thread in threads)
