"""Run pieces of records in worker processes.

Each worker is a process of its own, so that a crash or a hang costs one record. The pools of the
standard library and of Dask can neither stop one task nor tell which task killed them.
"""

import contextlib
import logging
import math
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import IO, NamedTuple, cast

from mobiwave.batch.answers import Answer
from mobiwave.batch.job import BatchJob
from mobiwave.batch.worker import send
from mobiwave.pipeline.job import Task

ATTEMPTS = 2
"""A worker may have been killed from outside, so its record gets a second chance."""
QUEUED_PER_WORKER = 6
WATCH_EVERY_S = 0.1
PIPE_BYTES = 2**20
"""A record's rows then cross in one write."""
_ONE_THREAD = dict.fromkeys(
    (
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
        "NUMBA_NUM_THREADS",
        "POLARS_MAX_THREADS",
    ),
    "1",
)


class _Worker:
    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "mobiwave.batch.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=None
            if logging.getLogger("mobiwave").isEnabledFor(logging.DEBUG)
            else subprocess.DEVNULL,
            env=os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        )
        self._requests, self._answers = cast(
            tuple[IO[bytes], ...], (self._process.stdin, self._process.stdout)
        )
        with contextlib.suppress(
            ImportError, AttributeError, OSError
        ):  # only Linux can, within a quota
            import fcntl

            fcntl.fcntl(self._answers, fcntl.F_SETPIPE_SZ, PIPE_BYTES)
        self._ready = self._late = False
        self._deadline = math.inf
        threading.Thread(target=self._watch, daemon=True).start()

    def ask(self, job: BatchJob, task: Task, index: int) -> Answer | None:
        """The answer, or None if the worker died. Its start does not count against the limit."""
        requests, answers = self._requests, self._answers
        try:
            while not self._ready and (notice := pickle.load(answers)):
                logging.getLogger("mobiwave").warning(notice)
            self._ready = True
            self._deadline = time.monotonic() + job.settings.timeout
            send(requests, (job, task, index))
            result: Answer = pickle.load(answers)
        except (EOFError, OSError, pickle.UnpicklingError):
            self.kill()
            for pipe in (requests, answers):
                with contextlib.suppress(OSError):
                    pipe.close()
            limit = f"not finished within the time limit of {job.settings.timeout:g} s (--timeout)"
            return Answer(limit) if self._late else None
        finally:
            self._deadline = math.inf
        return result

    def _watch(self) -> None:
        while self.exit_code is None:
            if time.monotonic() > self._deadline:
                self._late = True
                self._process.kill()
            time.sleep(WATCH_EVERY_S)

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()

    @property
    def exit_code(self) -> int | None:
        return self._process.poll()


class Crew:
    """Lends workers to threads, and starts them when none is idle."""

    def __init__(self) -> None:
        self._lock, self._closed = threading.Lock(), False
        self._idle: list[_Worker] = []
        self._busy: set[_Worker] = set()

    def run(self, job: BatchJob, task: Task, index: int) -> Answer:
        for _ in range(ATTEMPTS):
            with self._lock:
                if self._closed:
                    return Answer("the run was stopped")
                self._idle = [worker for worker in self._idle if worker.exit_code is None]
                worker = self._idle.pop() if self._idle else _Worker()
                self._busy.add(worker)
            result = worker.ask(job, task, index)
            with self._lock:
                self._busy.remove(worker)
                self._idle.append(worker)
            if result:
                return result
        code = worker.exit_code or 0
        how = f"signal {-code}" if code < 0 else f"exit code {code}; -v shows why"
        return Answer(f"its worker died twice ({how})")

    def dismiss_idle(self) -> None:
        with self._lock:
            while self._idle:
                self._idle.pop().kill()

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for worker in self._busy:
                worker.kill()
        self.dismiss_idle()


class Pool(NamedTuple):
    submit: Callable[[BatchJob, Task, int], Callable[[], Answer]]
    """Starts a piece, and returns the function that waits for its answer."""
    window: Callable[[], int]
    """How many pieces to keep in flight."""


def usable_cores() -> int:
    """The cores that this process may run on, within a container's quota."""
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    with contextlib.suppress(OSError, ValueError):
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        cores = min(cores, -(-quota // period))
    return cores


@contextlib.contextmanager
def local(jobs: int | None) -> Iterator[Pool]:
    crew, jobs = Crew(), jobs or usable_cores()
    threads = ThreadPoolExecutor(jobs)
    try:
        yield Pool(
            lambda *request: threads.submit(crew.run, *request).result,
            lambda: QUEUED_PER_WORKER * jobs,
        )
    finally:
        crew.close()
        threads.shutdown(cancel_futures=True)
