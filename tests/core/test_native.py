"""The kernels' cache, the processes that fill it, and the way from Python into compiled code."""

import errno
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

from mobiwave.core.kernels import model
from mobiwave.core.native import cache, loader, subprocesses
from tests.helpers import ROOT

KERNELS = "mobiwave.core.kernels"
NAME, CODE = "kernels.nbc", b"machine code"
FIT = "import mobiwave; print(mobiwave.fit_fmm([0, 1, 5, 2, 0, 0, 1], 1).r2)"
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX")


class Builder:
    """Stands in for the compiler, and counts how often it is needed."""

    def __init__(self, seconds=0.0):
        self.calls, self.seconds = 0, seconds

    def __call__(self):
        self.calls += 1
        time.sleep(self.seconds)
        return CODE


def python(script, **options):
    line = [sys.executable, "-c", script]
    return subprocess.run(line, capture_output=True, text=True, check=True, **options)


def test_a_moved_install_that_cannot_be_written_uses_its_cache(tmp_path):
    kernels = tmp_path / "mobiwave/core/kernels"
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "mobiwave", tmp_path / "mobiwave", ignore=ignored)
    for source in kernels.glob("*.py"):
        os.utime(source, (0, 0))  # as an image's layers do
    name = loader.cache_name(KERNELS)
    code = cache.fetch(name, cache.folders(Path(model.__file__).parent), Builder())
    cache.fetch(name, [kernels / "__pycache__"], lambda: code)

    no_file_can_grow = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0));"
    script = (no_file_can_grow if os.name == "posix" else "") + FIT
    done = python(script, cwd=tmp_path, env=os.environ | {"NUMBA_CACHE_DIR": ""})
    assert "compiling" not in done.stderr
    assert float(done.stdout) > 0.9


def test_a_fit_imports_neither_numba_nor_scipy():
    done = python(FIT + "; import sys; print({'numba', 'scipy'} & set(sys.modules))", cwd=ROOT)
    assert done.stdout.splitlines()[-1] == "set()"


@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[:-1], lambda data: data[:-1] + b"?", bytes.upper],
    ids=["empty", "cut short", "one byte", "throughout"],
)
def test_a_damaged_file_is_built_again(tmp_path, damage):
    build = Builder()
    cache.fetch(NAME, [tmp_path], build)
    (tmp_path / NAME).write_bytes(damage((tmp_path / NAME).read_bytes()))
    assert cache.fetch(NAME, [tmp_path], build) == CODE
    assert cache.fetch(NAME, [tmp_path], build) == CODE
    assert build.calls == 2


def test_a_disk_that_fills_up_passes_the_code_on_to_the_next_folder(tmp_path, monkeypatch):
    full, other = tmp_path / "full", tmp_path / "other"
    write_bytes = Path.write_bytes

    def write(path, data):
        if path.parent == full:
            write_bytes(path, data[:5])
            raise OSError(errno.ENOSPC, "No space left on device")
        return write_bytes(path, data)

    monkeypatch.setattr(Path, "write_bytes", write)
    build = Builder()
    assert cache.fetch(NAME, [full, other], build) == CODE
    assert cache.fetch(NAME, [other], build) == CODE
    assert build.calls == 1
    assert not list(full.iterdir())


@posix
def test_without_room_anywhere_the_code_is_used_from_memory(tmp_path):
    script = (
        "import resource, pathlib; from mobiwave.core.native import cache;"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0));"
        f"print(cache.fetch('k.nbc', [pathlib.Path({str(tmp_path)!r})], lambda: b'code'))"
    )
    assert python(script, cwd=ROOT).stdout == "b'code'\n"
    assert not list(tmp_path.iterdir())


@posix
def test_one_of_many_builds_even_where_locks_give_enosys(tmp_path, monkeypatch):
    def no_locks(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    for function in "flock", "lockf", "fcntl":
        monkeypatch.setattr(f"fcntl.{function}", no_locks)
    build, results = Builder(seconds=0.5), []
    threads = [
        threading.Thread(target=lambda: results.append(cache.fetch(NAME, [tmp_path], build)))
        for _ in range(4)
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert (results, build.calls) == ([CODE] * 4, 1)


def test_the_lease_of_a_killed_process_is_taken_over(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "LEASE_S", 0.3)
    lease = (tmp_path / NAME).with_suffix(".lease")
    holder = f"held = filelock.SoftFileLease({str(lease)!r}, lease_duration=0.3); held.acquire()"
    python(f"import filelock, os; {holder}; os._exit(0)")
    assert lease.exists()
    assert cache.fetch(NAME, [tmp_path], Builder()) == CODE
    assert [path.name for path in tmp_path.iterdir()] == [NAME]


@posix
def test_a_public_temporary_folder_is_used_only_if_it_is_private(tmp_path, monkeypatch):
    monkeypatch.setattr(cache.tempfile, "tempdir", str(tmp_path))
    *_, last = cache.folders(ROOT)
    assert last.parent == tmp_path
    last.chmod(0o777)  # now anyone could have put code there
    assert last not in cache.folders(ROOT)


def test_a_named_processor_makes_the_cache_the_same_on_every_machine(monkeypatch):
    for variable in "NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES":
        monkeypatch.delenv(variable, raising=False)

    def names_on_two_machines():
        names = set()
        for host in "skylake", "znver3":
            monkeypatch.setattr(loader.llvm, "get_host_cpu_name", lambda host=host: host)
            names.add(loader.cache_name(KERNELS))
        return names

    assert len(names_on_two_machines()) == 2
    monkeypatch.setenv("NUMBA_CPU_NAME", "x86-64-v3")
    assert len(names_on_two_machines()) == 1


@pytest.fixture
def server(tmp_path, monkeypatch):
    """A module that serves like the compiler, and is noisy about it."""
    (tmp_path / "echo.py").write_text(
        "import time\n"
        "from mobiwave.core.native import subprocesses\n"
        "print('a greeting')\n"
        "subprocesses.serve(lambda job: time.sleep(float(job)) or job.encode())\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    return "echo"


def test_subprocesses_answer_in_the_order_of_their_jobs(server):
    assert subprocesses.run(server, [["0.2"], ["0"]]) == [b"0.2", b"0"]


def test_a_subprocess_that_fails_gives_its_reason(server):
    with pytest.raises(subprocesses.CompilerError, match="could not convert"):
        subprocesses.run(server, [["no number"]])


def test_a_subprocess_refuses_to_compile_other_sources_than_were_asked_for():
    with pytest.raises(subprocesses.CompilerError, match="not those"):
        subprocesses.run("mobiwave.core.native.compiler", [["kernels-0.nbc", KERNELS]])


@posix
@pytest.mark.parametrize("name", ["SIGTERM", "SIGKILL"])
def test_no_subprocess_outlives_the_process_that_started_it(server, tmp_path, name):
    script = f"from mobiwave.core.native import subprocesses as a; a.run({server!r}, [['99']] * 2)"
    environment = os.environ | {"PYTHONPATH": f"{ROOT}{os.pathsep}{tmp_path}"}
    with psutil.Popen([sys.executable, "-c", script], env=environment) as parent:
        while len(parent.children()) < 2:
            assert parent.poll() is None
            time.sleep(0.05)
        children = parent.children()
        parent.send_signal(getattr(signal, name))
    deadline = time.monotonic() + 30
    while any(map(is_running, children)):
        assert time.monotonic() < deadline
        time.sleep(0.05)


def is_running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


FAILURES = {
    "no subprocess": "sys.executable = 'no such program'",
    "Numba's internals": "pass",
    "llvmlite's internals": "loader.LoadedCode = None; cache.fetch = lambda *_: b'N'",
}


@pytest.mark.parametrize("failure", FAILURES)
def test_plain_numba_runs_the_kernels_when_the_compiler_fails(failure, tmp_path):
    # Every process lacks the two modules that use Numba's internals, as if their imports failed.
    (tmp_path / "sitecustomize.py").write_text(
        "import sys\n"
        "for name in 'entry', 'intrinsics': sys.modules['mobiwave.core.native.' + name] = None\n"
    )
    script = (
        "import sys, numpy as np; from mobiwave.core.native import cache, loader;"
        f"cache.folders = lambda package: []; {FAILURES[failure]};"
        "from mobiwave.core.kernels.model import centre;"
        "x = np.array([[1.0, 3.0]]); centre(x, *np.empty((3, 1))); print(x.tolist())"
    )
    done = python(script, env=os.environ | {"PYTHONPATH": f"{ROOT}{os.pathsep}{tmp_path}"})
    assert done.stdout == "[[-1.0, 1.0]]\n"
    assert "every start is slow" in done.stderr


def test_plain_numba_gives_the_same_waves_of_an_ecg():
    script = (
        "import mobiwave; record = 'sample_records/synthetic_ecg';"
        "print(*mobiwave.ecg_waves(record, stop=5).waves['A'].drop_nulls())"
    )
    broken = "from mobiwave.core.native import loader; loader.LoadedCode = None;"
    compiled, plain = python(script, cwd=ROOT), python(broken + script, cwd=ROOT)
    assert "every start is slow" in plain.stderr
    amplitudes = [np.array(done.stdout.split(), float) for done in (compiled, plain)]
    assert amplitudes[0].size > 100
    np.testing.assert_allclose(*amplitudes, atol=1e-3)


@pytest.mark.parametrize(
    "x",
    [
        np.ones((2, 4), np.float32),
        np.ones((2, 4), np.int64),
        np.ones((2, 4), ">f8"),
        np.ones(4),
        np.ones((2, 8))[:, ::2],
        np.ones((2, 4), order="F"),
        np.frombuffer(bytes(64)).reshape(2, 4),
        [[1.0], [2.0]],
    ],
    ids=["single", "whole", "swapped", "1-D", "strided", "Fortran", "read-only", "list"],
)
def test_a_kernel_refuses_an_array_that_it_would_misread(x):
    with pytest.raises((TypeError, ValueError)):
        model.centre(x, *np.empty((3, 2)))


def test_a_kernel_that_gets_no_memory_raises():
    huge, level = np.empty((0, 2**50, 2)), np.empty((0, 0))
    with pytest.raises(MemoryError):
        model.fmm_parameters(huge, huge, level, huge, level, huge, level)
