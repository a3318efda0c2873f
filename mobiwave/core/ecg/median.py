"""The median beat of a record: one quiet beat that stands for its usual kind."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import Floats
from mobiwave.core.ecg import filters
from mobiwave.core.ecg.analysis import Marked
from mobiwave.core.ecg.beats import P_MARKS, UNTRUSTED, Beats, Flag, P
from mobiwave.core.ecg.epoch import REACH_S, Rhythm
from mobiwave.core.ecg.kinds import ALIKE, HALF_SHAPE_S
from mobiwave.core.ecg.options import Options
from mobiwave.core.ecg.strip import prepare
from mobiwave.core.ecg.template import NEXT_QRS_S

MOST_EPOCHS = 128
"""Of a longer record, evenly spaced epochs are used."""


class Typical(NamedTuple):
    """The median of the good beats of an epoch's usual kind."""

    samples: Floats
    """(leads, samples), with the QRS in the middle."""
    time: float
    """The sample of the record at which a middling one of those beats has its QRS."""
    rr: float
    has_p: bool
    paced: bool
    good: bool


def _windows_at(x: Floats, places: Floats, reach: int) -> Floats:
    """Windows around places between samples, by Lanczos interpolation, or a QRS would smear."""
    whole, size = np.floor(places).astype(np.int64), 2 * reach + 1
    shifts = (places - whole)[:, None] - np.arange(-3, 5)
    taps = np.sinc(shifts) * np.sinc(shifts / 4)
    taps /= taps.sum(axis=1, keepdims=True)
    wide = filters.windows(x, whole - reach - 3, size + 7)
    return np.asarray(sum(wide[..., k : k + size] * taps[:, k, None] for k in range(8)))


def typical(marked: Marked, first: int) -> Typical:
    """`first` is the sample of the record at which the epoch's strip begins."""
    epoch, fs, cut = marked.epoch, marked.strip.fs, marked.all_windows
    beats = marked.kinds.members[0]
    good = beats[cut.flags[beats] & UNTRUSTED == 0]
    beats, reach = good if len(good) else beats, round(REACH_S * fs)
    places = epoch.time(marked.kinds.anchors[beats]) * fs - marked.leads.offset
    stack, offsets = _windows_at(marked.leads.clean, places, reach), np.arange(-reach, reach + 1)
    rhythm = epoch.rhythm[beats]
    times = rhythm.times[:, None] + offsets / fs
    unknown = (times < rhythm.first[:, None]) | (times >= rhythm.last[:, None])
    unknown |= offsets / fs > rhythm.after[:, None] - NEXT_QRS_S
    stack = np.where(unknown | (epoch.present[beats].T == 0)[..., None], np.nan, stack)
    return Typical(
        filters.median(stack.transpose(0, 2, 1)),
        first + marked.leads.offset + places[len(beats) // 2],
        float(np.median(rhythm.before)),
        bool(np.mean(np.isfinite(marked.delineation.marks[beats, 0, P_MARKS, 0])) >= 0.5),
        bool(np.mean(cut.flags[beats] & Flag.PACED > 0) >= 0.5),
        bool(len(good)),
    )


def thinned(epochs: Iterable[Typical]) -> list[Typical]:
    kept: list[Typical] = []
    stride = 1
    for index, each in enumerate(epochs):
        if index % stride == 0:
            kept.append(each)
        if len(kept) > MOST_EPOCHS:
            kept, stride = kept[::2], 2 * stride
    return kept


def _commonest(epochs: list[Typical], fs: float) -> list[Typical]:
    """The epochs whose QRS has the commonest shape."""
    epochs = [each for each in epochs if each.good] or epochs
    middle, half = round(REACH_S * fs), round(HALF_SHAPE_S * fs)
    shapes = np.nan_to_num(
        [each.samples[:, middle - half : middle + half].ravel() for each in epochs]
    )
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True) + 1e-300
    alike = (shapes @ shapes.T > ALIKE) | np.eye(len(shapes), dtype=bool)
    return [epochs[i] for i in np.flatnonzero(alike[alike.sum(axis=1).argmax()])]


def median_beat(epochs: list[Typical], fs: float, options: Options) -> tuple[Marked, Beats, int]:
    """Measure and fit the median of the epochs' medians.

    Also returns the sample of the record at which its strip would begin, to lie on a real beat.
    """
    epochs = _commonest(epochs, fs)
    x = filters.median(np.stack([each.samples for each in epochs], axis=-1))
    rr, middle = float(np.median([each.rr for each in epochs])), round(REACH_S * fs)
    strip = prepare(x, fs)
    alone = Rhythm.of(np.array([middle / fs]), np.array([np.inf]), strip.gaps())
    cycle = np.array([rr])
    rhythm = replace(alone, rr=cycle, usual=cycle, before=cycle, after=cycle)
    marked = Marked.of(strip, rhythm, slice(None), options)
    if np.mean([each.has_p for each in epochs]) < 0.5:
        marked.delineation.marks[:, :, P_MARKS] = marked.delineation.centres[:, P] = np.nan
    beats = marked.fit(options)
    flags = Flag.MEDIAN | Flag.PACED * (np.mean([each.paced for each in epochs]) >= 0.5)
    flags |= Flag.NOISY * (not epochs[0].good)
    first = round(epochs[len(epochs) // 2].time) - middle
    return marked, replace(beats, flags=beats.flags | flags), first
