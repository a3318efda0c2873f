"""The workers of this machine.

Each is a process with pipes of its own, so that a crash or a hang costs one record.
"""

import contextlib
import math
import os
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

from mobiwave.batch.process import WorkerProcess
from mobiwave.batch.request import RecordResult, Request, Result

ATTEMPTS = 2
"""A worker may have been killed from outside, so its record gets a second chance."""
QUICK_S = 0.1
"""A worker that answers this soon gets its next request in advance. If it had to wait for it, the
system would move it to another core, and a 10 s ECG would take a fifth longer."""


@dataclass
class _Order:
    request: Request
    outcome: Future[Result] = field(default_factory=Future)
    deaths: int = 0


class LocalWorkers:
    """Threads see the requests through. Each borrows an idle process or starts one."""

    def __init__(self, count: int | None = None) -> None:
        self._count = count or usable_cores()
        self._threads = ThreadPoolExecutor(self._count)
        self._lock = threading.Lock()
        self._waiting: deque[_Order] = deque()
        self._n_serving = 0
        self._idle: list[WorkerProcess] = []
        self._busy: set[WorkerProcess] = set()
        self._closed = False

    def count(self) -> int:
        return self._count

    def submit(self, request: Request) -> Callable[[], Result]:
        order = _Order(request)
        with self._lock:
            self._waiting.append(order)
            if self._n_serving < self._count:
                self._n_serving += 1
                self._threads.submit(self._serve)
        return order.outcome.result

    def run(self, request: Request) -> Result:
        """See a request through in the caller's own thread."""
        order = _Order(request)
        self._see_through(deque([order]))
        return order.outcome.result()

    def _serve(self) -> None:
        """Work until no order is waiting."""
        while True:
            with self._lock:
                if not self._waiting:
                    self._n_serving -= 1
                    return
                orders = deque([self._waiting.popleft()])
            self._see_through(orders)

    def _see_through(self, orders: deque[_Order]) -> None:
        """Settle the orders, and those that join them, with as many processes as that takes."""
        try:
            while orders:
                process = self._borrow()
                try:
                    while orders and not process.is_closed:
                        self._ask_first(orders, process)
                finally:
                    self._give_back(process)
        except Exception as error:
            for order in orders:
                order.outcome.set_exception(error)

    def _ask_first(self, orders: deque[_Order], process: WorkerProcess) -> None:
        """Settle the first order, unless the process dies and the order deserves another."""
        if len(orders) == 1 and process.last_wait_s < QUICK_S:
            with self._lock:
                if self._waiting:
                    orders.append(self._waiting.popleft())
        order = orders[0]
        result = process.ask(order.request, orders[1].request if len(orders) > 1 else None)
        if result is None:
            order.deaths += 1
            if order.deaths < ATTEMPTS:
                return
            result = RecordResult(error=f"its worker died twice ({process.cause_of_death()})")
        orders.popleft().outcome.set_result(result)

    def _borrow(self) -> WorkerProcess:
        with self._lock:
            if self._closed:
                raise InterruptedError("the run was stopped")
            while self._idle and not self._idle[-1].is_alive():
                self._idle.pop().close()
            process = self._idle.pop() if self._idle else WorkerProcess()
            self._busy.add(process)
            return process

    def _give_back(self, process: WorkerProcess) -> None:
        with self._lock:
            self._busy.remove(process)
            self._idle.append(process)

    def stop_idle(self) -> None:
        with self._lock:
            while self._idle:
                self._idle.pop().close()

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for process in self._busy:
                process.kill()
        self._threads.shutdown(cancel_futures=True)
        self.stop_idle()


def usable_cores() -> int:
    """The cores that this process may run on, within a container's quota."""
    cores = os.cpu_count() or 1
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    with contextlib.suppress(OSError, ValueError):  # no such file, or a quota of "max"
        quota_us, period_us = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        cores = min(cores, math.ceil(int(quota_us) / int(period_us)))
    return cores
