"""Segments around events, singly or averaged, with their times counted from the event.

They are MNE's epochs: both ends are included, and the mean up to the event is subtracted.
"""

import math
import sys
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from mobiwave.core.arrays import Floats
from mobiwave.core.ecg.beats import Flag
from mobiwave.core.limits import MAX_SEGMENT_SAMPLES
from mobiwave.errors import InputError, warn
from mobiwave.io.leads import list_labels
from mobiwave.io.records import Source
from mobiwave.io.records.stored import BAD_PREFIX, Event, compact_label
from mobiwave.pipeline.preprocess import Preprocessed
from mobiwave.pipeline.segments import CHUNK_VALUES, MIN_SAMPLES, SegmentSamples, segments_per_chunk
from mobiwave.settings.declared import Settings

DEFAULT_EPOCH_S = -0.2, 0.8


class Trial(NamedTuple):
    """One event. If it has `flags`, its epoch cannot be used."""

    sample: int
    flags: int = 0


class Trials(NamedTuple):
    """The events of one name, and the span around each, in samples from the event."""

    name: str
    trials: Sequence[Trial]
    first: int
    size: int
    subtract_baseline: bool


def are_wanted(record: object, settings: Settings) -> bool:
    """Return whether a task's record is to be cut around events."""
    return _is_mne_epochs(record) or bool(settings.events or settings.epoch or settings.average)


class ByEvents:
    """An epoch for each event, or their mean. An event keeps its number even if it is left out."""

    fault: str | None = None

    def __init__(self, record: object, signal: Preprocessed, settings: Settings) -> None:
        source = signal.source
        if source.fs is None or source.times is not None:
            raise InputError("epochs need evenly spaced samples at a known rate")
        self._signal = signal
        self._fs = source.fs
        self._average = settings.average
        if _is_mne_epochs(record):
            self._events = _mne_trials(record, settings)
        else:
            self._events = _annotated_trials(source, source.fs, settings)
        if not MIN_SAMPLES <= self._events.size <= MAX_SEGMENT_SAMPLES:
            raise InputError(
                f"--epoch holds {max(self._events.size, 0):,} samples, "
                f"and needs {MIN_SAMPLES} to {MAX_SEGMENT_SAMPLES:,}"
            )
        self._shape = len(source.channels), self._events.size
        self._per_chunk = segments_per_chunk(*self._shape, settings)
        n_trials = len(self._events.trials)
        self.n_chunks = 1 if self._average else math.ceil(n_trials / self._per_chunk)

    def segments(self, index: int) -> Iterator[SegmentSamples]:
        """Yield the epochs of one chunk, or the mean of all."""
        if self._average:
            yield self._mean()
            return
        trials = self._events.trials[index * self._per_chunk : (index + 1) * self._per_chunk]
        for trial, x in zip(trials, self._epochs(trials), strict=True):
            yield self._epoch(x, self._events.name, trial.flags)

    def _epoch(self, x: Floats, event: str, flags: int = 0) -> SegmentSamples:
        return SegmentSamples(
            x=x,
            start_s=self._events.first / self._fs,
            duration_s=self._events.size / self._fs,
            flags=flags,
            event=event,
        )

    def _mean(self) -> SegmentSamples:
        """Return each channel's mean over the epochs in which it is complete."""
        total = np.zeros(self._shape)
        counts = np.zeros(self._shape[0], int)
        for x in self._epochs(self._events.trials):
            complete = ~np.isnan(x).any(axis=1)
            total[complete] += x[complete]
            counts += complete
        n_trials = len(self._events.trials)
        reason = "reach beyond the record, lack samples or are marked bad"
        if not counts.any():
            raise InputError(f"all {n_trials} epochs {reason}")
        if n_left_out := n_trials - counts[counts > 0].min():
            warn(f"the mean is without {n_left_out} of the {n_trials} epochs, which {reason}")
        mean = total / np.where(counts > 0, counts, np.nan)[:, None]
        name = self._events.name
        return self._epoch(mean, f"{name} (mean of {counts.max()})" if n_trials > 1 else name)

    def _epochs(self, trials: Sequence[Trial]) -> Iterator[Floats]:
        """Yield each trial's samples, or NaN. Neighbours are read and filtered together."""
        first, size = self._events.first, self._events.size
        starts = np.array([trial.sample + first for trial in trials if not trial.flags])
        buffer: Floats = np.empty((self._shape[0], 0))
        buffer_start = 0
        for trial in trials:
            if trial.flags:
                yield np.full(self._shape, np.nan)
                continue
            start = trial.sample + first
            if start + size > buffer_start + buffer.shape[1]:
                last_start = starts[starts <= start + CHUNK_VALUES // len(buffer)].max()
                buffer, buffer_start = self._signal.read(start, last_start + size), start
            x = buffer[:, start - buffer_start : start - buffer_start + size]
            if self._events.subtract_baseline:
                x = x - x[:, : 1 - first].mean(axis=1, keepdims=True)
            yield x


def _span(epoch_s: tuple[float, float], fs: float) -> tuple[int, int]:
    """Return the first and the last sample of an epoch, counted from its event."""
    return round(epoch_s[0] * fs), round(epoch_s[1] * fs)


def _annotated_trials(source: Source, fs: float, settings: Settings) -> Trials:
    events = source.events()
    labels = _labels_named(settings.events, [event.label for event in events])
    first, last = _span(settings.epoch or DEFAULT_EPOCH_S, fs)

    def sample_at(time_s: float) -> int:
        return round(time_s * fs - round(source.start_s * fs, 6))

    def samples_under(event: Event) -> tuple[int, int]:
        return sample_at(event.onset_s), sample_at(event.onset_s + event.duration_s)

    bad = [event for event in events if event.label.lower().startswith(BAD_PREFIX)]
    bad_spans = np.reshape([samples_under(e) for e in bad if e.label not in labels], (-1, 2))
    samples = sorted({sample_at(event.onset_s) for event in events if event.label in labels})
    trials = []
    for sample in samples:
        if not 0 <= sample < source.n_samples:
            continue
        if sample + first < 0 or sample + last >= source.n_samples:
            trials.append(Trial(sample, Flag.EDGE))
        elif np.any((bad_spans[:, 0] <= sample + last) & (bad_spans[:, 1] > sample + first)):
            trials.append(Trial(sample, Flag.NOISY))
        else:
            trials.append(Trial(sample))
    if not trials:
        raise InputError(f"no event {settings.events!r} lies in the chosen span of time")
    return Trials(
        name=str(settings.events),
        trials=trials,
        first=first,
        size=last - first + 1,
        subtract_baseline=first < 0,
    )


def _labels_named(wanted: str | None, labels: Sequence[str]) -> set[str]:
    """Return the labels that `--events` means. It is one name, or a list with commas."""
    counts = Counter(labels)
    listing = list_labels([f"{label} ({count})" for label, count in counts.most_common()])
    has = f"the record has {listing or 'no annotations'}"
    if wanted is None:
        raise InputError(f"--epoch and --average need --events NAME; {has}")
    spellings: list[Callable[[str], str]] = [str, compact_label, _compact_ending]
    chosen = set()
    for name in [wanted] if wanted in counts else wanted.split(","):
        for spelt in spellings:
            found = {label for label in counts if spelt(label) in (name, compact_label(name))}
            if found:
                break
        if not found:
            raise InputError(f"no event {name!r}; {has}")
        chosen |= found
    return chosen


def _compact_ending(label: str) -> str:
    """Return `s1` for BrainVision's `Stimulus/S  1`."""
    return compact_label(label.rpartition("/")[2])


def _is_mne_epochs(record: object) -> bool:
    """Return whether it is MNE's `Epochs` or `Evoked`. If so, MNE has been imported already."""
    mne = sys.modules.get("mne")
    return mne is not None and isinstance(record, mne.BaseEpochs | mne.Evoked)


def end_to_end(record: Any) -> Any:
    """Concatenate MNE's `Epochs` or `Evoked` into one `Raw`. Return any other record as it is."""
    if not _is_mne_epochs(record):
        return record
    mne = sys.modules["mne"]
    with mne.use_log_level("error"):
        x = record.get_data()
    if not x.size:
        raise InputError("there is no epoch left")
    joined = np.hstack(x) if x.ndim == 3 else x
    return mne.io.RawArray(joined, record.info, verbose="error")


def _mne_trials(record: Any, settings: Settings) -> Trials:
    """Locate the epochs in what `end_to_end` returns. No further baseline is subtracted."""
    for name in ("band", "start", "stop", "window"):
        if getattr(settings, name):
            raise InputError(f"{name} does not apply to Epochs or Evoked; filter or crop in MNE")
    fs, size = record.info["sfreq"], len(record.times)
    own_first = round(record.times[0] * fs)
    first, last = own_first, own_first + size - 1
    if settings.epoch:
        wanted_first, wanted_last = _span(settings.epoch, fs)
        first, last = max(first, wanted_first), min(last, wanted_last)

    if hasattr(record, "event_id"):
        label_of = {code: label for label, code in record.event_id.items()}
        labels = [label_of[code] for code in record.events[:, 2]]
    else:
        labels = [record.comment or "the event"]
    chosen = _labels_named(settings.events, labels) if settings.events else set(labels)
    numbers = [number for number, label in enumerate(labels) if label in chosen]
    return Trials(
        name=", ".join(sorted(chosen)),
        trials=[Trial(number * size - own_first) for number in numbers],
        first=first,
        size=last - first + 1,
        subtract_baseline=False,
    )
