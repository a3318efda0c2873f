"""The workers of this machine.

Each is a process with pipes of its own, so that a crash or a hang costs one record.
"""

import contextlib
import logging
import math
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, cast

from mobiwave.batch import worker
from mobiwave.batch.request import RecordResult, Request, Result

if sys.platform == "linux":
    import fcntl

ATTEMPTS = 2
"""A worker may have been killed from outside, so its record gets a second chance."""
QUICK_S = 0.1
"""A worker that answers this soon gets its next request in advance. If it had to wait for it, the
system would move it to another core, and a 10 s ECG would take a fifth longer."""
START_LIMIT_S = 600.0
"""For a worker's imports and the first compile, on a slow machine. `--timeout` can raise it."""
WATCH_EVERY_S = 0.1
PIPE_BYTES = 2**20
"""A record's rows then cross in one write."""
ONE_THREAD = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
    "NUMBA_NUM_THREADS": "1",
    "POLARS_MAX_THREADS": "1",
}
KEEP_FREED_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**26)}
"""Or glibc would return each record's arrays to the system, and fault them in for the next."""
HUGE_PAGES = {"GLIBC_TUNABLES": "glibc.malloc.hugetlb=1"}
"""With those arrays on huge pages, where the system offers them, a record takes 2% less time."""

_log = logging.getLogger("mobiwave")


class WorkerProcess:
    """A subprocess that computes requests, with its own pair of pipes."""

    def __init__(self) -> None:
        self._process = _spawn()
        self._requests = cast(IO[bytes], self._process.stdin)
        self._results = cast(IO[bytes], self._process.stdout)
        if sys.platform == "linux":
            with contextlib.suppress(OSError):  # the user's quota of pipe memory is used up
                fcntl.fcntl(self._results, fcntl.F_SETPIPE_SZ, PIPE_BYTES)
        self.last_wait_s = math.inf
        """How long its last result took."""
        self._sent_ahead: Request | None = None
        self._has_started = False
        self._was_late = False
        self._deadline = math.inf
        threading.Thread(target=self._watch, daemon=True).start()

    def ask(self, request: Request, following: Request | None = None) -> Result | None:
        """Return the result, or None if the process died. `--timeout` excludes its start.

        The request that will be asked next can be sent along, so that the process need not wait.
        """
        limit_s = request.job.settings.timeout
        start_limit_s = max(START_LIMIT_S, limit_s)
        try:
            if not self._has_started:
                self._deadline = time.monotonic() + start_limit_s
                self._wait_for_start()
            self._deadline = time.monotonic() + limit_s
            began = time.monotonic()
            if request is not self._sent_ahead:
                worker.send_request(self._requests, request)
            if following is not None:
                with contextlib.suppress(OSError):  # its last result may still be in the pipe
                    worker.send_request(self._requests, following)
            self._sent_ahead = following
            result: Result = pickle.load(self._results)
            self.last_wait_s = time.monotonic() - began
            return result
        except (EOFError, OSError, pickle.UnpicklingError):
            self.close()
        except BaseException:
            self.close()  # or an unread result would pass for that of the next request
            raise
        finally:
            self._deadline = math.inf
        if not self._was_late:
            return None
        if not self._has_started:  # no fault of the record's, so this ends the run
            raise TimeoutError(f"a worker did not start within {start_limit_s:g} s")
        return RecordResult(
            error=f"not finished within the time limit of {limit_s:g} s (--timeout)"
        )

    def _wait_for_start(self) -> None:
        while (notice := pickle.load(self._results)) != worker.READY:
            _log.warning(notice)
        self._has_started = True

    def _watch(self) -> None:
        while self.is_alive():
            if time.monotonic() > self._deadline:
                self._was_late = True
                self.kill()
            time.sleep(WATCH_EVERY_S)

    @property
    def is_closed(self) -> bool:
        """Whether it can give no further result. One that has died may have left some."""
        return self._was_late or self._results.closed

    def is_alive(self) -> bool:
        return not self._was_late and self._process.poll() is None

    def cause_of_death(self) -> str:
        code = self._process.wait()
        return f"signal {-code}" if code < 0 else f"exit code {code}; -v shows why"

    def kill(self) -> None:
        """End the process, and those that it started to compile the kernels."""
        if sys.platform != "win32" and self._process.returncode is None:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)
        self._process.kill()

    def close(self) -> None:
        self.kill()
        self._process.wait()
        self._results.close()
        with contextlib.suppress(OSError):  # part of a request was still to be sent
            self._requests.close()


def _spawn() -> "subprocess.Popen[bytes]":
    search_path = os.pathsep.join(folder for folder in sys.path if folder)
    return subprocess.Popen(
        [sys.executable, "-P", "-m", worker.__name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=None if _log.isEnabledFor(logging.DEBUG) else subprocess.DEVNULL,
        env=KEEP_FREED_MEMORY | HUGE_PAGES | os.environ | ONE_THREAD | {"PYTHONPATH": search_path},
        process_group=None if sys.platform == "win32" else 0,
    )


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
    """Count the cores that this process may run on, within a container's quota."""
    cores = os.cpu_count() or 1
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    with contextlib.suppress(OSError, ValueError):  # no such file, or a quota of "max"
        quota_us, period_us = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        cores = min(cores, math.ceil(int(quota_us) / int(period_us)))
    return cores
