"""Find the beats of a source's pieces, for `ecg-waves` and for fits beat by beat."""

from collections.abc import Iterator

import numpy as np

from mobiwave.core.arrays import Bools, Floats
from mobiwave.core.ecg import analysis, detect, strip
from mobiwave.core.ecg.analysis import Marked
from mobiwave.core.ecg.options import Options
from mobiwave.core.ecg.stretch import Rhythm
from mobiwave.errors import InputError, warn
from mobiwave.io import annotations
from mobiwave.io.leads import STANDARD_LEADS, standard_lead
from mobiwave.io.records import Source
from mobiwave.settings.declared import Settings

RATES_HZ = 50, 50_000
TESTED_FROM_HZ = 100
MAX_LEADS = 256
SHORTEST_S = 0.3
DERIVED_LEADS = {"III", "aVR", "aVL", "aVF"}
UPRIGHT_LEADS = {"I", "II", "V5", "V6"}


def independent_leads(labels: tuple[str, ...]) -> Bools:
    """The other limb leads follow from I and II. A 12-lead ECG needs no further leads either."""
    leads = [standard_lead(label) for label in labels]
    basic = set(STANDARD_LEADS) - DERIVED_LEADS
    if basic <= set(leads):
        return np.array([lead in basic for lead in leads])
    return np.array([lead not in DERIVED_LEADS or not {"I", "II"} <= set(leads) for lead in leads])


def annotation_file(source: Source, settings: Settings) -> str | None:
    if settings.qrs and source.stem is None:
        raise InputError("beats from an annotation file need a record that is given by its path")
    return f"{source.stem}.{settings.qrs}" if settings.qrs else None


class Heartbeats:
    """The ECG of a source, piece by piece. `fault` says why the pieces read so far have no beat."""

    def __init__(self, source: Source, settings: Settings) -> None:
        self.fs = _checked_rate(source)
        self.pieces = analysis.pieces(source.n_samples, self.fs)
        weights = settings.weights or "variance"
        self.options = Options(
            independent=independent_leads(source.channels),
            upright=np.array([standard_lead(label) in UPRIGHT_LEADS for label in source.channels]),
            weights=weights,
            penalty=settings.penalty,
            per_lead=settings.per_channel,
        )
        self.alive = np.zeros(len(source.channels), bool)
        self.fault: str | None = "no beats found: every sample is missing, or the signal is flat"
        self._source = source
        self._given: Floats | None = None
        if path := annotation_file(source, settings):
            times = annotations.read_beats(path, source.frame_rate or self.fs) - source.start_s
            self._given = times[np.diff(times, prepend=-np.inf) > detect.REFRACTORY_S / 2]

    def stretches(self, index: int) -> Iterator[Marked]:
        piece, fs = self.pieces[index], self.fs
        ready = strip.prepare(self._source.read(piece.first, piece.last), fs)
        alive = np.ones(len(ready.raw), bool)
        if ready.holes is not None:
            own = ready.raw[:, piece.start - piece.first : piece.stop - piece.first]
            alive &= ~np.isnan(own).all(axis=1)
        self.alive |= alive
        if not alive.any():
            return
        if dead := [
            label for label, ok in zip(self._source.channels, alive, strict=True) if not ok
        ]:
            where = "" if len(self.pieces) == 1 else " where it is so"
            warn(f"{', '.join(dead)}: flat or missing, and left out{where}")
        given = None if self._given is None else self._given - piece.first / fs
        self.fault = self.fault and "no beats found: nothing in the signal looks like a QRS complex"
        for marked in analysis.stretches(ready, piece, self.options, given):
            if given is not None or _is_credible(marked.stretch.rhythm):
                self.fault = None
            self.fault = (
                self.fault and "no beats found: the peaks stand out no more than noise does"
            )
            yield marked

    epochs = stretches


def _is_credible(rhythm: Rhythm) -> bool:
    """Whether any beat stands out from noise, and is more than a ripple at an end of the data."""
    inside = np.minimum(rhythm.times - rhythm.first, rhythm.last - rhythm.times) > SHORTEST_S / 2
    return bool(np.any(inside & ~detect.in_noise(rhythm.contrast)))


def _checked_rate(source: Source) -> float:
    fs = source.fs
    if fs is None:
        raise InputError("finding beats needs the sampling rate; give it with --fs")
    if source.times is not None:
        raise InputError("finding beats needs evenly spaced samples, and the times are uneven")
    if not RATES_HZ[0] <= fs <= RATES_HZ[1]:
        raise InputError(
            f"finding beats needs a rate of {RATES_HZ[0]} to {RATES_HZ[1]:,} Hz, not {fs:g}"
        )
    if len(source.channels) > MAX_LEADS:
        raise InputError(f"{len(source.channels)} leads are over the limit of {MAX_LEADS}")
    if source.n_samples < SHORTEST_S * fs:
        raise InputError(f"no beats found: {source.n_samples / fs:g} s is too short to hold one")
    if fs < TESTED_FROM_HZ:
        warn(f"at {fs:g} Hz the QRS is too coarsely sampled for its waves to be accurate")
    return fs
