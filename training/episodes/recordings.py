"""The training records, each with the states that its marks or its label allow at each time."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mobiwave.core.ecg import detect, filters, network, preprocess
from mobiwave.core.ecg.states import SignalState
from training import datasets, split
from training.examples import RATE_HZ

BEATS, TACHYCARDIA, STANDSTILL, UNREADABLE, DISORGANISED, TOO_FAST = (
    1 << each for each in SignalState
)
"""A label is a set of states, as bits. The network may choose any of them."""
ANY = (1 << len(SignalState)) - 1
LABEL_HZ = 10
FAST_RR_S, SILENT_RR_S = 0.4, 2.2
"""Faster beats may run into each other, and between slower ones the heart stands still."""
SPECTRUM_S = 4
SURE_BEAT = 0.85
"""Where no beats are marked, those of the delineation network count if they are this probable."""

ALARM_SPANS = {
    "a142s": [(35.6, 40, STANDSTILL)],
    "a167l": [(33.6, 40, STANDSTILL)],
    "a185l": [(35.3, 39.6, STANDSTILL)],
    "a385l": [(0, 40, STANDSTILL | UNREADABLE)],
    "a446s": [(31.4, 35.6, STANDSTILL)],
    "a604s": [(33.9, 40, STANDSTILL)],
    "a670s": [(36.2, 40, STANDSTILL)],
    "a776s": [(35.8, 39.2, STANDSTILL)],
    "f450s": [(0, 16, STANDSTILL | UNREADABLE), (16, 30, ANY), (30, 40, DISORGANISED)],
    "f544s": [(34.2, 40, DISORGANISED)],
    "f563l": [(10, 28, BEATS | TACHYCARDIA), (30.2, 40, DISORGANISED)],
    "v542s": [(29.8, 32.6, TACHYCARDIA)],
    "v564s": [(37, 40, TACHYCARDIA)],
}
"""Model-labelled from plots: when the true alarms of `cinc2015` show what they were raised for."""


@dataclass
class Recording:
    signal: np.ndarray
    """(leads, samples) at `RATE_HZ`."""
    beats: np.ndarray
    """Their times in seconds."""
    labels: np.ndarray
    """At `LABEL_HZ`."""

    @classmethod
    def of(cls, signal: np.ndarray, beats: np.ndarray) -> "Recording":
        """A recording whose labels follow from the times of its beats."""
        n_labels = signal.shape[1] * LABEL_HZ // RATE_HZ + 1
        recording = cls(signal, beats, np.full(n_labels, BEATS, np.uint8))
        edges = np.concatenate([[-0.5], beats, [recording.duration_s + 0.3]])
        rr = np.diff(edges)
        for at in np.flatnonzero(rr > SILENT_RR_S):
            recording.label(edges[at] + 0.3, edges[at + 1] - 0.1, BEATS | STANDSTILL | UNREADABLE)
            if rr[at] > SILENT_RR_S + 0.6:
                recording.label(edges[at] + 0.7, edges[at + 1] - 0.4, STANDSTILL | UNREADABLE)
        for first, last in filters.runs(rr < FAST_RR_S):
            if last - first >= 3:
                recording.label(edges[first], edges[last], BEATS | TACHYCARDIA)
        return recording

    @property
    def duration_s(self) -> float:
        return self.signal.shape[1] / RATE_HZ

    def during(self, start_s: float, stop_s: float) -> np.ndarray:
        """A view of the labels in a span."""
        first, last = np.clip([start_s, stop_s], 0, self.duration_s + 1) * LABEL_HZ
        return self.labels[round(first) : round(last)]

    def label(self, start_s: float, stop_s: float, states: int) -> None:
        self.during(start_s, stop_s)[:] = states


def marked(path: Path) -> Recording:
    """A record with marked beats. Brackets enclose fibrillation, or in `tele` what was masked."""
    signal = datasets.read_signal(path)
    times, symbols, _ = datasets.read_annotations(path, "atr")
    beats = times[np.isin(symbols, datasets.BEAT_SYMBOLS)]
    recording = Recording.of(signal, beats + datasets.delay_of_complexes(signal, beats))
    stops = np.append(times[symbols == "]"], recording.duration_s + 1)
    for start, stop in zip(times[symbols == "["], stops, strict=False):
        if path.parent.name == "tele":
            recording.label(start, stop, BEATS | UNREADABLE)
        else:
            recording.label(start - 0.5, stop + 0.5, ANY)
            _label_fibrillation(recording, start + 0.5, min(stop - 0.5, recording.duration_s))
    if path.parent.name == "cudb":
        _label_missed_tachycardia(recording)
    return recording


def _label_fibrillation(recording: Recording, start_s: float, stop_s: float) -> None:
    """It is plain where its spectrum is narrow. Elsewhere a resuscitation may hide it."""
    recording.label(start_s, stop_s, DISORGANISED | UNREADABLE)
    hz = np.fft.rfftfreq(SPECTRUM_S * RATE_HZ, 1 / RATE_HZ)
    for first_s in np.arange(start_s, stop_s - SPECTRUM_S):
        x = recording.signal[0, int(first_s * RATE_HZ) :][: SPECTRUM_S * RATE_HZ + 1]
        above_drift = np.abs(np.fft.rfft(np.diff(x))) ** 2 / (1 + hz) ** 2
        if above_drift[(hz > 2) & (hz < 9)].sum() > 0.7 * above_drift.sum():
            recording.label(first_s, first_s + SPECTRUM_S, DISORGANISED)


def _label_missed_tachycardia(recording: Recording) -> None:
    """Tell the fast rhythms in which the network misses beats, so that they can be drawn often."""
    found = _found(recording.signal)[0]
    for span_s in filters.runs(recording.labels == BEATS | TACHYCARDIA) / LABEL_HZ:
        n_true, n_found = (np.ptp(np.searchsorted(t, span_s)) for t in (recording.beats, found))
        if n_found < 0.8 * n_true:
            recording.label(*span_s, TACHYCARDIA)


def resting(path: Path) -> Recording:
    """A record that a clinician has read, and whose beats are taken from the network."""
    signal = datasets.read_signal(path)
    if len(signal) == 12:
        signal = signal[[0, 1, *range(6, 12)]]
    return Recording.of(signal, _found(signal)[0])


def unmarked(path: Path) -> Recording:
    """A hand-held or bedside record. Where the network is unsure of it, it may be unreadable."""
    signal = datasets.read_signal(path)
    beats, probability = _found(signal)
    recording = Recording.of(signal, beats)
    row = datasets.record_labels(path.parent.name)[path.name]
    is_true = row.get("true") == "True"
    if not is_true:
        recording.labels[recording.labels & STANDSTILL > 0] &= ANY ^ STANDSTILL
    for time in beats[probability < SURE_BEAT]:
        recording.during(time - 1, time + 1)[:] |= UNREADABLE
    if row.get("rhythm") == "noisy":
        recording.labels |= UNREADABLE
    if is_true and row["alarm"] == "ventricular_tachycardia":
        recording.label(0, recording.duration_s + 1, BEATS | TACHYCARDIA)
    for start_s, stop_s, states in ALARM_SPANS.get(path.name, []):
        recording.label(start_s, stop_s + 0.1, states)
        recording.beats = recording.beats[(recording.beats < start_s) | (recording.beats > stop_s)]
    return recording


def _found(signal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The times of the beats that the delineation network finds, and their probabilities."""
    ecg = preprocess.preprocess(signal.astype(float), RATE_HZ, keep_spikes=True)
    output = network.run(ecg, np.ones(len(signal), bool))
    times = detect.beat_times(ecg, output)
    return times, output.at(network.Output.BEAT, times)


READERS: dict[str, Callable[[Path], Recording]] = {
    **dict.fromkeys(("mitdb", "svdb", "cudb", "tele", "cinc2014"), marked),
    **dict.fromkeys(("chapman", "ptbxl-more", "ludb", "qtdb"), resting),
    **dict.fromkeys(("cinc2017", "cinc2015"), unmarked),
}


def read_all() -> dict[str, dict[str, Recording]]:
    """The training side of each set, by the names of the set and the record."""
    return {
        dataset: {path.name: reader(path) for path in split.records(dataset, set_aside=False)}
        for dataset, reader in READERS.items()
    }
