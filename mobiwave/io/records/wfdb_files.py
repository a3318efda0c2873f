"""A WFDB signal file: how many frames it holds, and their stored values."""

import os
import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mobiwave.errors import InputError
from mobiwave.io.limits import MAX_VALUES_IN_MEMORY
from mobiwave.io.records.stored import check_count
from mobiwave.io.records.wfdb_header import WfdbSignal
from mobiwave.io.text import open_file

Stored = Sequence[NDArray[Any]]  # one array per signal of the file


class Storage(NamedTuple):
    """A storage format, which packs `samples` samples of `bits` bits into `size` bytes."""

    bits: int
    size: int
    samples: int = 1


_PACKED = {
    "8": Storage(8, 1),
    "16": Storage(16, 2),
    "24": Storage(24, 3),
    "32": Storage(32, 4),
    "61": Storage(16, 2),
    "80": Storage(8, 1),
    "160": Storage(16, 2),
    "212": Storage(12, 3, 2),
    "310": Storage(10, 4, 3),
    "311": Storage(10, 4, 3),
}
_FLAC_BITS = {"508": 8, "516": 16, "524": 24}
_FLAC_SUBTYPES = {"PCM_S8": 8, "PCM_16": 16, "PCM_24": 24}
_ALIGNED_FRAMES = 6  # this many frames fill whole bytes in every format
_PIECE_BYTES = 2**22
# The codes with which MATLAB 4 and MATLAB 5 mark the data type of a storage format.
_MATLAB_TYPES = {"16": (30, 3), "32": (20, 5), "80": (50, 2)}


class SignalFile(NamedTuple):
    """`read(first, last)` returns the stored values of those frames."""

    frames: int
    read: Callable[[int, int], Stored]
    invalid: int | None  # the value that marks a missing sample


def open_signal_file(path: str, signals: Sequence[WfdbSignal]) -> SignalFile:
    """Open the file that holds these signals, interleaved in this order."""
    fmt, offset = signals[0].fmt, signals[0].offset
    if any(signal.fmt != fmt for signal in signals):
        raise InputError("the header gives it more than one storage format")
    if fmt in _FLAC_BITS:
        return _open_flac(path, signals)
    if fmt not in _PACKED:
        known = ", ".join([*_PACKED, *_FLAC_BITS])
        raise InputError(f"storage format {fmt} is not one of {known}")
    storage = _PACKED[fmt]
    invalid = None if fmt == "8" else -(1 << storage.bits - 1)
    with open_file(path) as file:
        size = max(os.fstat(file.fileno()).st_size - offset, 0)
        if size and path.lower().endswith(".mat") and _was_resaved(file.read(1024), signals):
            return _open_matlab(path, signals, invalid)
    if fmt == "310":
        size -= size % 2  # its samples lie in 16-bit words
    frames = size * storage.samples // storage.size // _width(signals)
    return SignalFile(frames, partial(_read_packed, path, signals), invalid)


def _width(signals: Sequence[WfdbSignal]) -> int:
    return sum(signal.per_frame for signal in signals)


def _read_packed(path: str, signals: Sequence[WfdbSignal], first: int, last: int) -> Stored:
    storage, width = _PACKED[signals[0].fmt], _width(signals)
    aligned = _ALIGNED_FRAMES if storage.samples > 1 else 1
    low, high = first - first % aligned, last + -last % aligned
    begin, end = (frame * width * storage.size // storage.samples for frame in (low, high))
    with open_file(path) as file:
        file.seek(signals[0].offset + begin)
        data = file.read(end - begin)
    if len(data) * storage.samples // storage.size < (last - low) * width:
        raise InputError("the file became shorter while it was being read")
    initial = _sum_differences(path, signals, low) if signals[0].fmt == "8" else [0] * len(signals)
    decoded = _decode(data.ljust(end - begin, b"\0"), signals, high - low, initial)
    return [
        values[(first - low) * signal.per_frame : (last - low) * signal.per_frame]
        for signal, values in zip(signals, decoded, strict=True)
    ]


def _decode(data: bytes, signals: Sequence[WfdbSignal], frames: int, initial: list[int]) -> Stored:
    """Have wfdb decode whole frames. It gets bytes, because it would take some paths for URLs."""
    from wfdb.io._signal import DATA_LOAD_TYPES, _rd_segment

    count, fmt = len(signals), signals[0].fmt
    decoded: Stored = _rd_segment(
        file_name=[""] * count,
        dir_name="",
        pn_dir=None,
        fmt=[fmt] * count,
        n_sig=count,
        sig_len=frames,
        byte_offset=[0] * count,
        samps_per_frame=[signal.per_frame for signal in signals],
        skew=[0] * count,
        init_value=initial,
        sampfrom=0,
        sampto=frames,
        channels=list(range(count)),
        ignore_skew=True,
        no_file=True,
        sig_data=np.frombuffer(data, DATA_LOAD_TYPES[fmt]),
    )
    return decoded


def _sum_differences(path: str, signals: Sequence[WfdbSignal], frames: int) -> list[int]:
    """Format 8 stores differences, so a signal's level is the sum of all that came before."""
    if any(abs(signal.initial) >= 2**30 for signal in signals):
        raise InputError(f"an initial value in the header is beyond ±{2**30:,}")
    width = _width(signals)
    step = max(_PIECE_BYTES // width, 1)
    sums = np.zeros(width, np.int64)
    with open_file(path) as file:
        file.seek(signals[0].offset)
        for done in range(0, frames, step):
            data = file.read(min(step, frames - done) * width)
            sums += np.frombuffer(data, np.int8).reshape(-1, width).sum(axis=0, dtype=np.int64)
    parts = np.split(sums, np.cumsum([signal.per_frame for signal in signals[:-1]], dtype=int))
    return [signal.initial + int(part.sum()) for signal, part in zip(signals, parts, strict=True)]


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
    per_frame, offset, limit = signals[0].per_frame, signals[0].offset, _FLAC_BITS[signals[0].fmt]
    with _flac(path) as sound:
        bits, length = _FLAC_SUBTYPES.get(sound.subtype, 32), sound.frames
        if sound.channels != len(signals) or bits > limit:
            raise InputError(
                f"it holds {sound.channels} signals of {bits} bits, "
                f"but the header says {len(signals)} of {limit}"
            )
    if any(signal.per_frame != per_frame for signal in signals):
        raise InputError("the signals of one FLAC file must have the same rate")

    def read(first: int, last: int) -> Stored:
        with _flac(path) as sound:
            sound.seek(offset + first * per_frame)
            values = sound.read((last - first) * per_frame, dtype="int32", always_2d=True)
        if len(values) < (last - first) * per_frame:
            raise InputError("the FLAC data is truncated")
        return list(values.T >> 32 - bits)

    return SignalFile(max(length - offset, 0) // per_frame, read, -(1 << limit - 1))


def _was_resaved(start: bytes, signals: Sequence[WfdbSignal]) -> bool:
    """Whether the samples of a MATLAB file no longer lie where and as the header says."""
    offset = signals[0].offset
    old_type, new_type = _MATLAB_TYPES.get(signals[0].fmt, (None, None))
    if start.startswith(b"MATLAB"):
        is_uncompressed = start[128:129] == b"\x0e"
        if not is_uncompressed or not 176 <= offset <= len(start):
            return True
        (rows,) = struct.unpack_from("<i", start, 160)
        (kind,) = struct.unpack_from("<i", start, offset - 8)
        return (kind, rows) != (new_type, _width(signals))
    if not offset or len(start) < 20:
        return False
    kind, rows, columns, _, name_size = struct.unpack_from("<5i", start)
    if columns == 1 == _width(signals):  # one signal is the same as a row or as a column
        rows = 1
    return (kind, rows, 20 + name_size) != (old_type, _width(signals), offset)


@contextmanager
def _matlab(path: str) -> Iterator[Any]:
    with open_file(path) as file:
        try:
            yield file
        except Exception as error:  # scipy raises a dozen kinds for a damaged file
            raise InputError(f"not a MATLAB file that can be read ({error})") from None


def _open_matlab(path: str, signals: Sequence[WfdbSignal], invalid: int | None) -> SignalFile:
    from scipy.io import loadmat, whosmat

    with _matlab(path) as file:
        shape = {name: shape for name, shape, _ in whosmat(file)}.get("val", ())
    if len(shape) != 2 or not shape[0] == len(signals) == _width(signals):
        raise InputError(f"the MATLAB file has no matrix 'val' of {len(signals)} rows")
    check_count(int(shape[0]) * int(shape[1]), MAX_VALUES_IN_MEMORY, "values in a MATLAB file")

    @cache
    def matrix() -> NDArray[Any]:
        with _matlab(path) as file:
            values = np.asarray(loadmat(file, variable_names=["val"])["val"])
        if (
            values.dtype.kind not in "iuf"
            or (np.nan_to_num(values, posinf=0.5, neginf=0.5) % 1).any()
        ):
            raise InputError("the MATLAB matrix does not hold the integers that the header scales")
        return values

    return SignalFile(int(shape[1]), lambda first, last: list(matrix()[:, first:last]), invalid)
