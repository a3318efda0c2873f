"""Cut a long record into chunks, detect a chunk's beats, and delineate them block by block."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import Bools, Floats
from mobiwave.core.ecg import detect, episodes, network, tachycardia
from mobiwave.core.ecg.analysis import DelineatedBlock
from mobiwave.core.ecg.beats import Options
from mobiwave.core.ecg.block import Block
from mobiwave.core.ecg.episodes import Episode
from mobiwave.core.ecg.network import NetworkOutput, Output
from mobiwave.core.ecg.preprocess import PreprocessedEcg, block_samples, preprocess
from mobiwave.core.ecg.rhythm import LONGEST_RR_S, Rhythm

CHUNK_BLOCKS, CONTEXT_BLOCKS = 20, 2
"""A chunk is 10 minutes long. It is read with 1 minute of context on either side, which is more
than any step looks at."""
NEIGHBOURS = 3
"""A block includes this many beats of each neighbour, for the baseline and windows at its ends."""
NARROW_QRS_S = 0.04
"""If a QRS extends less than this from a detected spike, the spike is the QRS itself."""


class Chunk(NamedTuple):
    """Sample indices in the record: [first, last) is read, and [start, stop) is analysed."""

    first: int
    start: int
    stop: int
    last: int


def plan(n_samples: int, fs: float) -> list[Chunk]:
    """Cut a record into chunks."""
    block = block_samples(fs)
    size, context = CHUNK_BLOCKS * block, CONTEXT_BLOCKS * block
    return [
        Chunk(
            first=max(start - context, 0),
            start=start,
            stop=min(start + size, n_samples),
            last=min(start + size + context, n_samples),
        )
        for start in range(0, n_samples, size)
    ]


def preprocess_and_run(
    x: Floats, fs: float, time_scale: float, independent: Bools
) -> tuple[PreprocessedEcg, NetworkOutput]:
    """Preprocess a chunk and run the network on it.

    The QRS complexes of a very fast heart are as narrow as pacing spikes, and must not be removed.
    So where spikes are frequent, the network first sees the signal with them.
    """
    ecg = preprocess(x, fs, time_scale)
    if len(ecg.spikes) > ecg.duration / LONGEST_RR_S:
        with_spikes = preprocess(x, fs, time_scale, keep_spikes=True)
        output = network.run(with_spikes, independent)
        beside = output.at(Output.QRS, ecg.spikes[:, None] + [-NARROW_QRS_S, NARROW_QRS_S])
        is_complex = (output.at(Output.BEAT, ecg.spikes) > 0.5) & (beside.max(axis=1) < 0.5)
        if episodes.too_fast(output).mean() > 0.5 or is_complex.mean() > 0.5:
            return with_spikes, output
    return ecg, network.run(ecg, independent)


class Detected(NamedTuple):
    """What was found in a chunk. Times are in its scaled seconds."""

    output: NetworkOutput
    rhythm: Rhythm | None
    """None if it has no beat."""
    lost: list[Episode]


def detected(ecg: PreprocessedEcg, output: NetworkOutput, given: Floats | None = None) -> Detected:
    """Find a chunk's beats and its lost time. `given` holds the user's beats, which all stay."""
    if given is None:
        middles = detect.beat_times(ecg, output)
        if (completed := tachycardia.with_missed_beats(ecg, output, middles)) is not output:
            output, middles = completed, detect.beat_times(ecg, completed)
        middles = middles[episodes.are_beats(ecg, output, middles)]
        good_leads = np.array(
            [network.select_good_leads(each) for each in output.lead_quality], float
        )
        in_block = (middles * ecg.fs // block_samples(ecg.fs)).astype(np.int64)
        times = detect.qrs_times(ecg, middles, good_leads.take(in_block, 0, mode="clip"))
    else:
        times = middles = given[(given >= 0) & (given < ecg.duration)]
    lost = episodes.lost_time(ecg, output, times, given=given is not None)
    if not len(times):
        return Detected(output, None, lost)
    breaks = np.array([(-np.inf, 0), *(each[:2] for each in lost), (ecg.duration, np.inf)])
    return Detected(output, Rhythm.of(times, detect.describe(output, middles), breaks), lost)


def blocks(
    ecg: PreprocessedEcg, found: Detected, chunk: Chunk, options: Options
) -> Iterator[DelineatedBlock]:
    """Delineate a chunk's beats."""
    output, rhythm, size = found.output, found.rhythm, block_samples(ecg.fs)
    if rhythm is None:
        return
    p_spans = detect.clear_p_waves(output) if options.classified else np.empty((0, 2))
    samples = rhythm.times * ecg.fs
    for start in range(chunk.start - chunk.first, chunk.stop - chunk.first, size):
        stop = min(start + size, chunk.stop - chunk.first)
        # A short last block includes earlier beats, so that its templates are as good as any.
        early, low, high = np.searchsorted(samples, [stop - size, start, stop]).tolist()
        if high > low:
            first = max(0, min(early, low - NEIGHBOURS))
            lead_quality = output.lead_quality[start // size]
            block = Block.of(ecg, rhythm[first : high + NEIGHBOURS], lead_quality)
            yield DelineatedBlock.of(ecg, block, slice(low - first, high - first), p_spans, options)
