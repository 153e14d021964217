"""Rank 0's costs, and the efficiency that follows from them. benchmarks/farm.py uses both halves.

Run on two ranks, this file measures the real coordinator against a worker that answers at once.
`efficiency` plays a whole job through the real schedule on a simulated clock, and charges those costs.
It knows nothing of a cluster's network, file system or time to launch.
"""

import heapq
import itertools
import json
import os
import sys
import threading
import time
from collections import deque
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

from hopsfarm.api import plan_job
from hopsfarm.farm.compute import Computer
from hopsfarm.farm.coordinator import LARGEST_BATCH
from hopsfarm.farm.durable import MOST_RECORDED, Options, run_to_file
from hopsfarm.farm.messages import Done
from hopsfarm.farm.progress import Watcher
from hopsfarm.farm.schedule import Schedule
from hopsfarm.farm.stopping import Deadline
from hopsfarm.farm.team import lead
from hopsfarm.results.file import load_checkpoint, save
from hopsfarm.results.layout import Layout
from hopsfarm.results.ledger import Goal, Ledger
from hopsfarm.results.moments import Moments
from hopsfarm.task import Signal

JOB_SECONDS = 600.0
SPREAD = 0.1  # of a batch's duration


class Costs(NamedTuple):
    """Seconds of rank 0."""

    batch: float
    trajectory: float  # that has a record
    checkpoint: float
    node: float  # in a checkpoint, for each batch that waits behind a gap


def answer_at_once(computer, batch):
    ones = np.ones(computer._layout.width)
    records = np.zeros(len(batch), computer._record_type)
    return Done(batch.key, 0.0, 0.0, Moments(len(batch), ones, ones), records)


def cost_of_a_batch(plan, size, batches):
    """CPU time from the first batch to the last, with the polling and the wait for the disk."""
    clock, waited, settle, fsync = [], [0.0], Schedule.settle, os.fsync

    def timed(schedule, done):
        clock.append(time.thread_time() + waited[0])
        return settle(schedule, done)

    def timed_fsync(descriptor):
        began = time.perf_counter() - time.thread_time()
        fsync(descriptor)
        if threading.current_thread() is threading.main_thread():
            waited[0] += time.perf_counter() - time.thread_time() - began

    with (
        patch("hopsfarm.farm.coordinator.LARGEST_BATCH", size),
        patch.object(Schedule, "settle", timed),
        patch("os.fsync", timed_fsync),
    ):
        plan = replace(plan, goal=Goal(size * batches))
        run_to_file(plan, Path("probe.h5"), Deadline(), Watcher(), Options(overwrite=True))
    return (clock[-1] - clock[0]) / batches


def cost_of_a_checkpoint(nodes):
    result, state = load_checkpoint(Path("probe.h5"))
    began = time.perf_counter()
    save(
        Path("probe.h5"), result, result, state._replace(ahead=dict.fromkeys(range(nodes), state.counted[0]))
    )
    return time.perf_counter() - began


def measure(job):
    plan = plan_job(job, [])
    small, large = cost_of_a_batch(plan, 1, 3000), cost_of_a_batch(plan, 2048, 2000)
    empty, full = cost_of_a_checkpoint(0), cost_of_a_checkpoint(1000)
    print(json.dumps(Costs(small, (large - small) / 2047, empty, (full - empty) / 1000)._asdict()))


def efficiency(costs, ranks, seconds_each, start_up, recorded=MOST_RECORDED):
    """The share of all ranks' time, rank 0's and the start-up included, that goes into trajectories."""
    total = round(JOB_SECONDS * ranks / seconds_each)
    ledger = Ledger(Layout((Signal("absorption", np.arange(2.0), 0.0, "1"),), ()), Goal(total))
    task = SimpleNamespace(needs_ranking=False)
    schedule, random = Schedule(task, ledger, ranks, LARGEST_BATCH, recorded), np.random.default_rng(0)
    zeros, tie = np.zeros(ledger.layout.width), itertools.count()
    now, next_checkpoint = start_up, Options.checkpoint_every
    load, free_at, replies, idle = [0] * ranks, [0.0] * ranks, [], deque(range(1, ranks))

    def give_order(rank):
        if not (order := schedule.next_order(rank, now)):
            return False
        seconds = len(order) * seconds_each * random.uniform(1 - SPREAD, 1 + SPREAD)
        free_at[rank] = max(free_at[rank], now) + seconds
        done = Done(order.key, seconds, 0.0, Moments(len(order), zeros, zeros))
        heapq.heappush(replies, (free_at[rank], next(tie), rank, done))
        load[rank] += 1
        return True

    while not ledger.complete:
        while idle and give_order(idle[0]):
            idle.popleft()
        arrival, _, rank, done = heapq.heappop(replies)
        now = max(now, arrival) + costs.batch + costs.trajectory * done.node.size * (done.key[1] < recorded)
        schedule.settle(done)
        load[rank] -= 1
        while load[rank] < (2 if schedule.prefetching and not idle else 1) and give_order(rank):
            pass
        if load[rank] == 0:
            idle.append(rank)
        if now >= next_checkpoint:
            now += costs.checkpoint + costs.node * len(ledger.state().ahead)
            next_checkpoint = now + Options.checkpoint_every
    return JOB_SECONDS / (now + costs.checkpoint)


if __name__ == "__main__":
    only_coordinating = patch("hopsfarm.farm.coordinator.MOST_FOR_COMPUTING", 0)
    with only_coordinating, patch.object(Computer, "carry_out", answer_at_once):
        lead(lambda: measure(sys.argv[1]))
