"""Which beats have a P wave, and where.

A real P wave repeats from beat to beat, at a steady distance from the QRS. Fibrillation waves do
not repeat, and flutter waves repeat within the beat as well.
"""

from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import Bools, Floats, Ints
from mobiwave.core.ecg import filters
from mobiwave.core.ecg.slow_waves import Wave
from mobiwave.core.ecg.stretch import Rhythm, Stretch
from mobiwave.core.ecg.template import Template
from mobiwave.core.ecg.tracking import Tracker

COHERENT, CHANCE = 0.10, 0.55
"""The P waves of two beats correlate by at least the first number, plus the second over the root
of the number of beats, since a few beats can agree by chance."""
IRREGULAR, LONG_PR_S, DOUBT = 0.10, 0.28, 0.9
"""Fibrillation is likelier where successive RR intervals differ by this share, and the tail of a
T or U wave so far from the QRS. Either adds the last number to `CHANCE`."""
PLAIN_BULGE = 0.65
"""A doubtful P wave has to be a bulge, and not a slope, by this share of its height."""
SPIKE_S, SPIKE_SHARE = 0.021, 0.05
"""What is narrower than both this and this share of the RR is the remnant of a pacing spike."""
SMALLEST = 0.006
"""The least height, as a share of the whole beat's."""
FLUTTER_CYCLE_S, FLUTTER_LIKENESS = (0.17, 0.32), 0.74
"""Flutter runs at 190-350 a minute, and at most every second wave is conducted."""
RESTLESS = 0.55
"""The square of the mean slope over the mean square slope: 0.81 for a sine. Flutter has no level
line, which tells it from a P and a T wave that happen to lie half a cycle apart."""
PR_S = 0.08, 0.45
"""From P onset to QRS onset, for a P wave that may have been conducted."""
JITTER_S, JITTER_COST = 0.03, 0.3
"""A shift of the P wave by this long has to raise the correlation by this much."""
UNMISTAKABLE = 0.8
"""Away from its usual place, a P wave needs this correlation, and half to twice its usual size."""
NEARBY, NEARBY_LIKENESS = 3, 0.7
"""In an uneven rhythm, so many beats on either side need this share of the usual correlation."""
RIVAL = 0.5
"""Nothing else between T and QRS may match it at this share of its size."""
LEAST_SIZE, LEAST_LIKENESS, BENEFIT = 0.25, 0.45, 0.7
"""In its usual place it needs these shares of its usual size and correlation, less so many times
the ratio of noise to wave."""


class PModel(NamedTuple):
    """A kind's P wave, to look for in any beat."""

    tracker: Tracker
    template: Template
    wave: Wave
    coherence: float


def plausible(wave: Wave, template: Template) -> bool:
    """Whether a candidate has the width, the size and the place of a P wave."""
    rate, size = template.rate, np.ptp(wave.height, axis=1).sum()
    return bool(
        wave.width > min(SPIKE_S * rate, SPIKE_SHARE * template.before)
        and size > SMALLEST * np.ptp(template.shape, axis=1).sum()
        and template.qrs[0] - wave.span[0] < PR_S[1] * rate - 2
    )


def model(
    stretch: Stretch, slopes: Floats, template: Template, wave: Wave, origins: Floats, beats: Ints
) -> PModel | None:
    """The kind's P wave, if its candidate repeats as one does. `origins` place the template."""
    (start, stop), rhythm = wave.span, stretch.rhythm
    seen = beats[origins[beats] + start >= stretch.place(rhythm.first[beats])]
    if len(seen) < min(2, len(origins)):
        return None
    tracker = Tracker(stretch, slopes, template, start, stop)
    if len(seen) == 1:  # a lone beat cannot show repetition, so its shape has to do
        return PModel(tracker, template, wave, 1.0) if wave.bulge > PLAIN_BULGE else None
    each = tracker.scan(origins[seen], seen, 0, 0)[0][:, 0]
    uneven = rhythm.unsteadiness(beats) > IRREGULAR
    # The median forgives a few noisy beats, but also fibrillation waves that are out of step.
    likeness = float(each.mean() if uneven else filters.median(each))
    # Each beat is itself a part of the template, which this takes out again.
    coherence = (len(seen) * likeness * abs(likeness) - 1) / (len(seen) - 1)
    late = template.qrs[0] - start > LONG_PR_S * stretch.rate
    doubts = int(late) + int(uneven)
    needed = min(COHERENT + (CHANCE + doubts * DOUBT) / np.sqrt(len(seen) - 1), 0.9)
    if late and wave.bulge < PLAIN_BULGE:
        return None
    return PModel(tracker, template, wave, coherence) if coherence > needed else None


def flutter(stretch: Stretch, slopes: Floats, in_qrs: Bools) -> bool:
    """Whether the signal between the QRS complexes repeats after one flutter cycle.

    One lead is enough, since the T waves drown the flutter in the others.
    """
    step = stretch.samples(0.012)
    rate, rr = stretch.rate / step, float(filters.median(stretch.rhythm.usual))
    lags = np.arange(
        round(FLUTTER_CYCLE_S[0] * rate), int(min(FLUTTER_CYCLE_S[1], 0.6 * rr) * rate) + 1
    )
    if not len(lags) or len(stretch.marks) < 3:
        return False
    free = 1.0 * (filters.correlate(in_qrs * 1.0, np.ones(2 * step + 1), step) == 0)
    x = slopes[:, ::step] * free
    restless = np.abs(x).sum(axis=1) ** 2 > RESTLESS * free.sum() * np.vecdot(x, x)
    if not restless.any():
        return False
    x = x[restless]
    padded, index = np.append(free, np.zeros(lags[-1])), np.arange(len(free))[:, None]
    energies = (x * x) @ (padded[index + lags] + padded[index - lags])
    products = np.array([np.vecdot(x[:, :-lag], x[:, lag:]) for lag in lags]).T
    return bool(np.any(2 * products > FLUTTER_LIKENESS * energies))


def locate(
    p: PModel, rhythm: Rhythm, onsets: Floats, t_ends: Floats, beats: Ints, own: bool
) -> Floats:
    """Where the model's template lies for each beat's P wave, or NaN where the beat has none.

    `onsets` are those of the beats' QRS, and `t_ends` those of the T waves before them. `own`
    beats made the template, and so get the benefit of the doubt at the usual PR.
    """
    rate, (start, stop) = p.template.rate, p.wave.span
    origins = onsets - p.template.qrs[0]
    pr = p.template.qrs[0] - start
    jitter = round(JITTER_S * rate)
    early, late = max(round(PR_S[1] * rate - pr), jitter), max(round(pr - PR_S[0] * rate), jitter)
    likeness, size = p.tracker.scan(origins, beats, early, late)
    shifts, rows = np.arange(-early, late + 1), np.arange(len(beats))
    placed, slack = np.rint(origins)[:, None] + shifts, 0.01 * rate

    nearby = likeness - (shifts / jitter) ** 2 * JITTER_COST
    near = rows, nearby.argmax(axis=1)
    usual = np.sqrt(min(p.coherence, 1))
    benefit = BENEFIT * np.sqrt(1 - usual**2) / usual
    stays = (size[near] > LEAST_SIZE - benefit) & (
        likeness[near] > LEAST_LIKENESS * usual - benefit
    )
    stays &= own & (placed[near] + stop > t_ends + slack)  # else it is lost in the last T wave
    if (
        own
        and (irregular := filters.running_median(rhythm.changes[beats], NEARBY) > IRREGULAR).any()
    ):
        # A fit of fibrillation shows in that the beats nearby have nothing in common there.
        agreement = np.nanmean(filters.neighbourhoods(likeness[:, early], NEARBY), axis=-1)
        stays &= ~irregular | (agreement > NEARBY_LIKENESS * usual)

    room = (placed + stop <= onsets[:, None] + slack) & (
        placed + (start + stop) / 2 > t_ends[:, None]
    )
    plain = np.where(room & filters.like_size(size), likeness, 0)
    moved = plain.max(axis=1) > np.maximum(UNMISTAKABLE, stays * (likeness[near] + 0.2))

    # A fibrillation wave can look like P, but it has neighbours of its own size.
    apart = np.abs(shifts - shifts[plain.argmax(axis=1), None]) > stop - start
    rivals = np.abs(size * (apart & (placed + start > t_ends[:, None]))).max(axis=1)
    moved &= rivals < RIVAL * size[rows, plain.argmax(axis=1)]

    found = placed[:, 0] + filters.summit(np.where(moved[:, None], plain, nearby), likeness)
    trust = np.where(moved, 1, np.maximum(likeness[near], 0) ** 2)
    return np.where(moved | stays, origins + trust * (found - origins), np.nan)
