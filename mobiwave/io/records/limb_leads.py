"""Notice names of limb leads that cannot be right.

The six limb leads come from three electrodes, so each is a fixed sum of I and II. Data sets store
them in different orders: MIMIC-IV-ECG has aVF before aVL.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import permutations

import numpy as np

from mobiwave.errors import warn
from mobiwave.io.leads import LIMB_LEADS, standard_lead
from mobiwave.io.records.stored import Array

# A misfit is the fraction of the leads' variance that no choice of I and II explains.
_ROUNDING_MISFIT = 0.002  # coarse steps, or filters applied to each lead, stay below this
_GROSS_MISFIT = 0.05
_BETTER_ORDER = 0.1  # another order is suggested if it leaves at most this share of the misfit
_MAX_SAMPLES = 2000  # evenly spaced ones are enough, as the relations hold at every instant

_Orders = tuple[tuple[str, ...], ...]


def check_limb_leads(labels: Sequence[str], signals: Array) -> None:
    """Warn if (channels, samples) of one unit contradict the names that the user gave them."""
    rows = [i for i, label in enumerate(labels) if standard_lead(label) in LIMB_LEADS]
    names = [standard_lead(labels[i]) or "" for i in rows]
    if not 3 <= len(set(names)) == len(names):
        return
    x = signals[rows, :: max(signals.shape[1] // _MAX_SAMPLES, 1)]
    if np.isnan(x.sum()):
        x = x[:, ~np.isnan(x).any(axis=0)]
    x = x - x[:, :1]  # so that a flat lead is exactly zero
    sums = x.sum(axis=1)
    covariance = x @ x.T - np.outer(sums, sums) / max(x.shape[1], 1)
    if not covariance.diagonal().all():  # a lead that is off says nothing of the names
        return
    (misfit,) = _misfits(covariance, (tuple(names),))
    if misfit < _ROUNDING_MISFIT:
        return
    orders = tuple(permutations(names))
    misfits = _misfits(covariance, orders)
    contradiction = f"the limb leads contradict their names ({', '.join(names)})"
    if misfits.min() < min(_BETTER_ORDER * misfit, _GROSS_MISFIT):
        warn(f"{contradiction}; they fit the order {', '.join(orders[misfits.argmin()])}")
    elif misfit > _GROSS_MISFIT:
        warn(f"{contradiction}; check the order of the leads, and that they share one scale")


def _misfits(covariance: Array, orders: _Orders) -> Array:
    """Return 1 − tr(PC)/tr(C) for each order, where P projects onto its two-dimensional span."""
    misfits: Array = 1 - _projections(orders) @ covariance.ravel() / covariance.trace()
    return misfits


@lru_cache(maxsize=2)  # the records of a data set share their names
def _projections(orders: _Orders) -> Array:
    weights = np.array([[LIMB_LEADS[name] for name in order] for order in orders])
    projections: Array = weights @ np.linalg.solve(weights.mT @ weights, weights.mT)
    return projections.reshape(len(orders), -1)
