"""Standard errors and confidence intervals of FMM parameters, by linearising the model.

The noise may differ in size between channels and be correlated across them, as it is in ECG
leads. The plain formula takes it to be independent in time, and the model to be right. The
default allows for three more things: the noise's spectrum, the penalty's shrinkage, and the
change from period to period of a signal that the model does not quite fit.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from mobiwave.core.arrays import TAU, Bools, Floats, Ints
from mobiwave.core.fit import noise
from mobiwave.core.fit.linearised import Linearised, Parts, basis_at, derivatives
from mobiwave.core.fit.objective import Waves
from mobiwave.core.fit.samples import ChannelRows
from mobiwave.core.fit.segment import Segment
from mobiwave.core.limits import MAX_JACOBIAN_VALUES
from mobiwave.core.models import Confidence, FmmFit, Interval
from mobiwave.errors import InputError

MISFIT_SIGMAS = 1.5, 3.5
"""Residuals that gather at the waves by this many standard deviations begin to count as misfit,
and count in full."""
FEWEST_DEGREES = 3.0
"""The fewest degrees of freedom of a variance that rests on the spectrum's shape. Below this,
Student's t has no finite variance, and its quantiles overstate the uncertainty many times."""

_RANGES = {"A": (0, np.inf), "omega": (0, 1)}
_ANGLES = "alpha", "beta"


class _Errors(NamedTuple):
    """The variance, degrees of freedom and bias of each parameter's estimate."""

    variance: Parts
    freedom: Parts
    shrinkage: Parts
    """How far the estimate lies short of the least-squares optimum."""
    misfit: float = 0.0
    """From 0 to 1, how sure it is that the model is not right."""


def wave_intervals(
    x: Floats,
    shapes: Floats,
    *,
    weights: Floats,
    ridge: float,
    held: Bools,
    level: float,
    autocorrelated: bool = True,
) -> Confidence:
    """Return intervals for waves of given shapes on the evenly spaced samples `x`, (channels, n).

    Parameters
    ----------
    shapes
        Each wave's α and log ω.
    weights
        What each channel was multiplied by when the shapes were fitted. Some may be 0.
    ridge
        The ridge on the linear parameters, which are fitted here.
    held
        Which of `shapes` sit on a limit. They get no interval.
    """
    segment = Segment(x.view(ChannelRows)).weighted(np.square(weights))
    coefficients, _ = segment.linear_fit(shapes, ridge)
    waves = Waves.of(shapes, coefficients)
    return intervals(
        segment,
        waves,
        block_of=np.arange(len(shapes)),
        held=waves.holding(alpha=held[:, 0], omega=held[:, 1]),
        level=level,
        autocorrelated=autocorrelated,
    )


def intervals(
    segment: Segment,
    waves: Waves,
    *,
    block_of: Ints,
    held: Waves,
    level: float,
    autocorrelated: bool,
) -> Confidence:
    """Return intervals for waves of the centred channels. `held` parameters sit on a limit."""
    n_parameters = 2 * len(block_of) + (1 + 2 * len(block_of)) * len(segment.x)
    if n_parameters * segment.x.size > MAX_JACOBIAN_VALUES:
        raise InputError(
            f"intervals for {n_parameters:,} parameters on {segment.x.size:,} values are over the "
            f"limit of {MAX_JACOBIAN_VALUES:,} for their product"
        )
    # Each channel is taken in units of its spread, so that their parameters can be compared.
    spread = segment.spread()
    unit = np.where(spread > 0, spread, 1)
    valid = np.ones((1, len(segment.t))) if segment.missing is None else ~segment.missing
    errors_in_time = (segment.x - FmmFit(*waves).predict(segment.t)) * valid
    residual = noise.hartley(errors_in_time / unit[:, None])
    model = _linearised(
        basis=noise.hartley(basis_at(segment.t, waves.alpha, waves.omega) * valid[:, None]),
        rows=derivatives(waves._replace(A=waves.A / unit[:, None]), block_of),
        held=Parts.of(held, block_of),
        weights=np.square(segment.scale * spread),
    )
    absorbed = model.leverage + 1 - valid.mean(axis=1, keepdims=True)
    if autocorrelated:
        errors = _full_errors(model, residual, absorbed, _activity(segment.t, waves))
    else:
        errors = _plain_errors(model, residual, absorbed)

    variance = errors.variance.as_waves(block_of)
    freedom = errors.freedom.as_waves(block_of)
    shrinkage = errors.shrinkage.as_waves(block_of)
    undetermined = model.undetermined.as_waves(block_of)
    units = Waves(M=unit, A=unit[:, None], alpha=np.ones(1), beta=np.ones(1), omega=np.ones(1))
    estimates = waves._replace(M=waves.M + segment.level)
    found = {}
    for i, name in enumerate(Waves._fields):
        se = np.where(undetermined[i], np.nan, np.sqrt(variance[i]) * units[i])
        half_width = stdtrit(freedom[i], (1 + level) / 2) * se
        if name in _ANGLES and not autocorrelated:  # the plain formula leaves the circle empty
            se[half_width >= np.pi] = half_width[half_width >= np.pi] = np.nan
        limits = (
            se,
            *_limits(name, estimates[i], shrinkage[i] * units[i], half_width, errors.misfit),
        )
        if name not in ("alpha", "omega"):
            limits = tuple(map(segment.like_input, limits))
        found[name] = Interval(*limits)
    return Confidence(level, **found)


def _linearised(basis: Floats, rows: Floats, held: Parts, weights: Floats) -> Linearised:
    """Linearise the model. A held parameter has no derivative, and counts as undetermined."""
    n_own = held.own.shape[1]
    own = rows[:, :n_own] * ~held.own[..., None]
    shared = rows[:, n_own:] * ~held.shared[:, None]
    return Linearised(basis, own, shared, weights / weights.max())


def _limits(
    name: str, estimate: Floats, shrinkage: Floats, half_width: Floats, misfit: float
) -> tuple[Floats, Floats]:
    """Return an interval around the least-squares optimum, stretched to hold the estimate.

    Under misfit that optimum is no truer than the estimate, so the interval also reaches
    `misfit` times its half width to either side of the estimate.
    """
    below = np.minimum(shrinkage - half_width, -misfit * half_width)
    above = np.maximum(shrinkage + half_width, misfit * half_width)
    if name in _ANGLES:
        whole_circle = above - below > 2 * np.pi
        below = np.where(whole_circle, -np.pi, below)
        above = np.where(whole_circle, np.pi, above)
    least, most = _RANGES.get(name, (-np.inf, np.inf))
    return np.maximum(estimate + below, least), np.minimum(estimate + above, most)


def _plain_errors(model: Linearised, residual: Floats, absorbed: Floats) -> _Errors:
    variance = model.variances(noise.white_variance(residual, absorbed), _correlation(residual))
    freedom = max(float(np.median((1 - absorbed).sum(axis=1))), 1.0)
    return _Errors(
        variance=variance,
        freedom=Parts(*(np.full_like(part, freedom) for part in variance)),
        shrinkage=Parts(*map(np.zeros_like, variance)),
    )


def _full_errors(
    model: Linearised, residual: Floats, absorbed: Floats, activity: Floats
) -> _Errors:
    shrinkage, residual = model.step(residual)
    fitted = noise.autoregressive(residual, absorbed)
    spectrum = fitted.spectrum
    innovations = residual / np.sqrt(np.where(spectrum > 0, spectrum, np.inf))
    from_noise = model.variances(spectrum, _correlation(innovations))
    freedom = _freedom(model, fitted)

    misfit = _misfit(noise.hartley(innovations), activity)
    from_change = _change(model, residual, n_waves=len(activity), share=misfit)
    variance = Parts(from_noise.own + from_change.own, from_noise.shared + from_change.shared)
    # Satterthwaite's rule: the uncertainty of the spectrum touches only the noise's part.
    with np.errstate(invalid="ignore", divide="ignore"):
        pooled = [
            np.fmax(degrees * (whole / part) ** 2, FEWEST_DEGREES)
            for degrees, whole, part in zip(freedom, variance, from_noise, strict=True)
        ]
    return _Errors(variance, Parts(*pooled), shrinkage, misfit)


def _freedom(model: Linearised, fitted: noise.Noise) -> Parts:
    """Return the degrees of freedom. A shared parameter's are averaged over the channels."""
    spectrum = fitted.spectrum[:, None]
    own = fitted.freedom(np.square(model.own_influence) * spectrum)
    parts = np.square(model.shared_influence) * spectrum
    by_channel = parts.sum(axis=-1)
    with np.errstate(invalid="ignore", divide="ignore"):
        shared = by_channel.sum(axis=0) / np.nansum(by_channel / fitted.freedom(parts), axis=0)
    return Parts(own, shared)


def _activity(t: Floats, waves: Waves) -> Floats:
    """Return where each wave moves: its dΦ/dt, as (waves, times).

    A narrow wave is widened, since it fits its own few samples exactly and misses those beside.
    """
    omega = np.hypot(waves.omega, TAU / len(t))[:, None]
    cos = np.cos(t - waves.alpha[:, None])
    return np.asarray(2 * omega / (1 + omega**2 + (1 - omega**2) * cos))


def _misfit(innovations: Floats, activity: Floats) -> float:
    """From 0 to 1, how sure it is that the residuals hold signal.

    Noise is the same throughout, while what the waves miss gathers where they move.
    """
    energy = np.square(innovations).sum(axis=0)
    movement = activity.sum(axis=0)
    correlation = _correlation(np.array([energy - energy.mean(), movement - movement.mean()]))
    sigmas = correlation[0, 1] * np.sqrt(len(energy))
    return float(np.interp(sigmas, MISFIT_SIGMAS, (0, 1)))


def _change(model: Linearised, residual: Floats, n_waves: int, share: float) -> Parts:
    """Return the variances from a real signal's change between periods, times `share`.

    A change that the waves can follow leaves no residual, so one period cannot show it. It is
    taken to be as large as the residual, and spread evenly over the channel's 1 + 2K own
    parameters. And a period that is cut at whole samples may lie half a sample off.
    """
    rss = np.square(residual).sum(axis=1, keepdims=True)
    change = model.variances(share * rss / (1 + 2 * n_waves), _correlation(residual))
    half_sample = TAU / residual.shape[1] / 2
    change.shared[:n_waves] += share * half_sample**2
    return change


def _correlation(rows: Floats) -> Floats:
    """Return the uncentred correlations between rows, with 0 for an empty row."""
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    directions = rows / np.where(lengths > 0, lengths, 1)
    return np.asarray(directions @ directions.T)
