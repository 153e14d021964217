"""The scheduling rules, on a clock of the test's own."""

import numpy as np
import pytest

from hopsfarm.farm.machine import launch
from hopsfarm.farm.messages import Done
from hopsfarm.farm.schedule import Schedule
from hopsfarm.farm.warmup import WarmUpQueue
from hopsfarm.results.layout import Layout
from hopsfarm.results.ledger import Goal, Ledger
from hopsfarm.results.moments import Moments
from tests.farm.fake import FakeJob


def scheduled(trajectories, processes):
    ledger = Ledger(Layout(FakeJob.signals[:1], ()), Goal(trajectories))
    return ledger, Schedule(FakeJob(), ledger, processes, 2**16)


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
