"""`reconstruct`: the samples of a table's models, or those of their components."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mobiwave.core import mobius
from mobiwave.core.arrays import Floats, Ints
from mobiwave.core.limits import MAX_SEGMENT_SAMPLES
from mobiwave.core.models import AfdFit
from mobiwave.errors import InputError, warn
from mobiwave.io.tables import schema
from mobiwave.io.tables.frames import Rows
from mobiwave.pipeline.stored_models import Stack, StackRows, StoredModels, in_table_order

DEFAULT_SAMPLES = 500
_ROWS_AT_ONCE = 2**17


@dataclass(frozen=True, kw_only=True)
class Reconstruction:
    """What is asked of each model."""

    components: bool = False
    instantaneous: bool = False
    """With `components`: their amplitudes and frequencies too."""
    n_samples: int | None = None
    """In place of the table's own."""
    noise_sd: float = 0.0

    @property
    def table(self) -> tuple[str, schema.Schema]:
        """The name and the columns of the result."""
        if not self.components:
            return "samples", schema.SAMPLES
        return "components", schema.INSTANTANEOUS if self.instantaneous else schema.COMPONENTS


def reconstructed(
    stored: StoredModels, request: Reconstruction, random: "np.random.Generator"
) -> Iterator[Rows | InputError]:
    """Yield an error for each model that is refused, and the others' rows."""
    n_samples = _sample_counts(stored, request)
    yield from stored.errors()
    models = stored.valid()
    if request.instantaneous and np.isnan(stored.extent["duration_s"][models]).any():
        warn("duration_s is not given, so frequency_hz is empty")
    n_curves = stored.n_components + 1 if request.components else np.ones(len(stored), np.int64)
    rows_so_far = np.cumsum((n_curves * n_samples)[models])
    cuts = np.flatnonzero(np.diff(rows_so_far // _ROWS_AT_ONCE)) + 1
    for some in np.split(models, cuts):
        parts = [
            _stack_rows(stored, stack, request) for stack in stored.stacks(some, n_samples[some])
        ]
        for rows in in_table_order(parts, stored.rows.is_valid()):
            if request.noise_sd:
                values = rows.columns["value"] + random.normal(0, request.noise_sd, rows.shape)
                rows = rows._replace(columns={**rows.columns, "value": values})
            yield rows


def _sample_counts(stored: StoredModels, request: Reconstruction) -> Ints:
    """Return each model's number of samples, and refuse a model that has too many."""
    if request.n_samples:
        return np.full(len(stored), request.n_samples)
    is_valid = stored.rows.is_valid()
    given = np.where(is_valid, stored.extent["n_samples"], 0)
    if np.isnan(given).any():
        warn(f"n_samples is not given, so there are {DEFAULT_SAMPLES}; set it with --samples")
    counts = np.nan_to_num(given, nan=DEFAULT_SAMPLES).astype(np.int64)
    for model in np.flatnonzero(counts > MAX_SEGMENT_SAMPLES):
        cause = f"{counts[model]:,} samples are over the limit of {MAX_SEGMENT_SAMPLES:,}"
        stored.rows.refuse_row(int(stored.rows.first[model]), cause)
    return counts


def _stack_rows(stored: StoredModels, stack: Stack, request: Reconstruction) -> StackRows:
    columns: dict[str, Any] = _curves(stored, stack, request) | stored.keys(stack, n_axes=4)
    if request.components:
        columns["component"] = stored.component_names(stack)
    return StackRows(stack.models, Rows(request.table[1], columns["value"].shape, columns))


def _curves(stored: StoredModels, stack: Stack, request: Reconstruction) -> dict[str, Floats]:
    """Return columns that broadcast to the (fits, channels, curves, samples) of `value`."""
    fit, t = stack.fit, mobius.sample_phases(stack.n_times)
    start_s = stack.select(stored.extent["start_s"])[..., None, None]
    duration_s = stack.select(stored.extent["duration_s"])[..., None, None]
    sample = np.arange(stack.n_times, dtype=float)
    curves = {"sample": sample, "time_s": start_s + sample * (duration_s / stack.n_times)}
    if not request.components:
        return curves | {"value": fit.predict(t)[:, :, None]}

    intercept = fit.coefficients[..., 0].real if isinstance(fit, AfdFit) else fit.M
    curves["value"] = _prepend_constant(intercept, fit.components(t))
    if request.instantaneous:
        amplitude, cycles = fit.instantaneous(t)
        curves["amplitude"] = _prepend_constant(np.abs(intercept), amplitude)
        period_s = np.where(duration_s > 0, duration_s, np.nan)
        curves["frequency_hz"] = _prepend_constant(np.zeros_like(intercept), cycles) / period_s
    return curves


def _prepend_constant(constant: Floats, components: Floats) -> Floats:
    flat = np.broadcast_to(constant[..., None, None], (*constant.shape, 1, components.shape[-1]))
    return np.concatenate([flat, components], axis=-2)
