"""A labelled record, as training uses it. NaN stands for a label that is not known."""

from dataclasses import dataclass, field

import numpy as np

from mobiwave.core.ecg import filters, network, preprocess

RATE_HZ = 200
"""Examples are kept at twice the network's rate, so that they can be played faster or slower."""
ABSENT = -1e6
"""The marks of a wave that is known not to be there."""


@dataclass
class Labels:
    """A value per beat. Times are in seconds."""

    times: np.ndarray
    marks: np.ndarray
    """(beats, 3, 3): onset, peak and offset of P, QRS and T."""
    conducted: np.ndarray
    ventricular: np.ndarray
    paced: np.ndarray

    @classmethod
    def unknown(cls, times) -> "Labels":
        """Beats of which only the times are known."""
        n = len(times)
        return cls(np.array(times, float), np.full((n, 3, 3), np.nan), *np.full((3, n), np.nan))

    def __getitem__(self, beats) -> "Labels":
        return Labels(*(values[beats] for values in vars(self).values()))


@dataclass
class Example:
    signal: np.ndarray
    """(leads, samples) at `RATE_HZ`."""
    beats: Labels
    lone_p: np.ndarray = field(default_factory=lambda: np.empty((0, 3)))
    """Onset, peak and offset of the P waves that were not conducted."""
    unlabelled: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))
    """Spans of which nothing is known."""
    readable: bool = True
    """Whether every lead can be taken to show an ECG."""
    clean: bool = False
    """Whether it lacks noise of its own."""
    silent: bool = False
    """Whether no beat at all is wanted, if its heart is too fast to be counted."""

    @property
    def duration_s(self) -> float:
        return self.signal.shape[1] / RATE_HZ


def resampled(x: np.ndarray, fs: float) -> np.ndarray:
    """A record's (leads, samples), cleaned as the analysis cleans them, at `RATE_HZ`."""
    ready = preprocess.preprocess(np.ascontiguousarray(x, float), fs)
    smooth = filters.smooth(ready.resampled, network.SMOOTHING_S * ready.rate)
    positions = np.arange(int(ready.duration * RATE_HZ)) * (ready.rate / RATE_HZ)
    return interpolated(smooth, positions).astype(np.float32)


def interpolated(x: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """The rows of `x` between their samples, by straight lines."""
    positions = np.clip(positions, 0, x.shape[1] - 1.001)
    whole = positions.astype(int)
    before = x.take(whole, axis=1)
    return before + (x.take(whole + 1, axis=1) - before) * (positions - whole)
