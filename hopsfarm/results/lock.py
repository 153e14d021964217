"""One run at a time on an output: by `flock` where that can be trusted, and by a heartbeat elsewhere."""

import errno
import fcntl
import itertools
import os
import platform
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hopsfarm.errors import HopsfarmError, InputError, Stopped

BEAT_EVERY = 1.0  # s; many beats fit in the timeout, so a few slow writes do not lose the lock
HEARTBEAT_TIMEOUT = 30.0  # s without a beat, after which the owner counts as dead
_RELEASE_WAIT = 3.0  # s; the ranks of a launcher that was just killed take a moment to follow it
_LINE = 160  # bytes; a fixed length lets each beat cover the last


class Lock:
    """The file `OUTPUT.lock`, which holds one line: host, process, token and the number of the beat."""

    def __init__(self, output: Path) -> None:
        self.output = output
        self._path = _lock_path(output)
        self.name = f"{platform.node()} {os.getpid()} {uuid.uuid4().hex}"
        self._descriptor = -1
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._keep_beating, daemon=True)

    def acquire(self, give_up: Callable[[], bool], inform: Callable[[str], None]) -> None:
        flocked = self._open_and_flock()
        line = _read(self._path)
        # Some network file systems have no flock, some honour it only within one host, and some keep
        # that of a host that has died. So only a flock that follows one of this host settles the matter.
        if flocked is False or (line and not (flocked and line.split()[0] == platform.node())):
            self._await_silence(line, give_up, inform)
            if flocked is False and self._is_current():
                self._beat(0)  # tells the owner, should it wake
                self._path.unlink()  # the flock stays with the old file
            if not self._is_current():  # or its owner has just finished
                self.close()
                return self.acquire(give_up, inform)
        self._beat(0)
        self._heart.start()
        return None

    def confirm(self) -> None:
        """A run that was frozen for longer than the timeout must not write over its successor."""
        if not self._still_ours():
            raise HopsfarmError(f"another run has taken over {self.output}, so this one stops")

    def close(self) -> None:
        if self._heart.is_alive():
            self._released.set()
            self._heart.join()
        if self._descriptor >= 0:
            if self._is_current() and self._still_ours():
                with suppress(OSError):
                    self._path.unlink()
            os.close(self._descriptor)
            self._descriptor = -1

    def _await_silence(self, line: str, give_up: Callable[[], bool], inform: Callable[[str], None]) -> None:
        inform(f"waiting up to {HEARTBEAT_TIMEOUT:g} s for a sign of life from {_owner(line)}")
        end = time.monotonic() + HEARTBEAT_TIMEOUT
        while time.monotonic() < end and self._is_current():
            if _read(self._path) not in (line, ""):
                raise self._in_use()
            if give_up():
                raise Stopped(f"stopped while waiting for {self.output}")
            time.sleep(BEAT_EVERY / 10)

    def _open_and_flock(self) -> bool | None:
        """Whether the flock is ours; None if the file system has none."""
        end = time.monotonic() + _RELEASE_WAIT
        while True:
            self._descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
            try:
                fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                if self._is_current():
                    return True
            except BlockingIOError:
                if time.monotonic() > end:
                    return False
                time.sleep(0.05)
            except OSError:
                return None
            os.close(self._descriptor)
            self._descriptor = -1

    def _is_current(self) -> bool:
        """Whether the open file is still the one of that name."""
        try:
            return os.path.samestat(os.fstat(self._descriptor), self._path.stat())
        except OSError:
            return False

    def _still_ours(self) -> bool:
        line = _read(self._path)
        if not line:  # a successor may have come and gone, and has then signed the file that is open here
            try:
                line = os.pread(self._descriptor, _LINE, 0).decode(errors="replace")
            except OSError as error:
                return error.errno != errno.ESTALE
        return not line or line.startswith(self.name)

    def _in_use(self) -> InputError:
        owner = _owner(_read(self._path))
        return InputError(
            f"{self.output} is in use by another run ({owner}): wait, or choose another --output"
        )

    def _beat(self, number: int) -> None:
        # Always the same length, so that it needs no new block on a disk that has filled up.
        os.pwrite(self._descriptor, f"{self.name} {number}".ljust(_LINE).encode() + b"\n", 0)
        os.fsync(self._descriptor)

    def _keep_beating(self) -> None:
        for number in itertools.count(1):
            if self._released.wait(BEAT_EVERY) or not self._still_ours():
                return
            with suppress(OSError):
                self._beat(number)


@contextmanager
def claim(
    output: Path, give_up: Callable[[], bool] = lambda: False, inform: Callable[[str], None] = lambda _: None
) -> Iterator[Lock]:
    """Make sure that `output` can be written, and keep other runs away from it."""
    lock = Lock(output)
    try:
        try:
            if output.exists() and not output.is_file():
                raise InputError(f"cannot write {output}: it is not a regular file")
            if output.exists() and not os.access(output, os.W_OK):
                raise InputError(f"cannot write {output}: it is read-only")
            lock.acquire(give_up, inform)
        except OSError as error:
            raise InputError(f"cannot write {output}: {error.strerror}") from error
        yield lock
    finally:
        lock.close()


def active_owner(output: Path) -> str | None:
    """The run that is working on `output`, if its heart beats."""
    path = _lock_path(Path(os.path.realpath(output)))
    line, end = _read(path), time.monotonic() + 3 * BEAT_EVERY
    while line and time.monotonic() < end:
        time.sleep(BEAT_EVERY / 10)
        if (now := _read(path)) != line:
            return _owner(now) if now else None
    return None


def is_held_by(output: Path, name: str) -> bool:
    return _read(_lock_path(output)).startswith(name)


def _lock_path(output: Path) -> Path:
    return output.with_name(output.name + ".lock")


def _read(path: Path) -> str:
    # Opened anew each time, which is what makes NFS fetch another host's writes.
    try:
        return path.read_text(errors="replace").strip()
    except OSError:
        return ""


def _owner(line: str) -> str:
    words = line.split()
    return f"process {words[1]} on {words[0]}" if len(words) > 1 else "an unknown process"
