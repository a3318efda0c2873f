"""Detect beats in the network's output, and estimate the spans of their waves."""

import numpy as np

from mobiwave.core.arrays import Bools, Floats, Ints
from mobiwave.core.ecg import filters
from mobiwave.core.ecg.beats import T_MARKS
from mobiwave.core.ecg.network import NetworkOutput, Output
from mobiwave.core.ecg.preprocess import PreprocessedEcg
from mobiwave.core.ecg.rhythm import Detections
from mobiwave.core.kernels.ecg.marks import centroids
from mobiwave.core.kernels.ecg.network import half_height_spans, wave_spans

LEAST_PROBABILITY = 0.45
"""A beat is a peak of the network's probability that is at least this high."""
REFRACTORY_S = 0.16
"""Of two peaks this close, the lower is not a beat. It allows 375 beats a minute."""
SURE_PROBABILITY, SPLIT_RR = 0.95, 1.25
"""A beat needs this probability if its two RR intervals add up to less than `SPLIT_RR` times the
local median."""
MARK_REACH_S = 0.06
"""A beat's reported time lies within this of the middle of its QRS."""
QRS_REACH_S, P_REACH_S, T_REACH_S = 0.16, 0.55, 0.8
"""How far a QRS can extend from its middle, P before the QRS, and T after it."""
CLEAR_P_PROBABILITY, SHORTEST_P_S = 0.8, 0.05
"""A P wave that no QRS confirms has to reach this probability, and last this long."""


def beat_frames(probability: Floats, frame_s: float) -> Ints:
    """Return the peaks of the probability of a beat that are high enough and far enough apart."""
    peaks = filters.local_maxima(probability)
    peaks = peaks[probability[peaks] > LEAST_PROBABILITY]
    kept: list[int] = []
    for peak in peaks.tolist():
        if not kept or (peak - kept[-1]) * frame_s >= REFRACTORY_S:
            kept.append(peak)
        elif probability[peak] > probability[kept[-1]]:
            kept[-1] = peak
    return np.array(kept, np.int64)


def beat_times(ecg: PreprocessedEcg, output: NetworkOutput) -> Floats:
    """Return the time of the middle of each QRS complex."""
    probability = filters.smooth(output.probabilities[Output.BEAT], 0.7)
    kept = beat_frames(probability, output.frame_s)
    frames = kept[:, None] + np.arange(-2, 3)
    mass = probability.take(frames, mode="clip")
    times = np.vecdot(mass, frames) / mass.sum(axis=1) * output.frame_s
    times = filters.clip(times, 0, ecg.duration - 1 / ecg.fs)
    artefact = _artefacts(times, output.probabilities[Output.BEAT, kept])
    return times[~artefact & ~ecg.in_gap(times)]


def _artefacts(times: Floats, probability: Floats) -> Bools:
    """Return the doubtful beats that split an ordinary interval in two, as artefacts do."""
    artefact = np.zeros(len(times), bool)
    doubtful = probability[1:-1] < np.minimum(
        np.minimum(probability[:-2], probability[2:]), SURE_PROBABILITY
    )
    if doubtful.any():
        median_rr = filters.running_median(np.diff(times), 5)[1:]
        artefact[1:-1] = doubtful & (times[2:] - times[:-2] < SPLIT_RR * median_rr)
    return artefact


def qrs_times(ecg: PreprocessedEcg, middles: Floats, good_leads: Floats) -> Floats:
    """Return the centroid of each QRS, weighted by the fourth power of its vector magnitude.

    That is close to the main peak, but does not jump between an R and an S of similar size.
    `good_leads` is (beats, leads): 1 for the leads that count.
    """
    indices, centres = np.rint(middles * ecg.rate).astype(np.int64), np.empty(len(middles))
    centroids(ecg.resampled, indices, round(MARK_REACH_S * ecg.rate), good_leads, centres)
    times = filters.clip(centres / ecg.rate, 0, ecg.duration - 1 / ecg.fs)
    return np.where(ecg.in_gap(times), middles, times)


def describe(output: NetworkOutput, times: Floats) -> Detections:
    """Collect the network's estimates for the beats at these times, anywhere in their QRS."""
    frames = np.rint(times / output.frame_s).astype(np.int64)[:, None] + np.arange(-4, 5)
    at_beat = output.probabilities[Output.BEAT].take(frames, mode="clip") + 1e-9
    shares = at_beat / at_beat.sum(axis=1, keepdims=True)
    origins = output.log_odds[Output.CONDUCTED : Output.TOO_FAST].take(frames, 1, mode="clip")
    conducted, ventricular, paced = np.vecdot(origins, shares)
    middles = np.vecdot(frames, shares)

    spans = np.empty((len(times), 3, 2))
    reaches = np.array([P_REACH_S, QRS_REACH_S, T_REACH_S, MARK_REACH_S]) / output.frame_s
    wave_spans(output.probabilities[Output.P : Output.T + 1], middles, reaches, spans)
    spans *= output.frame_s
    return Detections(
        probability=at_beat.max(axis=1),
        conducted=conducted,
        ventricular=ventricular,
        paced=paced,
        spans=spans,
        t_end_uncertainty_s=_t_end_uncertainty(output, spans[:, T_MARKS, 1]),
    )


def clear_p_waves(output: NetworkOutput) -> Floats:
    """Return (waves, 2): the onset and offset of every clear P wave, conducted or not."""
    in_p = output.probabilities[Output.P]
    runs = filters.runs(in_p > 0.5)
    runs = runs[(runs[:, 0] > 0) & (runs[:, 1] < len(in_p))]
    found = np.empty((len(runs), 3))
    half_height_spans(in_p, runs, found)
    spans, heights = found[:, :2] * output.frame_s, found[:, 2]
    return np.asarray(
        spans[(heights > CLEAR_P_PROBABILITY) & (spans[:, 1] - spans[:, 0] > SHORTEST_P_S)]
    )


def _t_end_uncertainty(output: NetworkOutput, t_ends: Floats) -> Floats:
    """Return 2 ∫ p(1 − p) dt around each T end: the mean distance between two draws of it."""
    offsets = np.arange(-5, 9) * output.frame_s
    in_t = output.at(Output.T, np.fmax(t_ends, 0)[:, None] + offsets)
    return np.asarray(2 * output.frame_s * np.vecdot(in_t, 1 - in_t))
