"""The workers of this machine.

Each is a process with pipes of its own, so that a crash or a hang costs one record.
"""

import contextlib
import math
import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from mobiwave.batch.process import WorkerProcess
from mobiwave.batch.request import RecordResult, Request, Result

ATTEMPTS = 2
"""A worker may have been killed from outside, so its record gets a second chance."""


class LocalWorkers:
    """Each request is seen through by a thread, which borrows an idle process or starts one."""

    def __init__(self, count: int | None = None) -> None:
        self._count = count or usable_cores()
        self._threads = ThreadPoolExecutor(self._count)
        self._lock = threading.Lock()
        self._idle: list[WorkerProcess] = []
        self._busy: set[WorkerProcess] = set()
        self._closed = False

    def count(self) -> int:
        return self._count

    def submit(self, request: Request) -> Callable[[], Result]:
        return self._threads.submit(self.run, request).result

    def run(self, request: Request) -> Result:
        """See a request through in the caller's own thread."""
        for _ in range(ATTEMPTS):
            process = self._borrow()
            try:
                result = process.ask(request)
            finally:
                self._give_back(process)
            if result is not None:
                return result
        return RecordResult(error=f"its worker died twice ({process.cause_of_death()})")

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
