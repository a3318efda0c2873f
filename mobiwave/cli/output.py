"""Where a command's one table goes: a file, a pipe, or a short view on the terminal."""

import contextlib
import os
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

from mobiwave.cli.messages import Messages
from mobiwave.errors import SettingsError
from mobiwave.io.tables import sinks
from mobiwave.io.tables.schema import Format, Schema


class Destination:
    def __init__(self, path: Path | None, form: Format | None, inputs: Iterable[str] = ()) -> None:
        """Refuses what is plainly wrong before any work is done."""
        self._on_terminal = path is None and sys.stdout.isatty()
        self._preview = self._on_terminal and form is None
        self._path = path = None if str(path) == "-" else path
        self.form: Format = form or (path and sinks.format_of(path)) or "csv"
        if self._on_terminal and self.form == "parquet":
            raise SettingsError("Parquet is not for a terminal: give -o FILE")
        if path is None:
            return
        if (
            form is None
            and sinks.format_of(path) is None
            and path.suffix.lower() not in ("", ".txt")
        ):
            raise SettingsError(
                f"{path}: end the name in .csv, .json, .jsonl or .parquet, or give --format"
            )
        if path.is_dir():
            raise SettingsError(f"{path} is a folder: give -o a file's name")
        if path.is_file() and any(_is_same(path, other) for other in inputs):
            raise SettingsError(f"{path} is also an input, and would be overwritten")

    @contextlib.contextmanager
    def open(
        self, table: str, schema: Schema, messages: Messages, whole: bool = False
    ) -> Iterator[sinks.Sink]:
        """If every input fails, nothing is written and an earlier file stays.

        With `whole`, a terminal too gets every row.
        """
        with contextlib.ExitStack() as stack:
            replacement, preview = None, None
            file: IO[bytes] = sys.stdout.buffer
            if self._preview:
                from mobiwave.cli.preview import Preview

                file = preview = Preview(whole)
            elif self._path:
                try:
                    replacement = sinks.Replacement(self._path)
                except OSError as error:
                    raise SettingsError(f"{self._path}: {error.strerror}") from None
                stack.callback(replacement.discard)
                file = replacement.file
            elif self._on_terminal:
                messages.hide_bar()
            sink = sinks.Sink(file, self.form, table, schema)
            with sinks.naming(self._path or "stdout"):
                yield sink
                if messages.failures and not messages.done:
                    return
                sink.close()
                if replacement:
                    replacement.commit()
            messages.hide_bar()
            if preview:
                preview.show(table)


def _is_same(path: Path, other: str) -> bool:
    try:
        return os.path.samefile(path, other)  # noqa: PTH121
    except (OSError, ValueError):
        return False
