"""The running result: nodes arrive in any order, and join the means in the order of their indices."""

from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from hopsfarm.results.layout import Layout, Totals
from hopsfarm.results.moments import FEWEST_BLOCKS, Moments, block_size, combine, insert
from hopsfarm.results.result import Estimate
from hopsfarm.task import FEWEST_FOR_TARGET

_MOST_SAVED_AHEAD = 2**27  # bytes; a resume computes the other nodes behind a gap again


@dataclass(frozen=True)
class Goal:
    trajectories: int
    target_error: float | None = None


class State(NamedTuple):
    """What a resume needs beside the totals."""

    counted: list[Moments]  # the unmerged nodes of the trajectories in the means, from index 0 on
    ahead: dict[int, Moments]  # by first index: finished, but behind a gap
    rankings: dict[int, np.ndarray]  # by ket cluster
    unrecorded: dict[int, int]  # sizes by first index, of finished batches whose records are in no file


class Ledger:
    """The means cover trajectories 0 to `count` − 1 with no gap, so they never favour quick ones."""

    def __init__(self, layout: Layout, goal: Goal) -> None:
        self.layout = layout
        self.goal = goal
        self.count = 0
        self.cpu_time = 0.0
        self.ranking_cpu_time = 0.0
        self.rankings: dict[int, np.ndarray] = {}
        self.unrecorded: dict[int, int] = {}  # batches to compute again, for their records alone
        self.last_test: tuple[int, float] | None = None  # against the target: the count, and its error
        self._counted: list[Moments] = []
        self._ahead: dict[int, Moments] = {}
        self._blocks: list[np.ndarray] = []
        self._history: dict[int, np.ndarray] = {}
        self.complete = self._reached_goal()

    def restore(self, estimate: Estimate, state: State) -> None:
        self._counted = list(state.counted)
        totals = self.layout.totals(estimate, self._moments())
        self.count = totals.moments.size
        self.cpu_time, self.ranking_cpu_time = totals.cpu_time, totals.ranking_cpu_time
        self.rankings = dict(state.rankings)
        self._blocks = list(totals.blocks[: self.count // block_size(self.count)])
        self._history = {count: row for count, row in totals.history.items() if _is_milestone(count)}
        if self.count >= FEWEST_FOR_TARGET:
            self.last_test = self.count, self.relative_error()
        self.complete = self._reached_goal()
        self.add({i: node for i, node in state.ahead.items() if i + node.size <= self.goal.trajectories})
        self.unrecorded = {i: size for i, size in state.unrecorded.items() if self._holds(i)}

    def add(self, nodes: dict[int, Moments]) -> None:
        for start, node in nodes.items():
            insert(self._ahead, start, node)
        while not self.complete and self.count in self._ahead:
            self._append(self._ahead.pop(self.count))
            self.complete = self._reached_goal()
        if self.complete:
            self._ahead.clear()  # how far the workers overshot is a matter of timing

    @property
    def wants_work(self) -> bool:
        return not self.complete or bool(self.unrecorded)

    @property
    def finished(self) -> int:
        """Trajectories that are done, whether or not the means contain them yet."""
        return self.count + sum(node.size for node in self._ahead.values())

    @property
    def bytes_ahead(self) -> int:
        """Of the nodes that wait behind a gap."""
        return len(self._ahead) * self.layout.node_bytes

    def missing(self) -> list[range]:
        if self.complete:
            return []
        gaps, start = [], self.count
        for first, node in sorted(self._ahead.items()):
            gaps.append(range(start, first))
            start = first + node.size
        return [gap for gap in (*gaps, range(start, self.goal.trajectories)) if gap]

    def relative_error(self) -> float:
        return self.layout.relative_error(self._counted)

    def state(self, unwritten: dict[int, int] | None = None) -> State:
        largest = sorted(self._ahead.items(), key=lambda item: -item[1].size)
        ahead = dict(largest[: _MOST_SAVED_AHEAD // self.layout.node_bytes])
        return State(self._counted, ahead, self.rankings, self.unrecorded | (unwritten or {}))

    def estimate(self) -> Estimate:
        size = block_size(self.count)
        sizes, blocks = [size] * len(self._blocks), list(self._blocks)
        if self.count % size:
            remainder = reduce(combine, [node for node in self._counted if node.size < size])
            sizes.append(remainder.size)
            blocks.append(remainder.mean[: self.layout.sampled])
        rows = np.array(blocks).reshape(len(blocks), self.layout.sampled)
        totals = Totals(
            self._moments(),
            np.array(sizes, int),
            rows,
            dict(self._history),
            self.cpu_time,
            self.ranking_cpu_time,
        )
        return self.layout.estimate(totals)

    def _holds(self, index: int) -> bool:
        return index < self.count or any(0 <= index - i < node.size for i, node in self._ahead.items())

    def _moments(self) -> Moments:
        return reduce(combine, self._counted) if self._counted else self.layout.nothing()

    def _append(self, node: Moments) -> None:
        size = block_size(self.count)
        self.count += node.size
        while True:
            if node.size == size:
                self._blocks.append(node.mean[: self.layout.sampled].copy())
            if not self._counted or self._counted[-1].size != node.size:
                break
            node = combine(self._counted.pop(), node)
        self._counted.append(node)
        if len(self._blocks) == 2 * FEWEST_BLOCKS:
            self._blocks = [(a + b) / 2 for a, b in zip(self._blocks[::2], self._blocks[1::2], strict=True)]
        if _is_milestone(self.count):
            self._history[self.count] = self.layout.largest_errors(node)

    def _reached_goal(self) -> bool:
        if self.count >= self.goal.trajectories:
            return True
        # Every run passes through the end of every block, however its trajectories were batched.
        if (
            self.goal.target_error is None
            or self.count < FEWEST_FOR_TARGET
            or self.count % block_size(self.count)
        ):
            return False
        if (error := self.relative_error()) <= self.goal.target_error:
            sizes = np.full(len(self._blocks), block_size(self.count))
            error = self.layout.trusted_error(self._counted, self._blocks, sizes)
        self.last_test = self.count, error
        return error <= self.goal.target_error


def _is_milestone(count: int) -> bool:
    return count > 1 and count.bit_count() == 1
