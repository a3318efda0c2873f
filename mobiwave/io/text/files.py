"""Open local files. Every failure is an `InputError` that gives the cause."""

import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO

from mobiwave.errors import InputError


@contextmanager
def open_file(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Open a regular file. A pipe or a device is refused, since reading it may never end."""
    try:
        mode = os.stat(path).st_mode  # noqa: PTH116
    except (OSError, ValueError) as error:
        if "://" in os.fspath(path):
            raise InputError("only local files are read; download it first") from None
        raise InputError(_cause(error)) from None
    if stat.S_ISDIR(mode):
        raise InputError("a folder, not a file")
    if not stat.S_ISREG(mode):
        raise InputError("not a regular file")
    try:
        with open(path, "rb") as file:  # noqa: PTH123
            yield file
    except OSError as error:
        raise InputError(_cause(error)) from None


def read_bytes(path: str | os.PathLike[str], limit: int) -> bytes:
    """Return the content of a regular file of at most `limit` bytes."""
    with open_file(path) as file:
        size = os.fstat(file.fileno()).st_size
        if size > limit:
            raise InputError(f"the file has {size:,} bytes; the limit is {limit:,}")
        return file.read(size)


def _cause(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error).lower()
