"""What a picture shows, as plain data that needs no Matplotlib.

Times of an ECG are in seconds from the start of the record. An `EcgPicture` is pickled with an
`EcgResult`, so a field that is added to its classes needs a default.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]

MOST_TEMPLATES = 10
"""So many beats fit on a line of ECG paper."""


def paper_seconds(time_scale: float) -> float:
    """The span of a line of ECG paper: 10 s, halved whenever the heart is twice as fast."""
    return 10 / 2.0 ** round(math.log2(time_scale))


@dataclass(frozen=True, kw_only=True, eq=False)
class ChannelFit:
    """One channel of one segment. The model's curves lie on `curve_times`."""

    label: str
    unit: str
    times: Array
    samples: Array
    """Empty, like `times` and `residual`, if the model is shown alone."""
    residual: Array
    curve_times: Array
    curve: Array
    components: Array
    """(components, curve times), each from its level of rest."""
    names: tuple[str, ...]


@dataclass(frozen=True, kw_only=True, eq=False)
class Tracing:
    """Some seconds of an ECG, for a sheet of ECG paper."""

    labels: tuple[str, ...]
    units: tuple[str, ...]
    start_s: float
    fs: float
    leads: Array
    """(leads, samples)."""
    qrs_s: Array
    beat_flags: tuple[str, ...]
    """For each beat, its flags separated by `;`."""
    marks: Array | None = None
    """(beats, leads, 3, 3): onset, peak and offset of P, QRS and T."""
    time_scale: float = 1.0
    """How many times as fast as a human's the heart runs. The paper keeps up with it."""
    lead_flags: Mapping[str, str] = field(default_factory=dict)
    """What is wrong with a lead, by its label."""
    note: str = ""

    @property
    def duration_s(self) -> float:
        return float(self.leads.shape[1] / self.fs)


@dataclass(frozen=True, kw_only=True, eq=False)
class EnlargedBeat:
    """One lead of one beat."""

    title: str
    fit: ChannelFit
    marks: Array
    """(3, 3): onset, peak and offset of P, QRS and T."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Trends:
    """The course of a long record."""

    edges_s: Array
    """Where each span starts, and where the last one ends."""
    columns: Mapping[str, Array]
    """Columns of the `trend` table, with a value for each span."""
    beat_s: Array
    beat_rate_bpm: Array
    """60 over the RR interval of each beat, or of a random sample of the beats."""
    clock_s: float | None = None
    """The seconds since midnight at time 0, if the record has a start time."""


@dataclass(frozen=True, kw_only=True, eq=False)
class MeanBeat:
    """The template of one morphology."""

    name: str
    count: int
    leads: Array
    """(leads, samples)."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Gallery:
    """The templates of a long record, the commonest first."""

    labels: tuple[str, ...]
    units: tuple[str, ...]
    fs: float
    templates: tuple[MeanBeat, ...]
    n_rare: int
    """Beats of morphologies that are too rare to be shown."""
    n_unclear: int
    """Beats that are noisy or cut off, and so have no morphology."""


@dataclass(frozen=True, kw_only=True, eq=False)
class EcgPicture:
    """A page about one ECG. Whatever is None is left out."""

    title: str
    summary: Mapping[str, Any] = field(default_factory=dict)
    """The record's row of the `summary` table."""
    trends: Trends | None = None
    gallery: Gallery | None = None
    tracing: Tracing | None = None
    beat: EnlargedBeat | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class TimeFrequency:
    """Each component's instantaneous amplitude and frequency, as (components, times)."""

    times: Array
    amplitude: Array
    frequency: Array
    sum_amplitude: Array
    sum_frequency: Array
    """The same of the sum of the components, as (times,)."""
    unit: str
    """That of the frequency."""


@dataclass(frozen=True, kw_only=True, eq=False)
class HeadMap:
    """One component in every channel, at the time when it is largest."""

    name: str
    time: float
    values: Array


@dataclass(frozen=True, kw_only=True, eq=False)
class FitPicture:
    """A page about the models of one segment."""

    title: str
    channels: tuple[ChannelFit, ...]
    detailed: ChannelFit
    """The channel whose components are shown."""
    time_frequency: TimeFrequency
    poles: tuple[Array, ...]
    """Those of each model."""
    r2_by_count: tuple[Array, ...]
    """Each channel's R² with 0, 1, ... components. Empty if the models do not know it."""
    time_unit: str
    """That of all its times: "s", "h", or "rad" if they are phases."""
    event: str | None = None
    """What happened at time 0."""
    head_maps: tuple[HeadMap, ...] = ()


Picture = EcgPicture | FitPicture
