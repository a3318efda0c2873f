"""The command line: flags in, exit code out. Heavy imports wait until a command needs them."""

import gc
import os
import signal
import sys
from types import FrameType

from mobiwave.cli import app, streams

OBJECTS_PER_COLLECTION = 100_000
"""Imports make many objects, and leave no garbage worth looking for."""
_STREAMING_COMMANDS = "convert", "reconstruct"
"""They give Polars small blocks, on which its threads add a tenth to the CPU time."""
_STOPPING_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # nothing here gains from its threads
    if len(sys.argv) > 1 and sys.argv[1] in _STREAMING_COMMANDS:
        os.environ.setdefault("POLARS_MAX_THREADS", "1")
        _keep_freed_memory()
    gc.set_threshold(OBJECTS_PER_COLLECTION)
    streams.occupy_closed()
    for number in _STOPPING_SIGNALS:
        if signal.getsignal(number) is not signal.SIG_IGN:  # as under nohup
            signal.signal(number, _stop)
    try:
        app.run()
    finally:
        streams.drop_unwritten()
        gc.freeze()  # spares the last collection


def _keep_freed_memory() -> None:
    """Raise glibc's mmap threshold, which rises to the size of any large block that is freed.

    Otherwise it would return each block of a table to the system, and page-fault the next one in.
    """
    bytes(30 * 2**20)


def _stop(number: int, frame: FrameType | None) -> None:
    """Unwind, so that workers are stopped and unfinished files are removed."""
    for each in _STOPPING_SIGNALS:
        signal.signal(each, signal.SIG_IGN)
    raise SystemExit(128 + number)
