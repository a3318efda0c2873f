"""Open a file or a pipe that holds model parameters, whatever its format."""

import gzip
import io
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, NamedTuple

import polars as pl

from mobiwave.errors import InputError
from mobiwave.io import text
from mobiwave.io.limits import MAX_TABLE_BYTES
from mobiwave.io.tables import cells, own_tables, parameters, toolbox
from mobiwave.io.tables.parameters import Parameters
from mobiwave.io.text.files import GZIP_MARK, read_up_to, unzipping

_MAGIC_BYTES = 16
_BLOCK_BYTES = 2**20


class ParameterFile(NamedTuple):
    """An input, by the name that messages give it."""

    name: str
    batches: Iterator[Parameters]
    """Its rows, with no model split between two. Any fault of the file is raised from here."""


def parameter_files(paths: Sequence[str], stdin: IO[bytes]) -> Iterator[ParameterFile]:
    """Yield each input. Read one before taking the next, since two `.npy` files make one table."""
    remaining = iter(paths)
    for path in remaining:
        name = "stdin" if path == "-" else cells.name_as_text(path)
        batches = _batches(path, remaining, stdin)
        yield ParameterFile(name, _with_record(batches, name, is_alone=len(paths) == 1))


def _with_record(batches: Iterator[Parameters], name: str, is_alone: bool) -> Iterator[Parameters]:
    """Add the file's name as `record`, to tell its models from those of other files."""
    for batch in batches:
        is_named = "record" in batch.rows.columns
        if is_named or (is_alone and batch.row_word != toolbox.ROW_WORD):
            yield batch
        else:
            yield batch._replace(rows=batch.rows.with_columns(record=pl.lit(name)))


def _batches(path: str, later_paths: Iterator[str], stdin: IO[bytes]) -> Iterator[Parameters]:
    with _opened(path, stdin) as file:
        magic = _peek(file)
        if toolbox.is_npy(magic):
            arrays = {path: read_up_to(file, MAX_TABLE_BYTES)}
            if partner := next(later_paths, None):
                with _opened(partner, stdin) as other:
                    arrays[partner] = read_up_to(other, MAX_TABLE_BYTES)
            yield toolbox.read_npy(arrays)
        elif toolbox.is_mat(magic):
            yield toolbox.read_mat(read_up_to(file, MAX_TABLE_BYTES))
        elif reader := own_tables.reader_for(file):
            yield from own_tables.whole_models(reader)
        else:
            yield parameters.read(read_up_to(file, MAX_TABLE_BYTES))


@contextmanager
def _opened(path: str, stdin: IO[bytes]) -> Iterator[IO[bytes]]:
    """Open the unzipped content of an input, as a file that can be read twice."""
    with ExitStack() as stack:
        file: IO[bytes]
        if path == "-":
            file = stack.enter_context(_seekable_copy(stdin))
        elif Path(path).is_fifo():
            file = stack.enter_context(_seekable_copy(stack.enter_context(Path(path).open("rb"))))
        else:
            file = stack.enter_context(text.open_file(path))
        if _peek(file).startswith(GZIP_MARK):
            with unzipping(), gzip.open(file) as packed:
                file = stack.enter_context(_seekable_copy(packed))
        yield file


@contextmanager
def _seekable_copy(stream: IO[bytes] | gzip.GzipFile) -> Iterator[IO[bytes]]:
    """Copy a stream: to memory if it is short, and else to a temporary file."""
    block = stream.read(_BLOCK_BYTES)
    if len(block) < _BLOCK_BYTES:
        yield io.BytesIO(block)
        return
    with _naming_tmpdir():
        copy = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
    with copy:
        while block:
            with _naming_tmpdir():
                while block:  # a disk that is nearly full takes only a part
                    block = block[copy.write(block) :]
            if copy.tell() > MAX_TABLE_BYTES:
                raise InputError(f"it holds more than the limit of {MAX_TABLE_BYTES:,} bytes")
            block = stream.read(_BLOCK_BYTES)
        copy.seek(0)
        yield io.BufferedReader(copy)


@contextmanager
def _naming_tmpdir() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"it cannot be copied to $TMPDIR: {error.strerror}") from None


def _peek(file: IO[bytes]) -> bytes:
    magic = file.read(_MAGIC_BYTES)
    file.seek(0)
    return magic
