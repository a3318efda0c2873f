"""A record that hangs, crashes its worker or fails late costs that record only."""

import os
import time

import numpy as np
import pytest

from mobiwave import Record
from mobiwave.batch import batch, pool
from mobiwave.batch.job import BatchJob
from mobiwave.pipeline.job import Task
from mobiwave.settings import configure
from sample_records import make
from tests.helpers import ECG


class Trap:
    """Calls a function in whichever worker receives it."""

    def __init__(self, *call):
        self.call = call

    def __reduce__(self):
        return self.call


def outcomes(sources, command="ecg-waves", table="beats", **flags):
    job = BatchJob(
        command=command,
        settings=configure.for_command(configure.load(None, flags), command),
        tables=(table,),
    )
    with pool.local(2) as workers:
        tasks = (Task("name", source) for source in sources)
        return [
            (o.error, len(list(o.chunks()))) for o in batch.outcomes(job, tasks, workers, float)
        ]


def test_a_crash_and_a_hang():
    sources = [str(ECG), Trap(os._exit, (3,)), str(ECG), Trap(time.sleep, (600,)), str(ECG)]
    errors = [error for error, _ in outcomes(sources, timeout=8)]
    assert errors[::2] == [None] * 3
    assert "worker died twice (exit code 3" in errors[1]
    assert "time limit of 8 s" in errors[3]


@pytest.mark.parametrize(("alive_s", "expected"), [(0, "flat"), (100, None)])
def test_a_long_record_fails_only_if_no_piece_has_beats(alive_s, expected):
    x = np.zeros((1, 1300 * 100))
    x[:, x.shape[1] - 100 * alive_s :] = make.render(make.sinus(100), 100, 100)[:1, : 100 * alive_s]
    ((error, chunks),) = outcomes([Record(x, 100, ["I"], ["mV"])])
    assert (error and expected in error, chunks) == (expected and True, 0 if expected else 1)


def test_the_work_in_flight_is_bounded():
    submitted = []

    def submit(job, task, index):
        submitted.append(task)
        return lambda: batch.Answer("failed")

    results = batch.outcomes(None, range(1000), pool.Pool(submit, lambda: 4), float)
    for done, _ in enumerate(results):
        assert len(submitted) - done <= 4
    assert submitted == list(range(1000))
