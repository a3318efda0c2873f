"""Find the variables of a NumPy, MATLAB or HDF5 file, without reading their values."""

import struct
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from mobiwave.errors import InputError
from mobiwave.io import file_types
from mobiwave.io.records.datasets import matlab
from mobiwave.io.records.datasets.variable import (
    OBJECTS,
    Index,
    Mapper,
    Variable,
    Variables,
    file_mapper,
    in_memory,
    interleaving,
    mapped,
    parsing,
    temporary_mapper,
)
from mobiwave.io.text import open_file

_BYTES_AT_ONCE = 2**18
_ZIP_ENTRY = struct.Struct("<26xHH")  # ends with the lengths of the name and the extra field
_TEXT = np.dtype(str)


def find_variables(path: str) -> Variables:
    """Return a file's variables. Its content tells the format, and no pickle is ever loaded."""
    if file_types.is_gzipped(path):
        raise InputError("a file of arrays is read in slices, so it has to be unzipped first")
    start, suffix = file_types.read_start(path), file_types.suffix_of(path)
    if not start:
        raise InputError("the file is empty")
    if start.startswith(npy.MAGIC_PREFIX):
        with open_file(path) as file, parsing("NumPy"):
            return {"": _npy_variable(file, file_mapper(path), 0)}
    if start.startswith(b"PK"):
        with open_file(path) as file, parsing("NumPy"):
            return _npz_variables(path, file)
    if suffix in (".npy", ".npz"):
        raise InputError("not an array that numpy.save or savez wrote; a pickle is never loaded")
    if suffix == ".mat" and not (b"\x89HDF" in start and b"\x89HDF" in (start[:4], start[512:516])):
        return matlab.find_variables(path)
    return _hdf5_variables(path)


def _npy_variable(stream: IO[bytes], mapper: Mapper, offset: int) -> Variable:
    """Read the header from `stream`. The same content lies at `offset` in what `mapper` maps."""
    is_first_version = npy.read_magic(stream) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, is_fortran, dtype = read_header(stream)
    return mapped(mapper, offset + stream.tell(), shape, dtype, "F" if is_fortran else "C")


def _npz_variables(path: str, file: IO[bytes]) -> Variables:
    variables = {}
    with zipfile.ZipFile(file) as archive:
        for entry in archive.infolist():
            if not entry.filename.endswith(".npy"):
                continue
            mapper, offset = _unzipping_mapper(path, entry), 0
            if entry.compress_type == zipfile.ZIP_STORED:
                file.seek(entry.header_offset)
                lengths = _ZIP_ENTRY.unpack(file.read(_ZIP_ENTRY.size))
                mapper, offset = file_mapper(path), file.tell() + sum(lengths)
            with archive.open(entry) as stream:
                variables[entry.filename[:-4]] = _npy_variable(stream, mapper, offset)
    return variables


def _unzipping_mapper(path: str, entry: zipfile.ZipInfo) -> Mapper:
    """Return the mapper of a compressed array, which is unzipped when it is first read."""

    @cache
    def unzipped() -> Mapper:
        with parsing("NumPy"), zipfile.ZipFile(path) as archive, archive.open(entry) as stream:
            return temporary_mapper(iter(partial(stream.read, _BYTES_AT_ONCE), b""))

    return lambda: unzipped()()


@contextmanager
def _open_hdf5(path: str) -> Iterator[Any]:
    """Open the file for one read, so that the program that wrote it can write it again."""
    try:
        import h5py
    except ImportError:
        raise InputError(
            "HDF5 and MATLAB 7.3 files need h5py: install mobiwave with the extra [hdf5]"
        ) from None
    with open_file(path) as stream, parsing("HDF5"), h5py.File(stream, "r") as file:
        yield file


def _hdf5_variables(path: str) -> Variables:
    """Return the datasets, and the attributes as if they lay inside their owners."""
    variables = {}

    def visit(name: str, item: Any) -> None:
        if name.startswith("#"):  # where MATLAB keeps the contents of its cells
            return
        if getattr(item, "shape", None) is not None:
            variables[name] = _hdf5_variable(path, name, item)
        for key, value in item.attrs.items():
            if not key.startswith("MATLAB_"):
                variables[f"{name}/{key}".lstrip("/")] = in_memory(np.asarray(value))

    with _open_hdf5(path) as file:
        visit("", file)
        file.visititems(visit)  # it follows no link into another file
    return variables


def _hdf5_variable(path: str, name: str, dataset: Any) -> Variable:
    def read(index: Index) -> NDArray[Any]:
        with _open_hdf5(path) as file:
            if file[name].external or file[name].is_virtual:
                raise InputError(f"the values of {name} lie in other files; give those")
            if matlab_class in (b"char", b"cell"):
                return np.array(_matlab_texts(file, file[name]))
            if matlab_class:
                return np.asarray(file[name][index[::-1]]).T
            return np.asarray(file[name][index])

    matlab_class = dataset.attrs.get("MATLAB_class")
    shape, dtype = dataset.shape, dataset.dtype
    interleaved = dataset.chunks or interleaving(shape, "C")
    if matlab_class:  # MATLAB stores the axes in the reverse order
        shape, interleaved = shape[::-1], interleaved[::-1]
        if matlab_class == b"char":
            shape, dtype = shape[:1], _TEXT
        elif not matlab.is_numeric_class(matlab_class) or dataset.attrs.get("MATLAB_empty"):
            dtype = OBJECTS
    return Variable(shape, dtype, read, interleaved)


def _matlab_texts(file: Any, dataset: Any) -> list[str]:
    """Return the rows of a character array, or the text in each cell of a cell array."""
    matlab_class = dataset.attrs.get("MATLAB_class")
    if matlab_class == b"cell":
        return ["".join(_matlab_texts(file, file[cell])) for cell in dataset[()].ravel()]
    return matlab.texts(dataset[()].T) if matlab_class == b"char" else []
