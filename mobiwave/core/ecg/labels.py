"""The identification step: fit a template with a box for each of P, Q, R, S and T."""

from typing import NamedTuple

import numpy as np

from mobiwave.core import hybrid, mobius, search
from mobiwave.core.arrays import TAU, Floats
from mobiwave.core.ecg.beats import Q, R, T
from mobiwave.core.ecg.epoch import AFTER, BEFORE
from mobiwave.core.ecg.template import Template
from mobiwave.core.objective import Objective

P_WIDTH_S, QRS_WIDTH_S, T_WIDTH_S = (0.012, 0.075), (0.004, 0.045), (0.022, 0.14)
"""Half widths at half height. Anything narrower is a spike or noise, and anything wider drift."""
WIDTHS_S = np.array([P_WIDTH_S, *[QRS_WIDTH_S] * 3, T_WIDTH_S])
P_CENTRE_S = -0.36, -0.035
"""Where the middle of a P wave can be, from the QRS onset."""
T_CENTRE_S = 0.05, 0.52
"""The middle of a T wave: at least this long after the QRS, and at most this times sqrt(RR)
after the QRS onset."""
FINEST_S = 0.006
"""The narrowest half width on the grid of the search."""
QRS_SLACK_S = 0.004
RIDGE = 0.2
"""The penalty is that of a fit which leaves this share unexplained. Q, R and S overlap, and with
less they grow wide and cancel each other for a gain of 0.0003 in R²."""
MIDDLE_FAVOUR = 2.0
"""The middle wave of the QRS is R unless another has this many times its claim."""
R_NEAR_S = 0.025


class Labelled(NamedTuple):
    """A value for each of P, Q, R, S and T, in samples."""

    centres: Floats
    widths: Floats

    def within(self, wave: int, span: tuple[float, float]) -> "Labelled":
        """Move a wave onto the deflection that was measured, if it was fitted to something else."""
        if span[0] <= self.centres[wave] <= span[1]:
            return self
        centres, widths = self.centres.copy(), self.widths.copy()
        centres[wave], widths[wave] = (span[0] + span[1]) / 2, (span[1] - span[0]) / 4
        return Labelled(centres, widths)


def to_shapes(centres: Floats, widths: Floats, n: float | Floats) -> Floats:
    """(α, log ω) of waves in a window of n samples. A wave sits at α + π and is 2ω wide."""
    shapes = np.empty((*centres.shape, 2))
    shapes[..., 0], shapes[..., 1] = (
        centres * (TAU / n) - np.pi,
        np.log(np.minimum(widths * np.pi / n, 0.99)),
    )
    return shapes


def from_shapes(shapes: Floats, n: float) -> tuple[Floats, Floats]:
    return (shapes[..., 0] + np.pi) * (n / TAU), np.exp(shapes[..., 1]) * (n / np.pi)


def fit_template(template: Template, weights: Floats, penalty: float) -> Labelled:
    """Fit the five waves. `weights` multiply the leads."""
    rate, (onset, offset) = template.rate, template.qrs
    start = max(
        0,
        int(
            min(
                template.anchor - BEFORE * template.before,
                onset - min(0.25 * rate, 0.4 * template.before),
            )
        ),
    )
    stop = int(
        max(
            template.anchor + AFTER * template.after,
            min(offset + 0.3 * rate, template.anchor + 0.8 * template.after),
            offset + 0.08 * rate,
        )
    )
    x = (template.shape[:, start:stop] * weights[:, None])[weights > 0]
    n = x.shape[1]
    series = hybrid.condensed(mobius.analytic_series(x))
    objective = Objective.on_series(series)
    grid = search.thin_grid(np.pi * FINEST_S * rate / n)

    def region(
        first: float, last: float, widths: tuple[float, float], waves: int = 1
    ) -> hybrid.Region:
        centres = np.array([min(max(each - start, 1), n - 1) for each in (min(first, last), last)])
        return hybrid.Region(to_shapes(centres, np.multiply(widths, rate), n).ravel(), waves)

    def fit(*middle: hybrid.Region) -> tuple[Floats, Floats, Floats]:
        found = hybrid.search(objective, series, grid, [p_wave, *middle, t_wave], penalty, RIDGE)
        order = np.argsort(found.shapes[:, 0], kind="stable")
        centres, widths = from_shapes(found.shapes[order], n)
        return centres + start, widths, found.weighed()[1][order]

    latest_t = onset + T_CENTRE_S[1] * np.sqrt(max(template.before, 0.8 * template.after) * rate)
    first, last = onset - QRS_SLACK_S * rate, offset + QRS_SLACK_S * rate
    p_wave = region(
        max(onset + P_CENTRE_S[0] * rate, start + 0.02 * rate),
        onset + P_CENTRE_S[1] * rate,
        P_WIDTH_S,
    )
    earliest_t = offset + T_CENTRE_S[0] * rate
    t_wave = region(earliest_t, max(earliest_t, min(latest_t, start + n - 0.03 * rate)), T_WIDTH_S)
    centres, widths, energies = fit(region(first, last, QRS_WIDTH_S, 3))
    nearness = 1 / (1 + ((centres - template.anchor) / (R_NEAR_S * rate)) ** 2)
    dominant = Q + np.argmax((energies * nearness)[Q:T] * [1, MIDDLE_FAVOUR, 1])
    if dominant != R:
        low, high = centres[dominant] + np.array([-0.4, 0.4]) * min(widths[dominant], 0.015 * rate)
        spans = (min(first, low - 1), low), (low, high), (high, max(last, high + 1))
        centres, widths, _ = fit(*(region(*span, QRS_WIDTH_S) for span in spans))
    return Labelled(centres, widths)
