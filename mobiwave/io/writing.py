"""Write files atomically, and name the file or folder in the error of a failed write."""

import contextlib
import io
import os
import stat
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any


@contextlib.contextmanager
def naming(place: Path | str) -> Iterator[None]:
    """Add the path to an `OSError` that lacks one, as that of a failed write does."""
    try:
        yield
    except OSError as error:
        error.strerror = error.strerror or str(error)
        error.filename = error.filename or str(place)
        raise


class _NamingFile(io.FileIO):
    """A file whose failed writes name `place`, however many other files are being written."""

    def __init__(self, file: Path | int, mode: str, place: Path | str) -> None:
        super().__init__(file, mode)
        self._place = place

    def write(self, data: Any, /) -> int:
        with naming(self._place):
            return super().write(data)


@contextlib.contextmanager
def temporary_file() -> Iterator[IO[bytes]]:
    """Open an unnamed file in `$TMPDIR`. A failed write names that folder."""
    with naming("$TMPDIR"):
        place = f"{tempfile.gettempdir()} ($TMPDIR)"
    with naming(place), tempfile.TemporaryFile() as unnamed:
        file = io.BufferedRandom(_NamingFile(os.dup(unnamed.fileno()), "r+", place))
    try:
        yield file
    finally:
        with contextlib.suppress(OSError):  # what it could not write is no longer needed
            file.close()


class Replacement:
    """A file that takes the place of `path` only when it is committed.

    Until then it lies in the folder `scratch`, or else beside `path`.
    """

    def __init__(self, path: Path, scratch: Path | None = None) -> None:
        self._place = path
        self._target = path.resolve()
        self._partial: Path | None = None
        if path.exists() and not path.is_file():  # a pipe or a device cannot be replaced
            raw = _NamingFile(path, "w", path)
        else:
            name = f".{self._target.name[:100]}.{os.urandom(6).hex()}.partial"
            self._partial = (scratch or self._target.parent) / name
            raw = _NamingFile(self._partial, "x", path)
        self.file: IO[bytes] = io.BufferedWriter(raw)

    def finish(self) -> None:
        """Flush every byte to the disk. A full disk raises here at the latest."""
        with naming(self._place):
            if self._partial and not self.file.closed:
                self.file.flush()
                os.fsync(self.file.fileno())
            self.file.close()

    def commit(self) -> None:
        """Move the file into place, with the permissions of the one that it replaces."""
        self.finish()
        if self._partial:
            with contextlib.suppress(FileNotFoundError):
                self._partial.chmod(stat.S_IMODE(self._target.stat().st_mode))
            self._partial.replace(self._target)

    def discard(self) -> None:
        """Remove what was written. After `commit` this does nothing."""
        with contextlib.suppress(OSError):
            self.file.close()
        if self._partial:
            self._partial.unlink(missing_ok=True)


@contextlib.contextmanager
def replacing(path: Path, scratch: Path | None = None) -> Iterator[IO[bytes]]:
    """Yield the file of a `Replacement`, and commit it unless the block raises."""
    replacement = Replacement(path, scratch)
    try:
        with naming(path):
            yield replacement.file
        replacement.commit()
    finally:
        replacement.discard()
