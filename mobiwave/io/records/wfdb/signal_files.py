"""A WFDB signal file: how many frames it holds, and their stored values.

A format of plain integers is an array as it stands. wfdb decodes those that pack bits.
"""

import os
import struct
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mobiwave.errors import InputError
from mobiwave.io.limits import MAX_VALUES_IN_MEMORY
from mobiwave.io.records.stored import check_count
from mobiwave.io.records.unzipped import needing_tmpdir
from mobiwave.io.records.wfdb.header import WfdbSignal
from mobiwave.io.text import open_file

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


_FLAC_BITS = {"508": 8, "516": 16, "524": 24}
_FLAC_SUBTYPE_BITS = {"PCM_S8": 8, "PCM_16": 16, "PCM_24": 24}
_ALIGNED_FRAMES = 6  # this many frames fill whole bytes in every format
_BYTES_AT_ONCE = 2**22
_LARGEST_VALUE = 2**31
# The codes with which MATLAB 4 and MATLAB 5 mark the data type of a storage format.
_MATLAB_TYPES = {"16": (30, 3), "32": (20, 5), "80": (50, 2)}


class SignalFile(NamedTuple):
    """`read(first, last)` returns the stored values of those frames."""

    frames: int
    read: Callable[[int, int], Frames]
    invalid: int | None  # the value that marks a missing sample


def open_signal_file(path: str, signals: Sequence[WfdbSignal]) -> SignalFile:
    """Open the file that holds these signals, interleaved in this order."""
    fmt, offset = signals[0].fmt, signals[0].offset
    if any(signal.fmt != fmt for signal in signals):
        raise InputError("the header gives it more than one storage format")
    if fmt in _FLAC_BITS:
        return _open_flac(path, signals)
    if fmt not in PACKINGS:
        known = ", ".join([*PACKINGS, *_FLAC_BITS])
        raise InputError(f"storage format {fmt} is not one of {known}")

    packing = PACKINGS[fmt]
    with open_file(path) as file:
        size = max(os.fstat(file.fileno()).st_size - offset, 0)
        if size and path.lower().endswith(".mat") and _was_resaved(file.read(1024), signals):
            return _open_matlab(path, signals, _lowest(packing.bits))
    if fmt == "310":
        size -= size % 2  # its samples lie in 16-bit words
    frames = size * packing.samples // packing.size // frame_width(signals)
    if fmt == "8":
        return SignalFile(frames, _Differences(path, signals).read, invalid=None)
    return SignalFile(frames, partial(_read_frames, path, signals), _lowest(packing.bits))


def frame_width(signals: Sequence[WfdbSignal]) -> int:
    """Return how many values these signals put in a frame."""
    return sum(signal.per_frame for signal in signals)


def _lowest(bits: int) -> int:
    return -(1 << (bits - 1))


def _read_frames(path: str, signals: Sequence[WfdbSignal], first: int, last: int) -> Frames:
    fmt, width = signals[0].fmt, frame_width(signals)
    packing = PACKINGS[fmt]
    aligned = _ALIGNED_FRAMES if packing.samples > 1 else 1
    low = first - first % aligned
    high = last + (-last) % aligned
    size = (high - low) * width * packing.size // packing.samples
    with open_file(path) as file:
        file.seek(signals[0].offset + low * width * packing.size // packing.samples)
        data = file.read(size)
    if len(data) * packing.samples // packing.size < (last - low) * width:
        raise InputError("the file became shorter while it was being read")
    values = unpack(data.ljust(size, b"\0"), fmt)
    return values.reshape(-1, width)[first - low : last - low]


class _Differences:
    """Format 8 stores differences, so a signal's level is the sum of all that came before."""

    def __init__(self, path: str, signals: Sequence[WfdbSignal]) -> None:
        if any(abs(signal.initial) >= _LARGEST_VALUE for signal in signals):
            raise InputError(f"an initial value in the header is beyond ±{_LARGEST_VALUE:,}")
        self._signals = signals
        self._read_steps = partial(_read_frames, path, signals)
        self._spacing = max(_BYTES_AT_ONCE // frame_width(signals), 1)
        # The levels at every `_spacing` frames, so that no read has to start from the first.
        self._levels = [[signal.initial for signal in signals]]

    def read(self, first: int, last: int) -> Frames:
        known = first // self._spacing
        while len(self._levels) <= known:
            start = (len(self._levels) - 1) * self._spacing
            self._levels.append(self._advance(self._levels[-1], start, start + self._spacing))
        levels = self._advance(self._levels[known], known * self._spacing, first)
        parts = [
            level + np.cumsum(steps, dtype=np.int64).reshape(steps.shape)
            for level, steps in zip(levels, self._steps_of_each(first, last), strict=True)
        ]
        return np.hstack(parts)

    def _advance(self, levels: list[int], first: int, last: int) -> list[int]:
        changes = [int(steps.sum()) for steps in self._steps_of_each(first, last)]
        return [level + change for level, change in zip(levels, changes, strict=True)]

    def _steps_of_each(self, first: int, last: int) -> list[Frames]:
        ends = np.cumsum([signal.per_frame for signal in self._signals])
        return np.hsplit(self._read_steps(first, last), ends[:-1])


@contextmanager
def _flac(path: str) -> Iterator[Any]:
    import soundfile

    with open_file(path) as file:
        if file.read(4) != b"fLaC":
            raise InputError("not a FLAC file, though the header says so")
        file.seek(0)
        try:
            with soundfile.SoundFile(file) as sound:
                yield sound
        except soundfile.SoundFileError:
            raise InputError("the FLAC data is damaged or truncated") from None


def _open_flac(path: str, signals: Sequence[WfdbSignal]) -> SignalFile:
    per_frame, offset = signals[0].per_frame, signals[0].offset
    stated_bits = _FLAC_BITS[signals[0].fmt]
    with _flac(path) as sound:
        bits = _FLAC_SUBTYPE_BITS.get(sound.subtype, 32)
        frames = max(sound.frames - offset, 0) // per_frame
        if sound.channels != len(signals) or bits > stated_bits:
            raise InputError(
                f"it holds {sound.channels} signals of {bits} bits, "
                f"but the header says {len(signals)} of {stated_bits}"
            )
    if any(signal.per_frame != per_frame for signal in signals):
        raise InputError("the signals of one FLAC file must have the same rate")

    def read(first: int, last: int) -> Frames:
        n_frames = last - first
        with _flac(path) as sound:
            sound.seek(offset + first * per_frame)
            values: Frames = sound.read(n_frames * per_frame, dtype="int32", always_2d=True)
        if len(values) < n_frames * per_frame:
            raise InputError("the FLAC data is truncated")
        values >>= 32 - bits  # soundfile fills the highest bits
        by_signal = values.reshape(n_frames, per_frame, -1).transpose(0, 2, 1)
        return by_signal.reshape(n_frames, -1)

    return SignalFile(frames, read, _lowest(stated_bits))


def _was_resaved(start: bytes, signals: Sequence[WfdbSignal]) -> bool:
    """Whether the samples of a MATLAB file no longer lie where and as the header says."""
    offset, width = signals[0].offset, frame_width(signals)
    version_4_type, version_5_type = _MATLAB_TYPES.get(signals[0].fmt, (None, None))
    if start.startswith(b"MATLAB"):
        is_uncompressed = start[128:129] == b"\x0e"
        if not is_uncompressed or not 176 <= offset <= len(start):
            return True
        (rows,) = struct.unpack_from("<i", start, 160)
        (data_type,) = struct.unpack_from("<i", start, offset - 8)
        return (data_type, rows) != (version_5_type, width)
    if not offset or len(start) < 20:
        return False
    data_type, rows, columns, _, name_size = struct.unpack_from("<5i", start)
    if columns == 1 and width == 1:  # one signal is the same as a row or as a column
        rows = 1
    return (data_type, rows, 20 + name_size) != (version_4_type, width, offset)


@contextmanager
def _matlab(path: str) -> Iterator[BinaryIO]:
    with open_file(path) as file:
        try:
            yield file
        except Exception as error:  # scipy raises a dozen kinds for a damaged file
            raise InputError(f"not a MATLAB file that can be read ({error})") from None


def _open_matlab(path: str, signals: Sequence[WfdbSignal], invalid: int) -> SignalFile:
    from scipy.io import loadmat, whosmat

    with _matlab(path) as file:
        shapes = {name: shape for name, shape, _ in whosmat(file)}
    shape = shapes.get("val", ())
    if len(shape) != 2 or not shape[0] == len(signals) == frame_width(signals):
        raise InputError(f"the MATLAB file has no matrix 'val' of {len(signals)} rows")
    check_count(int(shape[0]) * int(shape[1]), MAX_VALUES_IN_MEMORY, "values in a MATLAB file")

    @cache
    def all_frames() -> Frames:
        with _matlab(path) as file:
            matrix = np.asarray(loadmat(file, variable_names=["val"])["val"])
        return _as_integers(matrix, invalid).T

    return SignalFile(int(shape[1]), lambda first, last: all_frames()[first:last], invalid)


def _as_integers(matrix: Frames, invalid: int) -> Frames:
    """MATLAB saves stored values as doubles unless told otherwise."""
    if matrix.dtype.kind in "iu":
        return matrix
    if matrix.dtype.kind == "f":
        matrix = np.where(np.isnan(matrix), invalid, matrix)
        if (np.abs(matrix) <= _LARGEST_VALUE).all() and not (matrix % 1).any():
            return matrix.astype(np.int64)
    raise InputError("the MATLAB matrix does not hold the integers that the header scales")
