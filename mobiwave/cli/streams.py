"""The standard streams, which may be closed, full, or a terminal."""

import errno
import io
import os
import sys
from typing import IO, Any, NoReturn, cast

from mobiwave.io.tables import cells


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
