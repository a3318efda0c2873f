"""Sort the beats of a stretch by the shape of their QRS, and align those that are alike."""

from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import Floats, Ints
from mobiwave.core.ecg import filters
from mobiwave.core.ecg.detect import CLEAR_CONTRAST
from mobiwave.core.ecg.stretch import Stretch

SHAPE_SIGMA_S = 0.008
"""Shapes are compared by their slopes at this scale, which leaves out drift and muscle noise."""
HALF_SHAPE_S = 0.09
MOST_SHIFT_S = 0.04
ALIKE = 0.85
"""Beats of one kind correlate at least this well, and differ in size by less than `SIZE_RATIO`."""
SIZE_RATIO = 1.7
SUPPORTIVE = 0.7
"""Before they are aligned, beats of one kind still correlate this well."""
MOST_MORPHOLOGIES = 6
"""Beats that fit none of so many morphologies are noise. They join the nearest."""
AKIN = 0.5
"""A beat in noise may differ from its kind through that alone, down to this correlation."""


class Morphologies(NamedTuple):
    members: list[Ints]
    """The beats of each kind. The usual kind comes first."""
    anchors: Floats
    """A place in each beat's QRS, at the same point of the shape for all the beats of a kind."""
    likeness: Floats
    """Each beat's correlation with its kind."""
    usual_likeness: Floats
    """Each beat's correlation with the usual kind."""


def classify(stretch: Stretch) -> Morphologies:
    half, reach = stretch.samples(HALF_SHAPE_S), stretch.samples(MOST_SHIFT_S)
    slopes = filters.slope(stretch.work, SHAPE_SIGMA_S * stretch.rate)
    marks = np.rint(stretch.marks).astype(np.int64)
    shapes = filters.windows(slopes, marks - half, 2 * half + 1) * stretch.present.T[..., None]
    weights = stretch.present * _lead_weights(shapes)
    flat = (shapes * np.sqrt(weights.T)[..., None]).transpose(1, 0, 2).reshape(len(marks), -1)
    flat /= np.linalg.norm(flat, axis=1, keepdims=True) + 1e-300
    # The beat that most others resemble leads the next kind.
    similar = flat @ flat.T
    support = np.maximum(similar - SUPPORTIVE, 0)
    in_noise = stretch.rhythm.contrast < CLEAR_CONTRAST

    kind, beats = np.full(len(marks), -1), np.arange(len(marks))
    scores: list[Floats] = []
    shifts: list[Floats] = []
    while len(scores) < MOST_MORPHOLOGIES and len(left := np.flatnonzero(kind < 0)):
        leader = left[support[left][:, left].sum(axis=1).argmax()]
        close = left[(similar[leader, left] >= ALIKE) | (left == leader)]
        pattern = shapes[:, close].sum(axis=1) / (
            stretch.present[close].sum(axis=0)[:, None] + 1e-9
        )
        by_lag, sizes = filters.match(slopes, pattern, marks - half - reach, 2 * reach + 1, weights)
        score, size = by_lag.max(axis=1), sizes[beats, by_lag.argmax(axis=1)]
        alike = (score > ALIKE) & (size > 1 / SIZE_RATIO) & (size < SIZE_RATIO)
        kind[(kind < 0) & (alike | (in_noise & (score > AKIN)) | (beats == leader))] = len(scores)
        scores.append(score)
        shifts.append(filters.summit(by_lag) - reach)
    likeness = np.array(scores)
    kind = np.where(kind < 0, likeness.argmax(axis=0), kind)
    members = [np.flatnonzero(kind == k) for k in range(len(scores))]
    # In bigeminy two morphologies are as common, and the ectopic one is the one that comes early.
    claims = [len(m) * stretch.rhythm.before[m].mean() ** 2 for m in members]
    order = np.argsort(-np.array(claims), kind="stable")
    anchors = marks + np.array(shifts)[kind, beats]
    return Morphologies(
        [members[k] for k in order], anchors, likeness[kind, beats], likeness[order[0]]
    )


def _lead_weights(shapes: Floats) -> Floats:
    """Give each lead the same say, unless its beats disagree far more than the others' do."""
    size = filters.median(np.square(shapes).sum(axis=-1))
    # The beat before last is of the same kind even in bigeminy.
    earlier = shapes.take(np.arange(shapes.shape[1]) - 2, axis=1, mode="wrap")
    scatter = filters.median(np.square(shapes - earlier).sum(axis=-1))
    return np.asarray(1 / (size + 4 * scatter + 1e-6 * size.max() + 1e-300))
