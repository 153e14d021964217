"""The scheduling rules, on a clock of the test's own."""

import math

import numpy as np
import pytest

from hopsfarm.farm.coordinator import WarmUpQueue
from hopsfarm.farm.machine import launch
from hopsfarm.farm.messages import Done
from hopsfarm.farm.schedule import Schedule
from hopsfarm.results.layout import Layout
from hopsfarm.results.ledger import Goal, Ledger
from hopsfarm.results.moments import Moments
from hopsfarm.task import Series
from tests.farm.fake import FakeJob


class AsIfMaps(Layout):
    node_bytes = 6_553_600  # of 64 × 64 × 5 times


def scheduled(trajectories, processes):
    ledger = Ledger(Layout(FakeJob.signals[:1], ()), Goal(trajectories))
    return ledger, Schedule(FakeJob(), ledger, processes, 2**16)


def scheduled_maps(goal, end=math.inf):
    ledger = Ledger(AsIfMaps((), (Series("x", (1,), "", judged="absolute"),)), goal)
    return ledger, Schedule(FakeJob(), ledger, 512, 2**16, end=end)


def of_unit_variance(order):
    """At 0.1 s a trajectory."""
    node = Moments(len(order), np.zeros(1), np.full(1, float(len(order))))
    return Done(order.key, 0.1 * len(order), 0.0, node)


def batch_seconds(ledger, schedule, until=math.inf):
    """Of each batch, on a clock that 512 workers share."""
    seconds = []
    while not ledger.complete and (now := 0.1 * ledger.count / 512) < until:
        done = of_unit_variance(schedule.next_order(1, now))
        schedule.settle(done)
        seconds.append(done.wall_time)
    return np.array(seconds)


def finished(order, ledger, seconds_each):
    zeros = np.zeros(ledger.layout.width)
    return Done(order.key, len(order) * seconds_each, 0.0, Moments(len(order), zeros, zeros))


def test_batches_grow_for_quick_trajectories_and_shrink_at_the_end():
    ledger, schedule = scheduled(3_000_000, 512)
    sizes = []
    while order := schedule.next_order(1, 0.0):
        sizes.append(len(order))
        schedule.settle(finished(order, ledger, 0.001))
    assert sum(sizes) == ledger.count == 3_000_000
    assert sizes[0] == 1
    assert (
        1000 <= max(sizes) <= 4000
    )  # seconds of work, so that 512 workers report a few hundred times a second
    assert max(sizes[-512:]) <= max(sizes) / 4


def test_slow_trajectories_go_one_at_a_time_and_are_not_hoarded():
    ledger, schedule = scheduled(10_000, 8)
    for _ in range(200):
        order = schedule.next_order(1, 0.0)
        assert len(order) == 1
        schedule.settle(finished(order, ledger, 60.0))
    assert not schedule.prefetching


def test_behind_a_stuck_worker_memory_stays_small_and_its_batch_is_counted_once():
    ledger, schedule = scheduled(1_000_000, 4)
    stuck = schedule.next_order(1, 0.0)
    while order := schedule.next_order(2, 0.0):
        schedule.settle(finished(order, ledger, 0.001))
    assert ledger.count == 0
    assert len(ledger.state().ahead) < 32 * np.log2(1_000_000)
    assert schedule.next_order(1, 100.0) is None
    assert schedule.next_order(2, 100.0) is stuck
    assert [schedule.settle(finished(stuck, ledger, 0.001)) for _ in range(2)] == [True, False]
    assert ledger.count == 1_000_000


@pytest.mark.parametrize(
    "goal, end",
    [(Goal(10**6), math.inf), (Goal(10**9, target_error=1e-3), math.inf), (Goal(10**9), 200.0)],
    ids=["count", "target", "time"],
)
def test_batches_of_maps_are_long_but_short_before_an_end_that_is_foreseen(goal, end):
    seconds = batch_seconds(*scheduled_maps(goal, end), until=end)
    assert 195 <= seconds.sum() / 512 <= 203  # 10⁶ trajectories reach that target, in about that time
    assert len(seconds) * AsIfMaps.node_bytes / 200 < 2.5e8  # bytes a second
    assert 12 < seconds.max() <= 30
    assert seconds[-256:].max() < 5


def test_maps_behind_a_stuck_worker_fill_neither_the_memory_nor_the_checkpoint():
    ledger, schedule = scheduled_maps(Goal(10**7))
    stuck = schedule.next_order(1, 0.0)
    while (order := schedule.next_order(2, 0.0)) is not stuck:
        schedule.settle(of_unit_variance(order))
    assert schedule.next_order(3, 0.0) is None
    assert 2**31 < ledger.bytes_ahead <= 2**31 + AsIfMaps.node_bytes

    state = ledger.state()
    assert 0 < len(state.ahead) * AsIfMaps.node_bytes <= 2**27
    resumed, _ = scheduled_maps(ledger.goal)
    resumed.restore(ledger.estimate(), state)
    assert sum(map(len, resumed.missing())) == 10**7 - resumed.finished < 10**7

    assert schedule.next_order(3, 1000.0) is stuck  # the second worker is stuck too
    finished_by_then = ledger.finished
    schedule.settle(of_unit_variance(stuck))
    assert ledger.count == finished_by_then + 1 == schedule.next_order(3, 1000.0).start


def test_one_rank_of_each_cpu_type_warms_up_first_and_then_one_of_each_host():
    turns = WarmUpQueue()
    places = [("a", "zen"), ("a", "zen"), ("b", "zen"), ("b", "zen"), ("c", "xeon"), ("c", "xeon")]
    assert [turns.arrive(rank, *place) for rank, place in enumerate(places)] == [[0], [], [], [], [4], []]
    assert [turns.finish(rank) for rank in (0, 2, 4)] == [[1, 2], [3], [5]]
    assert turns.arrive(6, "b", "zen") == [6]


@pytest.mark.parametrize(
    ("variables", "size"),
    [
        ({"SLURM_NTASKS": "512", "SLURM_PROCID": "0"}, None),  # a batch script, with no srun
        ({"SLURM_STEP_NUM_TASKS": "512"}, 512),
        ({"SLURM_STEP_NUM_TASKS": "4", "SLURM_PTY_PORT": "1"}, None),  # an interactive shell
        ({"SLURM_STEP_NUM_TASKS": "4", "OMPI_COMM_WORLD_SIZE": "512"}, 512),  # mpirun on four nodes
        ({"SLURM_STEP_NUM_TASKS": "4", "PMI_SIZE": "512", "MPI_LOCALNRANKS": "128"}, 512),  # MPICH's
        ({"SLURM_STEP_NUM_TASKS": "4", "SLURM_PTY_PORT": "1", "PMI_SIZE": "4"}, None),  # the shell's own
        ({"SLURM_STEP_NUM_TASKS": "8", "PMI_SIZE": "1"}, 8),  # left from the step in which srun was typed
    ],
)
def test_the_launcher_is_told_from_its_variables(variables, size, monkeypatch):
    monkeypatch.setattr("os.environ", variables)
    assert getattr(launch(), "size", None) == size
