"""`denoise`: read a record block by block, clean each block, and write or return the result."""

from __future__ import annotations  # so that help() shows the types as they are written

import itertools
import math
import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np

from mobiwave.core.arrays import Bools, Floats
from mobiwave.core.denoise import block
from mobiwave.errors import InputError, SettingsError, warn
from mobiwave.io.leads import list_labels
from mobiwave.io.records import Record, Source, open_source, writers
from mobiwave.io.records.stored import time_after
from mobiwave.io.records.writers import RecordLayout
from mobiwave.pipeline import given
from mobiwave.pipeline.preprocess import bridged, unbroken_spans
from mobiwave.settings import configure
from mobiwave.settings.declared import Settings

BLOCK_S = 60.0
"""Similar beats are looked for within a block of this length."""
MARGIN_S = 6.0
"""A block is read with this much on each side, which is as far as its filters reach."""
FADE_S = 1.0
"""One block fades into the next over this time."""
FLAT_S = 2.0
"""A channel that keeps one value for this long is off or saturated, and has no noise to judge."""
MAX_CHANNELS = 16
"""At most so many channels share their poles, so that a spike in one still stands out."""
RATES_HZ = 50, 50_000


def denoise(
    record: Any,
    channels: str | Sequence[str | int] | None = None,
    *,
    leads: str | Sequence[str] | None = None,
    fs: float | None = None,
    unit: str | None = None,
    start: float | str | None = None,
    stop: float | str | None = None,
    baseline: Literal["remove", "keep"] = "remove",
    time_scale: float = 1.0,
) -> Record:
    """Take the broadband noise and the mains hum out of an ECG or an EEG.

    What stays is the Möbius waves that stand out from the noise, the rhythms, what recurs from
    beat to beat, and single events that are well above the noise. Differences between beats that
    are smaller than the noise shrink, so do not measure T-wave alternans on the result.

    Parameters
    ----------
    record : Record, array, or anything that `read` takes
        At least 1 s of evenly spaced samples, at 50 Hz or more. An array is (channels, samples),
        and needs `fs`.
    channels : str or sequence of str or int, optional
        The channels to clean, as in `read`. By default the ECG and the EEG channels, or all if
        none is known as either.
    leads : str or sequence of str, optional
        The names of an array's rows or of a frame's columns, such as ["I", "II"]. They tell ECG
        from EEG, and channels of one kind are cleaned together, which does better. If the record
        has channels of these names already, it chooses them.
    fs : float, optional
        The sampling rate in Hz, where the record lacks it or is wrong.
    unit : str, optional
        The unit of the record's values, such as "uV", where it is missing or wrong.
    start, stop : float or str, optional
        The span to clean, in seconds or as a time such as "10:00". By default, the whole record.
    baseline : {"remove", "keep"}, default "remove"
        Remove the baseline wander below 0.5 Hz, or keep it so that the result overlays the input.
    time_scale : float, default 1.0
        How many times as fast as an adult human's the heart runs: about 8 for a mouse.

    Returns
    -------
    Record
        The cleaned samples, with ECG in mV and EEG in uV. Missing samples stay NaN. The result is
        held in memory; the command `mobiwave denoise` writes a record of any length.

    Raises
    ------
    InputError
        If the record cannot be read, is too short, or has an unsuitable rate or uneven times.
    SettingsError
        If an argument is not valid, or two conflict.

    Warns
    -----
    MobiwaveWarning
        If channels are left out because they are neither ECG nor EEG.

    Examples
    --------
    >>> import numpy as np, mobiwave
    >>> x = mobiwave.read("sample_records/synthetic_ecg", "II").signals
    >>> noisy = x + np.random.default_rng(0).normal(0, 0.1, x.shape)
    >>> clean = mobiwave.denoise(noisy, fs=500, leads="II", unit="mV", baseline="keep")
    >>> clean
    Record(1 channel [II], 5,000 samples at 500 Hz)
    >>> bool(np.std(clean.signals - x) < 0.03)
    True
    """
    if baseline not in ("remove", "keep"):
        raise SettingsError(f"baseline must be 'remove' or 'keep', not {baseline!r}")
    if fs is None and given.is_array(record):
        raise SettingsError("an array needs its sampling rate: give fs")
    channels, names = given.channels_and_names(record, channels, leads)
    flags = {"channels": channels, "fs": fs, "unit": unit, "start": start, "stop": stop}
    flags |= {"time_scale": time_scale, "leads": leads if given.is_path(record) else None}
    settings = configure.load(None, flags)
    with given.naming(record):
        source = _open(given.as_signal(record, settings.fs, names), settings)
        blocks = Denoiser(source, baseline == "keep", settings.time_scale).blocks()
        signals = np.concatenate(list(blocks), axis=1, dtype=np.float64)
    signals.flags.writeable = False  # which spares a copy
    return Record(
        signals, source.fs, source.channels, source.units, source.stored.name, source.start_s
    )


def write(record: str, output: Path, settings: Settings, keep_baseline: bool) -> None:
    """Denoise the record at one path into the record at another."""
    targets = writers.files_of(output)
    _check_writable(output)
    with given.naming(record):
        source = _open(record, settings)
        _check_apart(targets, source)
        blocks = Denoiser(source, keep_baseline, settings.time_scale).blocks()
        writers.write_record(output, _layout(source), blocks)


def _check_writable(output: Path) -> None:
    """Fail now, and not after the work."""
    if not (output.parent.is_dir() and os.access(output.parent, os.W_OK)):
        raise SettingsError(f"{output}: its folder does not exist, or cannot be written to")


def _check_apart(targets: list[Path], source: Source) -> None:
    for target, path in itertools.product(targets, source.files):
        if target.exists() and Path(path).exists() and target.samefile(path):
            raise SettingsError(f"{target} belongs to the input, and would be overwritten")


def _open(record: Any, settings: Settings) -> Source:
    """Open the chosen channels, or else the ECG and the EEG, or else all channels."""

    def opened(channels: tuple[str, ...] | list[int] | None) -> Source:
        return open_source(
            record,
            channels=channels,
            fs=settings.fs,
            unit=settings.unit,
            start=settings.start,
            stop=settings.stop,
            hints=settings.hints,
        )

    source = opened(settings.channels)
    known = [i for i, kind in zip(source.indices, source.kinds, strict=True) if kind != "other"]
    if settings.channels or len(known) in (0, len(source.channels)):
        return source
    others = [
        name for i, name in zip(source.indices, source.channels, strict=True) if i not in known
    ]
    warn(f"{list_labels(others)}: neither ECG nor EEG, and left out; see --channels")
    return opened(known)


def _layout(source: Source) -> RecordLayout:
    fs = source.fs or math.nan
    end_s = source.start_s + source.n_samples / fs
    return RecordLayout(
        channels=source.channels,
        units=source.units,
        fs=fs,
        start_s=source.start_s,
        start_time=time_after(source.start_time, source.start_s),
        events=[event for event in source.events() if source.start_s <= event.onset_s < end_s],
    )


class Denoiser:
    """Gives a source's cleaned samples, and holds one block of them at a time."""

    def __init__(self, source: Source, keep_baseline: bool, time_scale: float = 1.0) -> None:
        if source.fs is None:
            raise InputError("denoising needs the sampling rate; give it with --fs")
        if source.times is not None:
            raise InputError("denoising needs evenly spaced samples, and the times are uneven")
        self._source = source
        self._keep_baseline = keep_baseline
        self._time_scale = time_scale
        self._fs = source.fs
        self._human_fs = source.fs / time_scale
        lowest_hz, highest_hz = (rate_hz * time_scale for rate_hz in RATES_HZ)
        if not lowest_hz <= source.fs <= highest_hz:
            raise InputError(
                f"denoising needs a rate of {lowest_hz:g} to {highest_hz:g} Hz, not {source.fs:g}"
            )
        if source.n_samples < self._samples(block.SHORTEST_S):
            raise InputError(f"{source.n_samples / source.fs:g} s is too short to denoise")

    def _samples(self, seconds: float) -> int:
        return round(seconds * self._human_fs)

    def blocks(self) -> Iterator[Floats]:
        """Yield (channels, samples) from the start of the source to its end."""
        n_samples = self._source.n_samples
        margin, fade = self._samples(MARGIN_S), self._samples(FADE_S)
        n_blocks = max(round(n_samples / self._samples(BLOCK_S)), 1)
        edges = [index * n_samples // n_blocks for index in range(n_blocks + 1)]
        fade_in = np.sin(np.linspace(0, np.pi / 2, fade)) ** 2
        overlap = None
        has_samples = False
        for start, stop in itertools.pairwise(edges):
            first, last = max(start - margin, 0), min(stop + margin, n_samples)
            x = self._source.read(first, last)
            has_samples = has_samples or not np.isnan(x).all()
            cleaned = self._clean(x)[:, start - first :]
            if overlap is not None:
                cleaned[:, :fade] = overlap + fade_in * (cleaned[:, :fade] - overlap)
            overlap = cleaned[:, stop - start : stop - start + fade]
            yield cleaned[:, : stop - start]
        if not has_samples:
            raise InputError("no valid sample: every one is missing")

    def _clean(self, x: Floats) -> Floats:
        """Denoise a block. What is missing stays missing, and what is flat stays flat."""
        flat = np.array([_is_flat(channel, self._samples(FLAT_S)) for channel in x])
        valid = np.where(flat, np.nan, x)
        cleaned = np.full_like(x, np.nan)
        for rows, start, stop in self._parts(valid):
            part = np.array([bridged(valid[row, start:stop]) for row in rows])
            cleaned[rows, start:stop] = self._clean_part(part, self._source.kinds[rows[0]])
        cleaned[np.isnan(x)] = np.nan
        cleaned[flat] = x[flat] if self._keep_baseline else 0.0
        return cleaned

    def _parts(self, x: Floats) -> Iterator[tuple[list[int], int, int]]:
        """Yield (rows, start, stop) of channels of one kind that are unbroken over one span."""
        together = defaultdict(list)
        for row, kind in enumerate(self._source.kinds):
            group_key = row if kind == "other" else kind  # unknown channels may be unrelated
            for start, stop in unbroken_spans(x[row]):
                together[group_key, start, stop].append(row)
        for (_, start, stop), rows in together.items():
            for group in np.array_split(rows, math.ceil(len(rows) / MAX_CHANNELS)):
                yield group.tolist(), start, stop

    def _clean_part(self, x: Floats, kind: str) -> Floats:
        if x.shape[1] >= self._samples(block.SHORTEST_S) and np.ptp(x, axis=1).all():
            x = block.clean(x, self._fs, kind, self._time_scale)
        return x if self._keep_baseline else x - block.wander(x, self._human_fs)


def _is_flat(x: Floats, shortest: int) -> Bools:
    """Return which samples lie in a run of at least `shortest` equal values."""
    run_of_sample = np.cumsum(np.diff(x, prepend=np.nan) != 0)
    return np.asarray(np.bincount(run_of_sample)[run_of_sample] >= shortest)
