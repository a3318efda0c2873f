"""The options of the ECG analysis, and its results as one array per quantity."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntFlag, auto
from typing import Literal, NamedTuple

import numpy as np

from mobiwave.core.arrays import Bools, Floats, Ints

LABELS = "P", "Q", "R", "S", "T"
P, Q, R, S, T = range(5)
WAVES = "P", "QRS", "T"
P_MARKS, QRS_MARKS, T_MARKS = range(3)
MARKS_OF_LABEL = [P_MARKS, QRS_MARKS, QRS_MARKS, QRS_MARKS, T_MARKS]
ONSET, PEAK, OFFSET = range(3)


class Flag(IntFlag):
    """Why a beat or a window needs care. docs/reference/tables.md explains each."""

    EDGE = auto()
    NOISY = auto()
    ECTOPIC = auto()
    PACED = auto()
    MISSING = auto()
    MEDIAN = auto()
    VENTRICULAR = auto()
    UNSURE_T_END = auto()
    ATRIAL = auto()

    def where(self, holds: Bools) -> Ints:
        """Return this flag for each beat of which `holds` is true, and 0 for the others."""
        return holds * int(self)


UNTRUSTED = int(Flag.EDGE | Flag.NOISY | Flag.ECTOPIC)
"""A good beat has none of these. NumPy takes a plain number much faster than a `Flag`."""


@dataclass(frozen=True)
class Windows:
    """The beats' times in seconds, their windows and their flags."""

    qrs: Floats
    rr: Floats
    start: Ints
    size: Ints
    """The first sample and the length of each beat's window."""
    flags: Ints
    blocked_p: Ints
    """The number of P waves since the previous beat that were not conducted."""
    surely_normal: Bools
    """Whether the beat is so unlikely to be ectopic that it may enter the variability."""


@dataclass(frozen=True)
class Beats(Windows):
    """The beats with their waves. NaN stands for what is absent."""

    marks: Floats
    """(beats, leads, 3, 3): onset, peak and offset of P, QRS and T."""
    amplitudes: Floats
    """(beats, leads, 3): the baseline-corrected signal at the peaks."""
    r2: Floats
    """The mean R² over the leads that the poles are fitted to."""
    M: Floats
    A: Floats
    alpha: Floats
    """(beats, 1, 5), or (beats, leads, 5) if each lead has its own poles. So is `omega`."""
    beta: Floats
    omega: Floats
    shares: Floats
    """(beats, leads, 5): each wave's part of its lead's R²."""
    blocked_marks: Floats
    """(blocked P waves, leads, 3): their onsets, peaks and offsets, in order of time."""

    def shifted(self, samples: int, fs: float) -> "Beats":
        """Return the same beats with their times counted from this many samples earlier."""
        if not samples:
            return self
        seconds = samples / fs
        return replace(
            self,
            qrs=self.qrs + seconds,
            start=self.start + samples,
            marks=self.marks + seconds,
            blocked_marks=self.blocked_marks + seconds,
        )

    def of_leads(self, kept: Bools) -> "Beats":
        """Return the same beats with only the `kept` leads."""
        by_lead = {
            name: values[:, kept]
            for name, values in vars(self).items()
            if values.ndim > 1 and values.shape[1] == len(kept)
        }
        return replace(self, **by_lead)

    @classmethod
    def joined(cls, parts: Sequence["Beats"]) -> "Beats":
        """Concatenate the beats of consecutive blocks."""
        if len(parts) == 1:
            return parts[0]
        names = vars(parts[0])
        return cls(**{name: np.concatenate([vars(p)[name] for p in parts]) for name in names})


class Options(NamedTuple):
    """What the leads' names and the user's settings say about the fit. Arrays are (leads,)."""

    independent: Bools
    """The leads that the poles are fitted to. The others are linear combinations of these."""
    upright: Bools
    """The leads whose main upward wave is R: those of I, II, V5 and V6 that the record has."""
    polarity: Floats
    """The normal sign of P and T: 1, but −1 in aVR, and 0 in V1, where either sign is normal."""
    weights: Literal["equal", "variance", "noise"] | Sequence[float]
    penalty: float
    per_lead: bool = False
    classified: bool = True
    """Whether the beats get their types, their flags and their blocked P waves. Neither the marks
    nor the Möbius waves depend on those."""
