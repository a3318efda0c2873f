"""The workers of a Dask cluster, whose machines see the same files as this one."""

import contextlib
import functools
import logging
import time
import uuid
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any

import distributed

from mobiwave.batch.local import LocalWorkers
from mobiwave.batch.progress import cause_of
from mobiwave.batch.request import Reply, Request
from mobiwave.errors import SettingsError

CONNECT_S = 10
CLOSE_S = 2
RECOUNT_S = 2
"""Workers come and go, so they are counted this often."""
SCHEDULER_SILENCE_S = 120
"""A scheduler that takes this long to count its workers is presumed dead."""
RESTART_S = 30
"""How long the last worker may stay away. Dask's nanny restarts one in a few seconds."""
_DASK_PACKAGES = "distributed", "tornado", "asyncio"

_on_this_machine = LocalWorkers()
"""On a Dask worker: a process for each of its threads, since Dask cannot stop a task that hangs."""


def _run(request: Request) -> Reply:
    return _on_this_machine.run(request)


def _stop_idle() -> None:
    _on_this_machine.stop_idle()


class ClusterWorkers:
    """A Dask client. The loss of the scheduler or of every worker is raised as an `OSError`."""

    def __init__(self, address: str, timeout_s: float, warn: Callable[[str], None]) -> None:
        """Connect to a cluster, which has `timeout_s` to get its first worker."""
        self._address = address
        self._warn = warn
        _silence_dask()
        try:
            self._client = distributed.Client(address, timeout=CONNECT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise SettingsError(f"--scheduler {address}: no connection: {error}") from None
        self._timeout_s = timeout_s
        self._had_workers = False
        self._empty_since: float | None = None
        self._n_threads = 0
        self._next_count = time.monotonic()

    def count(self) -> int:
        self._recount()
        return max(self._n_threads, 1)

    def submit(self, request: Request) -> Callable[[], Reply]:
        if self._client.status != "running":
            raise self._scheduler_lost()
        # Dask would search an argument for tasks of its own, but it leaves a partial alone.
        call = functools.partial(_run, request)
        future = self._client.submit(call, key=f"mobiwave-{uuid.uuid4().hex}")
        return functools.partial(self._wait, request, future)

    def _wait(self, request: Request, future: Any) -> Reply:
        """Wait in short steps, since even a finished result can be lost with its worker."""
        fetch_s: float = RECOUNT_S
        while True:
            while not future.done():
                self._recount()
                with contextlib.suppress(TimeoutError, CancelledError):
                    future.exception(timeout=RECOUNT_S)
            reply = self._fetch(request, future, fetch_s)
            if reply is not None:
                return reply
            self._recount()
            fetch_s *= 2  # it may only be large

    def _fetch(self, request: Request, future: Any, limit_s: float) -> Reply | None:
        """Return the result of a finished task, or None if it does not arrive in time."""
        try:
            reply: Reply = future.result(timeout=limit_s)
        except CancelledError:
            raise self._scheduler_lost() from None
        except distributed.KilledWorker:
            return request.failed("the Dask workers that took it kept dying")
        except Exception as error:
            is_network_error = isinstance(error, OSError) and future.status != "error"
            if is_network_error and isinstance(error, TimeoutError):
                return None
            if is_network_error or self._client.status != "running":
                raise self._scheduler_lost() from None
            return request.failed(cause_of(error))
        return reply

    def _recount(self) -> None:
        if time.monotonic() < self._next_count:
            return
        if self._client.status != "running":
            raise self._scheduler_lost()
        try:
            threads = self._client.nthreads(callback_timeout=SCHEDULER_SILENCE_S)
        except (OSError, CancelledError):
            raise self._scheduler_lost() from None
        self._n_threads = sum(threads.values())
        self._next_count = time.monotonic() + RECOUNT_S
        if self._n_threads:
            self._had_workers = True
            self._empty_since = None
        else:
            self._wait_for_workers()

    def _wait_for_workers(self) -> None:
        """Warn at first, and give up when none has come in time."""
        limit_s = min(RESTART_S, self._timeout_s) if self._had_workers else self._timeout_s
        if self._empty_since is None:
            self._empty_since = time.monotonic()
            lack = "has lost its last worker" if self._had_workers else "has no workers yet"
            self._warn(f"the cluster at {self._address} {lack}; waiting up to {limit_s:g} s")
        elif time.monotonic() > self._empty_since + limit_s:
            raise OSError(0, f"the cluster has had no workers for {limit_s:g} s", self._address)

    def _scheduler_lost(self) -> OSError:
        return OSError(0, "the connection to the Dask scheduler was lost", self._address)

    def close(self) -> None:
        with contextlib.suppress(Exception):  # the cluster may be gone
            if self._client.status == "running":
                self._client.run(_stop_idle, on_error="ignore", callback_timeout=CLOSE_S)
        with contextlib.suppress(Exception):
            self._client.close(timeout=CLOSE_S)


def _silence_dask() -> None:
    """Mute Dask's client, which logs tracebacks for errors that we report in one line."""
    for name in list(logging.root.manager.loggerDict):
        if name.partition(".")[0] in _DASK_PACKAGES:
            logger = logging.getLogger(name)
            logger.handlers = [logging.NullHandler()]
            logger.propagate = False
