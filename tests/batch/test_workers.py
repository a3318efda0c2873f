"""A record that hangs, crashes its worker or fails late costs that record only."""

import contextlib
import os
import time

import numpy as np
import pytest

from mobiwave import Record
from mobiwave.batch import dispatch, local
from mobiwave.batch.local import LocalWorkers
from mobiwave.batch.progress import Progress
from mobiwave.batch.request import Encoding, RecordResult
from mobiwave.pipeline.job import Job, Task
from mobiwave.settings import configure
from sample_records import make
from tests.batch.in_process import InProcessWorkers
from tests.helpers import ECG


class Trap:
    """Calls a function in whichever worker receives it."""

    def __init__(self, *call):
        self.call = call

    def __reduce__(self):
        return self.call


def results(sources, workers, **flags):
    """Each record's error, and how many times it gave rows."""
    settings = configure.for_command(configure.load(None, flags), "ecg-waves")
    job = Job(command="ecg-waves", settings=settings, tables=("beats",))
    tasks = (Task("name", source) for source in sources)
    with contextlib.closing(workers):
        found = dispatch.record_results(job, tasks, Encoding("csv"), workers, Progress())
        return [(result.error, len(list(result.rows))) for result in found]


def test_a_crash_and_a_hang():
    sources = [str(ECG), Trap(os._exit, (3,)), str(ECG), Trap(time.sleep, (600,)), str(ECG)]
    errors = [error for error, _ in results(sources, LocalWorkers(2), timeout=8)]
    assert errors[::2] == [None] * 3
    assert "worker died twice (exit code 3" in errors[1]
    assert "time limit of 8 s" in errors[3]


def test_a_record_that_is_sent_ahead_neither_harms_nor_suffers_its_neighbours(monkeypatch):
    monkeypatch.setattr(local, "QUICK_S", 600)
    good, crash, hang = str(ECG), Trap(os._exit, (3,)), Trap(time.sleep, (600,))
    sources = [good, "absent", good, crash, good, good, hang, good, "absent"]
    errors = [error for error, _ in results(sources, LocalWorkers(1), timeout=8)]
    assert [error is None for error in errors] == [source is good for source in sources]
    assert errors[1] == errors[8]
    assert "worker died twice (exit code 3" in errors[3]
    assert "time limit of 8 s" in errors[6]


def test_a_worker_that_never_starts_ends_the_run(tmp_path, monkeypatch):
    (tmp_path / "polars.py").write_text("import time; time.sleep(600)")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(local, "START_LIMIT_S", 1)
    with pytest.raises(TimeoutError, match="did not start within 1 s"):
        results([str(ECG)], LocalWorkers(1), timeout=0.5)


def test_a_worker_s_stdin_is_no_pipe_when_it_imports_numpy(tmp_path, monkeypatch):
    """On Windows that import hangs while a thread reads a piped stdin."""
    probe = "import os, stat; os._exit(4 if stat.S_ISFIFO(os.fstat(0).st_mode) else 5)"
    (tmp_path / "numpy.py").write_text(probe)
    monkeypatch.syspath_prepend(tmp_path)
    [(error, _)] = results([str(ECG)], LocalWorkers(1))
    assert "exit code 5" in error


def long_record(alive_s):
    """Three chunks, with beats only at the end."""
    x = np.zeros((1, 1300 * 100))
    x[:, x.shape[1] - 100 * alive_s :] = make.render(make.sinus(100), 100, 100)[:1, : 100 * alive_s]
    return Record(x, 100, ["I"], ["mV"])


def test_a_long_record_fails_only_if_no_chunk_has_beats():
    flat, alive = results([long_record(0), long_record(100)], InProcessWorkers())
    assert "flat" in flat[0]
    assert flat[1] == 0
    assert alive == (None, 1)


def test_the_work_in_flight_is_bounded():
    submitted = []

    class TwoWorkers:
        def count(self):
            return 2

        def submit(self, request):
            submitted.append(request.task)
            return lambda: RecordResult(error="failed")

    found = dispatch.record_results(None, range(1000), None, TwoWorkers(), Progress())
    for n_done, _ in enumerate(found):
        assert len(submitted) - n_done <= 2 * dispatch.QUEUED_PER_WORKER
    assert submitted == list(range(1000))
