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
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import IO, cast

from mobiwave.batch import worker
from mobiwave.batch.request import Reply, Request

if sys.platform == "linux":
    import fcntl

ATTEMPTS = 2
"""A worker may have been killed from outside, so its record gets a second chance."""
START_LIMIT_S = 600.0
"""The time for a worker's imports and first compile on a slow machine. `--timeout` can raise it."""
WATCH_EVERY_S = 0.1
PIPE_BYTES = 2**20
"""Rows then cross the pipe in a few large writes."""
ONE_THREAD = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
    "NUMBA_NUM_THREADS": "1",
    "POLARS_MAX_THREADS": "1",
}
KEEP_FREED_MEMORY = {
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
    "MALLOC_TRIM_THRESHOLD_": str(2**26),
    "_RJEM_MALLOC_CONF": "dirty_decay_ms:10000",
}
"""Or glibc and Polars would return each record's memory to the system, and fault it in again."""
HUGE_PAGES = {"GLIBC_TUNABLES": "glibc.malloc.hugetlb=1"}
"""With those arrays on huge pages, where the system offers them, a record takes 2% less time."""

_log = logging.getLogger("mobiwave")


class WorkerProcess:
    """One worker process, as its parent sees it. It is killed when it is late."""

    def __init__(self) -> None:
        self._process = _spawn()
        self._requests = cast(IO[bytes], self._process.stdin)
        self._results = cast(IO[bytes], self._process.stdout)
        if sys.platform == "linux":
            with contextlib.suppress(OSError):  # the user's quota of pipe memory is used up
                fcntl.fcntl(self._results, fcntl.F_SETPIPE_SZ, PIPE_BYTES)
        self._has_started = False
        self._was_late = False
        self._deadline = math.inf
        threading.Thread(target=self._watch, daemon=True).start()

    def ask(self, request: Request) -> Reply | None:
        """Return the reply, or None if the process died.

        A whole group gets the time limit of one record, so no record in it can pass that unseen.
        The start of the process does not count against it.
        """
        try:
            # Pickled twice, so that the worker's listening thread never has to import anything.
            pickled = pickle.dumps(request, pickle.HIGHEST_PROTOCOL)
        except (pickle.PicklingError, TypeError, AttributeError) as error:
            return request.failed(f"it cannot be sent to a worker: {error}")
        limit_s = request.job.settings.timeout
        start_limit_s = max(START_LIMIT_S, limit_s)
        try:
            if not self._has_started:
                self._deadline = time.monotonic() + start_limit_s
                self._wait_for_start()
            self._deadline = time.monotonic() + limit_s
            worker.send(self._requests, pickled)
            reply: Reply = pickle.load(self._results)
            return reply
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
        return request.failed(f"not finished within the time limit of {limit_s:g} s (--timeout)")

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
    # In a notebook "" stands for the working folder, where the user's files may shadow modules.
    folders = [str(folder) for folder in sys.path if folder]
    package_folder = str(Path(__file__).parents[2])
    if package_folder not in folders:
        folders.insert(0, package_folder)
    search_path = os.pathsep.join(folders)
    return subprocess.Popen(
        [sys.executable, "-P", "-m", worker.__name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=None if _log.isEnabledFor(logging.DEBUG) else subprocess.DEVNULL,
        env=KEEP_FREED_MEMORY | HUGE_PAGES | os.environ | ONE_THREAD | {"PYTHONPATH": search_path},
        process_group=None if sys.platform == "win32" else 0,
    )


class LocalWorkers:
    """A pool of threads, each of which borrows an idle process or starts one, and waits for it."""

    def __init__(self, count: int | None = None) -> None:
        self._count = count or usable_cores()
        self._threads = ThreadPoolExecutor(self._count)
        self._lock = threading.Lock()
        self._idle: list[WorkerProcess] = []
        self._busy: set[WorkerProcess] = set()
        self._closed = False

    def count(self) -> int:
        return self._count

    def submit(self, request: Request) -> Callable[[], Reply]:
        return self._threads.submit(self.run, request).result

    def run(self, request: Request) -> Reply:
        """Get a reply in the caller's own thread."""
        for _ in range(ATTEMPTS if len(request.tasks) == 1 else 1):
            process = self._borrow()
            try:
                reply = process.ask(request)
            finally:
                self._give_back(process)
            if reply is not None:
                return reply
        return request.failed(f"its worker died twice ({process.cause_of_death()})")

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
