"""Where the fit of each beat's Möbius waves starts: its template's, moved as its marks are."""

import numpy as np

from mobiwave.core.arrays import Floats
from mobiwave.core.ecg import labels
from mobiwave.core.ecg.beats import P, Q, T
from mobiwave.core.ecg.delineate import Delineation, Laid
from mobiwave.core.ecg.labels import Labelled
from mobiwave.core.ecg.morphology import Morphologies
from mobiwave.core.ecg.options import Options


def of_beats(
    delineation: Delineation, morphologies: Morphologies, weights: Floats, options: Options
) -> tuple[Floats, Floats]:
    """The centres as places in the stretch, and the widths. Each is (beats, 5), NaN if absent."""
    centres, widths = np.full((2, len(morphologies.anchors), 5), np.nan)

    def lay(wave: int, fitted: Labelled, laid: Laid) -> None:
        fitted = fitted.within(wave, (laid.span[0], laid.span[1]))
        centres[laid.beats, wave] = laid.origins + fitted.centres[wave]
        widths[laid.beats, wave] = fitted.widths[wave]

    templates = delineation.templates
    p_waves = delineation.p_waves
    fits = []
    for typical, t_waves in zip(templates, delineation.t_waves, strict=True):
        p_span = p_waves.span if p_waves and typical is delineation.p_template else None
        t_span = t_waves.span if t_waves else None
        fits.append(labels.fit_template(typical, weights, options, p_span, t_span))
    for index, beats in enumerate(morphologies.members):
        origins = morphologies.anchors[beats] - templates[index].anchor
        centres[beats, Q:T] = origins[:, None] + fits[index].centres[Q:T]
        widths[beats, Q:T] = fits[index].widths[Q:T]
        if t_waves := delineation.t_waves[index]:
            lay(T, fits[index], t_waves)
    if delineation.p_waves:
        fitted = fits[0]
        if delineation.p_template is not templates[0]:
            fitted = labels.fit_template(delineation.p_template, weights, options, None, None)
        lay(P, fitted, delineation.p_waves)
    return centres, widths
