"""Report ECG in mV and EEG in uV, and notice when the stated unit cannot be true."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mobiwave.errors import InputError, warn
from mobiwave.io.leads import ARBITRARY, Kind, is_arbitrary, may_be_voltage, volt_exponent
from mobiwave.io.records.stored import Array


class Norm(NamedTuple):
    """A kind's unit, and the peak-to-peak range outside which a prefix is probably wrong."""

    unit: str
    exponent: int
    least: float
    most: float
    share_over: float  # of the channels, that may exceed `most` for other reasons


# An ECG spans 0.1 to 10 mV and an EEG 10 to 500 uV, so a factor of 1000 falls outside these.
# Among dozens of EEG electrodes, a few are often loose or saturated.
_NORMS = {
    "ecg": Norm(unit="mV", exponent=-3, least=0.01, most=50.0, share_over=0.0),
    "eeg": Norm(unit="uV", exponent=-6, least=0.5, most=10_000.0, share_over=0.25),
}


class Scale(NamedTuple):
    """A reported unit, and the factor that leads to it from the file's values."""

    unit: str
    factor: float = 1.0


def find_scales(units: Sequence[str], kinds: Sequence[Kind], override: str | None) -> list[Scale]:
    """Return each channel's scale. An override spares a pressure, say, that is among voltages."""
    if override is not None:
        units = _overridden(units, kinds, override)
    return [_scale(unit, kind) for unit, kind in zip(units, kinds, strict=True)]


def _overridden(units: Sequence[str], kinds: Sequence[Kind], override: str) -> list[str]:
    if not may_be_voltage(override) and set(kinds) != {"other"}:
        raise InputError(f"--unit {override!r} is not one of V, mV, uV, nV and a.u.")
    pairs = zip(units, kinds, strict=True)
    spared = [kind == "other" and not may_be_voltage(unit) for unit, kind in pairs]
    if all(spared):
        return [override] * len(units)
    return [unit if is_spared else override for unit, is_spared in zip(units, spared, strict=True)]


def _scale(unit: str, kind: Kind) -> Scale:
    exponent = volt_exponent(unit)
    if kind not in _NORMS:
        return Scale(unit or ARBITRARY)
    if exponent is None:
        return Scale(ARBITRARY if is_arbitrary(unit) else unit)
    return Scale(_NORMS[kind].unit, 10.0 ** (exponent - _NORMS[kind].exponent))


def check_amplitude(signals: Array, kinds: Sequence[Kind], units: Sequence[str]) -> None:
    """Warn of a size that no heart or brain gives. The text does not depend on the chunk."""
    spans = np.fmax.reduce(signals, axis=1) - np.fmin.reduce(signals, axis=1)
    for kind, norm in _NORMS.items():
        rows = [i for i in range(len(kinds)) if kinds[i] == kind and units[i] == norm.unit]
        largest = max((spans[i] for i in rows if spans[i] > 0), default=norm.least)
        n_over = sum(spans[i] > norm.most and _usual_span(signals[i]) > norm.most for i in rows)
        if n_over > norm.share_over * len(rows):
            size = f"over {norm.most:g}"
        elif largest < norm.least:
            size = f"under {norm.least:g}"
        else:
            continue
        warn(
            f"an amplitude of {size} {norm.unit} is implausible for an {kind.upper()}; "
            "if the stated unit is wrong, give the right one with --unit"
        )


def _usual_span(signal: Array) -> float:
    """The peak-to-peak size without brief artefacts."""
    return float(np.ptp(np.nanpercentile(signal, [1, 99])))
