"""Detect faulty leads: flat, noisy or clipped ones, and swapped arm electrodes."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from mobiwave.core.arrays import Bools, Floats
from mobiwave.core.ecg import filters
from mobiwave.core.ecg.beats import P_MARKS, QRS_MARKS, T_MARKS
from mobiwave.core.ecg.measure.average_beat import AverageBeat

FLAT_SHARE = 0.01
"""A lead that moves less than this share of the largest QRS shows only the amplifier's noise."""
NOISY_OF_OWN, NOISY_OF_MEDIAN = 0.4, 0.25
"""A beat is noisy in a lead if it scatters by this share of the lead's QRS, or of the median QRS.
Pure noise gives 0.6 or more of its own, and 99% of real normal records stay below both."""
NOISY_BEATS = 0.25
"""A lead is noisy if more than this share of its beats are."""
RAIL_SAMPLES, RAIL_S = 4, 0.024
"""A clipped lead holds its extreme value, the rail, for this many samples and this long in all.
Less happens by chance, when several R waves are equally tall."""
RAIL_OVER_INSIDE, INSIDE_LEVELS = 3.0, 4
"""The rail is this many times as common as the next few values. A true extreme is the rarest."""
RAIL_HITS, ABRUPT_SHARE, LONG_STAY_S = 2, 0.02, 0.08
"""A clipped lead reaches the rail this many times by a step of this share of its range, or stays on
it for this long. The rounded top of a slow wave does neither."""
RAIL_CLEARANCE = 0.02
"""An extreme within this share of the lead's range from its median is a noiseless baseline."""
SWAPPED_CORRELATION = -0.35
"""Lead I and V6 both look from the left, and correlate by more than +0.35 in 97% of records."""
WIDE_QRS_S = 0.12
"""A wider QRS is paced or blocked, and it and its T can be opposite in I and V6 by nature."""
ARM_LEADS = "I", "II", "III", "aVR", "aVL"
"""The leads that swapped arms change."""


def flat_leads(beat: AverageBeat, one_unit: bool) -> Bools:
    """Return the leads that have data but hardly move. Only leads in `one_unit` can be compared."""
    sizes = _qrs_sizes(beat)
    largest = np.fmax.reduce(sizes) if one_unit else sizes
    return np.asarray(np.fmax(sizes, beat.noise) <= FLAT_SHARE * largest)


def noisy_leads(beat: AverageBeat, one_unit: bool) -> Bools:
    """Return the leads in which many beats are far from the average one."""
    sizes = _qrs_sizes(beat)
    limits = NOISY_OF_OWN * sizes
    if one_unit:
        limits = np.minimum(limits, NOISY_OF_MEDIAN * _upper_median(sizes))
    return np.asarray(
        (beat.scatter > limits[:, None]).sum(axis=1) > NOISY_BEATS * beat.scatter.shape[1]
    )


def _qrs_sizes(beat: AverageBeat) -> Floats:
    return np.asarray(np.ptp(_wave(beat, QRS_MARKS), axis=1))


def _upper_median(sizes: Floats) -> float:
    """Return the upper median, so that of two leads a dead one is not the reference."""
    known = sorted(filter(math.isfinite, sizes.tolist()))
    return float(known[len(known) // 2])


def _wave(beat: AverageBeat, wave: int) -> Floats:
    """Return the samples of one of the beat's waves, or none if it is absent."""
    onset, offset = beat.spans[wave]
    if math.isnan(onset):
        return beat.shape[:, :0]
    return beat.shape[:, round(onset) : round(offset) + 1]


def clipped_leads(raw: Floats, fs: float) -> Bools:
    """Return the leads that are cut off at their highest or lowest value. `raw` is unfiltered."""
    clipped = np.zeros(len(raw), bool)
    for rails in np.fmax.reduce(raw, axis=1), np.fmin.reduce(raw, axis=1):
        n_at_rail = np.bincount(np.flatnonzero(raw == rails[:, None]) // raw.shape[1])
        for lead in np.flatnonzero(n_at_rail >= max(RAIL_SAMPLES, RAIL_S * fs)):
            distances = np.abs(raw[lead] - rails[lead])
            distances = distances[np.isfinite(distances)]
            clipped[lead] |= _hits_rail(distances, fs) and _piles_up(distances)
    return clipped


def _hits_rail(distances: Floats, fs: float) -> bool:
    """Return whether a lead runs into its rail repeatedly, or stays on it.

    A stay at either end does not count, since recorders pad a record with its last value.
    """
    starts, stops = filters.runs(distances == 0).T
    inside = (starts > 0) & (stops < len(distances))
    starts, stops = starts[inside], stops[inside]
    steps = np.maximum(distances[starts - 1], distances[stops])
    n_abrupt = np.count_nonzero(steps > ABRUPT_SHARE * distances.max())
    return bool(n_abrupt >= RAIL_HITS or np.any(stops - starts >= LONG_STAY_S * fs))


def _piles_up(distances: Floats) -> bool:
    """Return whether far more samples lie on a rail than just inside it."""
    if filters.median(distances) <= RAIL_CLEARANCE * distances.max():
        return False
    _, counts = np.unique(distances, return_counts=True)
    return bool(counts[0] > RAIL_OVER_INSIDE * counts[1 : 1 + INSIDE_LEVELS].mean())


def arms_swapped(beat: AverageBeat, leads: Sequence[str | None]) -> bool:
    """Return whether lead I is inverted. `leads` holds each row's standard name.

    Swapping the arms inverts I and leaves the chest leads alone, so I is compared with V6 or V5.
    Where the QRS is wide, P has to show it. Without those leads, all three
    of its waves have to point down.
    """
    has_data = np.isfinite(beat.shape[:, 0]).tolist()
    rows = {lead: row for row, lead in enumerate(leads) if has_data[row]}
    if "I" not in rows:
        return False
    waves = [_wave(beat, wave) for wave in (P_MARKS, QRS_MARKS, T_MARKS)]
    waves = [wave for wave in waves if wave.size]
    chest = rows.get("V6", rows.get("V5"))
    if chest is None:
        return len(waves) == 3 and all(_from_chord(wave[rows["I"]]).sum() < 0 for wave in waves)
    correlations = [_cosine(_from_chord(wave.take([rows["I"], chest], axis=0))) for wave in waves]
    onset, offset = beat.spans[QRS_MARKS]
    has_inverted_p = len(waves) == 3 and correlations[0] < SWAPPED_CORRELATION
    if offset - onset > WIDE_QRS_S * beat.rate and not has_inverted_p:
        return False
    return sum(correlations) < SWAPPED_CORRELATION * len(correlations)


def _from_chord(wave: Floats) -> Floats:
    """Subtract the line from the first sample to the last."""
    return np.asarray(wave - wave[..., [0, -1]] @ _chord_weights(wave.shape[-1]))


@lru_cache(maxsize=512)
def _chord_weights(n_samples: int) -> Floats:
    return np.linspace([1, 0], [0, 1], n_samples, axis=1)


def _cosine(pair: Floats) -> float:
    (first, product), (_, second) = (pair @ pair.T).tolist()
    return float(product / math.sqrt(first * second)) if first * second else 0.0
