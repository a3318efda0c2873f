"""All the measurements of one stretch, in the order of their steps."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import Bools, Floats, Ints
from mobiwave.core.ecg.analysis import Marked
from mobiwave.core.ecg.beats import QRS_MARKS
from mobiwave.core.ecg.measure import axes, deflections, limits, quality, usual_beat
from mobiwave.core.ecg.measure.axes import FrontalAxes
from mobiwave.core.ecg.measure.deflections import Deflections
from mobiwave.core.ecg.measure.usual_beat import AlignedBeats, UsualBeat


class LeadFaults(NamedTuple):
    """For each lead, in how many of a stretch's beats it has each fault."""

    swapped_arms: Ints
    flat_lead: Ints
    noisy_lead: Ints
    clipped: Ints


class UsualValues(NamedTuple):
    """What the usual beat of a stretch measures. Times are true ones."""

    pr_s: float
    qrs_s: float
    qt_s: float
    axes: FrontalAxes
    deflections: Deflections


class Measurements(NamedTuple):
    n_beats: int
    faults: LeadFaults
    noise: Floats
    """(leads,): how far a beat typically is from the usual one, or NaN if that is unknown."""
    n_usual_beats: int = 0
    """The good beats of the usual morphology, for which `usual` stands."""
    usual: UsualValues | None = None


def of_stretch(
    marked: Marked, good: Bools, leads: Sequence[str | None], units: Sequence[str]
) -> Measurements:
    """Measure a stretch's usual beat, and judge its leads.

    Args:
        marked: The stretch.
        good: Which of its own beats are good.
        leads: The standard name of each lead that has one.
        units: The unit of each lead. Only the sizes of leads in one unit are compared.
    """
    n_beats = len(good)
    one_unit = len(set(units)) == 1
    aligned = _usual_morphology(marked, good)
    beat = usual_beat.average(aligned) if len(aligned.anchors) else None
    clipped = quality.clipped_leads(_own_samples(marked), marked.strip.fs)
    noisy = marked.noisy_leads
    flat = np.zeros(len(leads), bool)
    swapped = np.zeros(len(leads), bool)
    noise = np.full(len(leads), np.nan)
    usual = None
    if beat is not None:
        noise = beat.noise
        flat = quality.flat_leads(beat, one_unit)
        noisy = (noisy | quality.noisy_leads(beat, one_unit)) & ~flat
        sound = _without(beat, flat | noisy)
        if quality.arms_swapped(beat.of_leads(~flat & ~noisy), leads):
            swapped = np.array([lead in quality.ARM_LEADS for lead in leads])
        if aligned.good.any():
            for_axes = axes.limb_leads(leads, units) & ~(flat | noisy | clipped)
            usual = _measure(beat, sound, for_axes, leads, marked.strip.time_scale)
    faults = LeadFaults(
        swapped_arms=n_beats * swapped,
        flat_lead=(flat | ~marked.present).sum(axis=0),
        noisy_lead=n_beats * noisy,
        clipped=n_beats * (clipped & ~flat),
    )
    return Measurements(
        n_beats=n_beats,
        faults=faults,
        noise=noise,
        n_usual_beats=int(aligned.good.sum()),
        usual=usual,
    )


def _usual_morphology(marked: Marked, good: Bools) -> AlignedBeats:
    """The stretch's own beats of its usual morphology, on its leads at the record's rate."""
    strip = marked.strip
    morphologies = marked.morphologies
    is_usual = np.zeros(len(morphologies.anchors), bool)
    is_usual[morphologies.members[0]] = True
    usual = is_usual[marked.own]
    anchors = marked.stretch.time(morphologies.anchors[marked.own]) * strip.fs
    marks = marked.marks * (strip.fs * strip.time_scale)
    return AlignedBeats(
        signal=marked.leads.clean,
        fs=strip.fs,
        anchors=anchors[usual] - marked.leads.offset,
        marks=marks[usual] - marked.leads.offset,
        present=marked.present[usual],
        good=good[usual],
    )


def _own_samples(marked: Marked) -> Floats:
    """The unfiltered samples from the stretch's first own beat to its last."""
    windows = marked.windows
    first = int(windows.start[0])
    last = int(windows.start[-1] + windows.size[-1])
    return marked.strip.raw[:, first : max(last, first + 1)]


def _without(beat: UsualBeat, faulty: Bools) -> UsualBeat:
    """The beat less its faulty leads, unless it has no others."""
    others = ~faulty & np.isfinite(beat.marks[:, QRS_MARKS]).all(axis=1)
    return beat.of_leads(others) if others.any() else beat


def _measure(
    beat: UsualBeat,
    sound: UsualBeat,
    for_axes: Bools,
    leads: Sequence[str | None],
    time_scale: float,
) -> UsualValues:
    """`sound` sets the limits, and the leads `for_axes` the axes."""
    rate = beat.rate * time_scale
    found = limits.find(sound)
    levelled = deflections.levelled(beat, found)
    heights = deflections.measure(levelled, found)
    return UsualValues(
        pr_s=(found.qrs_onset - found.p_onset) / rate,
        qrs_s=(found.qrs_offset - found.qrs_onset) / rate,
        qt_s=(found.t_offset - found.qrs_onset) / rate,
        axes=axes.measure(levelled.of_leads(for_axes), found, leads),
        deflections=heights._replace(q_duration_s=heights.q_duration_s / time_scale),
    )
