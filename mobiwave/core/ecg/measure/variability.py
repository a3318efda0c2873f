"""How the RR intervals vary. NaN stands for an interval that is unknown or left out."""

import numpy as np

from mobiwave.core.arrays import Bools, Floats

UNEVEN_SHARE = 0.08
"""An interval is uneven if it differs from the last by this share. Most do in fibrillation, and
breathing seldom moves a sinus rhythm so fast."""


def sdnn(intervals: Floats) -> float:
    """The standard deviation of the intervals."""
    known = intervals[np.isfinite(intervals)]
    return float(known.std(ddof=1)) if len(known) > 1 else np.nan


def rmssd(intervals: Floats) -> float:
    """The root mean square of the steps between intervals that follow each other."""
    steps = np.diff(intervals)
    steps = steps[np.isfinite(steps)]
    return float(np.sqrt(np.mean(steps**2))) if len(steps) else np.nan


def uneven_steps(intervals: Floats) -> Bools:
    """For each two known intervals that follow each other, whether they differ much."""
    means = (intervals[1:] + intervals[:-1]) / 2
    shares = np.abs(np.diff(intervals)) / means
    return np.asarray(shares[np.isfinite(shares)] > UNEVEN_SHARE)
