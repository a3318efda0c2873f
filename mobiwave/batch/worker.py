"""The program of a worker process: pickled requests in on stdin, pickled replies out on stdout."""

import gc
import logging
import os
import pickle
import signal
import sys
import threading
from queue import SimpleQueue
from typing import IO

READY = "ready"
"""Sent when the worker has started. What it sends before that are notices for the user."""
OBJECTS_PER_COLLECTION = 50_000
"""The garbage collector's threshold. At Python's 700 it would run many times in each record."""


def send(pipe: IO[bytes], message: object) -> None:
    pickle.dump(message, pipe, pickle.HIGHEST_PROTOCOL)
    pipe.flush()


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides when to stop
    from_parent, to_parent = _take_pipes()
    requests: SimpleQueue[bytes] = SimpleQueue()
    threading.Thread(target=_listen, args=(from_parent, requests), daemon=True).start()
    logging.getLogger("mobiwave").addHandler(_NoticeSender(to_parent))

    gc.disable()  # imports make many objects and no garbage
    from mobiwave.batch.compute import compute

    logging.getLogger("mobiwave").handlers = [logging.NullHandler()]
    send(to_parent, READY)
    # The first request imports the reader of its record's format.
    send(to_parent, compute(pickle.loads(requests.get())))
    gc.freeze()
    gc.set_threshold(OBJECTS_PER_COLLECTION)
    gc.enable()
    while True:
        send(to_parent, compute(pickle.loads(requests.get())))


def _take_pipes() -> tuple[IO[bytes], IO[bytes]]:
    """Move the pipes off stdin and stdout, where libraries would touch them.

    What a library prints must not get among the replies. And on Windows, loading NumPy hangs
    while another thread is reading from stdin.
    """
    from_parent = os.fdopen(os.dup(0), "rb")
    to_parent = os.fdopen(os.dup(1), "wb")
    nothing = os.open(os.devnull, os.O_RDONLY)
    os.dup2(nothing, 0)
    os.close(nothing)
    os.dup2(2, 1)
    return from_parent, to_parent


def _listen(from_parent: IO[bytes], requests: SimpleQueue[bytes]) -> None:
    """Queue the requests. As soon as the parent is gone, end this process and its children."""
    try:
        while True:
            requests.put(pickle.load(from_parent))
    finally:
        if sys.platform != "win32" and os.getpgrp() == os.getpid():
            os.killpg(0, signal.SIGKILL)
        os._exit(0)


class _NoticeSender(logging.Handler):
    """Passes on what is said during the start, such as that the kernels are being compiled."""

    def __init__(self, to_parent: IO[bytes]) -> None:
        super().__init__()
        self._to_parent = to_parent

    def emit(self, record: logging.LogRecord) -> None:
        send(self._to_parent, record.getMessage())


if __name__ == "__main__":
    main()
