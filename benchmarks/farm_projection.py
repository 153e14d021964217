"""Rank 0's costs, and the efficiency that follows from them. benchmarks/farm.py uses both halves.

Run on two ranks, this file measures the real coordinator against a worker that answers at once.
`project` plays a whole job through the real schedule on a simulated clock, and charges those costs.
It knows nothing of a cluster's network, file system or time to launch.
"""

import heapq
import itertools
import json
import math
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
from hopsfarm.farm.coordinator import LARGEST_BATCH, REPORTING_SHARE
from hopsfarm.farm.durable import MOST_RECORDED, Options, run_to_file
from hopsfarm.farm.messages import Done
from hopsfarm.farm.parcel import pickled
from hopsfarm.farm.progress import Watcher
from hopsfarm.farm.schedule import Schedule
from hopsfarm.farm.stopping import Deadline
from hopsfarm.farm.team import lead
from hopsfarm.farm.worker import Computer
from hopsfarm.results.file import load_checkpoint, save
from hopsfarm.results.headlines import result_warnings
from hopsfarm.results.layout import Layout
from hopsfarm.results.ledger import Goal, Ledger
from hopsfarm.results.moments import Moments
from hopsfarm.task import Series

JOB_SECONDS = 600.0
SPREAD = 0.1  # of a batch's duration


class Costs(NamedTuple):
    """Seconds of rank 0, but for the last two."""

    batch: float
    trajectory: float  # that has a record
    checkpoint: float
    node: float  # for each one in a checkpoint
    error: float  # for a report of progress, or a test against the target
    closing: float  # from the last batch until the result is saved, read again and judged
    sending: float  # of a worker, for each batch
    node_bytes: int


class Projection(NamedTuple):
    efficiency: float  # the share of all ranks' time, rank 0's included, that goes into the result
    busy: float  # the share of rank 0's time
    bytes_ahead: int  # the most that it holds behind gaps


def answer_at_once(computer, batch):
    mean, squares = np.ones((2, computer._layout.width))  # two arrays, since a pickle holds each only once
    records = np.zeros(len(batch), computer._record_type)
    return Done(batch.key, 0.0, 0.0, Moments(len(batch), mean, squares), records)


def wall_time(function, repeats=1):
    began = time.perf_counter()
    for _ in range(repeats):
        function()
    return (time.perf_counter() - began) / repeats


def cost_of_batches(plan, size, batches):
    """CPU time from the first batch to the last, with the polling and the wait for the disk.

    Then how many batches that was, since the first are smaller than `size`, and the wall time of the closing.
    """
    clock, waited, last, settle, fsync = [], [0.0], [0.0], Schedule.settle, os.fsync

    def timed(schedule, done):
        clock.append(time.thread_time() + waited[0])
        last[0] = time.perf_counter()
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
        options = Options(checkpoint_every=math.inf, overwrite=True)
        result_warnings(run_to_file(plan, Path("probe.h5"), Deadline(), Watcher(), options))
    return clock[-1] - clock[0], len(clock) - 1, time.perf_counter() - last[0]


def measure(job):
    plan = plan_job(job, [])
    settings = plan.choose_settings()
    plan, task = replace(plan, choose_settings=lambda: settings), plan.build(settings).task
    ledger = Ledger(Layout(task.signals, task.scalars), Goal(1))
    node_bytes = ledger.layout.node_bytes
    batches = 63 * (8 if node_bytes > 2**20 else 32)  # 63 blocks make the largest file
    small, few, _ = cost_of_batches(plan, 1, batches)
    large, many, closing = cost_of_batches(plan, 2048, batches)

    result, state = load_checkpoint(Path("probe.h5"))
    ledger.restore(result, state)

    def checkpoint(nodes):
        ahead = dict.fromkeys(range(nodes), state.counted[0])
        return wall_time(
            lambda: save(Path("probe.h5"), ledger.estimate(), result, state._replace(ahead=ahead))
        )

    nodes = min(1000, 2**28 // node_bytes)
    empty, full = checkpoint(0), checkpoint(nodes)
    costs = Costs(
        batch=small / few,
        trajectory=max(large - many * small / few, 0) / (2048 * batches - many),
        checkpoint=empty,
        node=max(full - empty, 0) / nodes,
        error=wall_time(
            lambda: ledger.layout.relative_error(state.counted * 2), 10
        ),  # as many as a long run has
        closing=closing,
        sending=wall_time(lambda: pickled(state.counted[0]), 10),
        node_bytes=node_bytes,
    )
    print(json.dumps(costs._asdict()))


def project(costs, ranks, seconds_each, start_up, recorded=MOST_RECORDED, to_target=False):
    """A job that ends at a count of trajectories, or at the target error that so many reach."""

    class OneNumber(Layout):
        node_bytes = costs.node_bytes  # so that it is scheduled as the job's own row

    total = round(JOB_SECONDS * ranks / seconds_each)
    goal = Goal(100 * total, total**-0.5) if to_target else Goal(total)
    ledger = Ledger(OneNumber((), (Series("x", (1,), "", judged="absolute"),)), goal)
    task = SimpleNamespace(needs_ranking=False)
    schedule, random = Schedule(task, ledger, ranks, LARGEST_BATCH, recorded), np.random.default_rng(0)
    now, next_checkpoint, next_report = start_up, Options.checkpoint_every, 0.0
    load, free_at, replies, idle = [0] * ranks, [0.0] * ranks, [], deque(range(1, ranks))
    tie, busy, most_ahead = itertools.count(), 0.0, 0

    def give_order(rank):
        if not (order := schedule.next_order(rank, now)):
            return False
        seconds = len(order) * seconds_each * random.uniform(1 - SPREAD, 1 + SPREAD)
        free_at[rank] = max(free_at[rank], now) + seconds + costs.sending
        node = Moments(len(order), np.zeros(1), np.full(1, float(len(order))))  # with a variance of 1
        heapq.heappush(replies, (free_at[rank], next(tie), rank, Done(order.key, seconds, 0.0, node)))
        load[rank] += 1
        return True

    def spend(seconds):
        nonlocal now, busy
        now, busy = now + seconds, busy + seconds

    def timed_error():
        spend(costs.error)
        return Ledger.relative_error(ledger)

    ledger.relative_error = timed_error
    while not ledger.complete:
        while idle and give_order(idle[0]):
            idle.popleft()
        arrival, _, rank, done = heapq.heappop(replies)
        now = max(now, arrival)
        spend(costs.batch + costs.trajectory * done.node.size * (done.key[1] < recorded))
        schedule.settle(done)
        most_ahead = max(most_ahead, ledger.bytes_ahead)
        load[rank] -= 1
        while load[rank] < (2 if schedule.prefetching and not idle else 1) and give_order(rank):
            pass
        if load[rank] == 0:
            idle.append(rank)
        if now >= next_report:
            spend(costs.error)
            next_report = now + max(0.5, costs.error / REPORTING_SHARE)
        if now >= next_checkpoint:
            state = ledger.state()
            spend(costs.checkpoint + costs.node * (len(state.counted) + len(state.ahead)))
            next_checkpoint = now + Options.checkpoint_every
    spend(costs.closing)
    return Projection(ledger.count * seconds_each / (ranks * now), busy / now, most_ahead)


if __name__ == "__main__":
    only_coordinating = patch("hopsfarm.farm.coordinator.MOST_FOR_COMPUTING", 0)
    with only_coordinating, patch.object(Computer, "carry_out", answer_at_once):
        lead(lambda: measure(sys.argv[1]))
