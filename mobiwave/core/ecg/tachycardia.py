"""Count the cycles of a fast, wide rhythm in which the delineation network misses beats.

Such a rhythm is nearly a sine wave. The network cannot tell its crests from its troughs, and so it
is sure of neither. The cycles themselves are plain in the signal.
"""

from collections.abc import Iterator

import numpy as np

from mobiwave.core.arrays import TAU, Floats, Ints
from mobiwave.core.ecg import filters, network
from mobiwave.core.ecg.network import NetworkOutput, Output
from mobiwave.core.ecg.preprocess import BLOCK_STEPS, PreprocessedEcg
from mobiwave.core.ecg.states import SignalState

BAND_SIGMAS_S = 0.05, 0.15
"""The difference of two such smoothings keeps 140 to 300 a minute, and little of the harmonics."""
LONGEST_CYCLE_S, FEWEST_CYCLES = 0.5, 4
"""Slower or fewer crests are not a tachycardia."""
SMALLEST_CREST = 0.25
"""A crest below this share of the median one is not a cycle."""
SAME_CYCLE = 0.65
"""A cycle has its beat if the network found one within this share of a cycle."""
SURE_LOG_ODDS = 4.0
"""Those of an added beat, and of its being ventricular, as such wide complexes are."""
LEAST_HARMONICS = 0.04
"""Waves whose harmonics have less than this share of their power show no complex: a flutter."""
CONTEXT_STEPS = 10
"""A long tachycardia is counted block by block, with this much of its neighbours."""
PHASES = np.linspace(-0.5, 0.5, 16, endpoint=False)
"""Where a cycle is sampled, from its crest."""


def with_missed_beats(
    ecg: PreprocessedEcg, output: NetworkOutput, found_s: Floats
) -> NetworkOutput:
    """Return the output with a ventricular beat in each cycle that has none among `found_s`.

    Where the cycles are plain sine waves, it says instead that they are disorganised.
    """
    if output.states[SignalState.TACHYCARDIA].max() <= 0.5:
        return output
    log_odds, states = output.log_odds.copy(), output.states.copy()
    for block, own, seen in _parts(output):
        start, stop = (int(step * output.step_s * ecg.rate) for step in seen)
        good = network.select_good_leads(output.lead_quality[: block + 1][-1])
        x = ecg.resampled[good, start:stop]
        crests = _crests(x, ecg.rate)
        if len(crests) < FEWEST_CYCLES:
            continue
        cycle = float(filters.median(np.diff(crests)))
        if _is_sine(x, crests, cycle):
            steps = states[:, slice(*own)]
            steps[SignalState.DISORGANISED] += steps[SignalState.TACHYCARDIA]
            steps[SignalState.TACHYCARDIA] = 0
        elif cycle < LONGEST_CYCLE_S * ecg.rate:
            missed_s = _missed((start + crests) / ecg.rate, cycle / ecg.rate, output, found_s)
            first, last = np.searchsorted(missed_s / output.step_s, own)
            _add_beats(log_odds, np.rint(missed_s[first:last] / output.frame_s).astype(np.int64))
    probabilities = network.probability(log_odds)
    return output._replace(log_odds=log_odds, probabilities=probabilities, states=states)


def _parts(output: NetworkOutput) -> Iterator[tuple[int, tuple[int, int], tuple[int, int]]]:
    """Yield each block's part of each tachycardia: the block, its steps, and those with context."""
    is_fast = filters.running_median(output.states[SignalState.TACHYCARDIA], 1) > 0.5
    for first, last in (filters.runs(is_fast) + np.array([-1, 1])).clip(0).tolist():
        for block in range(first // BLOCK_STEPS, (last - 1) // BLOCK_STEPS + 1):
            low, high = max(first, block * BLOCK_STEPS), min(last, (block + 1) * BLOCK_STEPS)
            seen = max(first, low - CONTEXT_STEPS), min(last, high + CONTEXT_STEPS)
            yield block, (low, high), seen


def _crests(x: Floats, rate: float) -> Floats:
    """Return the sample indices of the crests in the lead that is most like a sine wave."""
    if not x.size:
        return np.empty(0)
    fast, slow = (filters.smooth(x, sigma * rate) for sigma in BAND_SIGMAS_S)
    band = fast - slow
    wave = band[np.argmax(band.var(axis=1) / ((x - slow).var(axis=1) + 1e-300))]
    crests = filters.local_maxima(wave)
    crests = crests[wave[crests] > SMALLEST_CREST * filters.median(wave[crests])]
    return np.asarray(crests[(crests > 0) & (crests < len(wave) - 1)], float)


def _is_sine(x: Floats, crests: Floats, cycle: float) -> bool:
    """Return whether the cycles, taken one by one, have hardly any harmonics."""
    cycles = filters.resample(x, crests[:, None] + cycle * PHASES)
    power = np.square(np.abs(np.fft.rfft(cycles))).sum(axis=0)
    return bool(filters.median(power[:, 2:].sum(axis=1) - LEAST_HARMONICS * power[:, 1]) < 0)


def _missed(crests_s: Floats, cycle_s: float, output: NetworkOutput, found_s: Floats) -> Floats:
    """Return the cycles without a beat, each at the phase at which the network puts the others."""
    weights = np.square(output.at(Output.BEAT, crests_s[:, None] + cycle_s * PHASES)).sum(axis=0)
    times_s = crests_s + cycle_s * np.angle(weights @ np.exp(1j * TAU * PHASES)) / TAU
    reach_s = SAME_CYCLE * cycle_s
    before, after = np.searchsorted(found_s, [times_s - reach_s, times_s + reach_s])
    return np.asarray(times_s[before == after])


def _add_beats(log_odds: Floats, frames: Ints) -> None:
    """Put a beat at each of these frames, and make all beats between them ventricular."""
    if len(frames):
        log_odds[Output.BEAT].put(frames[:, None] + np.arange(-1, 2), SURE_LOG_ODDS, mode="clip")
        ventricular = log_odds[Output.VENTRICULAR, max(frames[0] - 4, 0) : frames[-1] + 5]
        np.maximum(ventricular, SURE_LOG_ODDS, out=ventricular)
