"""What mne gets wrong in a GDF file, read from its header.

mne refuses the optional third part of the header, misreads the duration of a data record from
version 2.21 on, and takes most units for volts.
"""

import os
import struct
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mobiwave.errors import InputError
from mobiwave.io.records.stored import Array
from mobiwave.io.text import decode, open_file

_PART = 256  # bytes in the fixed part of the header, and in each channel's part
_SIZE_AT, _RECORDS_AT, _DURATION_AT, _CHANNELS_AT = 184, 236, 244, 252
_FLOAT64 = 17  # the last of the sample types that mne knows
_UNITS = {4256: "V", 4274: "mV", 4275: "uV", 4276: "nV"}  # by their codes in ISO 11073


class GdfHeader(NamedTuple):
    """Each channel's unit, range and rate, and the file as mne can read it."""

    units: list[str]
    limits: Array  # the physical minima, and the maxima
    rates_hz: Array
    rewritten: bytes | None  # None if mne can read the file as it is


def read_gdf_header(path: str) -> GdfHeader:
    """Read the header, and the whole file if its header has to be rewritten."""
    with open_file(path) as file:
        original = file.read(_PART)
        if not original.startswith(b"GDF "):
            raise ValueError("it lacks the mark GDF")
        version = float(original[4:8])
        is_version_1 = version < 1.9
        (n,) = struct.unpack_from("<H", original, _CHANNELS_AT)
        if not n:
            raise ValueError("it has no signals")
        fields = file.read(_PART * n)  # one field of every channel, and then the next field

        per_record, sample_types = np.frombuffer(fields, "<u4", 2 * n, 216 * n).reshape(2, n)
        (n_records,) = struct.unpack_from("<q", original, _RECORDS_AT)
        if not 0 < n_records * int(per_record.sum()) < file.seek(0, os.SEEK_END):
            raise ValueError("its size does not fit its header")
        if sample_types.max() > _FLOAT64:
            raise InputError("GDF with samples of 24 bits or the like is not read; save it as BDF")

        fixed = bytearray(original)
        size_type, size_unit = ("<q", 1) if is_version_1 else ("<H", _PART)
        size = struct.unpack_from(size_type, original, _SIZE_AT)[0] * size_unit
        struct.pack_into(size_type, fixed, _SIZE_AT, _PART * (n + 1) // size_unit)
        if version >= 2.21:
            ratio = Fraction(*struct.unpack_from("<d", original, _DURATION_AT)).limit_denominator()
            struct.pack_into("<2I", fixed, _DURATION_AT, *ratio.as_integer_ratio())
        rewritten = None
        if fixed != original:
            file.seek(size)
            no_events = b"\0" * is_version_1  # mne requires a table of events of that version
            rewritten = bytes(fixed) + fields + file.read() + no_events

    names = np.frombuffer(fields, "S8" if is_version_1 else "S6", n, 96 * n)
    codes = [0] * n if is_version_1 else np.frombuffer(fields, "<u2", n, 102 * n).tolist()
    units = [
        _UNITS.get(code) or decode(name.partition(b"\0")[0]).strip()
        for code, name in zip(codes, names, strict=True)
    ]
    limits = np.frombuffer(fields, "<f8", 2 * n, 104 * n).reshape(2, n)
    duration_s = float(Fraction(*struct.unpack_from("<2I", fixed, _DURATION_AT)))
    return GdfHeader(units, limits, per_record / duration_s, rewritten)
