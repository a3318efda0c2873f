"""Both ends of the compiler subprocesses: how they are started, and how they return code."""

import contextlib
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from mobiwave.core.native import cache

HEARTBEAT_S = 0.1
_MARKER_VARIABLE = "_MOBIWAVE_COMPILER"
_RESULT_BEGINS = b"\0mobiwave result\0"
"""Whatever else a subprocess prints comes before this."""


class CompilerError(Exception):
    """A compiler subprocess could not be started, or returned nothing."""


def is_compiler() -> bool:
    """Tell whether this process is one of the compiler subprocesses."""
    return _MARKER_VARIABLE in os.environ


def run(module: str, jobs: Sequence[Sequence[str]]) -> list[bytes]:
    """Run `python -m module *job` for all the jobs at once, and return their results."""
    environment = _environment()
    with contextlib.ExitStack() as stack:
        running = []
        for job in jobs:
            try:
                process = subprocess.Popen(
                    [sys.executable, "-P", "-m", module, *job],
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.PIPE,
                    env=environment,
                )
            except OSError as error:
                raise CompilerError(str(error)) from error
            stack.enter_context(process)
            stack.callback(process.kill)
            running.append(process)
        return [_result_of(process) for process in running]


def _environment() -> dict[str, str]:
    """Pass on the module search path, and of Numba's settings only the choice of processor."""
    package_root = str(Path(__file__).parents[3])
    search_path = [folder or package_root for folder in sys.path]  # "" is the working directory
    inherited = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith("NUMBA_") or name.startswith("NUMBA_CPU_")
    }
    return inherited | {
        _MARKER_VARIABLE: "1",
        "PYTHONPATH": os.pathsep.join(map(str, search_path)),
        "NUMBA_DISABLE_INTEL_SVML": "1",  # later processes would not have that library loaded
    }


def _result_of(process: "subprocess.Popen[bytes]") -> bytes:
    output, errors = process.communicate()
    result = cache.unseal(output.partition(_RESULT_BEGINS)[2])
    if result is None:
        lines = errors.replace(b"\0", b"").decode(errors="replace").strip().splitlines()
        raise CompilerError(lines[-1] if lines else f"exit code {process.returncode}")
    return result


def serve(work: Callable[..., bytes]) -> None:
    """In a subprocess, call `work` with the command line's arguments and print what it returns."""
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    result = work(*sys.argv[1:])
    sys.stdout.flush()
    sys.stdout.buffer.write(_RESULT_BEGINS + cache.seal(result))
    sys.stdout.buffer.flush()
    os._exit(0)  # destroying the compiler's objects would only keep the parent waiting


def _exit_with_parent() -> None:
    """Exit when the parent dies: its end of the pipe then closes, and the next write fails."""
    with contextlib.suppress(OSError):
        while True:
            os.write(sys.stderr.fileno(), b"\0")
            time.sleep(HEARTBEAT_S)
    os._exit(1)
