"""Confidence intervals for the waves of fitted beats."""

from collections.abc import Iterator

import numpy as np

from mobiwave.core.arrays import Floats, Ints
from mobiwave.core.ecg import labels, waves
from mobiwave.core.ecg.analysis import DelineatedBlock
from mobiwave.core.ecg.beats import Beats, Options
from mobiwave.core.fit.confidence import wave_intervals

PARAMETERS = "M", "A", "alpha", "beta", "omega"
PARTS = "se", "low", "high"


def intervals(
    delineated: DelineatedBlock, beats: Beats, options: Options, level: float, autocorrelated: bool
) -> Floats:
    """Return (beats, leads, waves, `PARAMETERS`, `PARTS`), with NaN where a wave is absent.

    `beats` is `delineated.fit(options)`. The bounds that tie each wave to its label are ignored,
    which can only make an interval wider.
    """
    found = np.full((*beats.A.shape, len(PARAMETERS), len(PARTS)), np.nan)
    signals = delineated.leads
    for beat, poles, leads in _fits(beats):
        present = np.flatnonzero(~np.isnan(beats.alpha[beat, poles]))
        alpha = beats.alpha[beat, poles, present]
        omega = beats.omega[beat, poles, present]
        start = beats.start[beat] - signals.offset
        confidence = wave_intervals(
            signals.clean[leads, start : start + beats.size[beat]],
            np.column_stack([alpha, np.log(omega)]),
            weights=waves.pole_weights(delineated.weights[leads]),
            ridge=options.penalty * labels.RIDGE,
            held=np.zeros((len(present), 2), bool),
            level=level,
            autocorrelated=autocorrelated,
        )
        for row, name in enumerate(PARAMETERS):
            for column, part in enumerate(PARTS):
                values = getattr(getattr(confidence, name), part)
                per_wave = values[:, None] if name == "M" else values
                found[beat, leads[:, None], present, row, column] = per_wave
    _hold_estimates(found, beats)
    return found


def _hold_estimates(found: Floats, beats: Beats) -> None:
    """Widen each interval to contain its estimate, which `wave_intervals` rounds differently."""
    for row, estimates in enumerate(
        [beats.M[..., None], beats.A, beats.alpha, beats.beta, beats.omega]
    ):
        _, low, high = np.moveaxis(found[..., row, :], -1, 0)
        np.minimum(low, estimates, out=low)
        np.maximum(high, estimates, out=high)


def _fits(beats: Beats) -> Iterator[tuple[int, int, Ints]]:
    """Yield each fit's beat, the index of its poles, and the leads that share them."""
    is_shared = beats.alpha.shape[1] == 1
    for beat, levels in enumerate(beats.M):
        fitted = np.flatnonzero(~np.isnan(levels))
        if not is_shared:
            yield from ((beat, lead, np.array([lead])) for lead in fitted.tolist())
        elif len(fitted):
            yield beat, 0, fitted
