"""Tell whether a file has changed, without reading it."""

import os
from collections.abc import Iterable

Stamp = tuple[str, int, int]
"""A file's path, its size in bytes, and the time of its last change in nanoseconds."""


def stamp(path: str) -> Stamp:
    status = os.stat(path)  # noqa: PTH116
    return path, status.st_size, status.st_mtime_ns


def stamps(paths: Iterable[str]) -> list[Stamp]:
    return [stamp(path) for path in paths]
