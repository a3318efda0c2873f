"""Both ends of the processes that compile: how they are started, and how they answer."""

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
_ROLE = "_MOBIWAVE_ASSISTANT"
_ANSWER_BEGINS = b"\0mobiwave answers\0"
"""Whatever else an assistant's interpreter prints comes before this."""


class AssistantError(Exception):
    """An assistant could not be started, or gave no answer."""


def is_assistant() -> bool:
    return _ROLE in os.environ


def run(module: str, jobs: Sequence[str]) -> list[bytes]:
    """Run `python -m module job` for all the jobs at once, and return their answers."""
    environment = _environment()
    with contextlib.ExitStack() as stack:
        running = []
        for job in jobs:
            try:
                assistant = subprocess.Popen(
                    [sys.executable, "-P", "-m", module, job],
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.PIPE,
                    env=environment,
                )
            except OSError as error:
                raise AssistantError(str(error)) from error
            stack.enter_context(assistant)
            stack.callback(assistant.kill)
            running.append(assistant)
        return [_answer_of(assistant) for assistant in running]


def _environment() -> dict[str, str]:
    """The same modules as here, but of Numba's settings only the choice of processor."""
    package_root = str(Path(__file__).parents[3])
    search_path = [folder or package_root for folder in sys.path]  # "" is the working directory
    inherited = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith("NUMBA_") or name.startswith("NUMBA_CPU_")
    }
    return inherited | {
        _ROLE: "1",
        "PYTHONPATH": os.pathsep.join(map(str, search_path)),
        "NUMBA_DISABLE_INTEL_SVML": "1",  # later processes would not have that library loaded
    }


def _answer_of(assistant: "subprocess.Popen[bytes]") -> bytes:
    output, complaints = assistant.communicate()
    answer = cache.unseal(output.partition(_ANSWER_BEGINS)[2])
    if answer is None:
        lines = complaints.replace(b"\0", b"").decode(errors="replace").strip().splitlines()
        raise AssistantError(lines[-1] if lines else f"exit code {assistant.returncode}")
    return answer


def serve(work: Callable[[str], bytes]) -> None:
    """Be an assistant: do the job on the command line, unless nobody waits for it any more."""
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    answer = work(sys.argv[1])
    sys.stdout.flush()
    sys.stdout.buffer.write(_ANSWER_BEGINS + cache.seal(answer))
    sys.stdout.buffer.flush()
    os._exit(0)  # taking the compiler's objects apart would only keep the parent waiting


def _exit_with_parent() -> None:
    """However the parent dies, its end of the pipe closes, and the next write fails."""
    with contextlib.suppress(OSError):
        while True:
            os.write(sys.stderr.fileno(), b"\0")
            time.sleep(HEARTBEAT_S)
    os._exit(1)
