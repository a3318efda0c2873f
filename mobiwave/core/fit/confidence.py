"""Standard errors and confidence intervals of FMM parameters, by linearising the model.

The covariance is the sandwich N⁻¹ V N⁻¹, where N = Σ_c J_cᵀJ_c and V is the covariance of
Σ_c J_cᵀε_c. The noise ε may differ in size between channels and be correlated across them, as it
is in ECG leads. In time it is independent, or an AR(1) process per channel.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_banded
from scipy.special import stdtrit

from mobiwave.core.arrays import Bools, Floats
from mobiwave.core.fit.jacobian import Layout, Waves
from mobiwave.core.fit.segment import Segment
from mobiwave.core.limits import MAX_JACOBIAN_VALUES
from mobiwave.core.models import Confidence, Interval
from mobiwave.errors import InputError, warn

SINGULAR = 1e-12
"""An eigenvalue of the scaled N below this is a direction that the data do not determine."""
MOST_RHO = 0.995


class _Noise(NamedTuple):
    """One channel's noise, ε = σ F η with white η."""

    sigma: float
    rho: float
    freedom: float
    innovations: Floats


def _colour(values: Floats, rho: float, transposed: bool) -> Floats:
    """F·values or Fᵀ·values, where FFᵀ is the AR(1) correlation matrix. F⁻¹ is bidiagonal."""
    if rho == 0:
        return values
    bands = np.array([[1.0], [-rho]]).repeat(len(values), axis=1) / np.sqrt(1 - rho**2)
    bands[0, 0] = 1
    if transposed:
        return np.asarray(solve_banded((0, 1), bands[::-1], values))
    return np.asarray(solve_banded((1, 0), bands, values))


def _expected(hat: Floats, rho: float) -> tuple[float, float]:
    """E[Σ e_j²] and E[Σ e_j e_{j+1}] for residuals e = (I − QQᵀ)ε of unit AR(1) noise."""
    coloured = _colour(_colour(hat, rho, True), rho, False)
    lagged = (np.roll(hat, 1, axis=0) + np.roll(hat, -1, axis=0)) / 2
    lagged[0], lagged[-1] = hat[1] / 2, hat[-2] / 2
    inner = hat.T @ coloured
    squares = len(hat) - 2 * np.trace(inner) + np.sum((hat.T @ hat) * inner)
    neighbours = (len(hat) - 1) * rho - 2 * np.sum(lagged * coloured)
    return float(squares), float(neighbours + np.sum((hat.T @ lagged) * inner))


def _estimate_noise(residual: Floats, hat: Floats, autocorrelated: bool) -> _Noise:
    """Match the residuals' moments to their expectations.

    A fit absorbs the slow part of the noise, so the residuals' own autocorrelation is too low.
    """
    rss, rho = float(residual @ residual), 0.0
    if autocorrelated and rss > 0:
        seen = float(residual[1:] @ residual[:-1]) / rss
        rho = float(np.clip(seen, -MOST_RHO, MOST_RHO))
        for _ in range(8):
            squares, neighbours = _expected(hat, rho)
            rho = float(np.clip(rho + seen - neighbours / squares, -MOST_RHO, MOST_RHO))
    squares, _ = _expected(hat, rho)
    # Uncertainty in σ and ρ, as the degrees of freedom of the long-run variance.
    freedom = squares * ((1 - abs(rho)) / (3 + abs(rho)) if autocorrelated else 1)
    innovations = residual - rho * np.concatenate([[0], residual[:-1]])
    sigma = np.sqrt(rss / squares) if squares > 0.5 else np.nan
    return _Noise(sigma, rho, freedom, innovations / (np.linalg.norm(innovations) or 1))


def _invert(normal: Floats) -> tuple[Floats, Bools]:
    """A square root of the pseudo-inverse, and the parameters that the data leave open."""
    size = np.sqrt(normal.diagonal())
    size = np.where(size > 1e-9 * size.max(), size, np.inf)
    values, vectors = np.linalg.eigh(normal / size / size[:, None])
    sound = values > SINGULAR
    root = vectors[:, sound] / np.sqrt(values[sound]) / size[:, None]
    return root, np.square(vectors[:, ~sound]).sum(axis=1) > 1e-6


def intervals(
    segment: Segment, waves: Waves, layout: Layout, held: Bools, level: float, autocorrelated: bool
) -> Confidence:
    """Intervals for waves fitted to the centred channels. `held` parameters sit on a limit."""
    if layout.size * segment.x.size > MAX_JACOBIAN_VALUES:
        raise InputError(
            f"intervals for {layout.size:,} parameters on {segment.x.size:,} values are over the "
            f"limit of {MAX_JACOBIAN_VALUES:,} for their product"
        )
    valid = np.ones(segment.x.shape, bool) if segment.missing is None else ~segment.missing
    # In units of each channel's spread. A channel without weight still has its own A, β and M.
    spread = np.sqrt(segment.tss / segment.counts)
    units = layout.pack(Waves(spread, spread[:, None], *np.ones((3, 1))))
    scale = np.maximum(segment.scale, 1e-4 / np.where(spread > 0, spread, np.inf))
    normal, jacobians = np.zeros((layout.size, layout.size)), []
    for c, own in enumerate(map(layout.columns, range(len(valid)))):
        jacobian = layout.jacobian(waves, c, segment.t[valid[c]]) * (units * ~held)[own] * scale[c]
        normal[np.ix_(own, own)] += jacobian.T @ jacobian
        jacobians.append(jacobian)
    root, undetermined = _invert(normal)
    residuals = (segment.x - waves.predict(segment.t)) * scale[:, None]
    innovations, effects, freedom = np.zeros(valid.shape), [], []
    for c, jacobian in enumerate(jacobians):
        hat = jacobian @ root[layout.columns(c)]
        noise = _estimate_noise(residuals[c, valid[c]], hat, autocorrelated)
        innovations[c, valid[c]] = noise.innovations
        effects.append(np.zeros((len(segment.t), root.shape[1])))
        effects[c][valid[c]] = noise.sigma * _colour(hat, noise.rho, True)
        freedom.append(noise.freedom)
    stacked = np.array(effects)
    mixed = np.tensordot(innovations @ innovations.T, stacked, 1)
    variance = np.einsum("pi,pi->p", root @ np.tensordot(stacked, mixed, ([0, 1], [0, 1])), root)
    se = np.where(undetermined | held, np.nan, np.sqrt(np.abs(variance)) * units)
    reach = stdtrit(max(float(np.median(freedom)), 1.0), (1 + level) / 2)
    estimates = waves._replace(M=waves.M + segment.level)
    return _report(estimates, layout.unpack(se), reach, level, segment.one_dimensional)


def _report(estimates: Waves, errors: Waves, reach: float, level: float, flat: bool) -> Confidence:
    found = {}
    for name, value, se in zip(Waves._fields, estimates, errors, strict=True):
        if name in ("alpha", "beta"):  # an interval that covers the circle says nothing
            se = np.where(reach * se < np.pi, se, np.nan)
        least, most = {"A": (0, np.inf), "omega": (0, 1)}.get(name, (-np.inf, np.inf))
        parts = se, np.maximum(value - reach * se, least), np.minimum(value + reach * se, most)
        per_channel = flat and name not in ("alpha", "omega")
        found[name] = Interval(*(part[0] if per_channel else part for part in parts))
    if empty := [name for name, interval in found.items() if np.isnan(interval.se).any()]:
        warn(
            f"some confidence intervals of {', '.join(empty)} are empty: the data do not "
            "determine those parameters, or they sit on a limit"
        )
    return Confidence(level, **found)
