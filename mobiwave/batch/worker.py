"""A worker process: it reads requests from stdin and writes answers to stdout, as pickles."""

import gc
import importlib
import logging
import os
import pickle
import queue
import signal
import sys
import threading
from typing import IO, Any

from mobiwave.batch.answers import answer


class _Forward(logging.Handler):
    """Passes on what is said before the worker is ready, such as that it is compiling."""

    def __init__(self, pipe: IO[bytes]) -> None:
        super().__init__()
        self._pipe = pipe

    def emit(self, record: logging.LogRecord) -> None:
        send(self._pipe, record.getMessage())


def send(pipe: IO[bytes], message: Any) -> None:
    pipe.write(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
    pipe.flush()


def _listen(requests: "queue.SimpleQueue[Any]") -> None:
    """End the process as soon as its parent is gone, whatever it is doing."""
    try:
        while True:
            requests.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    pipe = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a library prints must not get among the answers
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests,), daemon=True).start()
    logging.getLogger("mobiwave").addHandler(_Forward(pipe))
    gc.disable()  # imports make many objects and no garbage
    importlib.import_module("mobiwave.batch.encode")
    send(pipe, None)
    send(pipe, answer(*requests.get()))  # which imports the reader of the record's format
    gc.freeze()
    gc.set_threshold(50_000)
    gc.enable()
    while True:
        send(pipe, answer(*requests.get()))


if __name__ == "__main__":
    main()
