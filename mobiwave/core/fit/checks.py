"""Checks of the arguments that `fit_fmm` and `fit_afd` share."""

import numpy as np
from numpy.typing import ArrayLike

from mobiwave.core.arrays import Complexes
from mobiwave.core.fit.fitting import Count
from mobiwave.core.limits import MAX_COMPONENTS, MAX_GRID_POINTS
from mobiwave.core.models import check_inside
from mobiwave.errors import SettingsError

DEFAULT_K = 5


def check_method(method: str, methods: tuple[str, ...]) -> None:
    if method not in methods:
        raise SettingsError(f"the method must be one of {', '.join(methods)}, not {method!r}")


def count(k: Count, components: Count | None) -> Count:
    """The number of components, which has two names."""
    if components is not None:
        if k not in (DEFAULT_K, components):
            raise SettingsError(
                f"k and components are the same thing, but are {k} and {components}"
            )
        k = components
    if isinstance(k, str) and k == "auto":
        return k
    if not (isinstance(k, int | np.integer) and 1 <= int(k) <= MAX_COMPONENTS):
        raise SettingsError(
            f"k must be a whole number from 1 to {MAX_COMPONENTS} or 'auto', not {k!r}"
        )
    return int(k)


def check_options(
    *, penalty: float, sweeps: int, target_r2: float | None, poles: ArrayLike | None
) -> None:
    if not 0 <= penalty <= 1:
        raise SettingsError(f"the penalty must lie between 0 and 1, not {penalty}")
    if sweeps < 1:
        raise SettingsError(f"sweeps must be at least 1, not {sweeps}")
    if target_r2 is not None and not 0 < target_r2 < 1:
        raise SettingsError(f"the target R² must lie between 0 and 1, not {target_r2}")
    if target_r2 is not None and poles is not None:
        raise SettingsError("give poles or a target R², not both")


def given_poles(poles: ArrayLike | None) -> Complexes | None:
    """The poles to project on, as an array."""
    if poles is None:
        return None
    given = np.atleast_1d(np.asarray(poles, complex))
    if given.ndim != 1 or not 1 <= len(given) <= MAX_COMPONENTS:
        raise SettingsError(f"give a list of 1 to {MAX_COMPONENTS} poles, not {given.shape}")
    check_inside(given)
    return given


def grid_size(grid: tuple[int, int], n_samples: int) -> tuple[int, int]:
    """Angles and rings, where 0 angles means one per sample."""
    angles = grid[0] or n_samples
    rings = grid[1]
    if angles < 1 or rings < 1 or angles * rings > MAX_GRID_POINTS:
        raise SettingsError(f"a grid needs 1 to {MAX_GRID_POINTS:,} points, not {angles} x {rings}")
    return angles, rings
