"""What the beat classifier sees of a block: each beat's timing, and its shape beside the others'.

No feature depends on the gain, sign, order or sampling rate of the leads.
"""

from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import Floats, Ints
from mobiwave.core.ecg import filters
from mobiwave.core.ecg.beats import QRS_MARKS
from mobiwave.core.ecg.block import Block
from mobiwave.core.ecg.morphology import Morphologies
from mobiwave.core.ecg.rhythm import Rhythm

MOST_LEADS = 4
"""Only the best leads are compared. More would cost time and show the same."""
STEP_S = 0.012
OFFSETS_S = STEP_S * np.arange(-22, 31)
"""The times from the QRS onset at which a beat's slopes are sampled."""
PARTS_S = {
    "qrs": (-0.036, 0.144),
    "p": (-0.156, -0.024),
    "wide_p": (-0.264, -0.024),
    "t": (0.12, 0.36),
}
"""The parts of a beat that are compared, from its QRS onset."""
PART_SAMPLES = 16
QRS_KERNEL, P_KERNEL, RR_KERNEL = 12.0, 4.0, 12.0
"""Two beats have the similarity exp(−k·d), where d is 1 − the correlation of their QRS or P, or
the distance between the logarithms of their RR intervals."""
LEAST_RR_STEP = 0.01
"""No rhythm is taken to be steadier than this change of log RR from beat to beat."""
TINY = 1e-30


class BeatFeatures(NamedTuple):
    """The classifier's input. The beats are on the last axis."""

    by_lead: Floats
    """(features, leads, beats): how each part of a beat differs from the reference beat's."""
    by_beat: Floats
    """(features, beats)."""
    similarity: Floats
    """(4, beats, beats): weights that average over the beats of like QRS, of like P, of like RR,
    and over all. Each column adds up to 1."""


def beat_features(block: Block, morphologies: Morphologies, p_spans: Floats) -> BeatFeatures:
    """Describe a block's beats. `p_spans` is (waves, 2): the clear P waves, conducted or not."""
    rhythm, dominant = block.rhythm, morphologies.members[0]
    is_dominant = np.zeros(len(rhythm.times))
    is_dominant[dominant] = 1
    rr = np.where(np.isnan(rhythm.rr), rhythm.median_rr, rhythm.rr)
    # The reference beat is a mean of the dominant ones, in which early beats count little.
    reference = is_dominant * np.minimum(rr, 2 * rhythm.mean_rr) ** 3
    reference /= reference.sum()

    by_lead, correlations = _compare(_parts(block, morphologies), reference)
    log_rr = np.log(rr)
    distances = np.zeros((4, len(rr), len(rr)))
    distances[0] = QRS_KERNEL * (1 - correlations[0])
    distances[1] = P_KERNEL * (1 - correlations[1])
    distances[2] = RR_KERNEL * np.abs(log_rr[:, None] - log_rr)
    similarity = np.exp(-distances)
    totals = similarity.sum(axis=1)
    with_previous = np.ones((2, len(rr)))
    with_previous[:, 1:] = correlations.diagonal(1, 1, 2)

    p_before = np.searchsorted(p_spans[:, 0], [rhythm.times - rr, rhythm.times])
    others = [
        is_dominant,
        morphologies.correlation,
        morphologies.dominant_correlation,
        np.minimum(p_before[1] - p_before[0], 3),
    ]
    by_beat = np.concatenate(
        [
            _timing(rhythm, log_rr, reference),
            _network_estimates(rhythm, dominant),
            np.log(totals[:3] / len(rr)),
            1 / totals,
            with_previous,
            others,
        ]
    )
    return BeatFeatures(by_lead, by_beat, similarity / totals[:, None])


def _timing(rhythm: Rhythm, log_rr: Floats, reference: Floats) -> Floats:
    """Compare each RR interval with its neighbours and with typical ones, by their logarithms."""
    padded = np.concatenate([log_rr[:1], log_rr, log_rr[-1:]])
    typical = np.empty((5, len(log_rr)))
    typical[0], typical[1], typical[2] = padded[:-2], padded[2:], reference @ log_rr
    typical[3:] = np.log([rhythm.median_rr, rhythm.mean_rr])
    ratios = log_rr - typical
    usual_step = filters.running_median(np.abs(ratios[0]), 8) + LEAST_RR_STEP
    levels = [log_rr, np.log(usual_step), np.isnan(rhythm.rr)]
    return np.concatenate([np.arcsinh(5 * ratios), np.arcsinh(ratios / usual_step), levels])


def _network_estimates(rhythm: Rhythm, dominant: Ints) -> Floats:
    """Return what the delineation network says of each beat, and how its intervals differ."""
    marks = rhythm.spans.reshape(-1, 6).T
    intervals = marks[[0, 3, 5]] - rhythm.spans[:, QRS_MARKS, 0]  # −PR, QRS and QT
    changes = intervals - filters.median(intervals[:, dominant])[:, None]
    absent = np.isnan(changes)
    changes[absent] = 0
    doubt = np.log(1.001 - rhythm.probability)
    estimates = [rhythm.conducted, rhythm.ventricular, rhythm.paced, doubt, 20 * intervals[1]]
    return np.concatenate([np.arcsinh(estimates), np.arcsinh(changes / STEP_S), absent[:1]])


def _part_matrix() -> Floats:
    """Return the linear map from a beat's slopes to its parts, as (parts, offsets, samples).

    The QRS stays a slope. The slow waves are integrated: P less its mean, the wide span for P less
    its trend too, and T from the level before the QRS.
    """
    slopes = np.eye(len(OFFSETS_S))

    def sampled(rows: Floats, part: str) -> Floats:
        times = np.linspace(*PARTS_S[part], PART_SAMPLES)
        return np.array([np.interp(times, OFFSETS_S, row) for row in rows])

    def detrended(rows: Floats, degree: int) -> Floats:
        powers = np.vander(np.arange(PART_SAMPLES), degree + 1)
        return np.asarray(rows - rows @ powers @ np.linalg.pinv(powers))

    levels = slopes.cumsum(axis=1)
    return np.array(
        [
            sampled(slopes, "qrs"),
            detrended(sampled(levels, "p"), 0),
            detrended(sampled(levels, "wide_p"), 1),
            sampled(levels, "t") - sampled(levels, "qrs")[:, :1],
        ]
    )


_PART_MATRIX = _part_matrix()[:, None]


def _parts(block: Block, morphologies: Morphologies) -> Floats:
    """Return (parts, leads, beats, samples) of the best leads."""
    n_leads = min(np.count_nonzero(block.good_leads), MOST_LEADS)
    leads = np.argsort(-block.lead_quality, kind="stable")[: max(n_leads, 1)]
    anchors = morphologies.anchors
    to_onset = block.index_of(block.rhythm.spans[:, QRS_MARKS, 0]) - anchors
    offsets = OFFSETS_S * block.rate + filters.median(to_onset[morphologies.members[0]])
    slopes = filters.resample(morphologies.slopes[leads], (anchors[:, None] + offsets).ravel())
    return np.asarray(slopes.reshape(len(leads), len(anchors), -1) @ _PART_MATRIX)


def _compare(parts: Floats, reference: Floats) -> tuple[Floats, Floats]:
    """Compare each beat with the mean that has the weights `reference`, and with every other beat.

    Returns `by_lead`, and (2, beats, beats): the correlations of the QRS and of P over all leads.
    """
    mean = (reference @ parts)[:, :, None]
    energy, mean_energy = np.vecdot(parts, parts), np.vecdot(mean, mean)
    floor = 1e-5 * mean_energy[0] + TINY
    energy, mean_energy = energy + floor, mean_energy + floor
    product = np.vecdot(parts, mean)
    residual = energy + mean_energy - 2 * product
    scatter = filters.median(residual)[..., None]
    by_lead = np.empty((5, *energy.shape))
    by_lead[0], by_lead[1] = energy / mean_energy, residual / mean_energy
    by_lead[2], by_lead[3] = residual / scatter, energy / mean_energy[0]
    by_lead[:4] = np.log(by_lead[:4] + 1e-3)
    by_lead[4] = product / np.sqrt(energy * mean_energy)

    weighted = parts[:2] / np.sqrt(mean_energy[:2] + 4 * scatter[:2])[..., None]
    flat = weighted.transpose(0, 2, 1, 3).reshape(2, len(reference), -1)
    flat = flat / np.sqrt(np.vecdot(flat, flat) + TINY)[..., None]
    return by_lead.reshape(-1, *energy.shape[1:]), flat @ flat.transpose(0, 2, 1)
