"""What the coordinator and its workers say to each other, and the two ends of a transport."""

import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from hopsfarm.errors import HopsfarmError, InputError
from hopsfarm.farm.parcel import Address
from hopsfarm.results.moments import Moments
from hopsfarm.results.storage import RecordFile

# How long a silent rank is waited for.


class Patience(NamedTuple):
    """In seconds, all from one number."""

    longest: float  # before the job is given up: for rank 0, or for a collective write

    @classmethod
    def of_user(cls) -> "Patience":
        text = os.environ.get("HOPSFARM_TIMEOUT") or "600"
        try:
            if 1 <= float(text) < math.inf:
                return cls(float(text))
        except ValueError:
            pass
        raise InputError(f"HOPSFARM_TIMEOUT must be a number of seconds from 1 up, not {text!r}")

    @property
    def compiler(self) -> float:
        """Before another rank compiles too. That costs little, so this is not much over the usual time."""
        return 0.15 * self.longest

    @property
    def worker(self) -> float:
        """For an answer that the run can do without."""
        return max(0.05 * self.longest, 5.0)


class Crew(Protocol):
    """The coordinator's end. It is rank 0, and the workers are 1 to `size` − 1.

    Messages between two ranks keep their order, and no call waits for a slow worker.
    """

    size: int
    comm: Any  # the MPI communicator, or None

    def send(self, rank: int, message: object) -> None: ...

    def broadcast(self, message: object) -> None: ...

    def receive(self, timeout: float) -> tuple[int, Any] | None: ...


class Link(Protocol):
    """A worker's end."""

    comm: Any

    def send(self, message: object) -> None: ...

    def receive(self, timeout: float) -> Any: ...


# From the coordinator.


@dataclass(frozen=True)
class Probe:
    """Say whether you could write this output's records, in the folder where rank 0 holds its lock."""

    output: Path
    owner: str


@dataclass(frozen=True)
class Begin:
    session: int  # MPI ranks serve one task after another
    module: str  # of the task, to import while waiting for a large one
    task: list[bytearray] | None  # a small one; still pickled, so that a worker can report why it fails
    record_type: np.dtype | None  # None keeps no records
    hold_records: bool  # for a collective write, instead of sending them with each batch
    patience: Patience


@dataclass(frozen=True)
class Notice:
    """Of a large task. Without an address on its own host, a worker fetches it from rank 0."""

    parcel: int
    lengths: list[int]
    address: Address | None


@dataclass(frozen=True)
class WarmUp:
    """It is this worker's turn to compile or load the kernels."""

    notice: Notice | None


@dataclass(frozen=True)
class Piece:
    data: bytes


@dataclass(frozen=True)
class Batch:
    """The trajectories below one node of the reduction tree. The worker draws them."""

    start: int
    size: int
    rankings: dict[int, np.ndarray]
    recorded: bool

    @property
    def key(self) -> tuple[str, int]:
        return "batch", self.start

    def __len__(self) -> int:
        return self.size


@dataclass(frozen=True)
class Rank:
    kets: list[int]

    @property
    def key(self) -> tuple[str, int]:
        return "rank", self.kets[0]

    def __len__(self) -> int:
        return len(self.kets)


Order = Batch | Rank


@dataclass(frozen=True)
class CountRecords:
    """Set the held records aside for a collective write, and say how many they are."""

    round: int


@dataclass(frozen=True)
class WriteRecords:
    target: RecordFile
    offset: int
    total: int


@dataclass(frozen=True)
class SendRecords:
    round: int


class End:
    """Drop this task, with any work on it."""


@dataclass(frozen=True)
class Dismiss:
    """No more tasks will come. Every rank returns `value`, or raises `error`."""

    value: Any
    error: BaseException | None


# From a worker.


@dataclass(frozen=True)
class Hello:
    session: int
    host: str
    cpu: str


@dataclass(frozen=True)
class Probed:
    owner: str
    obstacle: str | None


@dataclass(frozen=True)
class Fetch:
    parcel: int
    start: int


@dataclass(frozen=True)
class Ready:
    """The kernels are loaded."""

    notice: Notice | None = None  # with the address of this worker's copy


class Ping:
    """Rank 0 sends it back, if it is still there."""


@dataclass(frozen=True)
class Done:
    key: tuple[str, int]
    wall_time: float
    cpu_time: float
    node: Moments | None = None  # of a Batch
    records: np.ndarray | None = None
    rankings: dict[int, np.ndarray] | None = None  # of a Rank
    held: bool = False  # whether the worker keeps the records for a collective write


@dataclass(frozen=True)
class HeldRecords:
    """The answer to CountRecords, or with `rows` to SendRecords."""

    round: int
    count: int
    rows: np.ndarray | None = None


@dataclass(frozen=True)
class Signalled:
    name: str


@dataclass(frozen=True)
class Failed:
    error: HopsfarmError


class Goodbye:
    """The last message of a dismissed rank."""
