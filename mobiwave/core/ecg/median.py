"""The median beat of a record: one quiet beat that stands for its usual morphology."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import Bools, Floats
from mobiwave.core.ecg import filters
from mobiwave.core.ecg.analysis import Marked
from mobiwave.core.ecg.beats import P_MARKS, PEAK, UNTRUSTED, Beats, Flag
from mobiwave.core.ecg.morphology import ALIKE, HALF_SHAPE_S
from mobiwave.core.ecg.options import Options
from mobiwave.core.ecg.rhythm import Detections, Rhythm
from mobiwave.core.ecg.stretch import REACH_S, Stretch
from mobiwave.core.ecg.strip import prepare
from mobiwave.core.ecg.template import NEXT_QRS_S

CERTAIN = 10.0
"""The log odds of what the stretches have already decided."""
MOST_STRETCHES = 128
"""Of a longer record, evenly spaced stretches are used."""


class Typical(NamedTuple):
    """The median of the good beats of a stretch's usual morphology."""

    samples: Floats
    """(leads, samples), with the QRS in the middle."""
    time: float
    """The sample of the record at which a middling one of those beats has its QRS."""
    rr_s: float
    spans_s: Floats
    """(3, 2): where the network puts P, QRS and T, from the middle."""
    t_end_doubt_s: float
    belief: Floats
    has_p: bool
    paced: bool
    good: bool
    time_scale: float


def _windows_at(x: Floats, places: Floats, reach: int) -> Floats:
    """Windows around places between samples, by Lanczos interpolation, or a QRS would smear."""
    whole, size = np.floor(places).astype(np.int64), 2 * reach + 1
    shifts = (places - whole)[:, None] - np.arange(-3, 5)
    taps = np.sinc(shifts) * np.sinc(shifts / 4)
    taps /= taps.sum(axis=1, keepdims=True)
    wide = filters.windows(x, whole - reach - 3, size + 7)
    return np.asarray(sum(wide[..., k : k + size] * taps[:, k, None] for k in range(8)))


def typical(marked: Marked, first: int) -> Typical:
    """`first` is the sample of the record at which the stretch's strip begins."""
    stretch, fs, cut = marked.stretch, marked.strip.fs, marked.all_windows
    beats = marked.morphologies.members[0]
    good = beats[cut.flags[beats] & UNTRUSTED == 0]
    if len(good):
        beats = good
    rhythm = stretch.rhythm[beats]
    anchors_s = stretch.time(marked.morphologies.anchors[beats])
    places = anchors_s * fs - marked.leads.offset
    reach = round(REACH_S * fs)
    stack = _windows_at(marked.leads.clean, places, reach)

    offsets_s = np.arange(-reach, reach + 1) / fs
    times = rhythm.times[:, None] + offsets_s
    outside = (times < rhythm.first[:, None]) | (times >= rhythm.last[:, None])
    in_next_beat = offsets_s > rhythm.after[:, None] - NEXT_QRS_S
    stack[:, outside | in_next_beat] = np.nan
    stack[stretch.present[beats].T == 0] = np.nan
    return Typical(
        samples=filters.median(stack.transpose(0, 2, 1)),
        time=first + marked.leads.offset + places[len(beats) // 2],
        rr_s=float(np.median(rhythm.before)),
        spans_s=filters.median(rhythm.spans.transpose(1, 2, 0) - anchors_s),
        t_end_doubt_s=float(np.median(rhythm.t_end_doubt_s)),
        belief=stretch.belief,
        has_p=_mostly(np.isfinite(marked.delineation.marks[beats, 0, P_MARKS, PEAK])),
        paced=_mostly(cut.flags[beats] & Flag.PACED > 0),
        good=bool(len(good)),
        time_scale=marked.strip.time_scale,
    )


def _mostly(votes: Bools | list[bool]) -> bool:
    return bool(np.mean(votes) >= 0.5)


def _median(values: list[Floats] | list[float]) -> Floats:
    return filters.median(np.stack(values, axis=-1))


def thinned(stretches: Iterable[Typical]) -> list[Typical]:
    """At most `MOST_STRETCHES` of them, evenly spaced, without holding more in memory."""
    kept: list[Typical] = []
    stride = 1
    for index, each in enumerate(stretches):
        if index % stride == 0:
            kept.append(each)
        if len(kept) > MOST_STRETCHES:
            kept, stride = kept[::2], 2 * stride
    return kept


def _commonest(stretches: list[Typical], fs: float) -> list[Typical]:
    """The stretches whose QRS has the commonest shape."""
    stretches = [each for each in stretches if each.good] or stretches
    middle, half = round(REACH_S * fs), round(HALF_SHAPE_S * fs)
    shapes = np.nan_to_num(
        [each.samples[:, middle - half : middle + half].ravel() for each in stretches]
    )
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True) + 1e-300
    alike = (shapes @ shapes.T > ALIKE) | np.eye(len(shapes), dtype=bool)
    return [stretches[i] for i in np.flatnonzero(alike[alike.sum(axis=1).argmax()])]


def median_beat(stretches: list[Typical], fs: float, options: Options) -> tuple[Marked, Beats, int]:
    """Measure and fit the median of the stretches' medians.

    `fs` is the record's true rate. Also returns the sample of the record at which the beat's
    strip would begin, to lie on a real beat.
    """
    time_scale = stretches[0].time_scale
    fs /= time_scale
    stretches = _commonest(stretches, fs)
    middle = round(REACH_S * fs)
    strip = prepare(_median([each.samples for each in stretches]), fs, time_scale)
    yes, no = np.full(1, CERTAIN), np.full(1, -CERTAIN)
    detections = Detections(
        certainty=np.ones(1),
        conducted=yes if _mostly([each.has_p for each in stretches]) else no,
        ventricular=no,
        paced=yes if _mostly([each.paced for each in stretches]) else no,
        spans=middle / fs + _median([each.spans_s for each in stretches])[None],
        t_end_doubt_s=_median([each.t_end_doubt_s for each in stretches])[None],
    )
    cycle = _median([each.rr_s for each in stretches])[None]
    alone = Rhythm.of(np.array([middle / fs]), detections, strip.gaps())
    rhythm = replace(alone, rr=cycle, usual=cycle, before=cycle, after=cycle)
    stretch = Stretch.of(strip, rhythm, _median([each.belief for each in stretches]))
    marked = Marked.of(strip, stretch, slice(None), np.empty((0, 2)), options)
    beats = marked.fit(options)
    flags = beats.flags | Flag.MEDIAN | Flag.NOISY * (not stretches[0].good)
    first = round(stretches[len(stretches) // 2].time) - middle
    return marked, replace(beats, flags=flags), first
