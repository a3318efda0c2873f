"""Find the QRS complexes, over all leads at once.

Every rule looks about half a minute to either side, so a long record can be taken in pieces.
"""

from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import Bools, Floats, Ints
from mobiwave.core.ecg import filters
from mobiwave.core.ecg.strip import Strip, block_of, detection_step

BAND_SIGMA_S = 0.013
"""Passes about 8-28 Hz, where the QRS outweighs P, T, drift and mains hum."""
ENVELOPE_SIGMA_S = 0.025
"""Merges the deflections of one complex."""
QUIET = 0.03
"""Noise below this share of the QRS does not make a lead any better."""
REFRACTORY_S = 0.2
"""The ventricles cannot fire again sooner."""
T_WAVE_S, P_WAVE_S, WEAKER = 0.38, 0.32, 0.55
"""A peak this much weaker, this soon after a beat or before it, is that beat's T or P wave."""

# Heights are shares of the local QRS level. Contrast is height over the local noise.
SURE_HEIGHT, SURE_CONTRAST = 0.34, 1.5
SMALL_HEIGHT, SMALL_CONTRAST = 0.24, 6.0
"""A small beat, such as an aberrant one, has to stand well clear of the noise."""
FAINT_HEIGHT, FAINT_CONTRAST = 0.14, 2.5
"""A faint peak counts only where a beat is missing from an interval `LONG_RR` times the usual."""
LONG_RR = 1.5
SPLIT_RR = 1.25
"""Two intervals that add up to less than this many usual ones may be one, split by noise."""
CLEAR_CONTRAST = 6.0
"""Below this contrast a beat may be noise, or be deformed by it."""
NOISE_CONTRAST, SMALLEST_QRS_MV = 2.6, 0.15
"""Peaks with no more contrast than noise has, and smaller than any QRS, are a loose lead."""
MARK_REACH_S = 0.06


class Detections(NamedTuple):
    times: Floats
    contrast: Floats
    """How many times each beat's height exceeds the noise around it."""


def detect(strip: Strip) -> Detections:
    rate, height, noise = _height(strip)
    peaks = _candidates(height, rate)
    heights, contrast = height[peaks], height[peaks] / noise[peaks]
    times = peaks / rate
    chosen = (heights > SURE_HEIGHT) & (contrast > SURE_CONTRAST)
    chosen |= (heights > SMALL_HEIGHT) & (contrast > SMALL_CONTRAST)
    chosen = _drop_intruders(times, heights, contrast, chosen)
    chosen = _fill_pauses(times, heights, contrast > FAINT_CONTRAST, chosen)
    times, contrast = times[chosen], contrast[chosen]
    if len(times) and (lost := in_noise(contrast)).any():
        marks, reach = np.rint(times * strip.rate).astype(np.int64), round(0.1 * strip.rate)
        size = np.ptp(filters.windows(strip.work, marks - reach, 2 * reach), axis=-1).max(axis=0)
        kept = ~(lost & (size < SMALLEST_QRS_MV))
        times, contrast = times[kept], contrast[kept]
    return Detections(_centres(strip, times), contrast)


def in_noise(contrast: Floats) -> Bools:
    """Which beats lie in a run of peaks that stand out no more than those of mere noise."""
    return filters.running_median(contrast, 8) < NOISE_CONTRAST


def at_given(strip: Strip, times: Floats) -> Detections:
    """Take beats from elsewhere, and only measure their contrast."""
    rate, height, noise = _height(strip)
    near = filters.windows(
        height[None], np.rint((times - 0.1) * rate).astype(int), round(0.2 * rate)
    )
    return Detections(
        times, near[0].max(axis=-1) / noise.take((times * rate).astype(int), mode="clip")
    )


def _centres(strip: Strip, times: Floats) -> Floats:
    """The centre of each QRS's mass, with the fourth power of its size over all leads as mass.

    That is close to the main peak, but does not jump between an R and an S of like size.
    """
    reach = round(MARK_REACH_S * strip.rate)
    marks = np.rint(times * strip.rate).astype(np.int64)
    wide = filters.windows(strip.work, marks - 2 * reach, 4 * reach + 1)
    size = np.square(wide[..., reach:-reach] - filters.median(wide[..., ::2])[..., None])
    mass = np.square(size.sum(axis=0)) * np.sqrt(np.hanning(2 * reach + 3)[1:-1]) + 1e-300
    places = marks + mass @ np.arange(-reach, reach + 1) / mass.sum(axis=1)
    if strip.holes is not None:
        in_gap = strip.holes.take(np.rint(places).astype(np.int64), axis=1, mode="clip").all(axis=0)
        places = np.where(in_gap, marks, places)
    return filters.between(places / strip.rate, 0, strip.duration - 1 / strip.fs)


def _height(strip: Strip) -> tuple[float, Floats, Floats]:
    """The rate of the detection signal, the signal, and its noise level."""
    step = detection_step(strip.fs)
    band = filters.band(strip.work, BAND_SIGMA_S * strip.rate, step)
    envelope = np.sqrt(filters.smooth(band * band, ENVELOPE_SIGMA_S * strip.rate / step))
    if strip.holes is not None:
        envelope[filters.widen(strip.holes, step)[:, ::step]] = np.nan
    return strip.rate / step, *_combine(
        envelope, round(block_of(strip.fs) * strip.rate / strip.fs) // step
    )


def _combine(envelope: Floats, block: int) -> tuple[Floats, Floats]:
    """Average the leads in units of their QRS level, trusting the cleanest; and the noise."""
    leads, size = envelope.shape
    padded = np.full((leads, -(-size // block) * block), np.nan)
    padded[:, :size] = envelope
    blocks = padded.reshape(leads, -1, block)
    # Any 2 s hold a beat. The long median keeps the level up through a pause.
    tops = np.fmax.reduce(filters.neighbourhoods(np.fmax.reduce(blocks, axis=-1), 2), axis=-1)
    level = np.fmax(filters.running_median(tops, 10), 0.3 * filters.running_median(tops, 60))
    with np.errstate(invalid="ignore", divide="ignore"):
        floor = np.sort(blocks, axis=-1)[..., int(0.3 * block)] / level
        floor = np.fmax.reduce(filters.neighbourhoods(floor, 1), axis=-1)
        floor = np.where(np.isnan(floor), 1.0, floor)
        weight = np.where(level > 0, (floor + QUIET) ** -2, 0)[..., None] * (blocks == blocks)
        total = weight.sum(axis=0) + 1e-300
        scaled = np.fmin(blocks / level[..., None], 3.0)
        height = (weight * scaled).sum(axis=0) / total
        noise = (weight * floor[..., None]).sum(axis=0) / total
    return height.ravel()[:size], noise.ravel()[:size] + 1e-3


def _candidates(height: Floats, rate: float) -> Ints:
    """Peaks that are not overshadowed by a neighbour."""
    peaks = filters.local_maxima(height)
    peaks = peaks[height[peaks] > FAINT_HEIGHT]
    if not len(peaks):
        return peaks
    lag = (filters.neighbourhoods(peaks * 1.0, 6) - peaks[:, None]) / rate
    own, others = height[peaks, None], filters.neighbourhoods(height[peaks], 6)
    taller = (np.abs(lag) < REFRACTORY_S) & ((others > own) | ((others == own) & (lag < 0)))
    beside = (lag > -T_WAVE_S) & (lag < P_WAVE_S) & (own < WEAKER * np.minimum(others, 1.2))
    return np.asarray(peaks[~(taller | beside).any(axis=1)])


def _drop_intruders(times: Floats, heights: Floats, contrast: Floats, chosen: Bools) -> Bools:
    """Drop a weak or noisy peak that splits an ordinary interval in two."""
    chosen = chosen.copy()
    for _ in range(2):
        beats = np.flatnonzero(chosen)
        if len(beats) < 5:
            break
        rr, own = np.diff(times[beats]), heights[beats]
        usual = filters.running_median(rr, 8)[1:]
        splits = rr[:-1] + rr[1:] < SPLIT_RR * usual
        weak = own[1:-1] < WEAKER * np.minimum(own[:-2], own[2:])
        odd = np.abs(np.log(own))
        noisy = (contrast[beats][1:-1] < CLEAR_CONTRAST) & (
            odd[1:-1] > np.maximum(odd[:-2], odd[2:])
        )
        chosen[beats[1:-1][splits & (weak | noisy)]] = False
    return chosen


def _fill_pauses(times: Floats, heights: Floats, possible: Bools, chosen: Bools) -> Bools:
    """Take the best weak peak in each long interval, if it is clear of the beats on both sides."""
    chosen = chosen.copy()
    for _ in range(3):
        beats = np.flatnonzero(chosen)
        if len(beats) < 3:
            break
        rr = np.diff(times[beats])
        usual = filters.running_median(rr, 8)
        for i in np.flatnonzero(rr > LONG_RR * usual):
            inside = np.arange(beats[i] + 1, beats[i + 1])
            apart = np.minimum(times[inside] - times[beats[i]], times[beats[i + 1]] - times[inside])
            inside = inside[possible[inside] & (apart > 0.5 * usual[i])]
            if len(inside):
                chosen[inside[heights[inside].argmax()]] = True
    return chosen
