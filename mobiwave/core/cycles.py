"""Find the cycles of a signal that repeats: a pulse wave, a train of spikes, an EEG rhythm.

Each cycle has one main peak. Peaks are judged by their prominence, which is their height above the
higher of the two troughs that part them from taller peaks. So no rate, unit or baseline is assumed.
"""

from itertools import pairwise

import numpy as np
from scipy import fft, signal

from mobiwave.core.arrays import Floats, Ints

_MAD_TO_SD = 1.4826
_NOISE_FLOOR = 0.005  # of the signal's SD; it keeps rounding errors from counting as peaks
_NOISE_PROMINENCE_SD = 6.0  # peaks of smoothed white noise are seldom more prominent
_MAIN_SHARE = 0.45  # of the typical prominence; a pulse's dicrotic wave stays below it
_LEAST_SHARE = 0.03  # of it; a smaller ripple is no cycle, even where there is nothing else
_OWN_SPAN = 0.6  # of a period, either way; a weak cycle's peak has no rival within it
_MAX_IRREGULARITY = 0.3  # median |log ratio| of successive intervals; that of noise is 0.4 or more
_MIN_ASYMMETRY = 0.08  # such as (rise − fall) / (rise + fall), of the steepest slopes
_ARTEFACT_SHARE = 0.1  # of an irregular pulse's peaks; so few spikes are artefacts
_SPIKE_SD = 5.0  # the usual threshold of spike sorting (Quiroga et al. 2004 take 4 to 5)
_WHOLE_SPIKE_WIDTHS = 5  # a spike nearer to an end of the signal is cut off
_SPIKE_WIDTH = 0.06  # of the interval, at half height; a narrower peak has no trough of its own
_DOWNWARD_SKEW = -1.5  # a signal more skewed than this has spikes that point down
_TILT = 0.4  # of a peak's rise per interval; on a level floor it finds the foot of the next rise
_MAX_REACH = 1.5  # median intervals from its peak; what lies further is a pause, in no cycle
_GROUP_SIZES = 2, 3, 4  # of the peaks that one cycle may have
_GROUP_SPAN = 0.85  # of its period, within which a group has one tallest peak
_MIN_PATTERN = 0.15  # log ratio; peaks that differ less from the next are cycles of their own
_MIN_PEAKS = 2


def find_cycles(x: Floats, is_narrow_band: bool = False) -> tuple[Ints, Ints, Ints]:
    """Return the first sample, the peak and the end of each whole cycle of a signal without gaps.

    A wave's cycle runs from trough to trough, and a spike's from halfway to halfway. There are
    none if the signal has neither a rhythm nor spikes. In a signal that was filtered to a narrow
    band, every swing above zero is a cycle, unless it is a pulse wave, which may swing twice.
    """
    smooth, noise_sd = _smoothed(x)
    centred: Floats = smooth - np.median(smooth)
    if np.mean(centred**3) < _DOWNWARD_SKEW * np.std(centred) ** 3:
        centred = -centred
    peaks, is_spiky = _rhythm(centred, noise_sd), False
    is_pulse = _is_asymmetric(centred, peaks)
    if is_narrow_band and not is_pulse:
        centred, peaks = x, _swings(x)
    elif not _is_regular(peaks):
        upright, spikes = max(((y, _spikes(y)) for y in (centred, -centred)), key=_total_height)
        if not is_pulse or len(spikes) > _ARTEFACT_SHARE * len(peaks):
            centred, peaks, is_spiky = upright, spikes, True
    if len(peaks) < _MIN_PEAKS:
        return peaks[:0], peaks[:0], peaks[:0]

    interval, width = np.median(np.diff(peaks)), np.median(signal.peak_widths(centred, peaks)[0])
    around = np.r_[2 * peaks[0] - peaks[1], peaks, 2 * peaks[-1] - peaks[-2]]
    if is_spiky or width < _SPIKE_WIDTH * interval:
        edges = np.clip((around[:-1] + around[1:]) // 2, 0, len(x))
        is_whole = np.minimum(peaks, len(x) - peaks) > _WHOLE_SPIKE_WIDTHS * width
    else:
        edges = _troughs(centred, around)
        # Near an end, the lowest sample may be only a notch before the true trough.
        rise, fall = np.median(peaks - edges[:-1]), np.median(edges[1:] - peaks)
        is_whole = np.minimum(peaks - rise, edges[:-1]) > 0
        is_whole &= np.maximum(peaks + fall, edges[1:]) < len(x) - 1
    reach = round(_MAX_REACH * interval)
    starts, stops = np.maximum(edges[:-1], peaks - reach), np.minimum(edges[1:], peaks + reach)
    return starts[is_whole], peaks[is_whole], stops[is_whole]


def _smoothed(x: Floats) -> tuple[Floats, float]:
    """Smooth with the Gaussian of the least estimated error (SURE). Return the noise left, too."""
    noise_sd = _robust_sd(np.diff(x, 2) / np.sqrt(6), x)
    spectrum = fft.dct(x, norm="ortho")
    radians = np.pi * np.arange(len(x)) / len(x)

    def gain(width: float) -> Floats:
        return np.exp(-0.5 * (width * radians) ** 2)

    def risk(width: float) -> float:
        kept = gain(width)
        return float(np.sum(((1 - kept) * spectrum) ** 2) + 2 * noise_sd**2 * kept.sum())

    best = gain(min([0.0, *2 ** np.arange(-1, np.log2(len(x)) - 4, 0.5)], key=risk))
    return fft.idct(best * spectrum, norm="ortho"), float(noise_sd * np.sqrt(np.mean(best**2)))


def _robust_sd(deviations: Floats, x: Floats) -> float:
    return max(_MAD_TO_SD * float(np.median(np.abs(deviations))), _NOISE_FLOOR * float(x.std()))


def _rhythm(x: Floats, noise_sd: float) -> Ints:
    """Return the prominent peaks, and between them the weaker ones that stand alone."""
    peaks, found = signal.find_peaks(x, prominence=0)
    prominences = found["prominences"]
    is_real = prominences > _NOISE_PROMINENCE_SD * noise_sd
    if is_real.sum() < _MIN_PEAKS:
        return np.asarray(peaks[is_real])
    typical = _typical(prominences[is_real])
    is_main = is_real & (prominences >= _MAIN_SHARE * typical)
    if is_main.sum() >= _MIN_PEAKS:
        span = _OWN_SPAN * np.median(np.diff(peaks[is_main]))
        first, last = np.searchsorted(peaks, [peaks - span, peaks + span])
        for i in np.flatnonzero(is_real & ~is_main & (prominences > _LEAST_SHARE * typical)):
            rivals = prominences[first[i] : last[i]] >= _MAIN_SHARE * prominences[i]
            is_main[i] = rivals.sum() == 1
    return _one_per_repeat(x, peaks[is_main], prominences[is_main])


def _one_per_repeat(x: Floats, peaks: Ints, prominences: Floats) -> Ints:
    """Keep the tallest peak of each group, if their pattern repeats after two to four of them."""
    pattern = np.log([np.diff(peaks), np.sqrt(prominences[1:])])

    def change(lag: int) -> float:
        return float(np.median(np.abs(pattern[:, lag:] - pattern[:, :-lag]).max(axis=0)))

    for size in _GROUP_SIZES:
        if len(peaks) > 3 * size and change(1) > max(_MIN_PATTERN, 3 * change(size)):
            heights = np.zeros(len(x))
            heights[peaks] = x[peaks] - x.min()
            distance = _GROUP_SPAN * np.median(peaks[size:] - peaks[:-size])
            tallest: Ints = signal.find_peaks(heights, distance=distance)[0]
            # The tallest peak of a group at an end of the signal may lie beyond that end.
            least = (np.median(x[tallest]) + np.quantile(x[peaks], 1 - 1.5 / size)) / 2
            is_inside = np.minimum(tallest, len(x) - tallest) > distance
            return np.compress(is_inside | (x[tallest] >= least), tallest)
    return peaks


def _typical(sizes: Floats) -> float:
    """Return the median weighted by size, which neither many ripples nor a few artefacts move."""
    sizes = np.sort(sizes)
    weights = np.cumsum(np.minimum(sizes, sizes[-1 - len(sizes) // 20]))
    return float(sizes[np.searchsorted(weights, weights[-1] / 2)])


def _is_regular(peaks: Ints) -> bool:
    changes = np.abs(np.diff(np.log(np.diff(peaks))))
    return bool(np.median(changes) < _MAX_IRREGULARITY) if len(changes) else len(peaks) == 2


def _is_asymmetric(x: Floats, peaks: Ints) -> bool:
    """Return whether rises differ from falls, or peaks from troughs. In noise they do not.

    The slopes and the curvatures are taken over half the width of a peak.
    """
    if len(peaks) < _MIN_PEAKS:
        return False
    lag = max(round(np.median(signal.peak_widths(x, peaks)[0]) / 2), 1)
    slopes = x[lag:] - x[:-lag]
    least = _MIN_ASYMMETRY + 0.5 / np.sqrt(len(peaks))  # few cycles are lopsided by chance
    extremes = (np.quantile(each, [0.05, 0.95]) for each in (slopes, slopes[lag:] - slopes[:-lag]))
    return any(abs(high + low) > least * (high - low) for low, high in extremes)


def _swings(x: Floats) -> Ints:
    """Return the highest sample between each rise through zero and the next."""
    rises = np.flatnonzero((x[:-1] <= 0) & (x[1:] > 0)) + 1
    return np.array([start + np.argmax(x[start:stop]) for start, stop in pairwise(rises)], int)


def _spikes(x: Floats) -> Ints:
    """Return the peaks that stand far out of the background."""
    threshold = _SPIKE_SD * _robust_sd(x, x)
    peaks: Ints = signal.find_peaks(x, height=threshold, prominence=threshold)[0]
    return peaks[x[peaks] >= _MAIN_SHARE * _typical(x[peaks])] if len(peaks) else peaks


def _total_height(side: tuple[Floats, Ints]) -> float:
    x, peaks = side
    return float(x[peaks].sum())


def _troughs(x: Floats, peaks: Ints) -> Ints:
    """Return the trough between each two peaks. The outer two stand for those beyond the ends."""
    heights = x[np.r_[peaks[1], peaks[1:-1], peaks[-2]]]
    troughs = []
    for (left, right), (before, after) in zip(pairwise(peaks), pairwise(heights), strict=True):
        at = np.arange(max(left, 0), min(right + 1, len(x)))
        share = (at - left) / (right - left)
        below_chord = x[at] - (before + (after - before) * share)
        troughs.append(at[np.argmin(below_chord + _TILT * below_chord.min() * share)])
    return np.array(troughs)
