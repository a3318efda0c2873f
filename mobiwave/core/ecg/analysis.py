"""The analysis of one block, from its detected beats to their marks and their Möbius waves."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mobiwave.core.arrays import Bools, Floats, Ints
from mobiwave.core.ecg import delineate, filters, waves
from mobiwave.core.ecg.baseline import Baseline
from mobiwave.core.ecg.beat_features import beat_features
from mobiwave.core.ecg.beat_types import classify
from mobiwave.core.ecg.beats import (
    MARKS_OF_LABEL,
    OFFSET,
    ONSET,
    PEAK,
    Beats,
    Flag,
    Options,
    Windows,
)
from mobiwave.core.ecg.block import Block, beat_windows
from mobiwave.core.ecg.delineate import Delineation
from mobiwave.core.ecg.flags import SURELY_NORMAL, beat_flags
from mobiwave.core.ecg.morphology import Morphologies, Template, cluster
from mobiwave.core.ecg.preprocess import PreprocessedEcg

NOISE_FLOOR = 0.02
"""A lead is never weighted as if its noise were below this share of its signal."""
POOR_FIT = 0.6
"""A beat whose R² is below this is flagged as noisy."""


def lead_weights(template: Template, options: Options) -> Floats:
    """Return the factor by which each lead is multiplied before the poles are fitted."""
    spread = filters.deviation(template.shape)
    if isinstance(options.weights, str):
        sizes: dict[str, Floats | float] = {
            "equal": 1.0,
            "variance": spread,
            "noise": template.noise + NOISE_FLOOR * spread,
        }
        weights = (spread > 0) * template.good_leads / (sizes[options.weights] + 1e-300)
        choices = [weights * options.independent, weights]
    else:
        choices = [np.sqrt(options.weights)]
    return np.asarray(next(filter(np.count_nonzero, choices), spread + 1))


@dataclass(frozen=True)
class DelineatedBlock:
    """A block whose waves have been delineated, but not yet fitted.

    With a time scale, `ecg`, `block` and `delineation` are in scaled time. The properties and `fit`
    give true seconds from the start of `ecg`, and cover the block's own beats only.
    """

    ecg: PreprocessedEcg
    block: Block
    morphologies: Morphologies
    baseline: Baseline
    delineation: Delineation
    weights: Floats
    """(leads,): the result of `lead_weights`."""
    own: slice
    """The block's own beats. The others belong to its neighbours, and only give context."""
    p_spans: Floats
    """(waves, 2): the onsets and offsets of the chunk's clear P waves, conducted or not."""
    classified: bool
    """As in `Options`."""

    @classmethod
    def of(
        cls, ecg: PreprocessedEcg, block: Block, own: slice, p_spans: Floats, options: Options
    ) -> "DelineatedBlock":
        """Cluster the block's beats, remove its baseline and delineate its waves."""
        morphologies = cluster(block)
        limits = delineate.qrs_limits(block, morphologies)
        baseline = Baseline(block, morphologies.anchors + limits[:, 0])
        corrected = baseline.removed(block.resampled, np.arange(float(block.resampled.shape[1])))
        delineation = delineate.Delineator(block, morphologies, corrected, limits, options).run()
        weights = lead_weights(delineation.templates[0], options)
        return cls(
            ecg,
            block,
            morphologies,
            baseline,
            delineation,
            weights,
            own,
            p_spans,
            options.classified,
        )

    @property
    def templates(self) -> list[Template]:
        """The template of each morphology, with the dominant one first."""
        return self.delineation.templates

    @property
    def noisy_leads(self) -> Bools:
        """(leads,): the leads that have data but show no ECG."""
        return self.block.lead_quality <= 0

    @cached_property
    def _all_marks(self) -> Floats:
        """The marks of all beats, context included, in scaled seconds."""
        marks = self.block.time_of(self.delineation.marks)
        return delineate.separate_waves(marks, self.block.rhythm, self.own)

    @cached_property
    def _blocked(self) -> tuple[Ints, Floats]:
        if not self.classified:
            return np.empty(0, np.int64), np.empty((0, len(self.weights), 3))
        return delineate.blocked_p_waves(self._all_marks, self.block.rhythm, self.own, self.p_spans)

    @cached_property
    def all_windows(self) -> Windows:
        """The windows and flags of all beats, context included."""
        ecg, block, rhythm = self.ecg, self.block, self.block.rhythm
        limits = filters.median(self._all_marks[:, block.good_leads].transpose(0, 2, 3, 1))
        start, size, cut_short = beat_windows(rhythm, limits, ecg.fs)
        flags = Flag.EDGE.where(cut_short)
        normal: Floats = np.zeros(len(start))
        if self.classified:
            types = classify(beat_features(block, self.morphologies, self.p_spans))
            flags |= beat_flags(block, self.morphologies, types, limits, ecg.spikes)
            normal = types.normal
        return Windows(
            qrs=rhythm.times / ecg.time_scale,
            rr=rhythm.rr / ecg.time_scale,
            start=start,
            size=size,
            flags=flags,
            blocked_p=np.bincount(self._blocked[0], minlength=len(start)),
            surely_normal=normal > SURELY_NORMAL,
        )

    @cached_property
    def windows(self) -> Windows:
        """The windows and flags of the block's own beats."""
        return Windows(**{name: each[self.own] for name, each in vars(self.all_windows).items()})

    @cached_property
    def leads(self) -> waves.CorrectedLeads:
        """The baseline-corrected samples of the block, at the record's own rate."""
        ecg, block, windows = self.ecg, self.block, self.all_windows
        start, stop = (block.time_of(np.array([0, block.resampled.shape[1]])) * ecg.fs).tolist()
        start = min(int(start), *windows.start.tolist())
        stop = min(max(int(stop), *(windows.start + windows.size).tolist()), ecg.raw.shape[1])
        indices = block.index_of(np.arange(start, stop, dtype=float) / ecg.fs)
        raw = clean = self.baseline.removed(ecg.clean[:, start:stop], indices)
        if ecg.raw is not ecg.clean:
            raw = self.baseline.removed(ecg.raw[:, start:stop], indices)
        return waves.CorrectedLeads(start, clean, raw)

    @cached_property
    def present(self) -> Bools:
        """(beats, leads): whether the lead has data throughout the beat's window."""
        windows, raw = self.windows, self.ecg.raw
        if self.ecg.missing is None:
            return np.ones((len(windows.qrs), len(raw)), bool)
        spans = zip(windows.start, windows.start + windows.size, strict=True)
        whole = np.array([~np.isnan(raw[:, start:stop]).any(axis=1) for start, stop in spans])
        return np.asarray(whole & (self.block.present[self.own] > 0))

    @cached_property
    def marks(self) -> Floats:
        """(beats, leads, 3, 3): the marks in seconds. A wave that the data cut off is NaN."""
        rhythm, marks = self.block.rhythm, self._all_marks[self.own].copy()
        marks[~self.present] = np.nan
        early = marks[..., ONSET] < rhythm.data_start[self.own, None, None]
        late = marks[..., OFFSET] > rhythm.data_stop[self.own, None, None] - 1 / self.ecg.fs
        marks.transpose(0, 2, 1, 3)[(early | late).any(axis=1)] = np.nan
        return marks / self.ecg.time_scale

    @property
    def blocked_marks(self) -> Floats:
        """(waves, leads, 3): the marks of the P waves that `windows.blocked_p` counts."""
        beats, marks = self._blocked
        present = self.block.present[beats, :, None] > 0
        return np.where(present, marks / self.ecg.time_scale, np.nan)

    @cached_property
    def amplitudes(self) -> Floats:
        """(beats, leads, 3): each lead's sample nearest to the peak of P, QRS and T."""
        peaks = self.marks[..., PEAK] * (self.ecg.fs * self.ecg.time_scale)
        return filters.nearest(self.leads.raw, peaks - self.leads.offset)

    def fit(self, options: Options) -> Beats:
        """Fit the Möbius waves of the block's own beats."""
        fitted = self._fitted(options)
        clean_r2, r2 = self._mean_r2(fitted.r2).T
        windows = vars(self.windows).copy()
        windows["flags"] = self._flags(clean_r2, r2)
        return Beats(
            **windows,
            marks=self.marks,
            amplitudes=self.amplitudes,
            r2=r2,
            M=fitted.M,
            A=fitted.A,
            alpha=fitted.alpha,
            beta=fitted.beta,
            omega=fitted.omega,
            shares=fitted.shares,
            blocked_marks=self.blocked_marks,
        )

    def _fitted(self, options: Options) -> waves.FittedWaves:
        fs, block = self.ecg.fs, self.block
        centres, widths = waves.starting_waves(
            self.delineation, self.morphologies, self.weights, options
        )
        centres = block.time_of(centres[self.own]) * fs
        widths = widths[self.own] * (fs / block.rate)
        absent = np.isnan(np.fmax.reduce(self.marks[..., PEAK], axis=1))
        centres[absent[:, MARKS_OF_LABEL]] = np.nan
        weights = np.where(self.present, self.weights, np.nan)

        def fit(leads: slice) -> waves.FittedWaves:
            chosen = self.leads.only(leads), self.windows, weights[:, leads].copy()
            return waves.fit(*chosen, centres, widths, fs, options.penalty)

        if not options.per_lead:
            return fit(slice(None))
        fits = [fit(slice(lead, lead + 1)) for lead in range(len(self.weights))]
        return waves.FittedWaves._make(np.hstack(each) for each in zip(*fits, strict=True))

    def _mean_r2(self, r2: Floats) -> Floats:
        """Average (beats, leads, 2) over the leads that the poles are fitted to."""
        counts = np.isfinite(r2) & (self.weights > 0)[:, None]
        n_leads = counts.sum(axis=1)
        return np.asarray(r2.sum(axis=1, where=counts) / np.where(n_leads, n_leads, np.nan))

    def _flags(self, clean_r2: Floats, r2: Floats) -> Ints:
        windows, flags = self.windows, self.windows.flags
        # Mains hum lowers R², but it is taken out before anything is measured.
        if len(self.ecg.spikes):
            spikes = self.ecg.spikes * self.ecg.fs
            first, last = spikes.searchsorted([windows.start, windows.start + windows.size])
            clean_r2 = np.where(last > first, r2, clean_r2)
        if self.ecg.missing is not None:
            lacking = self.present.any(axis=0) & ~self.present
            flags = flags | Flag.MISSING.where(np.asarray(lacking.any(axis=1)))
        return flags | Flag.NOISY.where(clean_r2 < POOR_FIT)
