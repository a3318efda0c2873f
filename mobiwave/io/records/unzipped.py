"""Random access to gzipped files, through an unzipped temporary copy."""

import gzip
import tempfile
import weakref
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from typing import IO

from mobiwave.errors import InputError
from mobiwave.io.file_types import is_gzipped
from mobiwave.io.limits import MAX_UNZIPPED_BYTES
from mobiwave.io.text.files import open_file, unzipping

Opener = Callable[[], AbstractContextManager[IO[bytes]]]
"""Gives a file's content from its first byte, as often as it is called."""

_BYTES_AT_ONCE = 2**20
_MAX_BYTES_IN_MEMORY = 2**24


def opener(path: str) -> Opener:
    """Return a function that opens a file's content. A gzipped file is unzipped only once."""
    return _Unzipped(path).open if is_gzipped(path) else partial(open_file, path)


def unzip(path: str, target: IO[bytes], limit: int) -> None:
    """Write the content of a gzipped file to a temporary one, or to memory."""
    with open_file(path) as file, unzipping(), gzip.open(file) as stream:
        while block := stream.read(_BYTES_AT_ONCE):
            if target.tell() + len(block) > limit:
                raise InputError(f"unzipped, it has more than the limit of {limit:,} bytes")
            with needing_tmpdir("unzipping it"):
                target.write(block)
                target.flush()


@contextmanager
def needing_tmpdir(task: str) -> Iterator[None]:
    """Report a failed write as a fault of the temporary folder, and not of the record."""
    try:
        yield
    except OSError as error:
        cause = str(error.strerror or error).lower()
        raise InputError(f"{task} needs room in $TMPDIR: {cause}") from None


class _Unzipped:
    """An unzipped copy. It has no name, so not even a killed process leaves it behind."""

    def __init__(self, path: str) -> None:
        self._copy = tempfile.SpooledTemporaryFile(_MAX_BYTES_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, self._copy.close)
        unzip(path, self._copy, MAX_UNZIPPED_BYTES)

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        self._copy.seek(0)
        yield self._copy
