"""Find the time in which beats cannot be counted, from the probabilities of the `states`.

A silence is a time without a beat. It is a pause, or else it is lost: unreadable or disorganised.
"""

import itertools
from collections.abc import Iterator
from enum import StrEnum, auto
from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import Bools, Floats
from mobiwave.core.ecg import filters
from mobiwave.core.ecg.network import NetworkOutput
from mobiwave.core.ecg.preprocess import PreprocessedEcg
from mobiwave.core.ecg.states import SignalState

PAUSE_S = 3.0
"""Holter reports commonly list the times without a QRS that last this long."""
LONGEST_PAUSE_S = 30.0
"""A longer silence is unreadable: it cannot be told from an electrode that has come off."""
SHORTEST_LOST_S = 2.0
"""A shorter silence is an ordinary RR interval."""
AFTER_BEAT_S, BEFORE_BEAT_S = 0.6, 0.4
"""Lost time keeps this far from a beat, which so keeps its T and its P."""
LOST_REACH, DISORGANISED_REACH, TOO_FAST_REACH = 2, 10, 40
"""Each decision is a running median over this many steps to either side. So a jolt of a second
loses no time, and the artefacts of a resuscitation do not split a fibrillation."""
SHORTEST_READABLE, DOUBTFUL = 40, 0.2
"""Fewer readable steps than this beside lost time are lost too, if their median probability of
being so is over `DOUBTFUL`. Noise now and then passes for a few beats."""
SHORTEST_DISORGANISED = 6
"""Fewer steps of large waves are more often a jolt than a flutter."""
SURE_LOST, SURE_LOST_REACH = 0.97, 6
"""Beats are dropped only within so many steps of a lost one that has none with this probability."""
SURE_DISORGANISED, SURE_DISORGANISED_REACH = 0.97, 60
"""The same for calling time disorganised, within one silence. So noise beside a sure
fibrillation is taken to hide it, as chest compressions do."""
LIKELY_DISORGANISED = 0.8
"""A lower probability will do if it is the median over `SURE_DISORGANISED_REACH` to either side."""
FULL_SIZE = 0.6
"""A complex in a standstill is a beat if it has this share of the size of the beats around it. A
blunt QRS with a flat T has the shape of a lone P wave, but not its size."""
LEAST_SIZE, LONE_REACH = 0.2, 6
"""Below this share, a beat with mostly beatless steps within `LONE_REACH` is a blip of noise."""
QRS_HALF_S, SPIKE_S = 0.08, 0.012
"""Sizes are measured this near a beat, after this smoothing, which flattens pacing spikes."""
LEAST_PROBABILITY = 0.2
"""A silence is a pause only if a standstill has at least this probability."""


class Kind(StrEnum):
    """What an episode shows. The manual's page on tables explains each."""

    UNREADABLE = auto()
    DISORGANISED = auto()
    PAUSE = auto()
    VENTRICULAR_RUN = auto()


class Episode(NamedTuple):
    """A span of a record, in seconds."""

    start_s: float
    stop_s: float
    kind: Kind
    n_beats: int = 0


def too_fast(output: NetworkOutput) -> Bools:
    """Return the steps in which the heart beats faster than a human's can."""
    probability = output.states[SignalState.TOO_FAST]
    if probability.max() > 0.5:
        probability = filters.running_median(probability, TOO_FAST_REACH)
    return np.asarray(probability > 0.5)


def are_beats(ecg: PreprocessedEcg, output: NetworkOutput, times_s: Floats) -> Bools:
    """Return which of the delineation network's beats are real."""
    absent = output.states[SignalState.STANDSTILL :].sum(axis=0)
    if absent.max() <= 0.5:
        return np.ones(len(times_s), bool)
    still = output.states[SignalState.STANDSTILL]
    steps = np.minimum(times_s / output.step_s, len(absent) - 1).astype(np.int64)
    lost = _lost_steps(np.where(_in_gap(ecg, output), np.nan, absent), still)
    real = ~(lost | too_fast(output))[steps]
    # A standstill is not smoothed, because one escape beat interrupts it.
    doubtful = real & ((absent > 0.5) & (still > absent / 2))[steps]
    lone = real & ~doubtful & (filters.running_median(absent, LONE_REACH) > 0.5)[steps]
    real &= ~doubtful & ~lone
    sizes = _relative_sizes(ecg, times_s, doubtful | lone, real)
    return np.asarray(real | (doubtful & (sizes > FULL_SIZE)) | (lone & ~(sizes < LEAST_SIZE)))


def _in_gap(ecg: PreprocessedEcg, output: NetworkOutput) -> Bools:
    return ecg.in_gap((np.arange(output.states.shape[1]) + 0.5) * output.step_s)


def _near(steps: Bools, reach: int) -> Bools:
    return np.asarray(filters.correlate(1.0 * steps, np.ones(2 * reach + 1)) > 0)


def _lost_steps(absent: Floats, still: Floats) -> Bools:
    """Decide from the probabilities of no beats, which is NaN in a gap, and of a standstill."""
    probability = absent - still
    lost = filters.running_median(probability, LOST_REACH) > 0.5
    sure = lost & (filters.running_median(absent, LOST_REACH) > SURE_LOST)
    lost &= _near(sure, SURE_LOST_REACH)
    for start, stop in filters.runs(~lost).tolist():
        if stop - start < min(SHORTEST_READABLE, len(lost)):
            lost[start:stop] = filters.median(probability[start:stop]) > DOUBTFUL
    return lost


def _relative_sizes(ecg: PreprocessedEcg, times_s: Floats, wanted: Bools, real: Bools) -> Floats:
    """Return the size of each `wanted` complex over that of the `real` beats around it, or NaN."""
    shares = np.full(len(times_s), np.nan)
    if wanted.any():
        half = round(QRS_HALF_S * ecg.rate)
        starts = np.rint(times_s * ecg.rate).astype(np.int64) - half
        complexes = filters.windows(ecg.resampled, starts, 2 * half)
        heights = np.ptp(filters.smooth(complexes, SPIKE_S * ecg.rate), axis=2)
        sizes = np.linalg.norm(heights, axis=0)
        near = real & (np.abs(times_s[wanted, None] - times_s) < LONGEST_PAUSE_S)
        shares[wanted] = sizes[wanted] / (filters.median(np.where(near, sizes, np.nan)) + 1e-300)
    return shares


def lost_time(
    ecg: PreprocessedEcg, output: NetworkOutput, beats_s: Floats, *, given: bool = False
) -> list[Episode]:
    """Return a chunk's unreadable and disorganised episodes, in order of time.

    They are its gaps, and the silences between `beats_s` that are no pauses. If the user has
    `given` the beats, a silence in which the network sees others is a pause too.
    """
    gaps = [Episode(start, stop, Kind.UNREADABLE) for start, stop in ecg.gaps()[1:-1].tolist()]
    edges = np.concatenate([[0], beats_s, [ecg.duration]])
    silences = np.flatnonzero(edges[1:] - edges[:-1] >= SHORTEST_LOST_S * bool(len(beats_s)))
    if not len(silences):
        return gaps
    states = np.where(_in_gap(ecg, output), np.nan, output.states)
    if given:
        states[SignalState.STANDSTILL] = (
            1 - states[SignalState.UNREADABLE] - states[SignalState.DISORGANISED]
        )
        states[SignalState.TOO_FAST] = 0
    found: list[Episode] = []
    for at in silences.tolist():
        start_s = edges[at] + (AFTER_BEAT_S if at > 0 else 0)
        stop_s = edges[at + 1] - (BEFORE_BEAT_S if at < len(beats_s) else 0)
        found += _lost_in_silence(states, output.step_s, start_s, stop_s)
    return _overlaid(found, gaps)


def _lost_in_silence(
    states: Floats, step_s: float, start_s: float, stop_s: float
) -> Iterator[Episode]:
    """Cut a silence where it turns disorganised, and yield the parts that are no standstill."""
    first = int(start_s / step_s)
    own = states[:, first : int(np.ceil(stop_s / step_s))]
    waves, still = own[SignalState.DISORGANISED], own[SignalState.STANDSTILL]
    unrivalled = filters.running_median(1 - still - own[SignalState.UNREADABLE], DISORGANISED_REACH)
    sure = (unrivalled > SURE_DISORGANISED) & (waves > 0.5)
    disorganised = filters.running_median(waves - still, DISORGANISED_REACH) > 0
    likely = filters.running_median(waves, SURE_DISORGANISED_REACH) > LIKELY_DISORGANISED
    disorganised &= likely | _near(sure, SURE_DISORGANISED_REACH)
    for low, high in filters.runs(disorganised).tolist():
        disorganised[low:high] = high - low >= min(SHORTEST_DISORGANISED, states.shape[1] - 1)
    cuts = [0, *(1 + np.flatnonzero(np.diff(disorganised))).tolist(), len(disorganised)]
    for low, high in itertools.pairwise(cuts):
        span = max((first + low) * step_s, start_s), min((first + high) * step_s, stop_s)
        if disorganised[low]:
            yield Episode(*span, Kind.DISORGANISED)
        elif _is_unreadable(own[:, low:high], span[1] - span[0], step_s):
            yield Episode(*span, Kind.UNREADABLE)


def _is_unreadable(states: Floats, duration_s: float, step_s: float) -> bool:
    """Judge a part of a silence by the (states, steps) of the time in which it has data."""
    known = states[:, ~np.isnan(states[0])]
    if not known.size:
        return False
    mean = known.mean(axis=1)
    still, lost = mean[SignalState.STANDSTILL], mean[SignalState.UNREADABLE :].sum()
    with_data_s = duration_s - step_s * (states.shape[1] - known.shape[1])
    if with_data_s < PAUSE_S - AFTER_BEAT_S - BEFORE_BEAT_S:
        return bool(lost > 0.5)
    return bool(duration_s > LONGEST_PAUSE_S or still < max(lost, LEAST_PROBABILITY))


def _overlaid(episodes: list[Episode], gaps: list[Episode]) -> list[Episode]:
    """Lay the gaps over the episodes, and join the neighbours that are of one kind."""
    if not gaps:
        return episodes
    edges = np.unique([each[:2] for each in episodes + gaps])
    kinds: list[Kind | None] = [None] * (len(edges) - 1)
    for each in episodes + gaps:
        first, last = np.searchsorted(edges, each[:2]).tolist()
        kinds[first:last] = [each.kind] * (last - first)
    joined, first = [], 0
    for kind, run in itertools.groupby(kinds):
        last = first + len(list(run))
        if kind:
            joined.append(Episode(float(edges[first]), float(edges[last]), kind))
        first = last
    return joined
