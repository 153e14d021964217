"""The contract between whatever computes trajectories and whatever farms and stores them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Protocol

import numpy as np

# Called every few tens of milliseconds of work. It may serve messages, or raise to abandon the work.
Poll = Callable[[], None]

# `ket` and `bra` are cluster numbers from 0; `bra` is -1 where it follows from the ket.
DRAW = np.dtype([("index", "i8"), ("ket", "i8"), ("bra", "i8"), ("seed", "u8"), ("weight", "f8")])

# The series BIAS + name is the mean's excess over a finer calculation, and PROBED the share that ran one.
# A group that is probed by itself has its own share, as BIAS + group + "/probed".
BIAS, PROBED = "bias/", "bias/probed"
# What a stand-in for the bath changes of the sites' populations: against the real bath at an early time,
# equilibrium at late ones, and a finer stand-in. Each is followed by the name of a signal or series.
EARLY, RELAXED, FINER = "bias/early/", "bias/relaxed/", "bias/stand_in/"

# Whether a rare trajectory can be huge: never, perhaps, or as a pilot has seen.
Tails = Literal["light", "watched", "heavy"]
HEAVY_TAILS_MARGIN = 3  # by which the error bar of a run that lacks its huge trajectories can be too small
FEWEST_FOR_TARGET = 128  # trajectories; an error bar from fewer is too uncertain to stop on


@dataclass(frozen=True, eq=False)
class Signal:
    """A response in time, which gets a spectrum and a group of its name in the result."""

    name: str
    time: np.ndarray  # (T,) fs, evenly spaced from 0
    carrier: float  # cm⁻¹
    units: str  # of the response
    t2: np.ndarray | None = None  # (K,) fs; gives the response a leading axis
    window: Literal["cosine", "none"] = "cosine"
    resolution: float | None = None  # cm⁻¹
    tails: Tails = "light"
    divisor: str | None = None  # a Series of one number; the response is then the ratio of the two means

    @property
    def is_part(self) -> bool:
        """Whether its name is a path within another signal. A part may be dark, so no target heeds it."""
        return "/" in self.name


@dataclass(frozen=True)
class Scalar:
    """Real numbers that are averaged beside a signal, and stored as `name` and `name_error`.

    With `ratio`, a trajectory gives (2, size), and the result is mean(first) / mean(second).
    """

    signal: str
    name: str
    size: int
    ratio: bool = False


class Coordinate(NamedTuple):
    values: np.ndarray
    units: str


@dataclass(frozen=True, eq=False)
class Series:
    """An array that is averaged as it is, and gets no spectrum: populations, or a map over two times.

    It is stored as the datasets `name` and `name_error`. The name is a path, whose first part is the group
    that holds its `coordinates` and `attributes`. Series of one group may share those.
    """

    name: str
    shape: tuple[int, ...]
    units: str
    coordinates: Mapping[str, Coordinate] = field(default_factory=dict)
    attributes: Mapping[str, float | str] = field(default_factory=dict)
    is_complex: bool = False
    # What `target_error` bounds: nothing, the error itself, or that over the peak of the last two axes.
    judged: Literal["no", "absolute", "relative"] = "no"
    tails: Tails = "light"  # heeded only if it is judged
    # A Series of one number. This is then the ratio of the two means, each taken before any division.
    divisor: str | None = None


@dataclass(frozen=True, eq=False)
class Sample:
    """One trajectory. Its weight is already in `responses`, so the result is their plain mean."""

    responses: Mapping[str, np.ndarray]  # by signal name: ((K,) T) complex
    scalars: Mapping[str, np.ndarray]  # by the name of a Scalar or a Series
    record: Mapping[str, float | np.ndarray]  # by the fields of `Task.record_type`
    expense: float = 1.0  # its counted cost over the mean, where a short trial would miss rare, dear ones


class Task(Protocol):
    """Work for the farm. It is pickled once for every worker, and `run` depends on its arguments alone."""

    @property
    def signals(self) -> tuple[Signal, ...]: ...

    @property
    def scalars(self) -> tuple[Scalar | Series, ...]: ...

    @property
    def record_type(self) -> np.dtype:
        """What is kept of each trajectory, beside its draw and CPU time."""

    @property
    def needs_ranking(self) -> bool:
        """Whether `run` needs the result of `rank` for its ket."""

    def warm_up(self) -> None:
        """Compile the kernels, or load them from the cache."""

    def draw(self, start: int, stop: int) -> np.ndarray:
        """Trajectories `start` to `stop` - 1, as an array of DRAW."""

    def rank(self, ket: int, poll: Poll) -> np.ndarray:
        """Sites for the bra of a ket cluster, strongest first. Costly: computed once and stored."""

    def run(self, draw: np.void, ranking: np.ndarray | None, poll: Poll) -> Sample: ...
