"""From the bytes of a WFDB signal file to its stored values.

A format of plain integers is an array as it stands. wfdb decodes those that pack bits.
"""

import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mobiwave.io.records.unzipped import needing_tmpdir

Frames = NDArray[Any]
"""Stored integers, with a row for each frame. A signal has a column for each of its samples."""


class Packing(NamedTuple):
    """A storage format, which puts `samples` values of `bits` bits in `size` bytes."""

    bits: int
    size: int
    samples: int = 1
    dtype: str | None = None  # if NumPy has this type
    zero: int = 0  # the stored form of 0


PACKINGS = {
    "8": Packing(bits=8, size=1, dtype="i1"),
    "16": Packing(bits=16, size=2, dtype="<i2"),
    "24": Packing(bits=24, size=3),
    "32": Packing(bits=32, size=4, dtype="<i4"),
    "61": Packing(bits=16, size=2, dtype=">i2"),
    "80": Packing(bits=8, size=1, dtype="u1", zero=2**7),
    "160": Packing(bits=16, size=2, dtype="<u2", zero=2**15),
    "212": Packing(bits=12, size=3, samples=2),
    "310": Packing(bits=10, size=4, samples=3),
    "311": Packing(bits=10, size=4, samples=3),
}


def unpack(data: bytes, fmt: str) -> NDArray[Any]:
    """Return the values that these bytes hold, in the order of the file."""
    packing = PACKINGS[fmt]
    if packing.dtype is None:
        return _unpack_with_wfdb(data, fmt, len(data) // packing.size * packing.samples)
    values = np.frombuffer(data, packing.dtype)
    return values.astype(np.int32) - packing.zero if packing.zero else values


def _unpack_with_wfdb(data: bytes, fmt: str, count: int) -> NDArray[Any]:
    """Hand wfdb the bytes as a record of one signal.

    It cannot be given the user's record: it misreads many headers, and takes some paths for URLs.
    """
    import wfdb

    bits = 16 if PACKINGS[fmt].bits <= 16 else 32
    task = f"decoding format {fmt}"
    with needing_tmpdir(task), tempfile.TemporaryDirectory(prefix="mobiwave-") as folder:
        Path(folder, "plain.hea").write_text(f"plain 1 1 {count}\nplain.dat {fmt}\n")
        Path(folder, "plain.dat").write_bytes(data)
        stem = str(Path(folder, "plain"))
        record = wfdb.rdrecord(stem, physical=False, smooth_frames=False, return_res=bits)
    values: NDArray[Any] = record.e_d_signal[0]
    return values
