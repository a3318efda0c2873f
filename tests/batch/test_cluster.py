"""Waiting for a Dask result, with stand-ins for the client and its futures."""

from types import SimpleNamespace

import pytest

from mobiwave.batch.request import RecordResult, Reply, Request

pytest.importorskip("distributed")
from mobiwave.batch import cluster


class Future:
    """Finished, but its result takes `needs_s` to fetch."""

    def __init__(self, needs_s, status="finished", error=TimeoutError):
        self.needs_s, self.status, self.error = needs_s, status, error

    def done(self):
        return True

    def result(self, timeout=None):
        assert timeout is not None, "this would wait for ever"
        if timeout < self.needs_s:
            raise self.error("too slow")
        return Reply([RecordResult()])


def outcome(monkeypatch, future, threads):
    """What waiting gives on a cluster that had a worker, and now has these."""
    counts = iter([{"first": 1}])
    client = SimpleNamespace(
        status="running",
        submit=lambda *_, **__: future,
        nthreads=lambda **_: next(counts, threads),
    )
    monkeypatch.setattr(cluster.distributed, "Client", lambda *_, **__: client)
    monkeypatch.setattr(cluster, "RECOUNT_S", 1e-9)
    workers = cluster.ClusterWorkers("address", 1e-9, warn=print)
    workers.count()
    [result] = workers.submit(Request(job=None, tasks=("one",), encoding=None))().results
    return result


def test_a_result_that_is_lost_with_the_last_worker_ends_the_run(monkeypatch):
    with pytest.raises(OSError, match="no workers for"):
        outcome(monkeypatch, Future(needs_s=1e300), threads={})


def test_a_result_that_is_slow_to_arrive_is_waited_for(monkeypatch):
    assert outcome(monkeypatch, Future(needs_s=100), threads={"first": 1}).error is None


def test_a_connection_that_breaks_during_the_fetch_is_not_the_record_s_fault(monkeypatch):
    broken = Future(needs_s=1e300, error=ConnectionError)
    with pytest.raises(OSError, match="scheduler was lost"):
        outcome(monkeypatch, broken, threads={"first": 1})


def test_a_task_s_own_timeout_fails_its_record(monkeypatch):
    failed = Future(needs_s=1e300, status="error")
    assert outcome(monkeypatch, failed, threads={"first": 1}).error == "too slow"
