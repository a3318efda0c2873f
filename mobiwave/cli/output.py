"""Where a command's one table goes: a file, a pipe, or a short view on the terminal."""

import contextlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from mobiwave.cli import streams
from mobiwave.cli.messages import Messages
from mobiwave.errors import SettingsError
from mobiwave.io import writing
from mobiwave.io.file_types import split_key
from mobiwave.io.tables import sinks
from mobiwave.io.tables.schema import Format, Schema

_BINARY_FORMATS = {"parquet": "Parquet", "csv.gz": "gzip"}


class Destination:
    """The choice of `-o` (`path`) and `--format` (`form`), checked before any work is done.

    The table must not replace any of the `inputs`.
    """

    def __init__(self, path: Path | None, form: Format | None, inputs: Iterable[str] = ()) -> None:
        self._path = None if str(path) == "-" else path
        self.form: Format = form or "csv"
        self._is_previewed = False
        if self._path:
            self.form = _format_of_file(self._path, form)
            _check_can_be_replaced(self._path, inputs)
        elif streams.stdout().isatty():
            self._is_previewed = path is None and form is None
            if self.form in _BINARY_FORMATS:
                name = _BINARY_FORMATS[self.form]
                raise SettingsError(f"{name} is not for a terminal: give -o FILE")

    @contextlib.contextmanager
    def open(
        self, table: str, schema: Schema, messages: Messages, whole: bool = False
    ) -> Iterator[sinks.Sink]:
        """Open the table. If every input fails, nothing is written and an earlier file stays.

        With `whole`, a terminal too gets every row.
        """
        with contextlib.ExitStack() as stack:
            replacement = None
            preview = None
            if self._path:
                replacement = _replacement(self._path)
                stack.callback(replacement.discard)
                file = replacement.file
            elif self._is_previewed:
                preview = messages.screen.preview(table, schema, whole)
                file = preview
            else:
                file = streams.stdout()
            if file.isatty():
                messages.hide_bar()

            name = self._path or "stdout"
            sink = sinks.Sink(streams.escaping_controls(file), self.form, table, schema, name)
            stack.callback(sink.discard)
            yield sink
            if messages.failures and not messages.done:
                return
            sink.close()
            messages.hide_bar()
            if replacement:
                replacement.commit()
            if preview:
                messages.screen.show(preview)


def _format_of_file(path: Path, form: Format | None) -> Format:
    by_name = sinks.format_of(path)
    if form == "csv" and by_name == "csv.gz":
        return by_name
    if form is None and by_name is None and path.suffix.lower() not in ("", ".txt"):
        raise SettingsError(
            f"{path}: end the name in .csv, .csv.gz, .json, .jsonl or .parquet, or give --format"
        )
    return form or by_name or "csv"


def _check_can_be_replaced(path: Path, inputs: Iterable[str]) -> None:
    if path.is_dir():
        raise SettingsError(f"{path} is a folder: give -o a file's name")
    if path.is_file() and any(_is_same(path, other) for other in inputs):
        raise SettingsError(f"{path} is also an input, and would be overwritten")


def _is_same(path: Path, other: str) -> bool:
    try:
        return path.samefile(split_key(other)[0])
    except (OSError, ValueError):
        return False


def _replacement(path: Path) -> writing.Replacement:
    try:
        return writing.Replacement(path)
    except OSError as error:
        raise SettingsError(f"{path}: {error.strerror}") from None
