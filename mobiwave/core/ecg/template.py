"""The typical beat of a kind: each sample's robust mean over the aligned beats."""

from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import Floats, Ints
from mobiwave.core.ecg import filters
from mobiwave.core.ecg.epoch import AFTER, BEFORE, Epoch

P_REACH_S, T_REACH_S = 0.55, 0.80
"""How far before and after its QRS a beat's own waves can lie."""
NEXT_QRS_S = 0.06
"""A QRS begins about this long before its mark."""


class Template(NamedTuple):
    """Places count samples of `shape`."""

    rate: float
    shape: Floats
    """(leads, samples). A lead without data is 0."""
    noise: Floats
    """How far each lead's beats stray from it."""
    anchor: int
    qrs: Floats
    """Its onset and offset."""
    before: float
    after: float
    """The typical intervals to the neighbouring beats, in samples."""


def midmean(x: Floats) -> Floats:
    """The mean of the middle half of the last axis, ignoring NaN. NaN if there is no value."""
    ordered = np.sort(x, axis=-1)
    if not np.isnan(ordered[..., -1]).any():
        trim = (x.shape[-1] + 1) // 4
        return np.asarray(
            ordered[..., trim : x.shape[-1] - trim]
            @ np.full(x.shape[-1] - 2 * trim, 1 / (x.shape[-1] - 2 * trim))
        )
    count = np.count_nonzero(ordered == ordered, axis=-1, keepdims=True)
    rank, trim = np.arange(x.shape[-1]), (count + 1) // 4
    middle = (rank >= trim) & (rank < count - trim)
    with np.errstate(invalid="ignore"):
        return np.asarray(np.where(middle, ordered, 0).sum(axis=-1) / (count - 2 * trim)[..., 0])


def stack(epoch: Epoch, x: Floats, anchors: Floats, beats: Ints, before: int, after: int) -> Floats:
    """The beats as (leads, samples, beats), with NaN where there is no data or another QRS."""
    rhythm, anchor = epoch.rhythm, np.rint(anchors[beats]).astype(np.int64)
    places = np.arange(-before, after)[:, None] + anchor
    windows = x.take(places, axis=1, mode="clip")
    following = rhythm.times[beats] + np.maximum(rhythm.after[beats] - NEXT_QRS_S, 0.15)
    last = epoch.place(np.minimum(rhythm.last[beats], following))
    outside = (places < epoch.place(rhythm.first[beats])) | (places >= last)
    windows[:, outside & ~outside.all(axis=1, keepdims=True)] = np.nan
    windows.transpose(2, 0, 1)[epoch.present[beats] == 0] = np.nan
    return windows


def build(epoch: Epoch, corrected: Floats, anchors: Floats, beats: Ints, qrs: Floats) -> Template:
    """`qrs` is the onset and offset of the complex, from the anchor."""
    rr_before, rr_after = filters.median(
        np.array([epoch.rhythm.before, epoch.rhythm.after])[:, beats]
    )
    before = epoch.samples(max(BEFORE * rr_before, min(P_REACH_S, rr_before), 0.25))
    after = epoch.samples(max(AFTER * rr_after, min(T_REACH_S, rr_after), 0.3))
    windows = stack(epoch, corrected, anchors, beats, before, after)
    shape = np.nan_to_num(midmean(windows))
    strays = np.abs(windows[:, ::4] - shape[:, ::4, None]).reshape(len(shape), -1)
    noise = np.nan_to_num(filters.median(strays))
    return Template(
        epoch.rate,
        shape,
        noise,
        before,
        before + qrs,
        rr_before * epoch.rate,
        rr_after * epoch.rate,
    )
