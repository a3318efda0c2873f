"""Count the cycles of a fast, wide rhythm in which the delineation network misses beats.

Such a rhythm is nearly a sine wave. The network cannot tell its crests from its troughs, and so it
is sure of neither. The cycles themselves are plain in the signal.
"""

import numpy as np

from mobiwave.core.arrays import TAU, Floats
from mobiwave.core.ecg import filters, network
from mobiwave.core.ecg.network import NetworkOutput, Output
from mobiwave.core.ecg.preprocess import BLOCK_STEPS, PreprocessedEcg
from mobiwave.core.ecg.states import State

BAND_SIGMAS_S = 0.05, 0.15
"""The difference of two such smoothings keeps 140 to 300 a minute, and little of the harmonics."""
LONGEST_CYCLE_S, FEWEST_CYCLES = 0.5, 4
"""Slower or fewer crests are not a tachycardia."""
SMALLEST_CREST = 0.25
"""A crest below this share of the median one is not a cycle."""
SAME_CYCLE = 0.65
"""A cycle has its beat if the network found one within this share of a cycle."""
VENTRICULAR_LOG_ODDS = 4.0
"""Complexes that are wide enough to run into each other began in the ventricles."""


def with_missed_beats(
    ecg: PreprocessedEcg, output: NetworkOutput, found_s: Floats
) -> NetworkOutput:
    """Return the output with a ventricular beat in each cycle that has none among `found_s`."""
    probability = output.states[State.TACHYCARDIA]
    if probability.max() <= 0.5:
        return output
    log_odds = output.log_odds.copy()
    for first, last in filters.runs(filters.running_median(probability, 1) > 0.5).tolist():
        start_s, stop_s = max(first - 1, 0) * output.step_s, (last + 1) * output.step_s
        good = network.select_good_leads(
            output.lead_quality.take(first // BLOCK_STEPS, 0, mode="clip")
        )
        x = ecg.resampled[good, int(start_s * ecg.rate) : int(stop_s * ecg.rate)]
        missed_s = _missed(start_s + _crests(x, ecg.rate), output, found_s)
        if len(missed_s):
            frames = np.rint(missed_s / output.frame_s).astype(np.int64)[:, None] + [-1, 0, 1]
            log_odds[Output.BEAT].put(frames, VENTRICULAR_LOG_ODDS, mode="clip")
            span = slice(max(frames.min() - 4, 0), frames.max() + 4)
            ventricular = log_odds[Output.VENTRICULAR, span]
            np.maximum(ventricular, VENTRICULAR_LOG_ODDS, out=ventricular)
    return output._replace(log_odds=log_odds, probabilities=network.probability(log_odds))


def _crests(x: Floats, rate: float) -> Floats:
    """Return the times of the crests in the lead that is most like a sine wave."""
    if not x.size:
        return np.empty(0)
    fast, slow = (filters.smooth(x, sigma * rate) for sigma in BAND_SIGMAS_S)
    band = fast - slow
    wave = band[np.argmax(band.var(axis=1) / ((x - slow).var(axis=1) + 1e-300))]
    crests = filters.local_maxima(wave)
    crests = crests[(crests > 0) & (crests < len(wave) - 1)]
    return crests[wave[crests] > SMALLEST_CREST * filters.median(wave[crests])] / rate


def _missed(crests_s: Floats, output: NetworkOutput, found_s: Floats) -> Floats:
    """Return the cycles without a beat, each at the phase at which the network puts the others."""
    if len(crests_s) < FEWEST_CYCLES:
        return np.empty(0)
    cycle_s = float(filters.median(np.diff(crests_s)))
    if cycle_s > LONGEST_CYCLE_S:
        return np.empty(0)
    phases = np.linspace(-0.5, 0.5, 16, endpoint=False)
    weights = np.square(output.at(Output.BEAT, crests_s[:, None] + phases * cycle_s)).sum(axis=0)
    times_s = crests_s + cycle_s * np.angle(weights @ np.exp(1j * TAU * phases)) / TAU
    reach_s = SAME_CYCLE * cycle_s
    before, after = np.searchsorted(found_s, [times_s - reach_s, times_s + reach_s])
    return np.asarray(times_s[before == after])
