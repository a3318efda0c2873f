"""One worker process as its parent sees it: start it, ask it, and kill it when it is late."""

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
from typing import IO, cast

from mobiwave.batch import worker
from mobiwave.batch.request import RecordResult, Request, Result

if sys.platform == "linux":
    import fcntl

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
        """The result, or None if the process died. Its start does not count against `--timeout`.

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
