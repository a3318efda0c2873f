"""What a run reports: its progress, and its errors and warnings as lines of text."""

import contextlib
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field

from mobiwave.errors import MobiwaveError, MobiwaveWarning


@dataclass
class Progress:
    """Counts the records. The command line's subclass also shows them."""

    total: int = 0
    done: int = 0
    skipped: int = 0
    kept: int | None = None
    """With `--accumulate`, the earlier records that are not among the inputs."""
    failures: list[tuple[str, str]] = field(default_factory=list)
    """Each failed record's name and error."""

    def begin(self, total: int, skipped: int = 0) -> None:
        self.total = total
        self.skipped = skipped
        self.done = 0
        self.failures = []

    def advance(self, share: float, record_s: float | None) -> None:
        """Report that this share of a long record is done. `record_s` is its length, if known."""

    def finish(self, name: str, error: str | None, warnings: list[str]) -> None:
        """Report that a record is done, or has failed with `error`."""
        if error is None:
            self.done += 1
        else:
            self.failures.append((name, error))

    def warn(self, text: str) -> None:
        """Report a warning about the whole run."""


def cause_of(error: BaseException) -> str:
    """Say in one line what went wrong."""
    if isinstance(error, MobiwaveError):
        return str(error)
    if isinstance(error, OSError):
        cause = error.strerror or str(error)
        cause = cause[:1].lower() + cause[1:]
        return f"{error.filename}: {cause}" if error.filename else cause
    if isinstance(error, MemoryError):
        return "there is not enough memory"
    return f"internal error, please report it: {type(error).__name__}: {error}"


@contextlib.contextmanager
def collecting(texts: list[str]) -> Iterator[None]:
    """Add our own warnings to `texts`, each once. Those of libraries are not for users."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", MobiwaveWarning)
        warnings.showwarning = lambda message, *_, **__: add_once(texts, str(message))
        yield


def add_once(texts: list[str], text: str) -> None:
    if text not in texts:
        texts.append(text)
