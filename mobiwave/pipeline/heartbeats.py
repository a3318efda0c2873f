"""Find the beats of a source chunk by chunk, for `ecg-waves` and for fits beat by beat."""

from collections.abc import Iterator

import numpy as np

from mobiwave.core.arrays import Bools, Floats
from mobiwave.core.ecg import chunks
from mobiwave.core.ecg.analysis import DelineatedBlock
from mobiwave.core.ecg.beats import QRS_MARKS, Options
from mobiwave.core.ecg.chunks import Chunk
from mobiwave.core.ecg.episodes import Episode, Kind, too_fast
from mobiwave.core.ecg.preprocess import PreprocessedEcg
from mobiwave.errors import InputError, warn
from mobiwave.io import annotations
from mobiwave.io.leads import STANDARD_LEADS, standard_lead
from mobiwave.io.records import Source
from mobiwave.settings.declared import Settings

RATES_HZ = 50, 50_000
TESTED_FROM_HZ = 100
MAX_LEADS = 256
SHORTEST_S = 0.3
SAME_BEAT_S = 0.1
"""Given beats that are closer than this are one beat, marked in several leads."""
TOO_FAST = (
    "the signal repeats too fast for a human heart; "
    "for a small animal give --time-scale, such as 8 for a mouse"
)
SMALL_HEART = (
    "the heart is fast and its QRS shorter than an adult's, so beats and intervals may be wrong; "
    "give --time-scale, such as 1.5 for a newborn or an infant and 3 for a rabbit"
)
FAST_RR_S, SHORTEST_QRS_S = 0.52, 0.068
"""Beats this fast and this narrow are not an adult's. The network draws a newborn's QRS of 50 ms
as 64, and no training record's at such a rate as less than 69."""
DERIVED_LEADS = {"III", "aVR", "aVL", "aVF"}
UPRIGHT_LEADS = {"I", "II", "V5", "V6"}
POLARITIES = {"aVR": -1.0, "V1": 0.0}


def independent_leads(labels: tuple[str, ...]) -> Bools:
    """Return the leads that cannot be derived from the others.

    The other limb leads follow from I and II. Leads beyond the standard twelve add nothing to
    those.
    """
    leads = [standard_lead(label) for label in labels]
    basic = set(STANDARD_LEADS) - DERIVED_LEADS
    if basic <= set(leads):
        return np.array([lead in basic for lead in leads])
    return np.array([lead not in DERIVED_LEADS or not {"I", "II"} <= set(leads) for lead in leads])


class BeatFinder:
    """Finds and delineates the beats of a source, chunk by chunk."""

    def __init__(self, source: Source, settings: Settings, classified: bool = True) -> None:
        self.fs = _checked_rate(source, settings.time_scale)
        self.chunks = chunks.plan(source.n_samples, self.fs / settings.time_scale)
        leads = [standard_lead(label) for label in source.channels]
        self.options = Options(
            independent=independent_leads(source.channels),
            upright=np.array([lead in UPRIGHT_LEADS for lead in leads]),
            polarity=np.array([POLARITIES.get(lead or "", 1.0) for lead in leads]),
            weights=settings.weights or "variance",
            penalty=settings.penalty,
            per_lead=settings.per_channel,
            classified=classified,
        )
        self.alive = np.zeros(len(source.channels), bool)
        """The leads that have data in the chunks read so far."""
        self.lost: list[Episode] = []
        """The unreadable and disorganised time in those chunks, from the source's first sample."""
        self._source = source
        self._time_scale = settings.time_scale
        self._given_s = self._given_beats(settings)
        self._has_beats = False
        self._too_fast = False

    @property
    def fault(self) -> str | None:
        """Why the chunks read so far have no beat, if they have none."""
        if self._has_beats:
            return None
        if not self.alive.any():
            return "no beats found: every sample is missing, or the signal is flat"
        if self._too_fast:
            return f"no beats found: {TOO_FAST}"
        if self.is_disorganised:
            return "no beats found: the signal is disorganised, with waves but no separate beats"
        cause = "nothing stands out from the noise as a QRS complex does"
        return f"no beats found: {cause}; an electrode may be off, or the heart at a standstill"

    @property
    def is_disorganised(self) -> bool:
        """Whether any time in the chunks read so far is."""
        return any(episode.kind == Kind.DISORGANISED for episode in self.lost)

    def blocks(self, index: int) -> Iterator[DelineatedBlock]:
        """Yield the delineated blocks of a chunk."""
        chunk, time_scale = self.chunks[index], self._time_scale
        samples = self._source.read(chunk.first, chunk.last)
        ecg, output = chunks.preprocess_and_run(
            samples, self.fs / time_scale, time_scale, self.options.independent
        )
        given = None
        if self._given_s is not None:
            given = (self._given_s - chunk.first / self.fs) * time_scale
        found = chunks.detected(ecg, output, given)
        self._note_lost(found.lost, chunk)
        if not self._note_alive(ecg, chunk):
            return
        if given is None and too_fast(output).any():
            self._too_fast = True
            if len(self.chunks) > 1 or found.rhythm is not None:
                warn(f"left out where {TOO_FAST}")
        for delineated in chunks.blocks(ecg, found, chunk, self.options):
            self._has_beats = True
            if _is_small_heart(delineated):
                warn(SMALL_HEART)
            yield delineated

    def _given_beats(self, settings: Settings) -> Floats | None:
        """Return the beats' times from the start of the source, if the user has given them."""
        times = annotations.given_beats(self._source, settings.qrs)
        if times is None:
            return None
        return times[np.diff(times, prepend=-np.inf) > SAME_BEAT_S / self._time_scale]

    def _note_lost(self, episodes: list[Episode], chunk: Chunk) -> None:
        """Keep what lies in the chunk itself, in whole samples, so that chunks join exactly."""
        for episode in episodes:
            samples = chunk.first + np.rint(np.multiply(episode[:2], self.fs / self._time_scale))
            start, stop = samples.clip(chunk.start, chunk.stop).tolist()
            if stop > start:
                self.lost.append(Episode(start / self.fs, stop / self.fs, episode.kind))

    def _note_alive(self, ecg: PreprocessedEcg, chunk: Chunk) -> bool:
        """Warn of the leads that have no data in the chunk, and return whether any has data."""
        alive = np.ones(len(ecg.raw), bool)
        if ecg.missing is not None:
            own = ecg.raw[:, chunk.start - chunk.first : chunk.stop - chunk.first]
            alive &= ~np.isnan(own).all(axis=1)
        self.alive |= alive
        if alive.any() and not alive.all():
            dead = ", ".join(np.array(self._source.channels)[~alive])
            where = "" if len(self.chunks) == 1 else " where it is so"
            warn(f"{dead}: flat or missing, and left out{where}")
        return bool(alive.any())


def _is_small_heart(delineated: DelineatedBlock) -> bool:
    rhythm = delineated.block.rhythm
    onsets, offsets = rhythm.spans[:, QRS_MARKS].T
    return bool(
        rhythm.median_rr.mean() < FAST_RR_S and np.median(offsets - onsets) < SHORTEST_QRS_S
    )


def _checked_rate(source: Source, time_scale: float) -> float:
    fs = source.fs
    if fs is None:
        raise InputError("finding beats needs the sampling rate; give it with --fs")
    if source.times is not None:
        raise InputError("finding beats needs evenly spaced samples, and the times are uneven")
    lowest, highest = (hz * time_scale for hz in RATES_HZ)
    scaled = "" if time_scale == 1 else f" at --time-scale {time_scale:g}"
    if not lowest <= fs <= highest:
        raise InputError(
            f"finding beats{scaled} needs a rate of {lowest:g} to {highest:,.0f} Hz, not {fs:g}"
        )
    if len(source.channels) > MAX_LEADS:
        raise InputError(f"{len(source.channels)} leads are over the limit of {MAX_LEADS}")
    if source.n_samples < SHORTEST_S * fs / time_scale:
        raise InputError(f"no beats found: {source.n_samples / fs:g} s is too short to hold one")
    if fs < TESTED_FROM_HZ * time_scale:
        warn(f"at {fs:g} Hz{scaled} the QRS is too coarsely sampled for its waves to be accurate")
    return fs
