"""A task with a closed-form mean and no physics, which can be told to hang, fail or keep a log."""

import json
import os
import platform
import time
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np

from hopsfarm.errors import TrajectoryError
from hopsfarm.farm.durable import Built, Plan
from hopsfarm.farm.machine import launch
from hopsfarm.results.ledger import Goal
from hopsfarm.sharing import shared
from hopsfarm.task import DRAW, Sample, Scalar, Signal
from hopsfarm.units import HBAR

CARRIER, SHIFT, WIDTH = 12_000.0, 150.0, 100.0  # cm⁻¹: a Gaussian line at CARRIER + SHIFT
TIME = np.arange(65) * 4.0
T2 = np.array([100.0, 200.0])
MEAN = np.exp(-1j * SHIFT * TIME / HBAR - (WIDTH * TIME / HBAR) ** 2 / 2)
PHYSICS = ("seed", "width", "kets", "ranked")


@dataclass(frozen=True)
class FakeJob:
    trajectories: int = 300
    seed: int = 1
    width: float = WIDTH
    kets: int = 5
    ranked: bool = False
    target_error: float | None = None
    keep_responses: bool = False
    # The rest changes no trajectory.
    seconds: float = 0.0  # that a trajectory sleeps
    busy_seconds: float = 0.0  # that it computes
    log: str | None = None  # a folder; each process adds a line to `warm_up`, `rank`, `run` and `hang`
    hang_from: int | None = None  # trajectories from this one on last until `log`/release exists
    hang_in_warm_up: bool = False
    stuck_warm_up: int = 0  # which process, in the order in which they begin it, never ends its warm-up
    ballast: int = 0  # numbers that it carries; its warm-up derives as many more
    workers_warm_up_late: bool = False  # until `log`/release exists
    gather: int = 0  # processes that must have begun a trajectory before any ends
    fail_at: int | None = None
    failure: str = "bug"  # or "diverged", or "nan"
    fail_on_workers: bool = False  # and not on rank 0

    signals = (
        Signal("absorption", TIME, CARRIER, "dipole^2"),
        Signal("fluorescence", TIME, CARRIER, "dipole^4", t2=T2),
    )
    scalars = (Scalar("fluorescence", "ipr", 2, ratio=True),)
    record_type = np.dtype([("energy", "f8"), ("phase", "f8", (2,)), ("process", "i8")])

    def __post_init__(self):
        object.__setattr__(self, "numbers", np.arange(self.ballast))

    @property
    def needs_ranking(self):
        return self.ranked

    def warm_up(self):
        self._note("warm_up", "begin")
        stuck = self.stuck_warm_up and self._place_in_line() == self.stuck_warm_up
        while self.hang_in_warm_up or stuck:  # deaf, as a compiler is
            time.sleep(0.05)
        while self.workers_warm_up_late and launch().rank > 0 and not Path(self.log, "release").exists():
            time.sleep(0.05)
        if self.ballast:
            assert np.array_equal(_doubled(self)[::1001], 2 * np.arange(0, self.ballast, 1001))
            assert self.numbers[-1] == self.ballast - 1 and self.numbers.flags.writeable
            self._note("memory", f"{platform.node()}:{_file_behind(_doubled(self))}")
        self._note("warm_up", "end")

    def _place_in_line(self):
        return [process for process, step in read_log(self.log, "warm_up") if step == "begin"].index(
            os.getpid()
        ) + 1

    def draw(self, start, stop):
        draws = np.zeros(stop - start, DRAW)
        draws["index"] = np.arange(start, stop)
        draws["ket"], draws["bra"], draws["weight"] = draws["index"] * 7 % self.kets, -1, 1.0
        draws["seed"] = draws["index"] + (self.seed << 40)
        return draws

    def rank(self, ket, poll):
        self._note("rank", ket)
        return np.array([ket, ket + 1])

    def run(self, draw, ranking, poll):
        index = int(draw["index"])
        self._note("run", index)
        self._take_time(index, poll)
        if self.ranked:
            assert ranking.tolist() == [draw["ket"], draw["ket"] + 1]
        random = np.random.default_rng(int(draw["seed"]))
        energy, scale = random.normal(SHIFT, self.width), random.uniform(0.5, 1.5)
        response = np.exp(-1j * energy * TIME / HBAR)
        if index == self.fail_at or (self.fail_on_workers and launch().rank > 0):
            if self.failure != "nan":
                raise TrajectoryError("lower hops.dt") if self.failure == "diverged" else KeyError("a bug")
            response[-1] = np.nan
        return Sample(
            {"absorption": response, "fluorescence": np.outer([scale, 0.5], response)},
            {"ipr": np.array([[2 * scale, scale], [scale, 1.0]])},
            {"energy": energy, "phase": np.array([0.0, scale]), "process": os.getpid()},
        )

    def _take_time(self, index, poll):
        if self.seconds:
            time.sleep(self.seconds)
        end = time.thread_time() + self.busy_seconds
        while time.thread_time() < end:
            pass
        while self.gather and len({process for process, _ in read_log(self.log, "run")}) < self.gather:
            poll()
            time.sleep(0.02)
        if self.hang_from is not None and index >= self.hang_from:
            self._note("hang", index)
            while not Path(self.log, "release").exists():
                poll()
                time.sleep(0.01)

    def _note(self, event, detail):
        if self.log:
            with Path(self.log, event).open("a") as log:
                log.write(f"{os.getpid()} {detail}\n")

    def plan(self):
        document = {key: getattr(self, key) for key in PHYSICS}
        return Plan(
            document=document,
            tables={"energies": np.arange(3.0)},
            seed=self.seed,
            goal=Goal(self.trajectories, self.target_error),
            choose_settings=lambda: {"dt": 2.0},
            build=lambda settings: Built(self, [f"dt = {settings['dt']} fs"]),
            differences=lambda stored: differences(stored, document),
            keep_responses=self.keep_responses,
        )

    def write(self, path, **changes):
        path.write_text(json.dumps(asdict(replace(self, **changes))))
        return path


@shared
def _doubled(job):
    job._note("derived", job.ballast)
    return 2 * job.numbers


def _file_behind(array):
    """The inode from which its memory is mapped, or 0 for a process's own."""
    for line in Path("/proc/self/maps").read_text().splitlines():
        span, _, _, _, inode, *_ = line.split()
        start, end = (int(address, 16) for address in span.split("-"))
        if start <= array.ctypes.data < end:
            return inode


def differences(stored, document, ignore=()):
    return [key for key in PHYSICS if stored[key] != document[key] and key not in ignore]


def read_log(folder, event):
    """(process, detail) of each whole line."""
    path = Path(folder, event)
    lines = path.read_text().split("\n")[:-1] if path.exists() else []
    return [(int(process), detail) for process, detail in map(str.split, lines)]


def plan_from_file(path, overrides):
    return FakeJob(**json.loads(Path(path).read_text())).plan()
