"""Find the variables of a MATLAB file of version 4 to 7, as "MAT-File Format" describes them.

SciPy's `loadmat` reads a variable whole, and a data set's may have gigabytes. Version 7.3 is HDF5.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mobiwave.errors import InputError
from mobiwave.io.records.datasets.variable import (
    OBJECTS,
    TRUNCATED,
    Mapper,
    Variable,
    Variables,
    file_mapper,
    in_memory,
    mapped,
    parsing,
    temporary_mapper,
)

_HEADER_BYTES = 128
_BYTE_ORDERS = {b"IM": "<", b"MI": ">"}
_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16
_DTYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8"}
_DTYPES |= {13: "u8", _UTF8: "u1", 17: "u2", 18: "u4"}
_CELL, _STRUCT, _CHAR = 1, 2, 4
_NUMERIC_CLASSES = range(6, 16)
_COMPLEX_OR_LOGICAL = 0x0A00
_VERSION_4_DTYPES = "f8", "f4", "i4", "i2", "u2", "u1"
_ZIPPED_BYTES_AT_ONCE = 2**14  # they unzip to 17 MB at most


def find_variables(path: str) -> Variables:
    """Return the variables, and the fields of each struct that is not an array of structs."""
    mapper = file_mapper(path)
    content = mapper()
    with parsing("MATLAB"):
        if 0 in content[:4]:
            return dict(_version_4_variables(mapper))
        order = _BYTE_ORDERS.get(content[_HEADER_BYTES - 2 : _HEADER_BYTES])
        if order is None:
            raise InputError("not a MATLAB file, or only the start of one")
        variables: Variables = {}
        for element in _Element(mapper, order, 0, _HEADER_BYTES, len(content)).parts():
            matrix = element.unzipped() if element.type == _COMPRESSED else element
            variables.update(_matrix_variables(matrix))
        return variables


def is_numeric_class(name: bytes) -> bool:
    """Return whether a class of MATLAB's holds numbers."""
    return name in (b"double", b"single") or name.startswith((b"int", b"uint"))


def texts(codes: NDArray[Any]) -> list[str]:
    """Return the rows of a character array."""
    return ["".join(map(chr, row)) for row in codes.reshape(len(codes), -1).tolist()]


class _Element(NamedTuple):
    """A tagged span of the file, which holds numbers or further elements."""

    mapper: Mapper
    order: str
    type: int
    start: int
    stop: int

    def parts(self) -> Iterator["_Element"]:
        content, at = self.mapper(), self.start
        while at + 8 <= self.stop:
            kind, size = struct.unpack_from(f"{self.order}II", content, at)
            start, following = at + 8, at + 8 + size + (kind != _COMPRESSED) * (-size % 8)
            if kind >> 16:  # up to four bytes share the tag's eight
                kind, size, start, following = kind & 0xFFFF, kind >> 16, at + 4, at + 8
            if start + size > self.stop:
                raise InputError(TRUNCATED)
            yield self._replace(type=kind, start=start, stop=start + size)
            at = following

    def unzipped(self) -> "_Element":
        content, inflater = self.mapper(), zlib.decompressobj()
        starts = range(self.start, self.stop, _ZIPPED_BYTES_AT_ONCE)
        zipped = (content[at : min(at + _ZIPPED_BYTES_AT_ONCE, self.stop)] for at in starts)
        mapper = temporary_mapper(map(inflater.decompress, zipped))
        return next(_Element(mapper, self.order, 0, 0, len(mapper())).parts())

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(self.order + _DTYPES[self.type])

    def content(self) -> bytes:
        return self.mapper()[self.start : self.stop]

    def numbers(self) -> list[int]:
        return list(np.frombuffer(self.content(), self.dtype).tolist())


def _matrix_variables(matrix: _Element, name: str | None = None) -> Iterator[tuple[str, Variable]]:
    """Yield a matrix, or the fields of a struct. A field has no name of its own."""
    if matrix.type != _MATRIX:
        raise ValueError("a variable is no matrix")
    if matrix.start == matrix.stop:
        return
    parts = matrix.parts()
    flags = next(parts).numbers()[0]
    kind = flags & 0xFF
    if kind not in (_CELL, _STRUCT, _CHAR, *_NUMERIC_CLASSES):
        return  # a sparse matrix, a function, or an object such as a table
    shape, own_name = tuple(next(parts).numbers()), next(parts).content().decode("latin-1")
    name = own_name if name is None else name
    if not name or not math.prod(shape):  # what has no name holds the data of objects
        return
    if kind == _STRUCT and math.prod(shape) == 1:
        (width,), names = next(parts).numbers(), next(parts).content()
        for number, field in enumerate(parts):
            field_name = names[number * width :][:width].partition(b"\0")[0].decode("latin-1")
            yield from _matrix_variables(field, f"{name}/{field_name}")
    elif kind == _CHAR:
        values = next(parts)
        codes = values.numbers()
        if values.type == _UTF8:
            codes = list(map(ord, values.content().decode(errors="replace")))
        yield name, in_memory(np.array(texts(np.resize(codes, shape[::-1]).astype(int).T)))
    elif kind in _NUMERIC_CLASSES and not flags & _COMPLEX_OR_LOGICAL:
        values = next(parts)
        if math.prod(shape) * values.dtype.itemsize != values.stop - values.start:
            raise ValueError(f"the size of {name} does not match its shape")
        yield name, mapped(matrix.mapper, values.start, shape, values.dtype, "F")
    else:
        cells = list(parts) if kind == _CELL else []
        yield name, Variable(shape, OBJECTS, lambda _: np.array(list(map(_text_of, cells))))


def _text_of(cell: _Element) -> str:
    """Return the text or the single number in a cell, or else nothing."""
    with parsing("MATLAB"):
        found = [each for _, each in _matrix_variables(cell, "cell") if each.dtype != OBJECTS]
        return str(found[0].read(()).item()) if [each.size for each in found] == [1] else ""


def _version_4_variables(mapper: Mapper) -> Iterator[tuple[str, Variable]]:
    """Yield the real matrices. The digits of a matrix's type are: byte order, 0, dtype, kind."""
    content, at = mapper(), 0
    while at < len(content):
        order = "<" if content[at + 2 : at + 4] == b"\0\0" else ">"
        code, *shape, is_complex, name_bytes = struct.unpack_from(f"{order}5I", content, at)
        dtype = np.dtype(order + _VERSION_4_DTYPES[code % 1000 // 10])
        start = at + 20 + name_bytes
        name = content[at + 20 : start].rstrip(b"\0").decode("latin-1")
        at = start + math.prod(shape) * dtype.itemsize * (2 if is_complex else 1)
        if at > len(content) or not name:
            raise InputError(f"not a MATLAB file, or {TRUNCATED}")
        if code % 10 == 0 and not is_complex:
            yield name, mapped(mapper, start, tuple(shape), dtype, "F")
