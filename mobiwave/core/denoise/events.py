"""Put back what happens only once, if it stands out from the noise.

Averaging over similar beats, or over many seconds, shrinks whatever is rare: a blocked P wave, a
burst of flutter, a notch in one QRS. Such an event is found in octave bands, each judged by its own
noise, since the noise of a real record is far from white. Arrays are (channels, samples).
"""

import numpy as np
from scipy import ndimage, special

from mobiwave.core.arrays import Bools, Floats

FINEST_SAMPLES, COARSEST_S = 0.7, 0.04
"""A band's scale is the deviation of a Gaussian. These span a spike of one sample to a P wave."""
SIGMAS = 5.0
"""An event stands out by so many deviations, as 1 in 2 million samples of Gaussian noise does."""
REACH_SCALES, LEAST_REACH_S = 2.5, 0.01
"""An event goes on for so long on either side of the samples that stand out."""
FAST_SCALE_S = 0.004
"""Finer than this, above about 40 Hz, muscle noise is strong and a P or flutter wave is not."""
ENVELOPE_S, ENVELOPE_PERCENTILE = 0.3, 75
"""Fast activity that fills a quarter of this time is a burst of noise. A notch is far shorter."""
MEDIAN_OF_NORMAL = float(special.ndtri(0.75))
"""The median of |x| for a standard normal x."""


def lost_part(removed: Floats, unusual: Floats, fs: float) -> Floats:
    """Return the part of what was `removed` as noise that belongs to events.

    `unusual` is the signal less what recurs in it. Where that stands out in a band, this band and
    all slower ones are returned in full.
    """
    envelope = _noise_envelope(removed, fs)
    lost, kept_share = np.zeros((2, *removed.shape))
    both = finer = np.array([removed, unusual])
    scale = FINEST_SAMPLES
    while scale < COARSEST_S * fs:
        coarser = ndimage.gaussian_filter1d(both, scale)
        removed_band, unusual_band = finer - coarser
        usual_size = np.median(np.abs(removed_band) / envelope, axis=1, keepdims=True)
        stands_out = np.abs(unusual_band) / envelope > SIGMAS * usual_size / MEDIAN_OF_NORMAL
        kept_share = np.maximum(kept_share, _widened(stands_out, scale, fs))
        lost += kept_share * removed_band
        finer, scale = coarser, 2 * scale
    return np.asarray(lost + kept_share * finer[0])


def _noise_envelope(noise: Floats, fs: float) -> Floats:
    """Return a size of the noise that rises in its bursts, and is otherwise constant."""
    fast = noise - ndimage.gaussian_filter1d(noise, max(FAST_SCALE_S * fs, FINEST_SAMPLES))
    window = round(ENVELOPE_S * fs) | 1
    sizes = [ndimage.percentile_filter(row, ENVELOPE_PERCENTILE, window) for row in np.abs(fast)]
    steady = np.median(sizes, axis=1, keepdims=True)
    return np.asarray(np.maximum(sizes, np.where(steady > 0, steady, 1)))


def _widened(stands_out: Bools, scale: float, fs: float) -> Floats:
    """Return 1 around the samples that stand out, fading to 0."""
    reach = round(max(REACH_SCALES * scale, LEAST_REACH_S * fs))
    is_near = ndimage.maximum_filter1d(stands_out, 2 * reach + 1)
    return np.asarray(ndimage.uniform_filter1d(is_near, reach | 1, output=float))
