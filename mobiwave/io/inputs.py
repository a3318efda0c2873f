"""From arguments, folders and list files to the records to process.

Paths stay strings, exactly as given: they become the `record` column, and there may be a million.
"""
# ruff: noqa: PTH112, PTH118, PTH120

import os
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import BinaryIO, NamedTuple

from mobiwave.errors import InputError, SettingsError, warn
from mobiwave.io import text
from mobiwave.io.file_types import WFDB_SIGNAL_SUFFIXES, header_of, is_dataset, split_key
from mobiwave.io.folders import search_folder
from mobiwave.io.hints import NO_HINTS, Hints
from mobiwave.io.limits import MAX_LIST_BYTES


class Input(NamedTuple):
    """A record's name as given or listed, and the folder that the name is relative to."""

    name: str
    base: str

    @property
    def path(self) -> str:
        """The name, joined to its folder."""
        return os.path.join(self.base, self.name)


def find_inputs(
    arguments: Sequence[str],
    list_file: str | None,
    column: str | None,
    stdin: BinaryIO,
    hints: Hints = NO_HINTS,
    *,
    may_be_empty: bool = False,
) -> Iterator[Input]:
    """Yield each record once, in the order given. A bad list is refused before any is yielded.

    What is missing or unreadable is yielded too: opening it says why, and the others still run.
    So is a folder without records, unless that folder, or the list, `may_be_empty`.
    """
    if not arguments and list_file is None:
        raise SettingsError("give a record, a folder, - or --list FILE; see --help")
    if column is not None and list_file is None:
        raise SettingsError(f"--column {column} needs --list")
    listed = _read_list(list_file, column, may_be_empty) if list_file is not None else []
    base = os.path.dirname(list_file or "")
    given = chain.from_iterable(_piped(stdin) if name == "-" else [name] for name in arguments)
    entries = chain((Input(name, "") for name in given), (Input(name, base) for name in listed))
    files = (file for each in entries for file in _expand(each, may_be_empty))
    return without_repeats((each for file in files for each in _records_in(file, hints)), set())


def without_repeats(inputs: Iterable[Input], seen: set[str]) -> Iterator[Input]:
    """Yield the inputs whose paths are not in `seen`, and add them to it."""
    for entry in inputs:
        if (path := entry.path) not in seen:
            seen.add(path)
            yield entry


def _expand(entry: Input, may_be_empty: bool) -> Iterator[Input]:
    path = entry.path
    if not os.path.isdir(path) or header_of(path):
        yield Input(record_name(entry.name, entry.base), entry.base)
        return
    is_empty = True
    for below in search_folder(path):
        is_empty = False
        yield Input(os.path.join(entry.name, below) if below else entry.name, entry.base)
    if is_empty and not may_be_empty:
        yield entry


def _records_in(entry: Input, hints: Hints) -> Iterator[Input]:
    """Yield `FILE#N` or `FILE#ID` for each record of a file that has several, or else the file."""
    keys = None
    if is_dataset(entry.path, hints.rows):
        from mobiwave.io.records import datasets  # it loads NumPy, which planning does without

        keys = datasets.record_keys(entry.path, hints)
    if keys is None:
        yield entry
    else:
        yield from (Input(f"{entry.name}#{key}", entry.base) for key in keys)


def record_name(name: str, base: str = "") -> str:
    """Return the name without its extension if it is one of a WFDB record's files."""
    suffix, stem = name[-4:].lower(), name[:-4]
    is_signal = suffix in WFDB_SIGNAL_SUFFIXES and header_of(os.path.join(base, stem))
    is_header = suffix == ".hea" and split_key(os.path.join(base, name))[1] is None
    return stem if is_header or is_signal else name


def _piped(stdin: BinaryIO) -> Iterator[str]:
    data = stdin.read(MAX_LIST_BYTES + 1)
    if len(data) > MAX_LIST_BYTES:
        raise SettingsError(f"the paths on stdin exceed the limit of {MAX_LIST_BYTES:,} bytes")
    content = text.decode_unicode(data)
    if "\0" in content:  # find -print0
        return filter(None, content.rstrip("\n").split("\0"))
    return (_spelling_on_disk(name, "") for name in _lines(content))


def _read_list(path: str, column: str | None, may_be_empty: bool) -> list[str]:
    try:
        content = text.decode_unicode(text.read_bytes(path, MAX_LIST_BYTES))
        if not content.strip():
            column = None  # it is empty, and does not lack a column
        if column is None:
            _check_is_plain_list(path, content)
        names = _lines(content) if column is None else _column(content, column, path)
        base = os.path.dirname(path)
        listed = [_spelling_on_disk(name, base) for name in names]
    except InputError as error:
        raise SettingsError(f"{path}: {error}") from None
    if not listed and not may_be_empty:
        raise SettingsError(f"{path}: the list is empty")
    return listed


def _check_is_plain_list(path: str, content: str) -> None:
    first = next(_lines(content), "")
    if "\0" in content:
        raise InputError("not a text file")
    if path.lower().endswith((".csv", ".tsv")) and re.search(r"[,;\t]", first):
        raise InputError(f"give --column to say which column holds the paths: {first[:200]!r}")


def _lines(content: str) -> Iterator[str]:
    for line in text.iter_lines(content):
        name = line.strip()
        if len(name) > 1 and name[0] == name[-1] == '"':
            name = name[1:-1]
        if name and not text.is_comment([name]):
            yield name


def _column(content: str, column: str, path: str) -> Iterator[str]:
    def key(name: str) -> str:
        return re.sub(r"[\s_-]", "", text.from_code_page(name)).casefold()

    layout = text.find_layout(content, lambda cells: key(column) in map(key, cells))
    if layout.header is None:
        names = text.find_layout(content).header or [next(_lines(content), "")]
        raise InputError(f"no column {column!r}; the columns are {', '.join(names)[:1000]!r}")
    header = layout.header
    matches = [i for i, name in enumerate(header) if name == column]
    matches = matches or [i for i, name in enumerate(header) if key(name) == key(column)]
    if len(matches) > 1:
        raise InputError(f"{len(matches)} columns are called {column!r}")
    empty = []
    for line, cells in text.iter_rows(content, layout.separator, layout.first_line):
        if any(cells) and not text.is_comment(cells):
            if name := text.fit_row((line, cells), len(header), pad=True)[matches[0]]:
                yield name
            else:
                empty.append(line)
    if empty:
        warn(f"{path}: {len(empty)} row(s) have no {column}, the first on line {empty[0]}")


def _spelling_on_disk(name: str, base: str) -> str:
    """Find a listed name on disk, despite another code page, Unicode form or kind of slash."""
    if name.isascii() and "\\" not in name:
        return name
    legacy = text.from_code_page(name).replace("\\", "/")
    raw = os.fsdecode(name.encode(errors="surrogateescape"))
    accents = (unicodedata.normalize("NFC", legacy), unicodedata.normalize("NFD", legacy))
    for spelling in (name, raw, legacy, *accents):
        path = os.path.join(base, spelling)
        if os.path.lexists(path) or header_of(path):
            return spelling
    return name
