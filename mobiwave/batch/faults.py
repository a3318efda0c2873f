"""Turn exceptions and warnings into lines for users."""

import contextlib
import warnings
from collections.abc import Iterator

from mobiwave.errors import MobiwaveError, MobiwaveWarning


def cause_of(error: BaseException) -> str:
    """One line that says what went wrong."""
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
