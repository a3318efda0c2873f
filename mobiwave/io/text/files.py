"""Open local files. Every failure is an `InputError` that gives the cause."""

import gzip
import io
import os
import stat
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, BinaryIO

from mobiwave.errors import InputError
from mobiwave.io.text.encodings import decode

GZIP_MARK = b"\x1f\x8b"
_BLOCK_BYTES = 2**20
# Recorded signals shrink 3 to 20 times. The bound keeps the wait in proportion to the file's size.
_MAX_GZIP_RATIO = 100
_ALWAYS_UNZIPPED_BYTES = 2**23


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


def read_text(path: str | os.PathLike[str], limit: int) -> str:
    """Return the text of a file, which may be gzipped. A doubtful encoding draws a warning."""
    data = read_bytes(path, limit)
    if data.startswith(GZIP_MARK):
        with unzipping(), gzip.open(io.BytesIO(data)) as file:
            plausible = max(_MAX_GZIP_RATIO * len(data), _ALWAYS_UNZIPPED_BYTES)
            data = read_up_to(file, limit) if limit <= plausible else file.read(plausible + 1)
        if len(data) > plausible:
            raise InputError(
                f"it unzips to over {_MAX_GZIP_RATIO} times its size, as no recording does; "
                "if it is one, unzip it first"
            )
    return decode(data, name=os.path.basename(path))  # noqa: PTH119


def read_up_to(stream: IO[bytes] | io.BufferedIOBase, limit: int) -> bytes:
    """Return the rest of a stream of unknown length, which may hold at most `limit` bytes."""
    content = io.BytesIO()
    while block := stream.read(_BLOCK_BYTES):
        content.write(block)
        if content.tell() > limit:
            raise InputError(f"it holds more than the limit of {limit:,} bytes")
    return content.getvalue()


@contextmanager
def unzipping() -> Iterator[None]:
    """Turn the faults of a gzip stream into an `InputError`."""
    try:
        yield
    except EOFError:
        raise InputError("the gzip file is truncated") from None
    except (gzip.BadGzipFile, zlib.error) as error:
        raise InputError(f"the gzip file is damaged: {error}") from None


def _cause(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error).lower()
