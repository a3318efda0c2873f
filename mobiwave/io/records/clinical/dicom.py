"""What ecgdatakit overlooks in a DICOM file: which waveform is the strip, and its leads' delays."""

import io
from typing import Any

import numpy as np

from mobiwave.errors import InputError, warn
from mobiwave.io.limits import MAX_CLINICAL_BYTES
from mobiwave.io.records.clinical.library import MORE_STRIPS, NEGLIGIBLE_SKEW_S, parsing
from mobiwave.io.records.stored import Array

_LONGEST_MEDIAN_BEAT_S = 2.0  # machines store about 1.2 s
_MAX_ALIGNED_VALUES = MAX_CLINICAL_BYTES // 2  # as many as the largest file can hold


def choose_strip(content: bytes) -> tuple[bytes, Array | None]:
    """Return the file with the rhythm strip as its first waveform, and each channel's delay.

    The library takes the first waveform that is not labelled as a median beat, but the label is
    optional.
    """
    with parsing("DICOM"):
        import pydicom

        dataset = pydicom.dcmread(io.BytesIO(content))
        groups = [each for each in dataset.get("WaveformSequence", []) if each.get("WaveformData")]
        if not groups:
            return content, None
        strips = [each for each in groups if _duration_s(each) > _LONGEST_MEDIAN_BEAT_S]
        strip = strips[0] if strips else max(groups, key=_duration_s)
        delays_s = _delays_s(strip)
        if strip is not groups[0]:
            dataset.WaveformSequence = [strip]
            dataset.save_as(rewritten := io.BytesIO())
            content = rewritten.getvalue()
    if len(strips) > 1:
        warn(MORE_STRIPS)
    return content, delays_s


def _duration_s(group: Any) -> float:
    """Return a waveform's duration, or 0 if it is labelled as a median beat."""
    is_median = "MEDIAN" in str(group.get("MultiplexGroupLabel")).upper()
    return 0.0 if is_median else float(group.NumberOfWaveformSamples / group.SamplingFrequency)


def _delays_s(group: Any) -> Array:
    delays_s = np.zeros(group.NumberOfWaveformChannels)
    for i, channel in enumerate(group.get("ChannelDefinitionSequence", [])[: len(delays_s)]):
        skew_samples = channel.get("ChannelSampleSkew") or 0
        skew_s = channel.get("ChannelTimeSkew") or skew_samples / group.SamplingFrequency
        delays_s[i] = skew_s + (channel.get("ChannelOffset") or 0)
    return delays_s


def aligned(signals: Array, delays_s: Array, fs: float) -> Array:
    """Start each channel at the sample nearest to its delay. It is missing before and after."""
    delays_s = delays_s - delays_s.min()
    if delays_s.max() <= NEGLIGIBLE_SKEW_S:
        return signals
    if not delays_s.max() * fs * len(signals) < _MAX_ALIGNED_VALUES:
        raise InputError(f"its leads start {delays_s.max():g} s apart, so they cannot be aligned")
    shifts = np.rint(delays_s * fs).astype(int)
    warn(
        f"the file's leads start up to {1000 * delays_s.max():g} ms apart; they are aligned by "
        f"whole samples, which leaves {1000 * np.ptp(delays_s - shifts / fs):.2f} ms"
    )
    out = np.full((len(signals), signals.shape[1] + shifts.max()), np.nan)
    for row, signal, shift in zip(out, signals, shifts, strict=True):
        row[shift : shift + len(signal)] = signal
    return out
