"""Run pieces of records on a Dask cluster, whose workers see the same files as the client."""

import contextlib
import logging
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from typing import Any

from mobiwave.batch.answers import Answer, cause_of
from mobiwave.batch.job import BatchJob
from mobiwave.batch.pool import QUEUED_PER_WORKER, Crew, Pool
from mobiwave.errors import SettingsError, warn
from mobiwave.pipeline.job import Task

CONNECT_S, RECOUNT_S = 10, 5

_crew = Crew()
"""On a Dask worker: a process for each of its threads."""


def _run(request: list[Any]) -> Answer:
    return _crew.run(*request)


def _dismiss() -> None:
    _crew.dismiss_idle()


class _Request(list[Any]):
    """Dask looks into plain lists and tuples for tasks of its own, and leaves this alone."""


@contextlib.contextmanager
def connect(address: str) -> Iterator[Pool]:
    try:
        import distributed
    except ImportError:
        raise SettingsError(
            "--scheduler needs Dask: install mobiwave with the extra [cluster]"
        ) from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL + 1)
    try:
        client = distributed.Client(address, timeout=CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SettingsError(f"--scheduler {address}: no connection: {error}") from None
    lost = OSError(0, "the connection to the Dask scheduler was lost", address)
    threads, counted = sum(client.nthreads().values()), time.monotonic()
    if not threads:
        warn(f"the cluster at {address} has no workers yet; waiting for them")

    def window() -> int:
        nonlocal threads, counted
        if time.monotonic() > counted + RECOUNT_S and client.status == "running":
            threads, counted = sum(client.nthreads().values()), time.monotonic()
        return QUEUED_PER_WORKER * max(threads, 1)

    def submit(job: BatchJob, task: Task, index: int) -> Callable[[], Answer]:
        if client.status != "running":
            raise lost
        future = client.submit(_run, _Request([job, task, index]), pure=False)

        def wait() -> Answer:
            try:
                result: Answer = future.result()
            except CancelledError:
                raise lost from None
            except distributed.KilledWorker:
                return Answer("the Dask workers that took it kept dying")
            except Exception as error:
                if client.status != "running":
                    raise lost from None
                return Answer(cause_of(error))
            return result

        return wait

    try:
        yield Pool(submit, window)
    finally:
        with contextlib.suppress(Exception):  # the cluster may be gone
            if client.status == "running":
                client.run(_dismiss, on_error="ignore", callback_timeout=2)
        with contextlib.suppress(Exception):
            client.close(timeout=2)
