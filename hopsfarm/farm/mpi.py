"""Workers as MPI ranks. Nothing here blocks, since a blocking call spins on a core that has work to do."""

import ctypes
import functools
import math
import os
import pickle
import sys
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from hopsfarm.errors import InputError
from hopsfarm.farm.machine import Launch
from hopsfarm.farm.messages import Dismiss, Goodbye
from hopsfarm.farm.parcel import pickled, put_together, take_apart

_MESSAGE, _BROADCAST = 0, 1  # tags; the second announces the lengths of a broadcast's parts
# Up to this many bytes go to each rank in turn: a frozen rank would cut a broadcast off from others.
_LARGEST_DIRECT = 2**19
_LARGEST_CALL = 2**30  # bytes; MPI 3 counts them in 31 bits
# s; a prompt answer is seen at once, and a long wait leaves the core free.
_SHORTEST_PAUSE, _LONGEST_PAUSE = 1e-4, 0.02
_LONGEST_BROADCAST = 60.0  # s of asking briskly; after that a rank is likely frozen
_M_PERTURB = -6  # of malloc.h


@functools.cache
def connect(launched: Launch) -> Any:
    """A communicator of all ranks that the user's own messages cannot cross."""
    import mpi4py

    mpi4py.rc.initialize, mpi4py.rc.finalize = False, True
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            "started by an MPI launcher, but mpi4py finds no MPI library: load your site's MPI, "
            f"or install the extra [mpich] and use its mpirun ({str(error).splitlines()[0]})"
        ) from error
    library = " ".join(MPI.Get_library_version().splitlines()[0].split(",")[0].split()).rstrip("\0")
    # Under Open MPI's launcher, MPICH does not get as far as counting: it aborts while starting.
    foreign = launched.variable.startswith("OMPI") and "MPICH" in library
    if not foreign and not MPI.Is_initialized():
        # MPICH 5 sends uninitialised memory with its address. Unless that is zeros, it may be too long for
        # Slurm's PMI2, and the start fails. glibc fills new memory with the complement of M_PERTURB.
        zeroed = "MPICH" in library and "SLURM_STEP_ID" in os.environ
        mallopt = zeroed and getattr(ctypes.CDLL(None), "mallopt", None) or (lambda *_: 0)
        mallopt(_M_PERTURB, 0xFF)
        with warnings.catch_warnings(action="ignore"):  # mpi4py's suspicions, which are checked below
            MPI.Init_thread(MPI.THREAD_FUNNELED)
        mallopt(_M_PERTURB, 0)
    if foreign or MPI.COMM_WORLD.size != (launched.size or max(MPI.COMM_WORLD.size, launched.rank + 1)):
        raise InputError(
            f"the launcher started {launched.size or 'several'} processes ({launched.variable}) that the "
            f"MPI library ({library}) cannot join: they belong to different MPIs. Use that library's own "
            "mpirun, or srun with --mpi=pmi2 for MPICH and --mpi=pmix for Open MPI"
        )
    return MPI.COMM_WORLD.Dup()


def duplicate(comm: Any) -> Any:
    """The same for the ranks of a communicator of the user's."""
    mpi = sys.modules.get("mpi4py.MPI")
    if not (mpi and isinstance(comm, mpi.Intracomm) and comm):
        raise InputError(f"comm must be an intracommunicator of mpi4py that holds this rank, not {comm!r}")
    _wait(comm.Ibarrier().Test)
    return comm.Dup()


def gather(comm: Any, value: object) -> list[Any]:
    """For rank 0, the values of all ranks. Those that come early leave their cores to the others."""
    _wait(comm.Ibarrier().Test)
    return comm.gather(value) or []


def give_up(reason: str) -> None:
    """End the job from a rank that cannot tell the others."""
    with suppress(OSError):
        print(f"hopsfarm: error: {reason}; what was saved before is intact", file=sys.stderr, flush=True)
    abort(1)


def abort(status: int) -> None:
    """End every rank at once."""
    from mpi4py import MPI

    MPI.COMM_WORLD.Abort(status)


def _wait(attempt: Callable[[], Any], timeout: float = math.inf, longest: float = _LONGEST_PAUSE) -> Any:
    """The first answer that is true, asking less often the longer it takes."""
    start = time.monotonic()
    while not (answer := attempt()) and (waited := time.monotonic() - start) < timeout:
        time.sleep(min(max(waited / 4, _SHORTEST_PAUSE), longest))
    return answer


def _pieces(parts: list[memoryview]) -> list[memoryview]:
    return [part[at : at + _LARGEST_CALL] for part in parts for at in range(0, len(part), _LARGEST_CALL)]


class _Arrival(NamedTuple):
    source: int
    tag: int
    payload: memoryview
    request: Any


class _Post:
    """Sends and receives in flight. A long message moves only while both of its ends call MPI."""

    def __init__(self, comm: Any) -> None:
        from mpi4py import MPI

        self._comm = comm
        self._status = MPI.Status()
        self._sends: list[tuple[Any, object]] = []  # MPI reads each buffer until its request is done
        self._arrivals: list[_Arrival] = []

    def send(self, rank: int, payload: bytes, tag: int = _MESSAGE) -> None:
        self.keep(self._comm.Isend(payload, rank, tag), payload)

    def keep(self, request: Any, payload: object) -> None:
        if not request.Test():
            self._sends.append((request, payload))

    def all_sent(self) -> bool:
        self._sends = [send for send in self._sends if not send[0].Test()]
        return not self._sends

    def collect(self) -> _Arrival | None:
        if message := self._comm.Improbe(status=self._status):
            payload = np.empty(self._status.Get_count(), np.uint8).data  # no pass to fill it with zeros
            source, tag = self._status.Get_source(), self._status.Get_tag()
            self._arrivals.append(_Arrival(source, tag, payload, message.Irecv(payload)))
        else:
            self.all_sent()
        unfinished = set()
        for place, arrival in enumerate(self._arrivals):
            if arrival.source not in unfinished and arrival.request.Test():
                return self._arrivals.pop(place)
            unfinished.add(arrival.source)
        return None


class MpiCrew:
    def __init__(self, comm: Any) -> None:
        self.comm = comm
        self.size: int = comm.size
        self._post = _Post(comm)

    def send(self, rank: int, message: object) -> None:
        self._post.send(rank, pickled(message))

    def broadcast(self, message: object) -> None:
        parts = take_apart(message)
        lengths = [len(part) for part in parts]
        direct = sum(lengths) <= _LARGEST_DIRECT
        payload = pickle.dumps(message if direct else lengths)
        for rank in range(1, self.size):
            self._post.send(rank, payload, _MESSAGE if direct else _BROADCAST)
        for piece in [] if direct else _pieces(parts):
            self._post.keep(self.comm.Ibcast(piece), piece)

    def receive(self, timeout: float) -> tuple[int, Any] | None:
        arrival = _wait(self._post.collect, timeout)
        return (arrival.source, pickle.loads(arrival.payload)) if arrival else None

    def dismiss(self, outcome: Dismiss, patience: float) -> bool:
        """Whether every rank has left within `patience` seconds, with no message still in flight."""
        self.broadcast(outcome)
        end, present = time.monotonic() + patience, self.size - 1
        _wait(self._post.all_sent, min(patience, _LONGEST_BROADCAST), _SHORTEST_PAUSE)
        while present and (received := self.receive(max(end - time.monotonic(), 0))):
            present -= isinstance(received[1], Goodbye)
        return not present and _wait(self._post.all_sent, end - time.monotonic())


class MpiLink:
    def __init__(self, comm: Any) -> None:
        self.comm = comm
        self._post = _Post(comm)

    def send(self, message: object) -> None:
        self._post.send(0, pickled(message))

    def receive(self, timeout: float) -> Any:
        if not (arrival := _wait(self._post.collect, timeout)):
            return None
        if arrival.tag == _MESSAGE:
            return pickle.loads(arrival.payload)
        parts = [memoryview(bytearray(length)) for length in pickle.loads(arrival.payload)]
        for piece in _pieces(parts):
            _wait(self.comm.Ibcast(piece).Test, longest=_SHORTEST_PAUSE)
        return put_together(parts)

    def leave(self) -> None:
        self.send(Goodbye())
        _wait(self._post.all_sent)
