"""A long record is read a chunk at a time, and its beats are marked a stretch at a time."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import Bools, Floats
from mobiwave.core.ecg import detect, reading
from mobiwave.core.ecg.analysis import Marked
from mobiwave.core.ecg.network import Output
from mobiwave.core.ecg.options import Options
from mobiwave.core.ecg.reading import Reading
from mobiwave.core.ecg.rhythm import LONGEST_RR_S, Rhythm
from mobiwave.core.ecg.stretch import Stretch
from mobiwave.core.ecg.strip import STRETCH_BLOCKS, Strip, block_of, prepare

CHUNK_STRETCHES, CONTEXT_STRETCHES = 20, 2
"""A chunk is 10 minutes long, with more on either side than any step looks at."""
NEIGHBOURS = 3
"""A stretch borrows so many beats on either side, for the baseline and windows at its ends."""
NARROW_QRS_S = 0.04
"""A complex that extends less than this from a spike is nothing but that spike."""
TOO_FAST = 0.3
"""A heart is too fast to be counted if the network says so of this share of the time."""
PLAINLY_HUMAN, HUMAN_SHARE = 1e-3, 0.1
"""Noise can seem too fast as well. It must not cost the beats of this share of the time in which
that probability is so low."""


class Chunk(NamedTuple):
    """Samples of a record: those to read, and those whose beats belong to the chunk."""

    first: int
    start: int
    stop: int
    last: int


def plan(n_samples: int, fs: float) -> list[Chunk]:
    stretch = STRETCH_BLOCKS * block_of(fs)
    size, context = CHUNK_STRETCHES * stretch, CONTEXT_STRETCHES * stretch
    return [
        Chunk(
            first=max(start - context, 0),
            start=start,
            stop=min(start + size, n_samples),
            last=min(start + size + context, n_samples),
        )
        for start in range(0, n_samples, size)
    ]


def prepare_and_read(
    x: Floats, fs: float, time_scale: float, independent: Bools
) -> tuple[Strip, Reading]:
    """The complexes of a very fast heart are as narrow as pacing spikes, and have to stay in."""
    strip = prepare(x, fs, time_scale)
    if len(strip.spikes) > strip.duration / LONGEST_RR_S:
        whole = prepare(x, fs, time_scale, keep_spikes=True)
        read = reading.read(whole, independent)
        beside = read.at(Output.QRS, strip.spikes[:, None] + [-NARROW_QRS_S, NARROW_QRS_S])
        is_complex = (read.at(Output.BEAT, strip.spikes) > 0.5) & (beside.max(axis=1) < 0.5)
        if is_too_fast(read) or is_complex.mean() > 0.5:
            return whole, read
    return strip, reading.read(strip, independent)


def is_too_fast(read: Reading) -> bool:
    """Whether the heart beats faster than a human's can, so that its beats cannot be counted."""
    has_data = read.log_odds[Output.BEAT] != reading.NOTHING
    too_fast = read.probabilities[Output.TOO_FAST, has_data]
    if too_fast.sum() <= TOO_FAST * len(too_fast):
        return False
    return bool(np.mean(too_fast < PLAINLY_HUMAN) < HUMAN_SHARE)


def stretches(
    strip: Strip, read: Reading, chunk: Chunk, options: Options, given: Floats | None = None
) -> Iterator[Marked]:
    """Mark the beats of a chunk. `given` holds their times on the strip, if they are known."""
    size = STRETCH_BLOCKS * block_of(strip.fs)
    if given is None:
        middles = detect.beat_times(strip, read)
        believed = np.array([reading.believed(each) for each in read.belief], float)
        in_stretch = (middles * strip.fs // size).astype(np.int64)
        times = detect.marked_times(strip, middles, believed.take(in_stretch, 0, mode="clip"))
    else:
        times = middles = given[(given >= 0) & (given < strip.duration)]
    if not len(times):
        return
    rhythm = Rhythm.of(times, detect.describe(read, middles), strip.gaps())
    p_spans = detect.plain_p_waves(read)
    samples = times * strip.fs
    for start in range(chunk.start - chunk.first, chunk.stop - chunk.first, size):
        stop = min(start + size, chunk.stop - chunk.first)
        # A short last stretch borrows beats, so that its templates are as good as the others'.
        early, low, high = np.searchsorted(samples, [stop - size, start, stop]).tolist()
        if high > low:
            first = max(0, min(early, low - NEIGHBOURS))
            belief = read.belief[start // size]
            stretch = Stretch.of(strip, rhythm[first : high + NEIGHBOURS], belief)
            yield Marked.of(strip, stretch, slice(low - first, high - first), p_spans, options)
