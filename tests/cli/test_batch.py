"""Runs that nobody watches."""

import contextlib
import json
import os
import random
import resource
import select
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import polars as pl
import psutil
import pytest

from sample_records import make
from tests.helpers import COMMAND, run, write_ecgs

TABLES = (
    "waves",
    "fiducials",
    "beats",
    "summary",
    "leads",
    "trend",
    "episodes",
    "errors",
    "warnings",
)
RECORDS = 120


def contents(folder):
    return {name: (Path(folder) / f"{name}.csv").read_bytes() for name in TABLES}


def status(folder):
    return json.loads((Path(folder) / "run.json").read_text())


def wait_for(condition, limit_s=60):
    deadline = time.monotonic() + limit_s
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return result


def gone(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@contextlib.contextmanager
def started(*arguments):
    """A run that has finished its first record, and its workers, which must not outlive it."""
    line = [*COMMAND, "ecg-waves", *map(str, arguments), "-v"]
    with subprocess.Popen(line, stderr=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            assert process.stderr.readline().startswith(b"done: ")
            workers = psutil.Process(process.pid).children()
            yield process, workers
        finally:
            process.kill()
    wait_for(lambda: all(map(gone, workers)))


@pytest.fixture(scope="module")
def records(tmp_path_factory):
    folder = tmp_path_factory.mktemp("records")
    write_ecgs(folder, RECORDS - 1)
    make.write_wfdb(folder / "r060_long", make.render(make.sinus(1300), 1300, 100)[:1], 100)
    return folder


@pytest.fixture(scope="module")
def finished(records, tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    run("ecg-waves", records, "--out-dir", folder, "-j", 1)
    return folder


@pytest.fixture(scope="module")
def unbroken(finished):
    return contents(finished)


def test_two_workers_give_the_same_bytes_as_one(records, unbroken, here):
    run("ecg-waves", records, "--out-dir", "out", "--jobs", 2)
    assert contents("out") == unbroken
    assert run("ecg-waves", records).stdout == unbroken["waves"]
    assert status("out")["counts"] == {
        "inputs": RECORDS,
        "processed": RECORDS,
        "skipped": 0,
        "failed": 0,
    }


def test_parquet_too_is_the_same_for_any_number_of_workers(records, unbroken, here):
    for jobs in 1, 2:
        run("ecg-waves", records, "-o", f"{jobs}.parquet", "-j", jobs)
    assert (here / "1.parquet").read_bytes() == (here / "2.parquet").read_bytes()
    assert pl.read_parquet("1.parquet").equals(pl.read_csv(unbroken["waves"]))


def test_a_folder_in_use_exits_75_and_a_killed_run_leaves_no_lock(records, unbroken, here):
    with started(records, "--out-dir", "out") as (process, _):
        process.send_signal(signal.SIGSTOP)
        assert "another run" in run("ecg-waves", records, "--out-dir", "out", code=75).stderr
    assert status("out")["status"] == "incomplete"
    assert not (here / "out/waves.csv").exists()
    run("ecg-waves", records, "--out-dir", "out", "--resume")
    assert contents("out") == unbroken


def test_twenty_kills_at_random_moments_change_nothing(records, unbroken, here):
    moments, arguments = random.Random(0), [records, "--out-dir", "out", "--resume", "-j", "1"]
    for kill in range(20):
        if kill % 2:  # while it starts
            with subprocess.Popen([*COMMAND, "ecg-waves", *arguments, "-q"]) as process:
                time.sleep(moments.uniform(0, 0.6))
                process.kill()
        else:  # while it works
            with started(*arguments):
                time.sleep(moments.uniform(0, 0.03))
        for path in here.glob("out/*.csv"):
            assert path.read_bytes() == unbroken[path.stem]
    run("ecg-waves", *arguments)
    assert contents("out") == unbroken
    assert status("out")["counts"]["skipped"] >= 10
    assert not list(here.rglob("*.partial"))


def test_a_killed_worker_costs_no_record(records, unbroken, here):
    with started(records, "--out-dir", "out", "-j", 2) as (process, workers):
        workers[0].kill()
        process.communicate()
        assert process.returncode == 0
    assert contents("out") == unbroken


@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_signal_ends_the_run_and_leaves_the_earlier_file(records, here, number, code):
    (here / "out.csv").write_text("earlier")
    with started(records, "-o", "out.csv") as (process, workers):
        process.send_signal(number)
        assert b"Traceback" not in process.communicate()[1]
        assert process.returncode == code
        assert all(map(gone, workers))
    assert [path.read_text() for path in here.iterdir()] == ["earlier"]


@pytest.mark.parametrize("end", ["\n", "\0"])
def test_a_slow_producer_gets_rows_before_it_names_the_next_record(records, unbroken, end):
    line = [*COMMAND, "ecg-waves", "-", "--table", "summary", "-q", "-j", "1"]
    header, *rows = unbroken["summary"].splitlines(keepends=True)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    with subprocess.Popen(line, **pipes) as process:

        def answer(text):
            process.stdin.write(text.encode())
            assert select.select([process.stdout], [], [], 60)[0]
            return process.stdout.readline()

        assert answer(f"{records}/r000{end}{records}/r0") == header
        assert answer("") == rows[0]
        assert answer(f"01{end}{records}/r000{end}") == rows[1]
        assert process.communicate(f"{records}/r002".encode())[0] == rows[2]
    assert process.returncode == 0


def test_a_closed_pipe_exits_141(records):
    line = [*COMMAND, "ecg-waves", records]
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)


def files_up_to(size):
    """Stands in for a full disk, in the process that calls what this returns."""
    return lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


@pytest.mark.parametrize(
    "target",
    [["--out-dir", "out", "--resume"], ["-o", "out/waves.csv"], ["-o", "out/waves.parquet"]],
)
def test_a_full_disk_is_a_clear_error_and_leaves_earlier_results(records, finished, here, target):
    shutil.copytree(finished, "out")
    before = contents("out")
    (here / "out/summary.csv").touch()  # so that --resume writes the tables again, from the state
    inputs = [records] if "--resume" in target else [records, "--shard", "1/10"]
    done = run("ecg-waves", *inputs, *target, "-q", code=1, preexec_fn=files_up_to(20_000))
    (line,) = done.stderr.splitlines()
    assert line.startswith("error: out/")
    assert "delete" not in line
    assert contents("out") == before
    assert not list(here.rglob("*.partial"))


def test_a_disk_that_is_full_from_the_start_leaves_the_run_incomplete(here):
    line = "ecg-waves", "db", "--out-dir", "out", "--resume", "-q", "-j", 1
    write_ecgs("db", 1, seconds=4)
    run(*line)
    before = contents("out")
    write_ecgs("db", 2, seconds=4)
    (error,) = run(*line, code=1, preexec_fn=files_up_to(0)).stderr.splitlines()
    assert error.startswith("error: out")
    assert (status("out")["status"], contents("out")) == ("incomplete", before)
    run(*line)
    assert status("out")["status"] == "complete"


def test_a_full_tmpdir_is_named(records, here):
    done = run(
        *("ecg-waves", records / "r060_long", "--out-dir", "out"),
        code=1,
        env=os.environ | {"TMPDIR": str(here)},
        preexec_fn=files_up_to(400_000),
    )
    assert done.stderr.splitlines()[-1] == f"error: {here} ($TMPDIR): file too large"


def test_a_signal_during_the_first_compile_leaves_no_process(records, tmp_path):
    cold = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    with psutil.Popen([*COMMAND, "ecg-waves", records / "r000", "-q"], env=cold) as process:
        wait_for(lambda: len(process.children(recursive=True)) > 1)
        descendants = process.children(recursive=True)
        process.terminate()
        assert process.wait() == 143
    wait_for(lambda: all(map(gone, descendants)), limit_s=3)


def test_only_the_first_run_compiles_and_its_bytes_are_those_of_the_next(records, tmp_path):
    line = [*COMMAND, "ecg-waves", records / "r000", records / "r001", "-j", "2"]
    cold = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (
        subprocess.run(line, env=cold, capture_output=True, check=True) for _ in range(2)
    )
    assert [done.stderr.count(b"compiling") for done in (first, second)] == [1, 0]
    assert first.stdout == second.stdout


def test_the_bare_environment_of_cron(records, here):
    kept = {name: os.environ[name] for name in ["NUMBA_CACHE_DIR"] if name in os.environ}
    bare = {"PATH": "/usr/bin:/bin", "HOME": "/dev/null", "LC_ALL": "C", **kept}
    (here / "random.py").write_text("raise SystemExit('a script of the user')")
    line = [
        Path(sys.executable).with_name("mobiwave"),
        "ecg-waves",
        records / "r000",
        "--out-dir",
        "é",
        "--plot",
        "plots",
        "-q",
    ]
    done = subprocess.run(line, env=bare, stdin=subprocess.DEVNULL, capture_output=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")
    assert (here / "plots/r000.png").exists()


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two workers on the loopback interface."""
    distributed = pytest.importorskip("distributed")
    dask, file = [sys.executable, "-m", "dask"], tmp_path / "scheduler.json"
    common = [
        "--host",
        "127.0.0.1",
        "--scheduler-file",
        file,
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
    ]
    lines = [[*dask, "scheduler", "--port", "0", *common]]
    lines += 2 * [[*dask, "worker", "--nthreads", "1", "--local-directory", tmp_path, *common]]
    processes = [psutil.Popen(line, stderr=subprocess.DEVNULL, cwd=tmp_path) for line in lines]
    try:
        with distributed.Client(scheduler_file=str(file), timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
            address = client.scheduler.address
        yield address, processes
    finally:
        for process in processes:
            with contextlib.suppress(psutil.NoSuchProcess):
                kill_with_children(process)
            process.wait()


def kill_with_children(process):
    for each in [process, *process.children(recursive=True)]:
        with contextlib.suppress(psutil.NoSuchProcess):
            each.kill()


def test_dask_outlasts_the_death_of_a_worker_but_not_of_the_last(records, unbroken, here, cluster):
    address, (_, worker, last_worker) = cluster
    with started(records, "--out-dir", "out", "--scheduler", address) as (process, _):
        kill_with_children(worker)
        process.communicate()
        assert process.returncode == 0
    assert contents("out") == unbroken

    again = records, "--out-dir", "again", "--resume"
    with started(*again, "--scheduler", address, "--timeout", 5) as (process, _):
        kill_with_children(last_worker)
        warning, error = process.stderr.read().decode().splitlines()[-2:]
        assert process.wait() == 1
    assert "has lost its last worker" in warning
    assert "no workers for 5 s" in error
    assert status("again")["status"] == "incomplete"
    assert "unchanged" in run("ecg-waves", *again).stderr
    assert contents("again") == unbroken


def test_a_lost_scheduler_ends_the_run_as_incomplete(records, here, cluster):
    address, (scheduler, *_) = cluster
    with started(records, "--out-dir", "out", "--scheduler", address) as (process, _):
        scheduler.kill()
        lines = process.stderr.read().decode().splitlines()
        assert process.wait() == 1
    others = [line for line in lines if not line.startswith("done: ")]
    assert others == [f"error: {address}: the connection to the Dask scheduler was lost"]
    assert status("out")["status"] == "incomplete"
