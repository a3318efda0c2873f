"""The standard streams, which may be closed, full, or a terminal."""

import errno
import io
import os
import select
import sys
import time
from collections.abc import Iterator
from typing import IO, Any, NoReturn, cast

from mobiwave.io.limits import MAX_LIST_BYTES
from mobiwave.io.tables import cells

BURST_S = 0.5
"""A path on stdin waits this long for others. Most programs have ended their list by then."""


def occupy_closed() -> None:
    """Open the null device on closed descriptors 0-2, or the next file opened would get one."""
    descriptor = os.open(os.devnull, os.O_RDWR)
    while descriptor <= 2:
        os.set_inheritable(descriptor, True)
        descriptor = os.open(os.devnull, os.O_RDWR)
    os.close(descriptor)
    if sys.stdin is None:
        sys.stdin = io.TextIOWrapper(io.BufferedReader(_ClosedStdin()))


class _ClosedStdin(io.RawIOBase):
    """Fails only a command that does read from it."""

    name = "stdin"

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any, /) -> NoReturn:
        raise OSError(errno.EBADF, "it is closed", self.name)


def bursts_of_paths(stdin: io.BufferedIOBase) -> Iterator[bytes]:
    """Yield a list of paths in pieces as it arrives. Each ends with a line, or with a NUL."""
    try:
        select.select([stdin], [], [], 0)
    except OSError:  # Windows cannot wait on a pipe
        yield stdin.read(MAX_LIST_BYTES + 1)
        return
    pending = bytearray()
    deadline = None
    while len(pending) <= MAX_LIST_BYTES:
        if deadline is None or _is_readable_before(stdin, deadline):
            if not (block := stdin.read1()):
                break
            pending += block
            deadline = deadline or time.monotonic() + BURST_S
            continue
        deadline = None
        is_utf_16 = not set(pending[:2]).isdisjoint(b"\x00\xff")  # it is read whole
        if not is_utf_16 and (end := pending.rfind(b"\0" if b"\0" in pending else b"\n") + 1):
            yield bytes(pending[:end])
            del pending[:end]
    yield bytes(pending)


def _is_readable_before(stdin: io.BufferedIOBase, deadline: float) -> bool:
    left_s = deadline - time.monotonic()
    return left_s > 0 and bool(select.select([stdin], [], [], left_s)[0])


def stdout() -> IO[bytes]:
    if sys.stdout is None:
        raise OSError(errno.EBADF, "it is closed", "stdout")
    return sys.stdout.buffer


def drop_unwritten() -> None:
    """Forget what a full disk or a closed pipe did not take, or Python would complain at exit."""
    for stream in (sys.stdout, sys.stderr):
        try:
            if stream is not None:
                stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def escaping_controls(file: IO[bytes]) -> IO[bytes]:
    """Wrap a terminal so that control characters are escaped. Return any other file as it is."""
    return cast(IO[bytes], _EscapingWriter(file)) if file.isatty() else file


class _EscapingWriter(io.RawIOBase):
    """Takes whole lines of UTF-8."""

    def __init__(self, terminal: IO[bytes]) -> None:
        self._terminal = terminal

    def writable(self) -> bool:
        return True

    def write(self, data: Any, /) -> int:
        lines = bytes(data).decode(errors="backslashreplace").split("\n")
        self._terminal.write("\n".join(cells.printable(line) for line in lines).encode())
        self._terminal.flush()
        return len(data)
