"""From the samples of an ECG to its beats: the order of the steps, and the plan of the pieces."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import Bools, Floats
from mobiwave.core.ecg import delineate, detect, waves, windows
from mobiwave.core.ecg.baseline import Baseline
from mobiwave.core.ecg.beats import MARKS_OF_LABEL, OFFSET, ONSET, PEAK, Beats, Flag, Windows
from mobiwave.core.ecg.delineate import Delineation
from mobiwave.core.ecg.morphology import Morphologies, classify
from mobiwave.core.ecg.options import Options
from mobiwave.core.ecg.stretch import Rhythm, Stretch
from mobiwave.core.ecg.strip import Strip, block_of
from mobiwave.core.ecg.template import Template

STRETCH_BLOCKS = 60
"""Beats share templates for about 30 s, so that the templates follow a changing ECG."""
PIECE_BLOCKS, CONTEXT_BLOCKS = 20 * STRETCH_BLOCKS, 100
"""A long record is read 10 minutes at a time, with more on either side than any rule looks at."""
NEIGHBOURS = 3
"""A stretch borrows so many beats on either side, for the baseline and windows at its ends."""
NOISE_FLOOR = 0.02
"""No lead is weighted as if its noise were below this share of its signal."""
POOR_FIT = 0.6
"""A beat whose waves explain less than this is flagged as noisy."""


class Piece(NamedTuple):
    """Samples of a record: those to read, and those whose beats belong to the piece."""

    first: int
    start: int
    stop: int
    last: int


def pieces(n: int, fs: float) -> list[Piece]:
    size, context = PIECE_BLOCKS * block_of(fs), CONTEXT_BLOCKS * block_of(fs)
    return [
        Piece(max(start - context, 0), start, min(start + size, n), min(start + size + context, n))
        for start in range(0, n, size)
    ]


def lead_weights(typical: Template, options: Options) -> Floats:
    """What to multiply each lead by before the poles are fitted."""
    spread = typical.shape.std(axis=1)
    if isinstance(options.weights, str):
        size = {"equal": 1.0, "variance": spread, "noise": typical.noise + NOISE_FLOOR * spread}
        weights = (spread > 0) / (size[options.weights] + 1e-300)
        preferred = weights * options.independent
    else:
        preferred = weights = np.sqrt(options.weights)
    return np.asarray(next((each for each in (preferred, weights) if each.any()), spread + 1))


@dataclass(frozen=True)
class Marked:
    """A stretch whose waves have been found, but not yet fitted beat by beat."""

    strip: Strip
    stretch: Stretch
    morphologies: Morphologies
    baseline: Baseline
    delineation: Delineation
    weights: Floats
    own: slice
    """The beats that are not borrowed."""

    @classmethod
    def of(cls, strip: Strip, rhythm: Rhythm, own: slice, options: Options) -> "Marked":
        stretch = Stretch.of(strip, rhythm)
        found = classify(stretch)
        limits = delineate.qrs_limits(stretch, found)
        baseline = Baseline(stretch, found.anchors + limits[:, 0], stretch.holes_of(strip))
        corrected = stretch.work - baseline.at(np.arange(float(stretch.work.shape[1])))
        delineator = delineate.Delineator(stretch, found, corrected, limits)
        weights = lead_weights(delineator.templates[0], options)
        marks = delineator.run(weights, options)
        return cls(strip, stretch, found, baseline, marks, weights, own)

    @property
    def noisy_leads(self) -> Bools:
        """(leads,): the leads that have data but show no ECG, and so take no part in the marks."""
        return np.zeros(len(self.weights), bool)

    @cached_property
    def all_windows(self) -> Windows:
        marks = self.stretch.time(self.delineation.marks)
        return windows.cut(self.strip, self.stretch, self.morphologies, marks)

    @cached_property
    def windows(self) -> Windows:
        return Windows(*(values[self.own] for values in vars(self.all_windows).values()))

    @cached_property
    def leads(self) -> waves.Leads:
        """The baseline-corrected samples of the stretch, at the record's own rate."""
        strip, stretch = self.strip, self.stretch
        cut = self.all_windows
        start = min(int(stretch.offset / stretch.rate * strip.fs), int(cut.start.min()))
        stop = int((stretch.offset + stretch.work.shape[1]) / stretch.rate * strip.fs)
        stop = min(max(stop, int((cut.start + cut.size).max())), strip.raw.shape[1])
        level = self.baseline.at(stretch.place(np.arange(start, stop) / strip.fs))
        clean = strip.clean[:, start:stop] - level
        raw = clean if strip.raw is strip.clean else strip.raw[:, start:stop] - level
        return waves.Leads(start, clean, raw)

    @cached_property
    def present(self) -> Bools:
        """(own beats, leads): whether the lead has data throughout the beat's window."""
        cut = self.windows
        if self.strip.holes is None:
            return np.ones((len(cut.qrs), len(self.strip.raw)), bool)
        spans = zip(cut.start, cut.start + cut.size, strict=True)
        whole = np.array([~np.isnan(self.strip.raw[:, a:b]).any(axis=1) for a, b in spans])
        return np.asarray(whole & (self.stretch.present[self.own] > 0))

    def _measurable(self) -> tuple[Floats, Floats]:
        """The marks in seconds and the centres in samples, less the waves that the data cut off."""
        stretch, fs, own = self.stretch, self.strip.fs, self.own
        marks = stretch.time(self.delineation.marks[own])
        marks[~self.present] = np.nan
        early = marks[..., ONSET] < stretch.rhythm.first[own, None, None]
        late = marks[..., OFFSET] > stretch.rhythm.last[own, None, None] - 1 / fs
        cut_off = np.logical_or.reduce(early | late, axis=1)
        marks.transpose(0, 2, 1, 3)[cut_off] = np.nan
        centres = stretch.time(self.delineation.centres[own]) * fs
        centres[cut_off[:, MARKS_OF_LABEL]] = np.nan
        return marks, centres

    def fit(self, options: Options) -> Beats:
        fs, cut, (marks, centres) = self.strip.fs, self.windows, self._measurable()
        widths, fits = self.delineation.widths[self.own] * (fs / self.stretch.rate), []
        for leads in _lead_groups(len(self.weights), options.per_lead):
            fitter = waves.BeatFitter(
                self.leads.only(leads), cut, self.weights[leads], options.penalty
            )
            fits.append(fitter.fit(self.present[:, leads], centres, widths, fs))
        fitted = waves.Fitted(*(np.concatenate(each, axis=1) for each in zip(*fits, strict=True)))
        counted = ~np.isnan(fitted.M) & (self.weights > 0)
        with np.errstate(invalid="ignore"):
            share = counted / counted.sum(axis=1, keepdims=True)
        r2, clean_r2 = np.vecdot(np.nansum([fitted.shares, fitted.clean_shares], axis=-1), share)
        lacking = (self.present.any(axis=0) & ~self.present).any(axis=1)
        flags = cut.flags | Flag.NOISY * (clean_r2 < POOR_FIT) | Flag.MISSING * lacking
        amplitudes = _values_at(self.leads, marks[..., PEAK] * fs)
        stored = {name: v for name, v in fitted._asdict().items() if name != "clean_shares"}
        return Beats(
            cut.qrs,
            cut.rr,
            cut.start,
            cut.size,
            flags,
            marks,
            amplitudes,
            r2,
            **stored,
            blocked_p=np.zeros(len(r2), np.int64),
            blocked_marks=np.empty((0, len(self.weights), 3)),
        )


def _lead_groups(leads: int, apart: bool) -> list[slice]:
    return [slice(lead, lead + 1) for lead in range(leads)] if apart else [slice(None)]


def _values_at(leads: waves.Leads, places: Floats) -> Floats:
    """Each lead's nearest sample at (beats, leads, waves) places."""
    absent, (count, size) = np.isnan(places), leads.raw.shape
    index = np.rint(np.where(absent, 0, places - leads.offset)).astype(np.int64)
    values = leads.raw[np.arange(count)[:, None], np.maximum(np.minimum(index, size - 1), 0)]
    return np.where(absent, np.nan, values)


def stretches(
    strip: Strip, piece: Piece, options: Options, given: Floats | None = None
) -> Iterator[Marked]:
    """Find and mark the beats of a piece, a stretch at a time.

    Times count from the start of the strip. `given` holds the times of the beats, if known.
    """
    fs = strip.fs
    found = detect.detect(strip) if given is None else detect.at_given(strip, given)
    rhythm = Rhythm.of(*found, strip.gaps())
    samples, size = rhythm.times * fs + piece.first, STRETCH_BLOCKS * block_of(fs)
    for start in range(piece.start, piece.stop, size):
        stop = min(start + size, piece.stop)
        # A short last stretch borrows beats, so that its templates are as good as the others'.
        early, low, high = np.searchsorted(samples, [stop - size, start, stop]).tolist()
        if high > low:
            first = max(0, min(early, low - NEIGHBOURS))
            beats = rhythm[first : high + NEIGHBOURS]
            yield Marked.of(strip, beats, slice(low - first, high - first), options)
