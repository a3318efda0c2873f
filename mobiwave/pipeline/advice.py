"""Warn of settings that give a fit, but plainly not the one that was meant.

A warning reads the same in every chunk of a record, so it is given once.
"""

import numpy as np

from mobiwave.core.arrays import TAU, Floats
from mobiwave.errors import InputError, warn
from mobiwave.io.records import Source
from mobiwave.pipeline.segments import FEWEST_SAMPLES
from mobiwave.settings.declared import Settings

UNIT_NAMES = {60.0: "min", 3600.0: "h", 86400.0: "d"}
FEW_STEPS = 10
"""On an axis in minutes, hours or days, so few steps were hardly meant as a period or a window."""
POOR_R2 = 0.75
SMOOTH_RESIDUAL = 0.5
"""A residual whose neighbouring samples correlate this well is signal, and not white noise."""
MANY_CYCLES = 10
"""A residual that makes fewer cycles in a segment is a misfit of shape, and not a rhythm."""
UNKNOWNS_PER_WAVE = 4
SAME_PHASE = 1e-6
"""Phases are told apart to this share of a turn."""


def check_time_units(source: Source, settings: Settings) -> None:
    """A bare number is seconds, which is easily forgotten where the file counts in hours."""
    if source.fs is None:
        return
    step_s = 1 / source.fs
    if source.times is not None and source.times[-1] > source.times[0]:
        step_s = float(np.median(np.diff(np.unique(source.times))))
    unit = UNIT_NAMES.get(source.time_unit_s)
    if unit is None and step_s < 60:
        return

    def doubt(flag: str, seconds: float) -> str:
        return (
            f"{flag} {seconds:g} means {seconds:g} seconds, and the samples are {step_s:g} s "
            f"apart; if that is not meant, give a unit, as in {flag} {seconds:g}{unit or 'h'}"
        )

    shortest_s = step_s * (FEW_STEPS if unit else FEWEST_SAMPLES)
    for flag, seconds in {"--period": settings.period, "--window": settings.window}.items():
        # Nobody means 86,400 hours: so many seconds came from a time with its unit.
        if seconds is None or seconds >= min(shortest_s, max(source.time_unit_s, 3600)):
            continue
        if flag == "--window" and seconds * source.fs < FEWEST_SAMPLES:
            raise InputError(doubt(flag, seconds))
        warn(doubt(flag, seconds))
    origin = settings.origin
    if isinstance(origin, float) and 0 < abs(origin) < min(step_s, max(source.time_unit_s, 60)):
        warn(doubt("--origin", origin))


def check_distinct_phases(phases: Floats, k: int) -> None:
    """Replicates and folded periods add samples, but no detail that further waves could follow."""
    steps = round(1 / SAME_PHASE)
    n_distinct = len(np.unique(np.rint(phases / TAU * steps) % steps))
    if n_distinct < 1 + UNKNOWNS_PER_WAVE * k:
        warn(
            "the samples lie at too few distinct times of the period to determine so many "
            "components, whose parameters are therefore arbitrary; lower -k"
        )


def check_enough_components(residual: Floats, k: int, is_epoch: bool) -> None:
    """Given the residual of a poor fit, warn if it is a rhythm that K waves cannot follow."""
    energy = np.sum(np.abs(np.fft.rfft(residual)) ** 2, axis=0)
    harmonics = np.arange(len(energy))
    neighbour_correlation = energy @ np.cos(TAU * harmonics / residual.shape[1]) / energy.sum()
    cycles = np.searchsorted(np.cumsum(energy), energy.sum() / 2)
    if neighbour_correlation < SMOOTH_RESIDUAL or cycles < max(k, MANY_CYCLES):
        return
    if is_epoch:
        remedy = "raise -k, shorten --epoch, or fit the --average of more events"
    else:
        remedy = "shorten --window, raise -k or give --target-r2; for EEG see -c eeg-rhythms"
    warn(
        f"R² is below {POOR_R2} because K = {k} is too small: a wave is one oscillation, "
        f"and a segment holds many more; {remedy}"
    )
