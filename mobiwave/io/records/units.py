"""Report ECG in mV and EEG in uV, and notice when the stated unit cannot be true."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mobiwave.errors import InputError, warn
from mobiwave.io.leads import ARBITRARY, Kind, is_arbitrary, may_be_voltage, volt_exponent
from mobiwave.io.records.stored import Array


class _Convention(NamedTuple):
    """A kind's reported unit, and the peak-to-peak range outside which a prefix must be wrong."""

    unit: str
    exponent: int
    lowest: float
    highest: float
    max_fraction_over: float  # of the channels, that may exceed `highest` for other reasons


# An ECG spans 0.1 to 10 mV and an EEG 10 to 500 uV, so a factor of 1000 falls outside these.
# Among dozens of EEG electrodes, a few are often loose or saturated.
_CONVENTIONS = {
    "ecg": _Convention(unit="mV", exponent=-3, lowest=0.01, highest=50.0, max_fraction_over=0.0),
    "eeg": _Convention(
        unit="uV", exponent=-6, lowest=0.5, highest=10_000.0, max_fraction_over=0.25
    ),
}


class Scale(NamedTuple):
    """A reported unit, and the factor that leads to it from the file's values."""

    unit: str
    factor: float = 1.0


def find_scales(units: Sequence[str], kinds: Sequence[Kind], override: str | None) -> list[Scale]:
    """Return each channel's scale. `override` skips a pressure, say, that is among voltages."""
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


@lru_cache(maxsize=256)
def _scale(unit: str, kind: Kind) -> Scale:
    exponent = volt_exponent(unit)
    if kind not in _CONVENTIONS:
        return Scale(unit or ARBITRARY)
    if exponent is None:
        return Scale(ARBITRARY if is_arbitrary(unit) else unit)
    return Scale(_CONVENTIONS[kind].unit, 10.0 ** (exponent - _CONVENTIONS[kind].exponent))


def check_amplitude(signals: Array, kinds: Sequence[Kind], units: Sequence[str]) -> None:
    """Warn of an implausible amplitude. Every chunk gives the same text, so it is shown once."""
    spans = (np.fmax.reduce(signals, axis=1) - np.fmin.reduce(signals, axis=1)).tolist()
    for kind, convention in _CONVENTIONS.items():
        rows = [i for i in range(len(kinds)) if kinds[i] == kind and units[i] == convention.unit]
        largest = max((spans[i] for i in rows if spans[i] > 0), default=convention.lowest)
        n_over = sum(
            spans[i] > convention.highest and _robust_peak_to_peak(signals[i]) > convention.highest
            for i in rows
        )
        if n_over > convention.max_fraction_over * len(rows):
            size = f"over {convention.highest:g}"
        elif largest < convention.lowest:
            size = f"under {convention.lowest:g}"
        else:
            continue
        warn(
            f"an amplitude of {size} {convention.unit} is implausible for an {kind.upper()}; "
            "if the stated unit is wrong, give the right one with --unit"
        )


def _robust_peak_to_peak(signal: Array) -> float:
    """Return the peak-to-peak amplitude without brief artefacts."""
    return float(np.ptp(np.nanpercentile(signal, [1, 99])))
