"""Which beats have a P wave, and where.

A real P wave repeats from beat to beat, at a steady distance from the QRS. Fibrillation waves do
not repeat, and flutter waves repeat within the beat as well.
"""

from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import Bools, Floats, Ints
from mobiwave.core.ecg import filters
from mobiwave.core.ecg.epoch import Epoch
from mobiwave.core.ecg.slow_waves import Wave
from mobiwave.core.ecg.template import Template
from mobiwave.core.ecg.tracking import Tracker

COHERENT, CHANCE = 0.10, 0.55
"""The P waves of two beats correlate by at least the first number, plus the second over the root
of the number of beats, since a few beats can agree by chance."""
IRREGULAR, IRREGULAR_DOUBT = 0.10, 0.42
"""Where successive RR intervals differ by this share, the bar moves this far towards 1."""
LONG_PR_S, LONG_PR_COHERENT, LONG_PR_BULGE = 0.28, 0.75, 0.65
"""So far from the QRS, the tail of a T or U wave is likelier. A P wave there has to be plain, and
this share of its height has to be a bulge and not a slope."""
SHORTEST_P_S = 0.048
"""What is shorter is the remnant of a pacing spike."""
FLUTTER_CYCLE_S, FLUTTER_LIKENESS = (0.17, 0.32), 0.72
"""Flutter runs at 190-350 a minute, and at most every second wave is conducted."""
PR_S = 0.08, 0.45
"""From P onset to QRS onset, for a P wave that may have been conducted."""
JITTER_S, JITTER_COST = 0.03, 0.3
"""A shift of the P wave by this long has to raise the correlation by this much."""
UNMISTAKABLE = 0.8
"""Away from its usual place, a P wave needs this correlation, and half to twice its usual size."""
LEAST_SIZE, LEAST_LIKENESS, BENEFIT = 0.25, 0.45, 0.7
"""In its usual place it needs these shares of its usual size and correlation, less so many times
the ratio of noise to wave."""


class PModel(NamedTuple):
    """A kind's P wave, to look for in any beat."""

    tracker: Tracker
    template: Template
    wave: Wave
    coherence: float


def model(
    epoch: Epoch, slopes: Floats, template: Template, wave: Wave, origins: Floats, beats: Ints
) -> PModel | None:
    """The kind's P wave, if its candidate repeats as one does. `origins` place the template."""
    (start, stop), rhythm = wave.span, epoch.rhythm
    seen = beats[origins[beats] + start >= epoch.place(rhythm.first[beats])]
    if (
        len(seen) < min(2, len(origins))
        or not len(seen)
        or stop - start < SHORTEST_P_S * epoch.rate
    ):
        return None
    tracker = Tracker(epoch, slopes, template, start, stop)
    if len(seen) == 1:  # a lone beat cannot show repetition, so its shape has to do
        return PModel(tracker, template, wave, 1.0) if wave.bulge > LONG_PR_BULGE else None
    likeness = float(filters.median(tracker.scan(origins[seen], seen, 0, 0)[0][:, 0]))
    # Each beat is itself a part of the template, which this takes out again.
    coherence = (len(seen) * likeness * abs(likeness) - 1) / (len(seen) - 1)
    needed = COHERENT + CHANCE / np.sqrt(len(seen) - 1)
    if rhythm.unsteadiness(beats) > IRREGULAR:
        needed += IRREGULAR_DOUBT * (1 - needed)
    if template.qrs[0] - start > LONG_PR_S * epoch.rate:
        needed = max(needed, LONG_PR_COHERENT) if wave.bulge > LONG_PR_BULGE else np.inf
    return PModel(tracker, template, wave, coherence) if coherence > needed else None


def flutter(epoch: Epoch, slopes: Floats, in_qrs: Bools) -> bool:
    """Whether the signal between the QRS complexes repeats after one flutter cycle.

    One lead is enough, since the T waves drown the flutter in the others.
    """
    step = epoch.samples(0.012)
    rate, rr = epoch.rate / step, float(filters.median(epoch.rhythm.usual))
    lags = np.arange(
        round(FLUTTER_CYCLE_S[0] * rate), int(min(FLUTTER_CYCLE_S[1], 0.6 * rr) * rate) + 1
    )
    if not len(lags) or len(epoch.marks) < 3:
        return False
    free = 1.0 * (filters.correlate(in_qrs * 1.0, np.ones(2 * step + 1), step) == 0)
    x = slopes[:, ::step] * free
    padded, index = np.append(free, np.zeros(lags[-1])), np.arange(len(free))[:, None]
    energies = (x * x) @ (padded[index + lags] + padded[index - lags])
    products = np.array([np.vecdot(x[:, :-lag], x[:, lag:]) for lag in lags]).T
    return bool(np.any(2 * products > FLUTTER_LIKENESS * energies))


def locate(
    p: PModel, origins: Floats, onsets: Floats, t_ends: Floats, beats: Ints, own: bool
) -> Floats:
    """Where the model's template lies for each beat's P wave, or NaN where the beat has none.

    `origins` are where it would lie at the usual PR, `onsets` those of each beat's QRS, and
    `t_ends` the ends of the T waves before. `own` beats made the template.
    """
    rate, (start, stop) = p.template.rate, p.wave.span
    pr = p.template.qrs[0] - start
    jitter = round(JITTER_S * rate)
    early, late = max(round(PR_S[1] * rate - pr), jitter), max(round(pr - PR_S[0] * rate), jitter)
    likeness, size = p.tracker.scan(origins, beats, early, late)
    shifts, rows = np.arange(-early, late + 1), np.arange(len(beats))
    placed = np.rint(origins)[:, None] + shifts
    room = (placed + stop <= onsets[:, None] + 0.01 * rate) & (
        placed + (start + stop) / 2 > t_ends[:, None]
    )
    plain = np.where(room & (size > 0.5) & (size < 2), likeness, 0)
    far = plain.argmax(axis=1)
    nearby = likeness - (shifts / jitter) ** 2 * JITTER_COST
    near = nearby.argmax(axis=1)
    moved = (plain[rows, far] > UNMISTAKABLE) & (
        (plain[rows, far] > likeness[rows, near] + 0.2) | (not own)
    )
    usual = np.sqrt(max(p.coherence, 0))
    benefit = BENEFIT * np.sqrt(1 - min(usual, 1) ** 2) / usual
    stays = (
        own
        & (size[rows, near] > LEAST_SIZE - benefit)
        & (likeness[rows, near] > LEAST_LIKENESS * usual - benefit)
    )
    stays &= placed[rows, near] + stop > t_ends + 0.01 * rate  # else it is lost in the last T wave
    best = filters.summit(np.where(moved[:, None], plain, nearby), likeness)
    trust = np.where(moved, 1, np.maximum(likeness[rows, near], 0) ** 2)
    found = np.rint(origins) + best - early
    return np.where(moved | stays, origins + trust * (found - origins), np.nan)
