"""WFDB annotation files, in the MIT format of annot(5): read their beats, and write wave marks.

The wfdb package is not used. Its `rdann` never returns from a file that starts with a note like
`## reviewed`, and its `wrann` cannot write chunk by chunk.
"""

import math
import re
from collections import deque
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import IO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mobiwave.errors import InputError, warn
from mobiwave.io.limits import MAX_ANNOTATION_BYTES, MAX_TICKS_HZ, MIN_RATE_HZ
from mobiwave.io.records import Source
from mobiwave.io.records.stored import Array, naming
from mobiwave.io.stamps import check_unchanged, stamp_or_absent
from mobiwave.io.text import read_bytes

_BEAT_CODES = {
    **{symbol: code for code, symbol in enumerate("NLRaVFJASEj/Q", start=1)},
    **{"B": 25, "?": 30, "e": 34, "n": 35, "f": 38, "r": 41},
}
# A word holds a code in its upper 6 bits and a number in its lower 10. Codes above _SKIP add
# something to the annotation before them.
_NUMBER_BITS = 10
_NOTE, _SKIP, _SUBTYPE, _CHANNEL, _AUX = 22, 59, 61, 62, 63
_RESOLUTION = re.compile(rb"## time resolution: *(\d+\.?\d*(?:[eE][-+]?\d+)?)")
_DEFINITION = re.compile(rb"(\d{1,2}) (\S+)( .*)?", re.DOTALL)

_ONSET, _OFFSET = 39, 40
_P, _NORMAL, _VENTRICULAR, _ATRIAL, _T = 24, 1, 5, 9, 27
_NOISE, _RHYTHM, _FLUTTER_ON, _FLUTTER_OFF = 14, 28, 32, 33
_MAX_INTERVAL = 1023
"""A longer time between two annotations needs a SKIP word."""
_LAST_CHANNEL = 255

Samples = NDArray[np.float64]
Integers = NDArray[np.int64]
GivenBeats = str | tuple[int, ...] | None
"""An annotation file's extension, or sample numbers from the start of the whole record."""


class BeatMarks(NamedTuple):
    """The beats' times in ticks, and the ticks in a second if the file states them."""

    ticks: NDArray[np.int64]
    resolution_hz: float | None


def given_beats(source: Source, qrs: GivenBeats) -> Array | None:
    """Return the times of the beats that the user gives, in seconds from the source's first sample.

    They cover the whole record, so those outside the source's range are included.
    """
    if qrs is None or qrs == "":
        return None
    if source.fs is None:
        raise InputError("given beats need the sampling rate; give it with --fs")
    path = beat_file(source, qrs)
    if path is None:
        times = np.asarray(qrs, float) / source.fs
    else:
        marks = _read_beats(path)
        times = marks.ticks / _ticks_per_second(source, source.fs, marks.resolution_hz)

    timeline = source.timeline
    inside = (times >= 0) & (times < timeline.n_samples / source.fs)
    if not inside.all():
        warn(
            f"{path or 'qrs'}: {np.count_nonzero(~inside):,} of its {len(times):,} beats lie "
            "beyond the end of the record or before its start, and are left out"
        )
    from_first_sample: Array = times[inside] - source.first_sample / source.fs
    return from_first_sample


def beat_file(source: Source, qrs: GivenBeats) -> str | None:
    """Return the path of the annotation file, if the beats are given as one."""
    if not isinstance(qrs, str) or not qrs:
        return None
    if source.stem is None:
        raise InputError("beats from an annotation file need a record that is given by its path")
    return f"{source.stem}.{qrs}"


def _read_beats(path: str) -> BeatMarks:
    before = stamp_or_absent(path)
    with naming(path):
        marks = parse_beats(read_bytes(path, MAX_ANNOTATION_BYTES))
    check_unchanged([before])
    return marks


def _ticks_per_second(source: Source, fs: float, resolution_hz: float | None) -> float:
    """Return the ticks in a true second. With `--fs`, every mark stays on its sample."""
    stored = source.stored
    # WFDB counts frames. In any other format it counts the samples of the fastest channel.
    per_tick = 1 if stored.format == "wfdb" else stored.max_per_frame
    if resolution_hz is None:
        return fs * per_tick / source.per_frame
    is_records_own = math.isclose(resolution_hz, stored.rate(per_tick) or 0)
    if math.isclose(resolution_hz, fs) and not is_records_own:
        return fs  # the marks were made at the rate that is given now
    return resolution_hz / source.timeline.time_factor


@lru_cache(maxsize=1)  # every chunk of a long record asks for the same file
def parse_beats(data: bytes) -> BeatMarks:
    """Return the beats among the annotations of a file, sorted and each once."""
    if len(data) % 2 or not data.endswith(b"\0\0"):
        raise InputError("not a WFDB annotation file, or a truncated one")
    annotations = list(_annotations(data))
    notes = [text for tick, code, text in annotations if tick == 0 and code == _NOTE]
    beat_codes = _beat_codes(notes)
    ticks = [tick for tick, code, _ in annotations if code in beat_codes]
    if not ticks:
        raise InputError("it marks no beat")
    return BeatMarks(np.unique(np.array(ticks, np.int64)), _resolution(notes))


def _annotations(data: bytes) -> Iterator[tuple[int, int, bytes]]:
    """Yield each annotation's tick and code. One with a text comes a second time, with it."""
    words = np.frombuffer(data, "<u2").astype(np.uint16).data
    end = len(words) - 1
    at = tick = last_code = 0
    while at < end and words[at]:
        code, number = divmod(words[at], 1 << _NUMBER_BITS)
        at += 1
        if code < _SKIP:
            tick += number
            last_code = code
            yield tick, code, b""
        elif code == _SKIP:
            high, low = data[2 * at : 2 * at + 2], data[2 * at + 2 : 2 * at + 4]
            tick += int.from_bytes(low + high, "little", signed=True)
            at += 2
        elif code == _AUX:
            length = number & 0xFF
            yield tick, last_code, data[2 * at : 2 * at + length].rstrip(b"\0")
            at += (length + 1) // 2
    if at > end:
        raise InputError("not a WFDB annotation file, or a truncated one")
    if data[2 * at :].strip(b"\0"):
        raise InputError(f"not a WFDB annotation file, or one that is damaged at byte {2 * at}")


def _beat_codes(notes: list[bytes]) -> set[int]:
    """Return the standard codes of beats, as amended by the file's own definitions."""
    codes = set(_BEAT_CODES.values())
    is_defining = False
    for note in notes:
        if note.startswith(b"## "):
            is_defining = note == b"## annotation type definitions"
        elif is_defining and (definition := _DEFINITION.fullmatch(note)):
            code, symbol = int(definition[1]), definition[2].decode("latin-1")
            if symbol in _BEAT_CODES:
                codes.add(code)
            else:
                codes.discard(code)
    return codes


def _resolution(notes: list[bytes]) -> float | None:
    for note in notes:
        if (stated := _RESOLUTION.match(note)) and (resolution_hz := float(stated[1])):
            if not MIN_RATE_HZ <= resolution_hz <= MAX_TICKS_HZ:
                raise InputError(f"its time resolution of {resolution_hz:g} Hz is not usable")
            return resolution_hz
    return None


def _word(code: int, number: int) -> bytes:
    return (code << _NUMBER_BITS | number % (1 << _NUMBER_BITS)).to_bytes(2, "little")


def _text(text: str) -> bytes:
    return _word(_AUX, len(text)) + text.encode() + b"\0" * (len(text) % 2)


_EPISODE_MARKS = {
    "unreadable": ((_NOISE, _word(_SUBTYPE, -1)), (_NOISE, b"")),
    "disorganised": ((_FLUTTER_ON, b""), (_FLUTTER_OFF, b"")),
    "pause": ((_RHYTHM, _text("(ASYS")), (_RHYTHM, _text("(N"))),
    "ventricular_run": ((_RHYTHM, _text("(VT")), (_RHYTHM, _text("(N"))),
}
"""The code of the annotation at the start and at the end of each kind, and the words after it."""


class MarkWriter:
    """Writes the onsets, peaks and offsets of waves to an annotation file, chunk by chunk.

    `episodes` are the start, the stop and the kind of each, in order and in samples. Their marks
    are written between those of the waves.
    """

    def __init__(
        self, file: IO[bytes], fs: float, episodes: Iterable[tuple[float, float, str]] = ()
    ) -> None:
        self._file = file
        self._last_sample = 0
        self._episode_marks = deque(
            (round(sample), *mark)
            for *span, kind in episodes
            for sample, mark in zip(span, _EPISODE_MARKS[kind], strict=True)
        )
        file.write(_word(_NOTE, 0) + _text(f"## time resolution: {fs:.12g}"))

    def write(
        self,
        marks: Samples,
        ventricular: NDArray[np.bool_] | None = None,
        blocked: Samples | None = None,
        atrial: NDArray[np.bool_] | None = None,
    ) -> None:
        """Write `( p ) ( N ) ( t )` for each beat and lead. Marks are in samples, or NaN.

        Parameters
        ----------
        marks
            (beats, leads, 3, 3): onset, peak and offset of P, QRS and T.
        ventricular
            The beats to write as `V`.
        blocked
            (waves, leads, 3): the same for P waves that were not conducted.
        atrial
            The beats to write as `S`.
        """
        n_beats, n_leads = marks.shape[:2]
        peak_codes = np.tile([_P, _NORMAL, _T], (n_beats, 1))
        if ventricular is not None:
            peak_codes[ventricular, 1] = _VENTRICULAR
        if atrial is not None:
            peak_codes[atrial, 1] = _ATRIAL
        waves = marks.transpose(0, 2, 1, 3).reshape(-1, n_leads, 3)
        peak_codes = peak_codes.ravel()
        if blocked is not None:
            waves = np.concatenate([waves, blocked])
            peak_codes = np.append(peak_codes, np.full(len(blocked), _P))

        by_time = np.argsort(np.fmin.reduce(waves[..., 1], axis=1), kind="stable")
        by_lead = waves[by_time].transpose(1, 0, 2).reshape(n_leads, -1)
        codes = np.tile([_ONSET, 0, _OFFSET], (len(waves), 1))
        codes[:, 1] = peak_codes[by_time]
        # Waves that overlap by a sample would garble the brackets.
        samples = np.rint(np.fmax.accumulate(by_lead, axis=1))
        mark, lead = np.nonzero(~np.isnan(by_lead.T))
        order = np.argsort(samples[lead, mark], kind="stable")
        rows = np.array([samples[lead, mark], codes.ravel()[mark], lead], np.int64)[:, order]
        while self._episode_marks and (is_later := rows[0] >= self._episode_marks[0][0]).any():
            self._append(*rows[:, ~is_later])
            self._append_episode_mark()
            rows = rows[:, is_later]
        self._append(*rows)

    def _append_episode_mark(self) -> None:
        sample, code, words = self._episode_marks.popleft()
        self._append(*np.array([[sample], [code], [0]]))
        self._file.write(words)

    def _append(self, samples: Integers, codes: Integers, leads: Integers) -> None:
        if not len(samples):
            return
        samples = np.maximum(samples, self._last_sample)
        steps = np.diff(samples, prepend=self._last_sample)
        far = steps > _MAX_INTERVAL
        words = np.column_stack(
            [
                np.full(len(steps), _SKIP << 10),
                steps >> 16,
                steps & 0xFFFF,
                codes << 10 | np.where(far, 0, steps),
                _CHANNEL << 10 | np.minimum(leads, _LAST_CHANNEL),
            ]
        )
        used = np.ones(words.shape, bool)
        used[~far, :3] = False
        self._file.write(words[used].astype("<u2").tobytes())
        self._last_sample = int(samples.max())

    def close(self) -> None:
        """Write the marks of the last episodes, and the word that ends the file."""
        while self._episode_marks:
            self._append_episode_mark()
        self._file.write(b"\0\0")
