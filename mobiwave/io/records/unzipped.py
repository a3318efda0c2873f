"""Temporary copies: of gzipped files, for random access, and of content that a library reads."""

import errno
import gzip
import tempfile
import weakref
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import IO, cast

from mobiwave.errors import InputError
from mobiwave.io.file_types import is_gzipped, suffix_of
from mobiwave.io.limits import MAX_UNZIPPED_BYTES
from mobiwave.io.text.files import open_file, unzipping

Opener = Callable[[], AbstractContextManager[IO[bytes]]]
"""Gives a file's content from its first byte, as often as it is called."""

_BYTES_AT_ONCE = 2**20
_MAX_BYTES_IN_MEMORY = 2**24


def opener(path: str, stated_size: int | None = None) -> Opener:
    """Return a function that opens a file's content.

    A gzipped file is unzipped once, and no further than twice the size that its header states.
    """
    return _Unzipped(path, stated_size).open if is_gzipped(path) else partial(open_file, path)


@contextmanager
def open_stream(path: str) -> Iterator[IO[bytes]]:
    """Open a file's content to read its start, without unzipping the rest."""
    with open_file(path) as file:
        if not is_gzipped(path):
            yield file
            return
        with unzipping(), gzip.open(file) as stream:
            yield cast(IO[bytes], stream)


def read_blocks(path: str, limit: int) -> Iterator[bytes]:
    """Yield a file's content, which may have `limit` bytes at most once it is unzipped."""
    with open_stream(path) as stream:
        while block := stream.read(_BYTES_AT_ONCE):
            _check_size(stream.tell(), limit)
            yield block


def _check_size(size: int, limit: int) -> None:
    if size > limit:
        raise InputError(f"its content has more than the limit of {limit:,} bytes")


@contextmanager
def needing_tmpdir(task: str) -> Iterator[None]:
    """Report a failed write as a fault of the temporary folder, and not of the record."""
    try:
        yield
    except OSError as error:
        if error.errno == errno.ENOMEM:
            raise MemoryError from None
        cause = str(error.strerror or error).lower()
        raise InputError(f"{task} needs room in $TMPDIR: {cause}") from None


@contextmanager
def path_with(content: bytes | None, path: str) -> Iterator[str]:
    """For a library that takes only paths: `path` itself, or a temporary file with `content`."""
    if content is None:
        yield path
        return
    with needing_tmpdir("reading it"), tempfile.TemporaryDirectory(prefix="mobiwave-") as folder:
        copy = Path(folder, "plain" + suffix_of(path))
        copy.write_bytes(content)
        yield str(copy)


class _Unzipped:
    """An unzipped copy. It has no name, so not even a killed process leaves it behind."""

    def __init__(self, path: str, stated_size: int | None) -> None:
        _check_size(stated_size or 0, MAX_UNZIPPED_BYTES)
        self._copy = tempfile.SpooledTemporaryFile(_MAX_BYTES_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, self._copy.close)
        for block in read_blocks(path, MAX_UNZIPPED_BYTES):
            with needing_tmpdir("unzipping it"):
                self._copy.write(block)
                self._copy.flush()
            if stated_size and self._copy.tell() > 2 * stated_size:
                break

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        self._copy.seek(0)
        yield self._copy
