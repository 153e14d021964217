"""A worker: it carries out orders, and listens to the coordinator even in the middle of one."""

import pickle
import platform
from collections import deque
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from hopsfarm.farm import messages
from hopsfarm.farm.compute import Abandon, Computer, reportable
from hopsfarm.farm.machine import cpu_type
from hopsfarm.farm.recorder import write_together
from hopsfarm.farm.stopping import caught_signal, in_background
from hopsfarm.results.layout import Layout
from hopsfarm.task import Task

_IDLE_WAIT = 0.05  # s between looks at the signals


def serve(link: messages.Link) -> messages.Dismiss:
    """Work on one task after another, until dismissed."""
    while True:
        message = link.receive(10 * _IDLE_WAIT)
        if isinstance(message, messages.Dismiss):
            return message
        if isinstance(message, messages.Begin):
            worker = _Worker(link, message)
            del message  # it holds a second copy of the task
            with suppress(Abandon):
                worker.work()


class _Worker:
    def __init__(self, link: messages.Link, begin: messages.Begin) -> None:
        self._link = link
        self._pickled = [begin.task]
        self._record_type = begin.record_type
        self._holds_records = begin.hold_records
        self._held: list[np.ndarray] = []
        self._counted = 0  # of `_held`, for the next collective write
        self._orders: deque[messages.Order] = deque()
        self._may_warm_up = False
        self._passed_on_signal = False
        link.send(messages.Hello(begin.session, platform.node(), cpu_type()))

    def work(self) -> None:
        """Ends only by Abandon."""
        try:
            task: Task = pickle.loads(self._pickled.pop())
            computer = Computer(task, Layout(task.signals, task.scalars), self._record_type, self._attend)
            with threadpool_limits(1):
                self._warm_up(task)
                while True:
                    self._attend(0 if self._orders else _IDLE_WAIT)
                    if self._orders:
                        self._report(computer.carry_out(self._orders.popleft()))
        except Exception as error:
            self._link.send(messages.Failed(reportable(error)))
        while True:
            self._attend(_IDLE_WAIT)

    def _warm_up(self, task: Task) -> None:
        while not self._may_warm_up:
            self._attend(_IDLE_WAIT)
        warming: Future[None] = in_background(task.warm_up)
        while not warming.done():
            self._attend(_IDLE_WAIT / 5)
        warming.result()
        self._link.send(messages.Ready())

    def _report(self, done: messages.Done) -> None:
        if self._holds_records and done.records is not None:
            self._held.append(done.records)
            done = replace(done, records=None)
        self._link.send(done)

    def _attend(self, timeout: float = 0) -> None:
        if not self._passed_on_signal and (name := caught_signal()):
            self._passed_on_signal = True
            self._link.send(messages.Signalled(name))
        while (message := self._link.receive(timeout)) is not None:
            timeout = 0
            self._obey(message)

    def _obey(self, message: object) -> None:
        match message:
            case messages.Batch() | messages.Rank():
                self._orders.append(message)
            case messages.WarmUp():
                self._may_warm_up = True
            case messages.CountRecords():
                self._counted = len(self._held)
                self._link.send(messages.HeldRecords(message.round, sum(map(len, self._held))))
            case messages.WriteRecords():
                write_together(message, self._take(self._counted), self._link.comm)
            case messages.SendRecords():
                rows = self._take(len(self._held))
                self._link.send(messages.HeldRecords(message.round, len(rows), rows))
            case messages.End():
                raise Abandon

    def _take(self, batches: int) -> np.ndarray:
        taken, self._held = self._held[:batches], self._held[batches:]
        return np.concatenate([np.empty(0, self._record_type), *taken])
