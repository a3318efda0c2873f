"""The command line: flags in, exit code out. Heavy imports wait until a command needs them."""

import contextlib
import gc
import os
import signal
import sys
from types import FrameType

from mobiwave.cli.exits import Exit


def _terminate(number: int, frame: FrameType | None) -> None:
    """Unwind, so that workers are stopped and unfinished files are removed."""
    for each in _STOPPING:
        signal.signal(each, signal.SIG_IGN)
    raise SystemExit(128 + number)


_STOPPING = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]


def main() -> None:
    # Nothing in this process gains from threads, and imports leave no garbage worth looking for.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(100_000)
    for number in _STOPPING:
        if signal.getsignal(number) is not signal.SIG_IGN:  # as under nohup
            signal.signal(number, _terminate)
    try:
        from mobiwave.cli.app import build

        build(sys.argv[1] if len(sys.argv) > 1 else None)(prog_name="mobiwave")
    except SystemExit as stop:
        if stop.code == Exit.PIPE_CLOSED:  # or Python's last flush of stdout would complain
            with contextlib.suppress(OSError):
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise
    finally:
        gc.freeze()  # spares the last collection
