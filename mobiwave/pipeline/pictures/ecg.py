"""The picture of an ECG, gathered a stretch at a time in bounded memory."""

from dataclasses import replace

import numpy as np
import polars as pl

from mobiwave.core import mobius
from mobiwave.core.arrays import TAU
from mobiwave.core.ecg.analysis import DelineatedBlock
from mobiwave.core.ecg.beats import LABELS, UNTRUSTED, Beats, Flag
from mobiwave.core.models import FmmFit
from mobiwave.io.leads import standard_lead
from mobiwave.pipeline.pictures.fits import PhaseScale, channel_fit
from mobiwave.pipeline.pictures.morphologies import MorphologyTally
from mobiwave.pipeline.pictures.trends import RateSample, trends_of
from mobiwave.pipeline.tables.ecg import Provenance, flag_column
from mobiwave.plots.content import EcgPicture, EnlargedBeat, Tracing, paper_seconds

LONG_S = 60.0
"""A record that is longer gets its trends and the templates of its morphologies."""
_LEAD_IN_S = 2.0
"""If the first beat comes this early, the paper starts with the record and not with the beat."""


class EcgSketch:
    """What is known so far of a record's picture. It can be pickled.

    The paper shows the earliest stretch with the least noise.
    """

    def __init__(self, provenance: Provenance, duration_s: float, time_scale: float = 1) -> None:
        self._provenance = provenance
        self._duration_s = duration_s
        self._time_scale = time_scale
        self._clean_share = -1.0
        self._tracing: Tracing | None = None
        self._beat: EnlargedBeat | None = None
        self._rates = RateSample()
        self._tally = MorphologyTally(provenance, time_scale)

    def add_block(self, delineated: DelineatedBlock, beats: Beats, first_sample: int) -> None:
        """Take in a stretch whose beats' times count from the source's `first_sample`."""
        fs = self._provenance.fs
        zero_s = self._provenance.start_s + first_sample / fs
        is_median = bool(beats.flags[0] & Flag.MEDIAN)
        if self._duration_s * self._time_scale > LONG_S and not is_median:
            self._rates.add(zero_s + beats.qrs, beats.rr)
            self._tally.add(delineated.leads, beats)

        start = int(beats.start[0])
        stop = int((beats.start + beats.size).max())
        if not is_median:
            stop = delineated.leads.offset + delineated.leads.raw.shape[1]
            if first_sample + start < _LEAD_IN_S / self._time_scale * fs:
                start = delineated.leads.offset
        n_line = round(paper_seconds(self._time_scale) * fs)
        stop = min(stop, start + n_line)

        is_shown = beats.start < stop
        is_clean = beats.flags[is_shown] & (Flag.NOISY | Flag.MISSING) == 0
        clean_share = float(is_clean.mean()) * (stop - start) / n_line
        if clean_share <= self._clean_share:
            return
        self._clean_share = clean_share
        offset = delineated.leads.offset
        flags = flag_column(beats.flags[is_shown])
        self._tracing = Tracing(
            labels=tuple(self._provenance.channels),
            units=tuple(self._provenance.units),
            start_s=zero_s + start / fs,
            fs=fs,
            leads=delineated.leads.raw[:, start - offset : stop - offset].astype(np.float32),
            qrs_s=zero_s + beats.qrs[is_shown],
            beat_flags=tuple(flags.names[code] or "" for code in flags.codes),
            marks=zero_s + beats.marks[is_shown],
            time_scale=self._time_scale,
            note="median beat, baseline removed" if is_median else "baseline removed",
        )
        self._beat = _enlarged_beat(delineated, beats, self._provenance, zero_s)

    def extend(self, later: "EcgSketch") -> None:
        """Take in the sketch of the record's next chunk."""
        self._rates.extend(later._rates)
        self._tally.extend(later._tally)
        if later._clean_share > self._clean_share:
            self._clean_share = later._clean_share
            self._tracing = later._tracing
            self._beat = later._beat

    def finish(
        self,
        summary: pl.DataFrame,
        trend: pl.DataFrame | None = None,
        leads: pl.DataFrame | None = None,
    ) -> EcgPicture:
        """The picture, given the record's rows of the tables of these names."""
        tracing = self._tracing
        if tracing and leads is not None:
            flagged = leads.select("channel", "flags").drop_nulls().iter_rows()
            lead_flags = {label: flags.replace(";", ", ") for label, flags in flagged}
            tracing = replace(tracing, lead_flags=lead_flags)
        trends = None
        if trend is not None and len(self._rates.times_s):
            stop_s = self._provenance.start_s + self._duration_s
            trends = trends_of(trend, stop_s, self._rates)
        return EcgPicture(
            title=self._provenance.name,
            summary=summary.row(0, named=True) if len(summary) else {},
            trends=trends,
            gallery=self._tally.gallery(),
            tracing=tracing,
            beat=self._beat,
        )


def _enlarged_beat(
    delineated: DelineatedBlock, beats: Beats, provenance: Provenance, zero_s: float
) -> EnlargedBeat | None:
    """The good beat with the median R², in lead II if that has data."""
    fitted = np.flatnonzero(np.isfinite(beats.r2))
    if not len(fitted):
        return None
    good = fitted[beats.flags[fitted] & UNTRUSTED == 0]
    candidates = good if len(good) else fitted
    beat = candidates[np.argsort(beats.r2[candidates])[len(candidates) // 2]]
    usable = np.flatnonzero(np.isfinite(beats.M[beat])).tolist()
    second = (lead for lead in usable if standard_lead(provenance.channels[lead]) == "II")
    lead = next(second, usable[0])

    present = np.isfinite(beats.A[beat, lead])
    has_own_poles = beats.alpha.shape[1] > 1
    poles = lead if has_own_poles else 0
    model = FmmFit(
        M=beats.M[beat, lead],
        A=beats.A[beat, lead, present],
        alpha=beats.alpha[beat, poles, present],
        beta=beats.beta[beat, lead, present],
        omega=beats.omega[beat, poles, present],
    )
    start, size = int(beats.start[beat]), int(beats.size[beat])
    first = start - delineated.leads.offset
    fit = channel_fit(
        model,
        label=provenance.channels[lead],
        unit=provenance.units[lead],
        names=np.array(LABELS)[present].tolist(),
        samples=delineated.leads.raw[lead, first : first + size].copy(),
        phases=mobius.sample_phases(size),
        scale=PhaseScale(
            zero=zero_s + start / provenance.fs, per_radian=size / provenance.fs / TAU
        ),
    )
    title = "A typical beat" if len(good) else "A flagged beat"
    if beats.flags[beat] & Flag.MEDIAN:
        title = "The median beat"
    return EnlargedBeat(title=title, fit=fit, marks=zero_s + beats.marks[beat, lead])
