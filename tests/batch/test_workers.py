"""A record that hangs, crashes its worker or fails late costs that record only."""

import contextlib
import os
import time

import numpy as np
import pytest

from mobiwave import Record
from mobiwave.batch import compute, dispatch, local
from mobiwave.batch.compute import CallingProcess
from mobiwave.batch.local import LocalWorkers
from mobiwave.batch.progress import Progress
from mobiwave.batch.request import Encoding, RecordResult, Reply
from mobiwave.errors import warn
from mobiwave.io.tables import frames
from mobiwave.pipeline import steps
from mobiwave.pipeline.job import Job, Task
from mobiwave.settings import configure
from mobiwave.settings.declared import TABLES
from sample_records import make
from tests.helpers import ECG


class Trap:
    """Calls a function in whichever worker receives it."""

    def __init__(self, *call):
        self.call = call

    def __reduce__(self):
        return self.call


def job_of(tables=("beats",), **flags):
    settings = configure.for_command(configure.load(None, flags), "ecg-waves")
    return Job(command="ecg-waves", settings=settings, tables=tables)


def finished(sources, workers, job, form="csv"):
    """Each record's error, warnings and rows."""
    tasks = [Task(f"r{number}", source) for number, source in enumerate(sources)]
    with contextlib.closing(workers):
        found = dispatch.Dispatcher(job, Encoding(form), workers, Progress()).results(tasks)
        outcomes = {task.name: (r.error, r.warnings, list(r.rows)) for task, r in found}
    assert list(outcomes) == [task.name for task in tasks]
    return list(outcomes.values())


def results(sources, workers, **flags):
    """Each record's error, and how many times it gave rows."""
    return [(error, len(rows)) for error, _, rows in finished(sources, workers, job_of(**flags))]


@pytest.fixture
def groups_of(monkeypatch):
    """Fix the size of the groups, which otherwise follows the clock."""

    def fix(size):
        fixed = property(lambda _: size, lambda *_: None)
        monkeypatch.setattr(dispatch.Dispatcher, "_group_size", fixed, raising=False)

    return fix


def test_a_crash_and_a_hang():
    sources = [str(ECG), Trap(os._exit, (3,)), str(ECG), Trap(time.sleep, (600,)), str(ECG)]
    errors = [error for error, _ in results(sources, LocalWorkers(2), timeout=8)]
    assert errors[::2] == [None] * 3
    assert "worker died twice (exit code 3" in errors[1]
    assert "time limit of 8 s" in errors[3]


def test_a_crash_or_a_hang_costs_no_other_record_of_its_group(groups_of):
    groups_of(5)
    good, crash, hang = str(ECG), Trap(os._exit, (3,)), Trap(time.sleep, (600,))
    sources = [good, "absent", good, crash, good, good, hang, good, "absent"]
    errors = [error for error, _ in results(sources, LocalWorkers(1), timeout=4)]
    assert [error is None for error in errors] == [source is good for source in sources]
    assert errors[1] == errors[8]
    assert "worker died twice (exit code 3" in errors[3]
    assert "time limit of 4 s" in errors[6]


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
    return str(make.write_wfdb(f"long{alive_s}", x, 100, ["I"]))


def test_a_long_record_fails_only_if_no_chunk_has_beats(here):
    flat, alive = results([long_record(0), long_record(100)], CallingProcess())
    assert "flat" in flat[0]
    assert flat[1] == 0
    assert alive == (None, 1)


def short_record(seconds, label="I"):
    return Record(make.render(make.sinus(seconds), seconds, 100)[:1], 100, [label], ["mV"])


@pytest.mark.parametrize("form", ["csv", "jsonl", "parquet"])
def test_the_grouping_shows_in_no_error_warning_or_byte(here, groups_of, monkeypatch, form):
    open_record = steps.open_record

    def warning(job, task):
        warn(f"about {task.name}")
        return open_record(job, task)

    monkeypatch.setattr(steps, "open_record", warning)
    sources = [str(ECG), short_record(4), "absent", short_record(6, "=a\nb"), long_record(20)]
    sources += [short_record(5), short_record(7)]
    job = job_of(TABLES["ecg-waves"])
    groups_of(1)
    alone = finished(sources, CallingProcess(), job, form)
    assert [error is None for error, _, _ in alone] == [s != "absent" for s in sources]
    assert [warnings[0] for _, warnings, _ in alone] == [f"about r{n}" for n in range(7)]
    for size, overrun in (3, 1e9), (7, 1e9), (7, 0):
        groups_of(size)
        monkeypatch.setattr(compute, "OVERRUN", overrun)
        assert finished(sources, CallingProcess(), job, form) == alone


def test_rows_that_cannot_be_encoded_fail_their_own_record_only(groups_of, monkeypatch):
    encode_each = frames.encode_each

    def choosy(parts, form):
        if any(part.columns["record"] == "r1" for part in parts):
            raise MemoryError
        return encode_each(parts, form)

    monkeypatch.setattr(frames, "encode_each", choosy)
    groups_of(3)
    found = results([short_record(4)] * 3, CallingProcess())
    assert found == [(None, 1), ("there is not enough memory", 0), (None, 1)]


def test_a_group_that_runs_late_is_cut_short(monkeypatch):
    monkeypatch.setattr(compute, "OVERRUN", 0)
    tasks = (Task("name", "absent"),) * 3
    reply = compute.compute(compute.Request(job=job_of(), tasks=tasks, encoding=Encoding("csv")))
    assert len(reply.results) == 1


@pytest.mark.parametrize(
    ("record_s", "timeout", "size"),
    [(1e-5, 600, 256), (0.01, 600, 40), (0.01, 2.5, 5), (1, 600, 1)],
)
def test_groups_follow_the_records_time_and_the_work_in_flight_is_bounded(record_s, timeout, size):
    submitted = []

    class TwoWorkers:
        def count(self):
            return 2

        def submit(self, request):
            submitted.append(request.tasks)
            n_tasks = len(request.tasks)
            return lambda: Reply([RecordResult()] * n_tasks, record_s * n_tasks)

    dispatcher = dispatch.Dispatcher(job_of(timeout=timeout), None, TwoWorkers(), Progress())
    for n_done, _ in enumerate(dispatcher.groups(range(2000))):
        assert len(submitted) - n_done <= 2 * dispatch.QUEUED_PER_WORKER
    assert [task for group in submitted for task in group] == list(range(2000))
    assert max(map(len, submitted)) == size
