"""The median beat of a record: the median of its blocks' medians of the dominant morphology."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import Bools, Floats
from mobiwave.core.ecg import filters
from mobiwave.core.ecg.analysis import DelineatedBlock
from mobiwave.core.ecg.beats import P_MARKS, PEAK, UNTRUSTED, Beats, Flag, Options
from mobiwave.core.ecg.block import REACH_S, Block
from mobiwave.core.ecg.morphology import HALF_SHAPE_S, NEXT_QRS_S, SAME_MORPHOLOGY, correlations
from mobiwave.core.ecg.preprocess import preprocess
from mobiwave.core.ecg.rhythm import Detections, Rhythm

CERTAIN = 10.0
"""The log odds given to what the blocks have already decided."""
MOST_BLOCKS = 128
"""Of a record with more blocks, an evenly spaced subset is used."""


class BlockMedian(NamedTuple):
    """The median of the good beats of a block's dominant morphology."""

    samples: Floats
    """(leads, samples), with the QRS in the middle."""
    time: float
    """The sample index in the record of the QRS of the middle one of those beats."""
    rr_s: float
    spans_s: Floats
    """(3, 2): where the network puts P, QRS and T, from the middle."""
    t_end_uncertainty_s: float
    lead_quality: Floats
    has_p: bool
    paced: bool
    good: bool
    time_scale: float


def _windows_at(x: Floats, indices: Floats, reach: int) -> Floats:
    """Cut windows around fractional indices. Lanczos interpolation keeps the QRS sharp."""
    whole, size = np.floor(indices).astype(np.int64), 2 * reach + 1
    shifts = (indices - whole)[:, None] - np.arange(-3, 5)
    taps = np.sinc(shifts) * np.sinc(shifts / 4)
    taps /= taps.sum(axis=1, keepdims=True)
    wide = filters.windows(x, whole - reach - 3, size + 7)
    return np.asarray(sum(wide[..., k : k + size] * taps[:, k, None] for k in range(8)))


def block_median(delineated: DelineatedBlock, first: int) -> BlockMedian:
    """Return a block's median beat. Its chunk starts at sample `first` of the record."""
    block, fs, windows = delineated.block, delineated.ecg.fs, delineated.all_windows
    beats = delineated.morphologies.members[0]
    good = beats[windows.flags[beats] & UNTRUSTED == 0]
    if len(good):
        beats = good
    rhythm = block.rhythm[beats]
    anchors_s = block.time_of(delineated.morphologies.anchors[beats])
    indices = anchors_s * fs - delineated.leads.offset
    reach = round(REACH_S * fs)
    stack = _windows_at(delineated.leads.clean, indices, reach)

    offsets_s = np.arange(-reach, reach + 1) / fs
    times = rhythm.times[:, None] + offsets_s
    outside = (times < rhythm.data_start[:, None]) | (times >= rhythm.data_stop[:, None])
    in_next_beat = offsets_s > rhythm.rr_after[:, None] - NEXT_QRS_S
    stack[:, outside | in_next_beat] = np.nan
    stack[block.present[beats].T == 0] = np.nan
    return BlockMedian(
        samples=filters.median(stack.transpose(0, 2, 1)),
        time=first + delineated.leads.offset + indices[len(beats) // 2],
        rr_s=float(np.median(rhythm.rr_before)),
        spans_s=filters.median(rhythm.spans.transpose(1, 2, 0) - anchors_s),
        t_end_uncertainty_s=float(np.median(rhythm.t_end_uncertainty_s)),
        lead_quality=block.lead_quality,
        has_p=_mostly(np.isfinite(delineated.delineation.marks[beats, 0, P_MARKS, PEAK])),
        paced=_mostly(windows.flags[beats] & Flag.PACED > 0),
        good=bool(len(good)),
        time_scale=delineated.ecg.time_scale,
    )


def _mostly(votes: Bools | list[bool]) -> bool:
    return bool(np.mean(votes) >= 0.5)


def _median(values: list[Floats] | list[float]) -> Floats:
    return filters.median(np.stack(values, axis=-1))


def thinned(blocks: Iterable[BlockMedian]) -> list[BlockMedian]:
    """Keep at most `MOST_BLOCKS` blocks, evenly spaced, without holding more in memory."""
    kept: list[BlockMedian] = []
    stride = 1
    for index, each in enumerate(blocks):
        if index % stride == 0:
            kept.append(each)
        if len(kept) > MOST_BLOCKS:
            kept, stride = kept[::2], 2 * stride
    return kept


def _commonest(blocks: list[BlockMedian], fs: float) -> list[BlockMedian]:
    """Return the blocks whose QRS has the commonest shape."""
    blocks = [each for each in blocks if each.good] or blocks
    middle, half = round(REACH_S * fs), round(HALF_SHAPE_S * fs)
    shapes = np.stack([each.samples[:, middle - half : middle + half] for each in blocks], axis=1)
    similar = correlations(np.nan_to_num(shapes), np.ones((len(blocks), 1))) > SAME_MORPHOLOGY
    similar |= np.eye(len(blocks), dtype=bool)
    return [blocks[i] for i in np.flatnonzero(similar[similar.sum(axis=1).argmax()])]


def median_beat(
    blocks: list[BlockMedian], fs: float, options: Options
) -> tuple[DelineatedBlock, Beats, int]:
    """Delineate and fit the median of the blocks' medians.

    `fs` is the record's true rate. Also returns the index in the record that puts the median beat's
    first sample on a real beat.
    """
    time_scale = blocks[0].time_scale
    fs /= time_scale
    blocks = _commonest(blocks, fs)
    middle = round(REACH_S * fs)
    ecg = preprocess(_median([each.samples for each in blocks]), fs, time_scale)
    yes, no = np.full(1, CERTAIN), np.full(1, -CERTAIN)
    detections = Detections(
        probability=np.ones(1),
        conducted=yes if _mostly([each.has_p for each in blocks]) else no,
        ventricular=no,
        paced=yes if _mostly([each.paced for each in blocks]) else no,
        spans=middle / fs + _median([each.spans_s for each in blocks])[None],
        t_end_uncertainty_s=_median([each.t_end_uncertainty_s for each in blocks])[None],
    )
    cycle = _median([each.rr_s for each in blocks])[None]
    alone = Rhythm.of(np.array([middle / fs]), detections, ecg.gaps())
    rhythm = replace(
        alone, rr=cycle, median_rr=cycle, mean_rr=cycle, rr_before=cycle, rr_after=cycle
    )
    block = Block.of(ecg, rhythm, _median([each.lead_quality for each in blocks]))
    delineated = DelineatedBlock.of(ecg, block, slice(None), np.empty((0, 2)), options)
    beats = delineated.fit(options)
    # Alone, a beat has no rhythm to be ectopic in.
    flags = beats.flags & ~int(Flag.ECTOPIC | Flag.ATRIAL | Flag.VENTRICULAR)
    flags |= Flag.MEDIAN | Flag.NOISY * (not blocks[0].good)
    first = round(blocks[len(blocks) // 2].time) - middle
    return delineated, replace(beats, flags=flags), first
