"""Tell whether a file has changed, without reading it.

A file is stamped before it is read and compared after. Stamped any later, a file that was
replaced in between would pass for the one that gave the results.
"""

import os
from collections.abc import Iterable

from mobiwave.errors import InputError

Stamp = tuple[str, int, int]
"""A file's path, its size in bytes, and the time of its last change in nanoseconds."""

ABSENT = -1
"""The size and the time of a file that does not exist."""


def stamp(path: str) -> Stamp:
    """Stamp a file that must exist."""
    status = os.stat(path)  # noqa: PTH116
    return path, status.st_size, status.st_mtime_ns


def stamps(paths: Iterable[str]) -> list[Stamp]:
    """Stamp files, present or absent."""
    return [stamp_or_absent(path) for path in paths]


def stamp_or_absent(path: str) -> Stamp:
    """Stamp a file that may not be there, and leave it to whatever opens it to say why."""
    try:
        return stamp(path)
    except (OSError, ValueError):
        return path, ABSENT, ABSENT


def check_unchanged(before: Iterable[Stamp]) -> None:
    """Refuse what was read from files that are no longer as they were stamped."""
    if any(stamp_or_absent(each[0]) != each for each in before):
        raise InputError("the record changed while it was being read")
