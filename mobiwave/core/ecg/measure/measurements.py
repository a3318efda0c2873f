"""Take all the measurements of one block."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import Bools, Floats, Ints
from mobiwave.core.ecg.analysis import DelineatedBlock
from mobiwave.core.ecg.beats import QRS_MARKS
from mobiwave.core.ecg.measure import amplitudes, average_beat, limits, quality
from mobiwave.core.ecg.measure.amplitudes import Deflections, FrontalAxes
from mobiwave.core.ecg.measure.average_beat import AlignedBeats, AverageBeat


class LeadFaults(NamedTuple):
    """For each lead, the number of a block's beats in which it has each fault."""

    swapped_arms: Ints
    flat_lead: Ints
    noisy_lead: Ints
    clipped: Ints


class DominantBeatValues(NamedTuple):
    """The measurements of a block's average dominant beat, in true seconds."""

    pr_s: float
    qrs_s: float
    qt_s: float
    axes: FrontalAxes
    deflections: Deflections


class Measurements(NamedTuple):
    """What one block adds to the `summary` and `leads` tables."""

    n_beats: int
    faults: LeadFaults
    noise: Floats
    """(leads,): the median scatter of the beats about their average, or NaN if it is unknown."""
    n_dominant_beats: int = 0
    """The number of good beats of the dominant morphology, for which `dominant` stands."""
    dominant: DominantBeatValues | None = None


def measure_block(
    delineated: DelineatedBlock, good: Bools, leads: Sequence[str | None], units: Sequence[str]
) -> Measurements:
    """Measure a block's average dominant beat, and judge its leads.

    Parameters
    ----------
    delineated
        The block.
    good
        Which of its own beats are good.
    leads
        The standard name of each lead that has one.
    units
        The unit of each lead. Only the sizes of leads in one unit are compared.
    """
    n_beats = len(good)
    one_unit = len(set(units)) == 1
    aligned = _dominant_beats(delineated, good)
    beat = average_beat.average(aligned) if len(aligned.anchors) else None
    clipped = quality.clipped_leads(_own_samples(delineated), delineated.ecg.fs)
    noisy = delineated.noisy_leads
    flat = np.zeros(len(leads), bool)
    swapped = np.zeros(len(leads), bool)
    noise = np.full(len(leads), np.nan)
    dominant = None
    if beat is not None:
        noise = beat.noise
        flat = quality.flat_leads(beat, one_unit)
        noisy = (noisy | quality.noisy_leads(beat, one_unit)) & ~flat
        faultless = _without(beat, flat | noisy)
        if quality.arms_swapped(beat.of_leads(~flat & ~noisy), leads):
            swapped = np.array([lead in quality.ARM_LEADS for lead in leads])
        if aligned.good.any():
            for_axes = amplitudes.limb_leads(leads, units) & ~(flat | noisy | clipped)
            dominant = _measure(beat, faultless, for_axes, leads, delineated.ecg.time_scale)
    faults = LeadFaults(
        swapped_arms=n_beats * swapped,
        flat_lead=(flat | ~delineated.present).sum(axis=0),
        noisy_lead=n_beats * noisy,
        clipped=n_beats * (clipped & ~flat),
    )
    return Measurements(
        n_beats=n_beats,
        faults=faults,
        noise=noise,
        n_dominant_beats=int(aligned.good.sum()),
        dominant=dominant,
    )


def _dominant_beats(delineated: DelineatedBlock, good: Bools) -> AlignedBeats:
    """Return the block's own beats of its dominant morphology, at the record's rate."""
    ecg = delineated.ecg
    morphologies = delineated.morphologies
    is_dominant = np.zeros(len(morphologies.anchors), bool)
    is_dominant[morphologies.members[0]] = True
    dominant = is_dominant[delineated.own].nonzero()[0]
    anchors = delineated.block.time_of(morphologies.anchors[delineated.own]) * ecg.fs
    marks = delineated.marks * (ecg.fs * ecg.time_scale)
    return AlignedBeats(
        signal=delineated.leads.clean,
        fs=ecg.fs,
        anchors=anchors[dominant] - delineated.leads.offset,
        marks=marks.take(dominant, axis=0) - delineated.leads.offset,
        present=delineated.present.take(dominant, axis=0),
        good=good[dominant],
    )


def _own_samples(delineated: DelineatedBlock) -> Floats:
    """Return the unfiltered samples from the block's first own beat to its last."""
    windows = delineated.windows
    first = int(windows.start[0])
    last = int(windows.start[-1] + windows.size[-1])
    return delineated.ecg.raw[:, first : max(last, first + 1)]


def _without(beat: AverageBeat, faulty: Bools) -> AverageBeat:
    """Return the beat without its faulty leads, unless it has no others."""
    others = ~faulty & np.isfinite(beat.marks[:, QRS_MARKS]).all(axis=1)
    return beat.of_leads(others) if others.any() else beat


def _measure(
    beat: AverageBeat,
    faultless: AverageBeat,
    for_axes: Bools,
    leads: Sequence[str | None],
    time_scale: float,
) -> DominantBeatValues:
    """Measure `beat`, with the limits of `faultless` and the axes of the leads `for_axes`."""
    rate = beat.rate * time_scale
    found = limits.global_limits(faultless)
    levelled = amplitudes.levelled(beat, found)
    heights = amplitudes.deflections(levelled, found)
    return DominantBeatValues(
        pr_s=(found.qrs_onset - found.p_onset) / rate,
        qrs_s=(found.qrs_offset - found.qrs_onset) / rate,
        qt_s=(found.t_offset - found.qrs_onset) / rate,
        axes=amplitudes.frontal_axes(levelled, found, leads, for_axes),
        deflections=heights._replace(q_duration_s=heights.q_duration_s / time_scale),
    )
