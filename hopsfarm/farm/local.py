"""Workers as child processes, for a run with no launcher. This needs no MPI."""

import os
import pickle
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

from hopsfarm.errors import HopsfarmError
from hopsfarm.farm.machine import ONE_THREAD
from hopsfarm.farm.parcel import pickled
from hopsfarm.farm.stopping import SIGNALS, catch_signals_until_exit
from hopsfarm.farm.worker import serve

# A fresh interpreter, not multiprocessing's, which would run the user's script again in each worker.
_START = """
import sys
sys.path[:] = sys.argv[2:]
from hopsfarm.farm.imports import light_imports
with light_imports():
    from hopsfarm.farm.machine import pin_threads
    pin_threads()
    from hopsfarm.farm.local import work
    work(int(sys.argv[1]))
"""
_HEADER = 8  # bytes that give a message's length


class _Channel:
    """Messages over a socket. Threads do the waiting, so that neither end holds up the other."""

    def __init__(
        self, end: socket.socket, deliver: Callable[[bytes], None], lost: Callable[[], None]
    ) -> None:
        self._socket = end
        self._outbox: SimpleQueue[bytes | None] = SimpleQueue()
        self._threads = [
            threading.Thread(target=self._write, daemon=True),
            threading.Thread(target=self._read, args=(deliver, lost), daemon=True),
        ]
        for thread in self._threads:
            thread.start()

    def send(self, payload: bytes) -> None:
        self._outbox.put(payload)

    def close(self) -> None:
        self._outbox.put(None)
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
        for thread in self._threads:
            thread.join()
        self._socket.close()

    def _write(self) -> None:
        with suppress(OSError):  # the reader reports the loss
            while (payload := self._outbox.get()) is not None:
                self._socket.sendall(len(payload).to_bytes(_HEADER))
                self._socket.sendall(payload)
                del payload

    def _read(self, deliver: Callable[[bytes], None], lost: Callable[[], None]) -> None:
        with suppress(OSError, EOFError):
            while True:
                deliver(self._exactly(int.from_bytes(self._exactly(_HEADER))))
        lost()

    def _exactly(self, size: int) -> bytes:
        data = b""
        while len(data) < size:
            if not (more := self._socket.recv(size - len(data), socket.MSG_WAITALL)):
                raise EOFError
            data += more
        return data


class LocalCrew:
    """This process and `size` − 1 children."""

    comm = None

    def __init__(self, size: int) -> None:
        self.size = size
        self._inbox: SimpleQueue[tuple[int, bytes | None]] = SimpleQueue()
        self._processes: dict[int, subprocess.Popen[bytes]] = {}
        self._channels: dict[int, _Channel] = {}

    def start(self) -> None:
        # Children inherit the mask, so a signal to the whole group waits until they can catch it.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, SIGNALS)
        try:
            for rank in range(1, self.size):
                self._start_worker(rank)
        except (OSError, RuntimeError) as error:
            raise HopsfarmError(f"cannot start {self.size} workers ({error}): use fewer") from error
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    def _start_worker(self, rank: int) -> None:
        ours, theirs = socket.socketpair()
        with theirs:
            self._processes[rank] = subprocess.Popen(
                [sys.executable, "-c", _START, str(theirs.fileno()), *sys.path],
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                env=os.environ | ONE_THREAD,
            )
        self._channels[rank] = _Channel(
            ours, lambda payload: self._inbox.put((rank, payload)), lambda: self._inbox.put((rank, None))
        )

    def close(self) -> None:
        for process in self._processes.values():
            process.kill()  # a worker has nothing to save
        for process in self._processes.values():
            process.wait()
        for channel in self._channels.values():
            channel.close()

    def send(self, rank: int, message: object) -> None:
        self._channels[rank].send(pickled(message))

    def broadcast(self, message: object) -> None:
        payload = pickle.dumps(message)
        for channel in self._channels.values():
            channel.send(payload)

    def receive(self, timeout: float) -> tuple[int, Any] | None:
        try:
            rank, payload = self._inbox.get(timeout=timeout)
        except Empty:
            return None
        if payload is not None:
            return rank, pickle.loads(payload)
        status = self._processes[rank].wait()
        cause = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
        advice = "; if memory ran out, use fewer workers" if status == -signal.SIGKILL else ""
        raise HopsfarmError(f"worker {rank} {cause}{advice}")


class _LocalLink:
    comm = None

    def __init__(self, descriptor: int) -> None:
        self._inbox: SimpleQueue[bytes] = SimpleQueue()
        # The socket closes however the coordinator dies, so no worker outlives it.
        self._channel = _Channel(socket.socket(fileno=descriptor), self._inbox.put, lambda: os._exit(1))

    def send(self, message: object) -> None:
        self._channel.send(pickled(message))

    def receive(self, timeout: float) -> Any:
        try:
            return pickle.loads(self._inbox.get(timeout=timeout))
        except Empty:
            return None


def work(descriptor: int) -> None:
    """The whole life of a child process."""
    catch_signals_until_exit()
    serve(_LocalLink(descriptor))
