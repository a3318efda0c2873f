"""An array in a file, which is read slice by slice."""

import math
import mmap
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mobiwave.errors import InputError
from mobiwave.io.limits import MAX_UNZIPPED_BYTES
from mobiwave.io.records.unzipped import needing_tmpdir
from mobiwave.io.text import open_file

Index = tuple[slice, ...]
Mapper = Callable[[], mmap.mmap]
"""Maps a file anew. The pages that a read touches are given back when its map is dropped."""

TRUNCATED = "the file is truncated"
OBJECTS = np.dtype(object)


class Variable(NamedTuple):
    """An array, a number or a text in a file."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[Index], NDArray[Any]]
    """Returns a copy of a part, or of all of it for `()`."""
    interleaved: tuple[int, ...] = ()
    """Along each axis, how many neighbours are stored so that reading one costs as much as all."""

    @property
    def size(self) -> int:
        """The number of values."""
        return math.prod(self.shape)

    @property
    def is_real(self) -> bool:
        """Whether it holds integers or floats."""
        return self.dtype.kind in "iuf"


Variables = dict[str, Variable]
"""By name. Groups and structs are written as folders: `ECG/data`."""


def in_memory(values: NDArray[Any]) -> Variable:
    """Return the variable of values that are already read."""
    return Variable(values.shape, values.dtype, lambda index: np.array(values[index]))


def mapped(
    mapper: Mapper,
    offset: int,
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    order: Literal["C", "F"],
) -> Variable:
    """Return the variable whose values lie at `offset` in a file."""
    if min(shape, default=0) < 0:
        raise ValueError("an axis has a negative length")

    def read(index: Index) -> NDArray[Any]:
        if dtype.hasobject:  # the bytes are a pickle, and would be taken for pointers
            raise InputError("it holds Python objects, which are never loaded")
        content = mapper()
        if offset + math.prod(shape) * dtype.itemsize > len(content):
            raise InputError(TRUNCATED)
        return np.array(np.ndarray(shape, dtype, content, offset, order=order)[index])

    return Variable(shape, dtype, read, interleaving(shape, order))


def interleaving(shape: tuple[int, ...], order: Literal["C", "F"]) -> tuple[int, ...]:
    """Return `Variable.interleaved` for a plain array: only its slowest axis is not."""
    return (1, *shape[1:]) if order == "C" else (*shape[:-1], 1)


def file_mapper(path: str) -> Mapper:
    """Return the mapper of a file, which holds it open only while a map lives."""

    def mapper() -> mmap.mmap:
        with open_file(path) as file:
            if not file.read(1):
                raise InputError("the file is empty")
            return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)

    return mapper


def temporary_mapper(blocks: Iterable[bytes]) -> Mapper:
    """Write unzipped content to a file without a name, and return its mapper."""
    with needing_tmpdir("unzipping it"):
        copy = tempfile.TemporaryFile()  # noqa: SIM115

    def mapper() -> mmap.mmap:
        if not size:
            raise InputError("the file is empty")
        return mmap.mmap(copy.fileno(), 0, access=mmap.ACCESS_READ)

    weakref.finalize(mapper, copy.close)
    size = 0
    for block in blocks:
        size += len(block)
        if size > MAX_UNZIPPED_BYTES:
            raise InputError(
                f"unzipped, it has more than the limit of {MAX_UNZIPPED_BYTES:,} bytes; "
                "save it without compression"
            )
        with needing_tmpdir("unzipping it"):
            copy.write(block)
            copy.flush()
    return mapper


@contextmanager
def parsing(format_name: str) -> Iterator[None]:
    """Report any failure of a parser as a fault of the file, since damage shows in many ways."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = str(error).partition("\n")[0][:200] or type(error).__name__
        raise InputError(f"the {format_name} file is damaged or truncated: {cause}") from None
