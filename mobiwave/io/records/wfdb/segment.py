"""The signals that one WFDB header describes, read from their files in physical units."""
# ruff: noqa: PTH118, PTH122

import os
import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from mobiwave.errors import InputError, warn
from mobiwave.io.leads import list_labels
from mobiwave.io.records.stored import Array, naming
from mobiwave.io.records.wfdb.header import WfdbSignal
from mobiwave.io.records.wfdb.signal_files import Frames, SignalFile, frame_width, open_signal_file
from mobiwave.io.stamps import Stamp, stamp_or_absent

NULL_NAME = "~"  # in place of a file or a segment
_CHECKSUM_MODULUS = 2**16
_VALUES_AT_ONCE = 2**21
# A damaged byte spoils at most two signals. More, and none right, may be a careless header.
_MAX_SIGNALS_PER_BYTE = 2


class WfdbSegment:
    """A whole record, or one segment of a record that has several.

    Attributes
    ----------
    frames
        How many the files hold, up to the number that the header states.
    stamps
        The size and time of the signal files, from before they were opened.
    """

    def __init__(self, signals: Sequence[WfdbSignal], folder: str, stated_frames: int) -> None:
        self.signals = signals
        self.stamps: list[Stamp] = []
        self._files: dict[str, SignalFile] = {}
        self._columns: dict[int, range] = {}  # where each stored signal lies in its file's frames

        self._members: dict[str, list[int]] = defaultdict(list)
        for i, signal in enumerate(signals):
            if is_stored(signal):
                self._members[signal.file].append(i)
        for name, indices in self._members.items():
            with naming(name):
                self._open(name, locate(folder, name), indices)

        longest = max((file.frames for file in self._files.values()), default=0)
        expected = stated_frames or longest
        self.frames = min(expected, longest)
        for name, file in self._files.items():
            if not file.frames:
                raise InputError(f"{name}: the signal file is empty")
            if file.frames < expected:
                warn(f"{name} is truncated: it holds {file.frames} of {expected} frames")
        # A checksum covers the stated length, and means nothing without one.
        self._unverified = {
            name
            for name, indices in self._members.items()
            if 0 < stated_frames <= self._files[name].frames
            and any(signals[i].checksum for i in indices)
        }

    def _open(self, name: str, path: str, indices: list[int]) -> None:
        self.stamps.append(stamp_or_absent(path))
        self._files[name] = open_signal_file(path, [self.signals[i] for i in indices])
        column = 0
        for i in indices:
            self._columns[i] = range(column, column + self.signals[i].per_frame)
            column = self._columns[i].stop

    def read(self, channels: Sequence[int], start: int, stop: int) -> Array:
        """Return samples of signals that share a rate. Invalid and absent ones are NaN."""
        rows_read_together = defaultdict(list)
        for row, i in enumerate(channels):
            if i in self._columns:
                rows_read_together[self.signals[i].file, self.signals[i].skew_frames].append(row)
        parts = [
            (rows, self._read_together([channels[row] for row in rows], start, stop))
            for rows in rows_read_together.values()
        ]
        shape = len(channels), stop - start
        if len(parts) == 1 and parts[0][1].shape == shape:
            return parts[0][1]
        out = np.full(shape, np.nan)
        for rows, values in parts:
            out[rows, : values.shape[1]] = values
        return out

    def _read_together(self, indices: list[int], start: int, stop: int) -> Array:
        """Read signals of one file, rate and skew, as far as the file goes."""
        signals = [self.signals[i] for i in indices]
        name, per_frame, skew = signals[0].file, signals[0].per_frame, signals[0].skew_frames
        file = self._files[name]
        first = start // per_frame + skew
        last = min((stop - 1) // per_frame + 1 + skew, file.frames)
        if first >= last:
            return np.empty((len(signals), 0))
        with naming(name):
            frames = file.read(first, last)
        if name in self._unverified and (first, last) == (0, self.frames):
            self._compare_checksums(name, _column_sums(frames))

        stored = frames.T[[column for i in indices for column in self._columns[i]]]
        if per_frame > 1:
            stored = stored.reshape(len(signals), per_frame, -1).mT.reshape(len(signals), -1)
        skipped = start % per_frame
        stored = stored[:, skipped : skipped + stop - start]

        values = stored.astype(float, order="C")
        if file.invalid is not None and stored.min() <= file.invalid:
            values[stored == file.invalid] = np.nan
        if any(signal.baseline for signal in signals):
            values -= [[signal.baseline] for signal in signals]
        values /= np.array([signal.gain for signal in signals])[:, None]
        return values

    def verify(self) -> None:
        """Compare the checksums of the files that no single read has covered."""
        for name in sorted(self._unverified):
            width = frame_width([self.signals[i] for i in self._members[name]])
            step = max(_VALUES_AT_ONCE // width, 1)
            sums = np.zeros(width, np.int64)
            with naming(name):
                for first in range(0, self.frames, step):
                    last = min(first + step, self.frames)
                    sums += _column_sums(self._files[name].read(first, last))
            self._compare_checksums(name, sums)

    def _compare_checksums(self, name: str, column_sums: Frames) -> None:
        self._unverified.discard(name)
        sums = column_sums.tolist()
        stated = [i for i in self._members[name] if self.signals[i].checksum]
        wrong = []
        for i in stated:
            total = sum(sums[self._columns[i].start : self._columns[i].stop])
            if (total - self.signals[i].checksum) % _CHECKSUM_MODULUS:
                wrong.append(self.signals[i].label or f"signal {i}")
        if len(wrong) == len(stated) > _MAX_SIGNALS_PER_BYTE:
            is_placeholder = len({self.signals[i].checksum for i in stated}) == 1
            if not is_placeholder:
                warn(
                    "no checksum in the header fits: either its database never computed them, "
                    "or the signal file is damaged or is another record's"
                )
        elif wrong:
            warn(f"{name} may be damaged: the header's checksum fails for {list_labels(wrong)}")


def _column_sums(frames: Frames) -> Frames:
    """Sum each column modulo 2¹⁶. `einsum` sums narrow rows several times faster than `sum`."""
    sums: Frames = np.einsum("ij->j", frames.astype(np.int16, copy=False))
    return sums


def is_stored(signal: WfdbSignal) -> bool:
    """Whether a signal has samples, and is more than a line that keeps a channel's place."""
    return signal.file != NULL_NAME and signal.fmt != "0"


def locate(folder: str, name: str) -> str:
    """Find a file that a header names, though it changed case or left its sub-folder."""
    parts = re.split(r"[/\\]", name)
    is_absolute = not parts[0] or re.match(r"\w+:[/\\:]|[A-Za-z]:", name)
    if is_absolute or ".." in parts:
        raise InputError("a file name in a header cannot lead outside the record's folder")
    stem, suffix = os.path.splitext(parts[-1])
    for spelling in ("/".join(parts), parts[-1], stem + suffix.upper(), name.upper(), name.lower()):
        path = os.path.join(folder, spelling)
        if os.path.lexists(path):
            return path
    return os.path.join(folder, name)
